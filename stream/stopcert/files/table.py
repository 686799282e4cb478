"""Delimited text as people save it: any usual encoding and separator, with titles and blank rows."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stopcert.core.errors import BadInputError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PADDING = " \t\r\n\u00a0\u200b\u202f\u3000\ufeff\x1a\0"


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: list[str]
    # The line on which each row starts, and its trimmed cells: as many as the header has.
    rows: list[tuple[int, list[str]]]

    def error(self, line: int, problem: str) -> BadInputError:
        return BadInputError(f"{self.path} line {line}: {problem}")


def read_table(path: Path, header_score: Callable[[list[str]], int]) -> Table:
    """The header is the first of the top rows that scores highest, under whichever separator."""
    text = _read_text(path)
    if not text.strip(_PADDING):
        raise BadInputError(f"{path} is empty.")
    csv.field_size_limit(2**31 - 1)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    candidates = [
        ((header_score(cells), len(cells) > 1, -line, len(cells)), separator, line, cells)
        for separator in (declared[1] if declared else _SEPARATORS)
        for line, cells in islice(_rows(path, text[:1_000_000], separator, strict=False), _HEADER_WITHIN)
    ]
    if not candidates:
        raise BadInputError(f"{path} is empty: it holds only separators.")
    _, separator, header_line, header = max(candidates, key=lambda candidate: candidate[0])
    table = Table(path, separator, header, [])
    for line, cells in _rows(path, text, separator, strict=True):
        # Exports that were joined end to end repeat the header.
        if line <= header_line or cells == header:
            continue
        if any(cells[len(header) :]):
            raise table.error(
                line,
                f"{len(cells)} cells under {len(header)} headings. Put quotes around text that holds {separator!r}.",
            )
        table.rows.append((line, (cells + [""] * len(header))[: len(header)]))
    return table


def _rows(path: Path, text: str, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=strict, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip(_PADDING) for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise BadInputError(
            f'{path} line {line}: a quote (") does not close at the end of its cell, and could swallow later rows. '
            "Close it, or double it if it is part of the text."
        ) from None


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None
    if data.startswith(_NOT_TEXT):
        raise BadInputError(f"{path} is a workbook, an archive or a PDF, not text. Save it as CSV.")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            position = error.start
        else:
            return text
    raise BadInputError(f"{path} byte {position}: this is not UTF-8, UTF-16 or Windows text. Save it as CSV UTF-8.")
