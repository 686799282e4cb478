"""Reads PubMed's own format (.nbib, or MEDLINE text), in which each record starts with its PMID.

Biopython's reader gives no line numbers, and merges two records that have no blank line between them.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from stopcert.core.errors import BadInputError
from stopcert.files.table import ScannedRow, Table
from stopcert.files.text import MAX_ROW_CHARACTERS, Text

_START = re.compile(r"(?=\nPMID-)")
# A value runs on over indented lines.
_VALUE = r"\n(?:%s) *- ?(.*+(?:\n .*+)*+)"
_COLUMNS = {
    "pmid": re.compile(r"\nPMID-(.*)"),
    "title": re.compile(_VALUE % "TI"),
    "book title": re.compile(_VALUE % "BTI"),
    "abstract": re.compile(_VALUE % "AB"),
    "authors": re.compile(_VALUE % "AU"),
    "year": re.compile(r"\nDP *- ?(\d{4})"),
    "journal": re.compile(_VALUE % "JT"),
}


def is_pubmed(start: str) -> bool:
    found = re.search(r"^PMID- *\d+ *\n+[A-Z]{2}[A-Z ]{2}- ", start, re.MULTILINE)
    # After an open quote, it would be a CSV cell that holds a record.
    return bool(found and start.count('"', 0, found.start()) % 2 == 0)


def open_pubmed(text: Text) -> Table:
    return Table(text.source, f"PubMed's format in {text.encoding}", list(_COLUMNS), partial(_scan, text))


def _scan(text: Text, indexes: Sequence[int]) -> Iterator[ScannedRow]:
    patterns = [list(_COLUMNS.values())[at] for at in indexes]
    # A whole book has no title but the book's.
    of_book = [_COLUMNS["book title"] if each is _COLUMNS["title"] else each for each in patterns]
    line = 1
    for piece in _pieces(text):
        is_record = piece.startswith("\nPMID-")
        if (titles := len(_COLUMNS["title"].findall(piece))) > is_record:
            raise BadInputError(f"{text.path} line {line}: a record below has no 'PMID- '. Export the file again.")
        if (end := piece.find("\nER  -")) >= 0:
            place = line + piece.count("\n", 0, end)
            raise BadInputError(f"{text.path} line {place}: a RIS record ends here. Keep to one format a file.")
        if is_record:
            values = (pattern.findall(piece) for pattern in (patterns if titles else of_book))
            yield line, [" ".join("; ".join(each).split()) for each in values], ()
        line += piece.count("\n")


def _pieces(text: Text) -> Iterator[str]:
    """Yields what stands before the first record, and then each record, with the line feed before it."""
    held: list[str] = []
    for block in text.blocks():
        first, *records = _START.split("\n" + block[:-1])
        held.append(first)
        if records:
            yield "".join(held)
            yield from records[:-1]
            held = records[-1:]
        if sum(map(len, held)) > MAX_ROW_CHARACTERS:
            raise BadInputError(f"{text.path} has a record of more than {MAX_ROW_CHARACTERS:,} characters.")
    yield "".join(held)
