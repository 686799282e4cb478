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

# Takes the tags to pass over, between bars. Some databases write two tags that are longer than the standard allows.
_NEW_TAG = r"\n(?!(?:%s) )([A-Z][A-Z0-9]|DOI|PMID) {1,2}-(?: |(?=\n))"
_ANY_TAG = r"(?:[A-Z][A-Z0-9]|DOI|PMID) {1,2}-"
_TAG = re.compile(_NEW_TAG % r"\Z")
_TYPE = re.compile(r"\nTY {1,2}-")
_END = re.compile(r"\nER {1,2}-.*")
# Lines that follow ER at once, and that a blank line parts from whatever comes next.
_TRAILING = re.compile(rf"(?:\n(?!TY){_ANY_TAG}.*+)++(?=\n *\n|\s*\Z)")
_NAMES = {
    "ID": "id",
    "AN": "accession_number",
    "DO": "doi",
    "DOI": "doi",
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
    above = start[: first.start()] if first else ""
    return bool(first) and not (above.count('"') % 2 and re.search(r'[\n,;\t|]"[^"]*\Z', above.replace('""', "")))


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
    value = rf"\n(?:%s) {{1,2}}- (.*+(?:\n(?!{_ANY_TAG}).*+)*+)"
    patterns = [(name, _IN_NOTES.get(name) or re.compile(value % _tags(name))) for name in names]
    # Ovid writes tags of its own between records. One that we know or want could be all that is left of a record.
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
                if len(values) > 1 and not cells and not _TYPE.search(record):
                    raise _unended(text, line)
            cells.append("; ".join(values).strip(PADDING))
        yield line, cells, ()


def _tags(name: str) -> str:
    return "|".join([tag for tag, its_name in _NAMES.items() if its_name == name] or [name])


def _records(text: Text, needed: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    """Yields each record's first line and text, and refuses a `needed` tag that is outside them all."""
    first, record = 0, ""
    for line, piece, ended in _pieces(text):
        kind, after = _TYPE.search(piece), 0
        if (kind or not ended) and (trailing := _TRAILING.match(piece)) and _TYPE.search(record):
            record, after = record + trailing[0], trailing.end()
        if not ended:
            if tag := needed.search(piece, after):
                raise _unended(text, line + piece.count("\n", 0, tag.start()))
        elif start := kind or _TAG.search(piece):
            begin = start.start()
            if begin > after and needed.search(piece, after, begin):
                # R's writers put TY among the other tags. Its record then starts after the last blank line.
                begin = piece.rfind("\n\n", 0, begin + 1) + 1
                if needed.search(piece, after, begin) or (record and not begin):
                    place = line + piece.count("\n", 0, start.start())
                    raise BadInputError(f"{text.path} line {place}: a tag above is in no record. Put it after a TY.")
            if record:
                yield first, record
            first, record = line + piece.count("\n", 0, begin), piece[begin:]
            if kind and _TYPE.search(piece, kind.end()):
                raise _unended(text, first)
    if record:
        yield first, record


def _pieces(text: Text) -> Iterator[tuple[int, str, bool]]:
    """Cuts the text at each ER. Yields a line's number, the text from the line feed before it, and if ER follows."""
    line, size = 1, 0
    held: list[str] = []
    for block in text.blocks():
        *pieces, rest = _END.split("\n" + block[:-1])
        if pieces:
            pieces[0], held, size = "".join([*held, pieces[0]]), [], 0
        for piece in pieces:
            yield line, piece, True
            line += piece.count("\n") + 1
        held.append(rest)
        if (size := size + len(rest)) > MAX_ROW_CHARACTERS:
            raise _unended(text, line)
    yield line, "".join(held), False


def _unended(text: Text, line: int) -> BadInputError:
    return BadInputError(f"{text.path} line {line}: the record has no 'ER  - ' at its end. Export the file again.")
