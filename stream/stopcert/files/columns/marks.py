"""Finds the rows that are marked as the sample's own coding. A mark that is missed lets them count as finds."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence

from stopcert.core.errors import BadInputError
from stopcert.files.columns.cells import CodeBook, plain_code
from stopcert.files.table import PADDING, Table

log = logging.getLogger(__name__)

# A heading, and a value under it.
Mark = tuple[str, str]

_MOST_VALUES_KEPT = 1_000
_BOOK = CodeBook({})
# What other letters turn into when a Western system reads them as its own, or cannot save them.
_GARBLE = frozenset("?" + bytes(range(128, 256)).decode("cp1252", "replace") + bytes(range(128, 256)).decode("latin-1"))


class MarkSearch:
    """Looks for one mark in one file, and remembers what stood in its place."""

    def __init__(self, table: Table, mark: Mark, columns: Sequence[int]) -> None:
        self.mark = mark
        self.columns = columns
        self.met = False
        self.values: set[str] = set()
        self._table = table
        self._garbled = None if columns else _garbled(mark[0], table.header)

    def has_mark(self, cell: str) -> bool:
        """Tells whether any of a cell's values is the mark. Yes, true and 1 are one value, as exports write all."""
        values = {part.strip(PADDING) for part in (cell, *cell.split(";"))} - {""}
        if len(self.values) < _MOST_VALUES_KEPT:
            self.values |= values
        self._garbled = self._garbled or _garbled(self.mark[1], [cell])
        found = _meaning(self.mark[1]) in map(_meaning, values)
        self.met |= found
        return found

    def check_not_garbled(self) -> None:
        if self._garbled and not self.met:
            meant = self.mark[1] if self.columns else self.mark[0]
            raise BadInputError(
                f"{self._table.path} has {self._garbled[:60]!r}, which may be {meant!r} of --sample-coding in the "
                "wrong encoding. Export it again as UTF-8, or give its --encoding."
            )


def _meaning(value: str) -> int | str:
    return _BOOK.get(value) or plain_code(value)


def _garbled(meant: str, texts: Iterable[str]) -> str | None:
    """Returns a text that has the ASCII of `meant`, and at least one stray character for each of its others."""
    meant = unicodedata.normalize("NFC", meant).lower()
    if others := sum(not each.isascii() for each in meant):
        kept = re.findall("[a-z0-9]+", meant)
        for text in texts:
            if sum(each in _GARBLE for each in text) >= others and all(part in text.lower() for part in kept):
                return text
    return None


def check_marks(marks: Iterable[Mark], searches: Sequence[MarkSearch]) -> None:
    """Warns of a mark that no row has, and refuses one that looks garbled or misspelt."""
    for mark in marks:
        its_searches = [search for search in searches if search.mark == mark]
        for search in its_searches:
            search.check_not_garbled()
        if any(search.met for search in its_searches):
            continue
        heading, value = mark
        seen = {plain_code(each): each for search in its_searches for each in search.values}
        wanted = plain_code(value)
        problem = f"No coded row has {value!r} in the column {heading!r}"
        if any(plain_code(part) in seen for part in re.split("[;,=]", value) if "=" in value and part):
            raise BadInputError(f"{problem}. Give each mark a --sample-coding of its own.")
        if close := difflib.get_close_matches(wanted, seen, n=1) or sorted(each for each in seen if wanted in each):
            raise BadInputError(
                f"{problem}. Is it {seen[close[0]][:60]!r}? Correct --sample-coding, or leave it out if none of "
                "these rows is the sample's."
            )
        log.warning("%s, so none is set aside as the sample's coding.", problem)
