"""RIS, as ASReview, Rayyan and reference managers write it. Every tag is a column."""

import operator
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, repeat

from stopcert.core.errors import BadInputError
from stopcert.files.table import Block, Table, trimmed
from stopcert.files.text import MAX_ROW_CHARACTERS, Text

START = re.compile(r"^TY {1,2}-", re.MULTILINE)

_TAG = re.compile(r"\n([A-Z][A-Z0-9]) {1,2}-(?: |(?=\n))")
_TYPE = re.compile(r"\nTY {1,2}-")
_LEAD = re.compile(r"\n++(?=TY {1,2}-)")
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


def open_ris(text: Text) -> Table:
    names: dict[str, None] = {}
    tags: dict[str, None] = {}
    for block in text.blocks():
        # Few blocks bring a new tag, and looking for one is quicker than listing them all.
        if not tags or re.search(rf"\n(?!{'|'.join(tags)})[A-Z][A-Z0-9] ", "\n" + block):
            tags |= dict.fromkeys(_TAG.findall("\n" + block))
        names |= {_NAMES.get(tag, tag): None for tag in tags}
        names |= {name: None for name, note in _IN_NOTES.items() if name not in names and note.search(block)}
    header = [name for name in names if name != "ER"]
    return Table(text.path, f"RIS in {text.encoding}", header, partial(_scan, text, header), aliases=_NAMES)


def _scan(text: Text, header: list[str], indexes: Sequence[int]) -> Iterator[Block]:
    # Each piece starts with the line feed that ends line `line`.
    line = size = 0
    held: list[str] = []
    for block in text.blocks():
        *records, rest = _END.split("\n" + block[:-1])
        if records:
            records[0] = "".join([*held, records[0]])
            held, size = [], 0
            # Each record had a line feed before its ER as well.
            *starts, line = accumulate((count + 1 for count in map(str.count, records, repeat("\n"))), initial=line)
            lines = _first_lines(text, records, starts)
            yield Block(lines, [_column(text, records, lines, header[at]) for at in indexes])
        held.append(rest)
        if (size := size + len(rest)) > MAX_ROW_CHARACTERS:
            break
    if tag := _TAG.search(rest := "".join(held) + "\n"):
        raise _unended(text, line + 1 + rest.count("\n", 0, tag.start()))


def _first_lines(text: Text, records: list[str], starts: list[int]) -> list[int]:
    # Usually each record has one TY, with only blank lines before it.
    leads = [lead.end() for lead in map(_LEAD.match, records) if lead]
    if len(leads) == len(records) == "".join(records).count("\nTY "):
        return list(map(operator.add, starts, leads))
    lines = []
    for line, record in zip(starts, records, strict=True):
        before, *types = _TYPE.split(record)
        lines.append(line + 1 + before.count("\n"))
        if len(types) > 1:
            raise _unended(text, lines[-1])
        if not types or (len(before) > 1 and _TAG.search(before)):
            raise BadInputError(f"{text.path} line {lines[-1]}: a tag above is in no record. Start one with 'TY  - '.")
    return lines


def _column(text: Text, records: list[str], lines: list[int], name: str) -> list[str]:
    tags = "|".join([tag for tag, its_name in _NAMES.items() if its_name == name] or [name])
    # A value runs on to the next tag.
    value = re.compile(rf"\n(?:{tags}) {{1,2}}- (.*+(?:\n(?![A-Z][A-Z0-9] {{1,2}}-).*+)*+)")
    found = list(map(_IN_NOTES.get(name, value).findall, records))
    if max(map(len, found)) > 1:
        found = [list(dict.fromkeys(trimmed(values))) for values in found]
        for line, values in zip(lines, found, strict=True):
            if len(values) > 1 and name in _IN_NOTES:
                raise BadInputError(f"{text.path} line {line}: the record's notes give {name} twice. Keep one.")
    return trimmed(list(map("; ".join, found)))


def _unended(text: Text, line: int) -> BadInputError:
    return BadInputError(f"{text.path} line {line}: the record has no 'ER  - ' at its end. Export the file again.")
