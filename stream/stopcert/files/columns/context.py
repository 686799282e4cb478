"""The columns that say what a row of decisions is: its matter, revision, purpose and status, and the sample's mark."""

import difflib
import logging
import re
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns.cells import CodeBook, by_value, plain_code
from stopcert.files.columns.dates import Numbers
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import PADDING, Block, Table, trimmed

log = logging.getLogger(__name__)

# The column of a DAT overlay from `stopcert sample`.
_OWN_MARK = ("stopcert_sample", "Yes")
_REVISION = re.compile(r"-?[0-9]{1,18}")
_STATUSES = ("Reviewed", "Is Reviewed", "Review Status")
_UNREAD = frozenset(("notreviewed", "unreviewed", "notyetreviewed", "notstarted"))
_MOST_VALUES_KEPT = 1_000
_BOOK = CodeBook({})


class Context:
    """Takes the coded rows block by block."""

    def __init__(self, table: Table, layout: ReadOptions, matter_id: str | None) -> None:
        self._table = table
        self.matter_id = matter_id
        self._matter, self._revision, self._purpose = (
            role.find(table) for role in (columns.MATTER, columns.REVISION, columns.PURPOSE)
        )
        # The overlay's mark stays on the documents, so it says nothing of the codes in any other column.
        overlay = columns.CODE.find(table, layout.code_columns, shared=True) == columns.called(table.header, "relevant")
        self._marks = [
            (at, mark)
            for mark in dict.fromkeys((*layout.sample_marks, *([_OWN_MARK] if overlay else [])))
            for at in columns.MARK.find(table, mark[:1], shared=layout.shared or mark == _OWN_MARK)
        ]
        self._statuses = columns.called(table.header, *_STATUSES)
        self._lenient = layout.lenient
        self.indexes = [*self._matter, *self._revision, *self._purpose, *self._statuses, *(at for at, _ in self._marks)]
        self._revisions: list[Numbers] = []
        self._marked: list[NDArray[np.bool_]] = []
        self.marks_met: set[tuple[str, str]] = set()
        self.values_met: dict[tuple[str, str], set[str]] = {mark: set() for _, mark in self._marks}

    def take(self, block: Block) -> None:
        cells = dict(zip(self.indexes, block.columns, strict=True))
        for at in self._matter:
            by_value(self._table, block, cells[at], self._check_matter)
        for at in self._revision:
            self._revisions.append(self._read_revisions(block, trimmed(cells[at])))
        marked = np.zeros(len(block.lines), np.bool_)
        for at in self._purpose:
            marked |= by_value(self._table, block, cells[at], _is_sample) > 0
        for at, mark in self._marks:
            marked |= by_value(self._table, block, cells[at], partial(self._has_mark, mark)) > 0
        self._marked.append(marked)
        for at in list(self._statuses):
            if (unread := (by_value(self._table, block, cells[at], _is_unread) > 0) & ~marked).any():
                self._doubt_status(at, block.lines[int(unread.argmax())])

    def revisions(self) -> Numbers | None:
        return np.concatenate(self._revisions) if self._revisions else None

    def sample_rows(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.concatenate(self._marked)) if self._marked else np.empty(0, np.intp)

    def _doubt_status(self, at: int, line: int) -> None:
        """A tick box exports as No, and a model's prediction as a code, for documents that nobody has read."""
        doubt = self._table.error(
            line,
            f"the row has a code, but {self._table.header[at]!r} says that it is not reviewed. Export only the "
            "reviewed rows, or name the reviewers' own --code-column. If the status is wrong, delete its column.",
        )
        if not self._lenient:
            raise doubt
        log.warning("%s", doubt)
        self._statuses.remove(at)

    def _check_matter(self, cell: str) -> int:
        self.matter_id = self.matter_id or cell or None
        if cell not in ("", self.matter_id):
            raise ValueError(f"the row is for matter {cell[:60]!r}, not {self.matter_id!r}. Keep to one matter a file.")
        return 0

    def _read_revisions(self, block: Block, cells: list[str]) -> Numbers:
        for line, cell in zip(block.lines, cells, strict=True):
            if not _REVISION.fullmatch(cell):
                problem = f"the revision {cell[:60]!r} is not an integer. Correct it, or rename the column."
                raise self._table.error(line, problem)
        return np.fromiter(map(int, cells), np.int64, len(cells))

    def _has_mark(self, mark: tuple[str, str], cell: str) -> bool:
        """The cell may hold several values. Yes, true and 1 are one value, as an export may write any of them."""
        values = {part.strip(PADDING) for part in (cell, *cell.split(";"))} - {""}
        if len(self.values_met[mark]) < _MOST_VALUES_KEPT:
            self.values_met[mark] |= values
        found = _meaning(mark[1]) in map(_meaning, values)
        if found:
            self.marks_met.add(mark)
        return found


def _meaning(value: str) -> int | str:
    return _BOOK.get(value) or plain_code(value)


def _is_unread(cell: str) -> bool:
    return columns.plain(cell) in _UNREAD or plain_code(cell) in ("no", "n", "false", "0")


def _is_sample(cell: str) -> bool:
    word = columns.plain(cell)
    if word not in ("", "review", "sample"):
        raise ValueError(f"the purpose {cell[:60]!r} is not review or sample. Correct it, or rename the column.")
    return word == "sample"


def check_marks(layout: ReadOptions, contexts: Sequence[Context]) -> None:
    """An export may rightly hold none of the sample's coding, but a misspelt value would let all of it count."""
    for mark in layout.sample_marks:
        if not any(mark in context.marks_met for context in contexts):
            heading, value = mark
            seen = {plain_code(each): each for context in contexts for each in context.values_met.get(mark, ())}
            wanted = plain_code(value)
            problem = f"No coded row has {value!r} in the column {heading!r}"
            if close := difflib.get_close_matches(wanted, seen, n=1) or sorted(each for each in seen if wanted in each):
                raise BadInputError(
                    f"{problem}. Is it {seen[close[0]][:60]!r}? Correct --sample-coding, or leave it out if none of "
                    "these rows is the sample's."
                )
            log.warning("%s, so none is set aside as the sample's coding.", problem)
