"""Opens a file as a table. Its content tells the format; its name counts for nothing."""

import re
from dataclasses import replace
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.files.formats import pubmed, ris, unread
from stopcert.files.formats.delimited import open_delimited
from stopcert.files.formats.json_lines import open_json_lines
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import PADDING, HeaderScore, Table
from stopcert.files.text import Text, open_source, open_text


def open_table(path: Path, score: HeaderScore, options: ReadOptions) -> Table:
    source = open_source(path)
    with source.open() as file:
        signature = file.read(512)
    unread.check_signature(path, signature)
    if signature.startswith(b"PK\x03\x04"):
        from stopcert.files.formats.workbook import open_workbook

        return open_workbook(source, score, options)
    text = open_text(source, options.encoding)
    guessed = text.encoding == "cp1252" and not options.encoding
    return replace(_open_text(text, score, options), guessed_encoding=guessed)


def _open_text(text: Text, score: HeaderScore, options: ReadOptions) -> Table:
    top = next(text.blocks(), "")
    start = top[:10_000].lstrip(PADDING)
    if not top.strip(PADDING):
        raise BadInputError(f"{text.path} is empty.")
    if re.match(r'\{\s*["}]|[^"]*\n\{\s*".*\}\s*\n', start):
        return open_json_lines(text)
    if ris.is_ris(top.lstrip(PADDING)):
        return ris.open_ris(text)
    if pubmed.is_pubmed(start):
        return pubmed.open_pubmed(text)
    unread.check_text(text.path, start)
    return open_delimited(text, top, score, options.no_header)
