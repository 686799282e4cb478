"""Finds the columns in which reading a document leaves a trace: who read it, when, or a status.

A tick box exports as No for a document that nobody read. The lack of a trace is all that tells the two apart.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stopcert.core.entries import NOT_RELEVANT, RELEVANT
from stopcert.files import columns
from stopcert.files.columns.cells import NULLS, Codes, by_value, plain_code
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import Block, Table

Flags = NDArray[np.bool_]

# Whole headings, since every document that was read has these. Only some have a QC Reviewer or Reviewer Comments.
_FIRST = r"(?:last|(?:first|1st)(?:pass|level))?"
_DONE = r"(?:reviewed|coded|screened|viewed)"
_WHO = re.compile(rf"{_FIRST}(?:{_DONE}by|(?:reviewer|coder|screener)(?:name|id|email)?)")
_WHEN = re.compile(rf"{_FIRST}(?:(?:{_DONE}|review|coding|screening)(?:on|at|date|time)|date{_FIRST}{_DONE})")
_STATUS = re.compile(rf"(?:batch::|is)?{_DONE}|{_FIRST}(?:review|coding|screening)status")
_SURE_REVIEWERS = ("Reviewed By", "Reviewer", "Coded By")
_UNREAD = frozenset(("notreviewed", "unreviewed", "notyetreviewed", "notstarted", "unread", "pendingreview"))
_WAITING = ("pending", "unscreened", "notscreened", "uncoded", "notcoded", "skipped")
_NO_DATE = re.compile(r"\b(?:000[01]|1753|1899|190[04]|1969|1970)\b")


def is_unread(status: str) -> bool:
    return columns.plain(status) in _UNREAD or plain_code(status) in ("no", "n", "false", "0")


def _is_filled(cell: str) -> bool:
    return bool(cell) and cell.casefold() not in NULLS


def _is_date(cell: str) -> bool:
    return _is_filled(cell) and not _NO_DATE.search(cell)


def _is_done(cell: str) -> bool:
    return _is_filled(cell) and not is_unread(cell) and columns.plain(cell) not in _WAITING


@dataclass
class Trace:
    """Columns of which any one shows that a row was read."""

    table: Table
    indexes: list[int]
    shows: Callable[[str], bool]
    # Completes "the row is coded not relevant, but", with {} for the heading.
    lack: str
    # The headings leave no doubt, so one row with the trace shows that the review leaves it.
    sure: bool = False
    _shown: list[Flags] = field(default_factory=list)

    def take(self, block: Block, cells: dict[int, list[str]]) -> None:
        self._shown.append(np.any([by_value(self.table, block, cells[at], self.shows) for at in self.indexes], 0))

    def lacking(self, codes: Codes) -> Flags:
        """Flags the rows with no trace. Flags none if the column seems to be kept for something other than reading."""
        shown = np.concatenate(self._shown)
        relevant = shown[codes == RELEVANT]
        kept = 2 * np.count_nonzero(relevant) > len(relevant) and shown[codes == NOT_RELEVANT].any()
        return ~shown if kept or (self.sure and shown.any()) else np.zeros_like(shown)

    @property
    def problem(self) -> str:
        return self.lack.format(repr(self.table.header[self.indexes[0]]))


def traces_in(table: Table, options: ReadOptions) -> list[Trace]:
    def headed(pattern: re.Pattern[str]) -> list[int]:
        return [at for at, heading in enumerate(table.header) if pattern.fullmatch(columns.plain(heading))]

    sure = bool(columns.called(table.header, *_SURE_REVIEWERS))
    # The review's own times are checked as they are read.
    times = columns.called(table.header, *columns.TIME.usual[0], *options.time_columns)
    dates = [] if options.no_time or times else headed(_WHEN)
    unread = "{} does not show that it was read"
    traces = [
        Trace(table, headed(_WHO), _is_filled, "it names no reviewer under {}", sure),
        Trace(table, dates, _is_date, "it has no date under {}"),
        *(Trace(table, [at], _is_done, unread) for at in headed(_STATUS)),
        # A bare status may be about anything, so only plain words count.
        Trace(table, columns.called(table.header, "Status"), lambda cell: columns.plain(cell) not in _UNREAD, unread),
    ]
    return [trace for trace in traces if trace.indexes]
