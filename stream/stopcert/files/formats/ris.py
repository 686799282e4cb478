"""Reads RIS, as databases, ASReview, Rayyan and reference managers write it. Every tag is a column.

rispy 0.10 would lose records in silence: it drops one that has no TY, and the last if it has no ER, and it merges two
that have no ER between them.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from stopcert.core.errors import BadInputError
from stopcert.files.table import PADDING, ScannedRow, Table, trimmed
from stopcert.files.text import MAX_ROW_CHARACTERS, Text

# Takes the tags to pass over, between bars.
_NEW_TAG = r"\n(?!%s)([A-Z][A-Z0-9]) {1,2}-(?: |(?=\n))"
_TAG = re.compile(_NEW_TAG % r"\Z")
_TYPE = re.compile(r"\nTY {1,2}-")
_END = re.compile(r"\nER {1,2}-.*")
_NAMES = {
    "ID": "id",
    "AN": "accession_number",
    "DO": "doi",
    "TI": "title",
    "T1": "title",
    "AB": "abstract",
    "N2": "abstract",
    "AU": "authors",
    "PY": "year",
    "N1": "notes",
}
# ASReview keeps these columns in notes of their own. Zotero wraps a note in <p>.
_IN_NOTES = {
    "asreview_label": re.compile(r"ASReview_(?:(relevant|irrelevant)|not_seen)"),
    "asreview_time": re.compile(r'asreview_time: "([^"]*)"'),
}


def is_ris(start: str) -> bool:
    """Tells whether a text starts like RIS. Databases put lines of their own first, and some write no TY."""
    start = "\n" + start
    first = _TYPE.search(start) or (re.search(r"\nER {1,2}-\s*\n", start) and _TAG.search(start))
    # After an open quote, it would be a CSV cell that holds RIS.
    return bool(first and start.count('"', 0, first.start()) % 2 == 0)


def open_ris(text: Text) -> Table:
    names: dict[str, None] = {}
    seen = {"ER"}
    for block in text.blocks():
        tags = re.findall(_NEW_TAG % "|".join(sorted(seen)), "\n" + block)
        seen.update(tags)
        names |= {_NAMES.get(tag, tag): None for tag in tags}
        names |= {name: None for name, note in _IN_NOTES.items() if note.search(block)}
    header = list(names)
    return Table(text.source, f"RIS in {text.encoding}", header, partial(_scan, text, header), aliases=_NAMES)


def _scan(text: Text, header: list[str], indexes: Sequence[int]) -> Iterator[ScannedRow]:
    names = [header[at] for at in indexes]
    # A value runs on to the next tag.
    value = r"\n(?:%s) {1,2}- (.*+(?:\n(?![A-Z][A-Z0-9] {1,2}-).*+)*+)"
    patterns = [(name, _IN_NOTES.get(name) or re.compile(value % _tags(name))) for name in names]
    # Ovid writes tags of its own after ER. One that we know or want could be all that is left of a record.
    needed = re.compile(rf"\n(?:{'|'.join(['TY', *_NAMES, *map(_tags, names)])}) {{1,2}}-")
    for line, record in _records(text, needed):
        cells: list[str] = []
        for name, pattern in patterns:
            values = pattern.findall(record)
            if len(values) > 1:
                values = list(dict.fromkeys(trimmed(values)))
                if len(values) > 1 and name in _IN_NOTES:
                    raise BadInputError(f"{text.path} line {line}: the record's notes give {name} twice. Keep one.")
                # With no TY, a second id is the only sign that the next record has begun.
                if len(values) > 1 and not cells and not _TYPE.match(record):
                    raise _unended(text, line)
            cells.append("; ".join(values).strip(PADDING))
        yield line, cells, ()


def _tags(name: str) -> str:
    return "|".join([tag for tag, its_name in _NAMES.items() if its_name == name] or [name])


def _records(text: Text, needed: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    """Yields each record's first line and text, and refuses a `needed` tag that is outside them all."""
    line, size = 1, 0
    held: list[str] = []
    for block in text.blocks():
        # Each piece starts with the line feed before line `line`.
        *pieces, rest = _END.split("\n" + block[:-1])
        if pieces:
            pieces[0], held, size = "".join([*held, pieces[0]]), [], 0
        for piece in pieces:
            if start := _TYPE.search(piece) or _TAG.search(piece):
                first = line + piece.count("\n", 0, start.start())
                if _TYPE.search(piece, start.end()):
                    raise _unended(text, first)
                if needed.search(piece, 0, start.start()):
                    problem = "a tag above is in no record. Start one with 'TY  - '."
                    raise BadInputError(f"{text.path} line {first}: {problem}")
                yield first, piece[start.start() :]
            line += piece.count("\n") + 1
        held.append(rest)
        if (size := size + len(rest)) > MAX_ROW_CHARACTERS:
            raise _unended(text, line)
    if tag := needed.search(rest := "".join(held)):
        raise _unended(text, line + rest.count("\n", 0, tag.start()))


def _unended(text: Text, line: int) -> BadInputError:
    return BadInputError(f"{text.path} line {line}: the record has no 'ER  - ' at its end. Export the file again.")
