"""Finds the rows that are marked as the sample's own coding. A mark that is missed lets them count as finds."""

import difflib
import logging
import re
import shlex
from collections.abc import Iterable, Sequence

from stopcert.core.entries import RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.files.columns import plain
from stopcert.files.columns.cells import CodeBook, plain_code
from stopcert.files.table import PADDING, Table
from stopcert.ingest.garbling import garbled_form_of

log = logging.getLogger(__name__)

# A heading, and a value under it.
Mark = tuple[str, str]
# What a cell may say of its row.
UNMARKED, MARKED, DOUBTFUL = range(3)

_MOST_VALUES_KEPT = 1_000
_BOOK = CodeBook({})
# Between the choices of a list, or the levels of a folder.
_BETWEEN_PARTS = re.compile(r"[;,|/\\>]")
# As Excel and the platforms write a tick in other languages.
_TICKS = re.compile(
    "wahr|vrai|verdade[ri]+o|vero|waar|sant|sand|sann|tosi|prawda|pravda|igaz|истина|ja|oui|s[iíì]m?|да|x"
)


class MarkSearch:
    """Looks for one mark in one file, and remembers what stood in its place."""

    def __init__(self, table: Table, mark: Mark, named: Sequence[int]) -> None:
        """`named` is the column with the mark's heading. Without one, those with a like heading are searched."""
        self.mark = mark
        self.met = False
        self.values: set[str] = set()
        self._table, self._named = table, bool(named)
        self._meaning = _meaning(mark[1])
        # Yes, N or 2 could stand under any heading, or inside any value.
        self._telling = isinstance(self._meaning, str) and not self._meaning.isdigit()
        self._is_garbled = garbled_form_of([mark[1]])
        self.columns = named or self._like_headings()

    def _like_headings(self) -> list[int]:
        is_garbled, wanted = garbled_form_of([self.mark[0]]), plain(self.mark[0])
        return [
            at
            for at, heading in enumerate(self._table.header)
            if is_garbled(heading) or (self._telling and plain(heading) and _overlap(wanted, plain(heading)))
        ]

    def judge(self, cell: str) -> int:
        """Tells whether any of a cell's values is the mark. Yes, true and 1 are one value, as exports write all."""
        values = {part.strip(PADDING) for part in (cell, *cell.split(";"))} - {""}
        if self._named:
            if len(self.values) < _MOST_VALUES_KEPT:
                self.values |= values
            if self._meaning in map(_meaning, values):
                self.met = True
                return MARKED
        parts = _BETWEEN_PARTS.split(cell) if self._telling else []
        return DOUBTFUL if any(map(self._resembles, {*values, *parts})) else UNMARKED

    def _resembles(self, value: str) -> bool:
        word = plain_code(value)
        if word.isdigit() and word.lstrip("0") == plain_code(self.mark[1]).lstrip("0"):
            return True
        ticked = self._meaning == RELEVANT and not self.mark[1].isdigit() and _TICKS.fullmatch(word)
        return bool(ticked) or _meaning(value) == self._meaning or self._is_garbled(value)

    def doubt(self, at: int, line: int, cell: str) -> BadInputError:
        meant, found = "=".join(self.mark), f"{self._table.header[at]}={cell.strip(PADDING)[:60]}"
        return self._table.error(
            line,
            f"{found!r} may stand for the sample's mark {meant!r}. If it does, add --sample-coding "
            f"{shlex.quote(found)}, and if not, change it in the file. Where letters are garbled, save this file and "
            "any settings as UTF-8, or give this file's --encoding.",
        )


def _overlap(one: str, other: str) -> bool:
    return one in other or other in one


def _meaning(value: str) -> int | str:
    return _BOOK.get(value) or plain_code(value)


def check_marks(marks: Iterable[Mark], searches: Sequence[MarkSearch]) -> None:
    """Warns of a mark that no row has, and refuses one that looks misspelt."""
    for mark in marks:
        its_searches = [search for search in searches if search.mark == mark]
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
