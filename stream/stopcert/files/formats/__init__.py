"""Opens a file as a table. Its content tells the format; its name counts for nothing."""

import re
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.files.formats import ris
from stopcert.files.formats.delimited import open_delimited
from stopcert.files.formats.json_lines import open_json_lines
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import PADDING, HeaderScore, Table
from stopcert.files.text import open_source, open_text

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old workbook (XLS), or one with a password. Save it as XLSX or CSV, with no password",
    b"%PDF": "is a PDF. Export the table as XLSX or CSV",
    b"\x1f\x8b": "is compressed. Unpack it with gunzip",
}


def open_table(path: Path, score: HeaderScore, options: ReadOptions) -> Table:
    source = open_source(path)
    with source.open() as file:
        signature = file.read(4)
    for mark, problem in _UNREAD.items():
        if signature.startswith(mark):
            raise BadInputError(f"{path} {problem}.")
    if signature.startswith(b"PK\x03\x04"):
        from stopcert.files.formats.workbook import open_workbook

        return open_workbook(source, score, options)
    text = open_text(source, options.encoding)
    top = next(text.blocks(), "")
    start = top[:10_000].lstrip(PADDING)
    if not top.strip(PADDING):
        raise BadInputError(f"{path} is empty.")
    if re.match(r'\{\s*["}]|[^"]*\n\{\s*".*\}\s*\n', start):
        return open_json_lines(text)
    if re.match(r"\[\s*\{", start):
        raise BadInputError(f"{path} is a JSON array. Write one object a line, as `jq -c '.[]'` does.")
    if ris.is_ris(start):
        return ris.open_ris(text)
    return open_delimited(text, top, score, options.no_header)
