"""Files in which every document is coded: a gold sample's sheet, or a finished review.

A table's ids, codes and times: what sample files and decisions files have in common.
"""

import gc
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from stopcert.core.entries import NOT_RELEVANT, RELEVANT, UNDECIDED
from stopcert.files import columns
from stopcert.files.columns import rayyan
from stopcert.files.columns.cells import BLANK, Codes, read_ids
from stopcert.files.columns.codes import CodeColumns
from stopcert.files.columns.dates import Numbers, Times
from stopcert.files.formats import open_table
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import Block, Table

log = logging.getLogger(__name__)

# With fewer of either kind, a real review could well come out sorted.
_FEWEST_TO_TELL = 5


@dataclass(frozen=True)
class Coding:
    """The rows that have a code, in the file's order."""

    table: Table
    lines: Numbers
    ids: list[str]
    codes: Codes
    times: Numbers | None
    # The rows with a blank code.
    uncoded_lines: list[int]
    uncoded_ids: list[str]
    # Why the order of the rows is not the review's, if that shows.
    disorder: str | None


def open_coding(path: Path, layout: ReadOptions) -> Table:
    return open_table(path, columns.header_score(layout, coded=True), layout)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Rows hold no cycles, and each collection would walk every id read so far."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_collection()
def read_coding(
    table: Table,
    layout: ReadOptions,
    *,
    timed: bool,
    others: Sequence[int] = (),
    take_others: Callable[[Block], None] | None = None,
) -> Coding:
    """`take_others` is given the columns `others` of the coded rows, block by block."""
    from_log = rayyan.is_log(table)
    rows = rayyan.decisions_in_log(table, layout) if from_log else table
    id_at = 0 if from_log else columns.id_column(table, layout)
    codes = CodeColumns(rows, layout, from_log=from_log)
    time_at = [2] if from_log else _time_column(table, layout) if timed else []
    wanted = [id_at, *codes.indexes, *time_at, *([3] if from_log else others)]

    times = Times(table, layout.date_order)
    ids: list[str] = []
    screeners: list[str] = []
    lines, values = [], []
    uncoded_lines: list[int] = []
    uncoded_ids: list[str] = []
    for block in rows.blocks(wanted):
        block.columns[0] = read_ids(table, block)
        these = codes.read(block, dict(zip(wanted, block.columns, strict=True)))
        if (blank := these == BLANK).any():
            uncoded_lines += compress(block.lines, blank.tolist())
            uncoded_ids += compress(block.columns[0], blank.tolist())
            block, these = block.only((~blank).tolist()), these[~blank]
        cells = dict(zip(wanted, block.columns, strict=True))
        ids += block.columns[0]
        lines.append(_as_array(block.lines))
        values.append(these)
        if time_at:
            times.add(block.lines, cells[time_at[0]])
        if from_log:
            screeners += cells[3]
        elif take_others:
            take_others(Block(block.lines, [cells[at] for at in others]))
    coded = np.concatenate(values)
    codes.check(coded)
    micros = times.micros() if time_at else None
    if from_log and micros is not None:
        coded = rayyan.replay(ids, coded, micros, screeners, layout.disagreement)

    order = f", review order from {rows.header[time_at[0]]!r}{times.reading}" if time_at else ""
    log.info("%s (%s): ids from %r, codes from %s%s.", table.path, rows.kind, rows.header[id_at], codes.names, order)
    log.info("%s: took %s.", table.path, codes.meanings)
    if from_log or codes.in_notes:
        _note_screeners(table, coded, layout)
    disorder = None if from_log else _disorder(table, coded, in_notes=codes.in_notes)
    return Coding(table, np.concatenate(lines), ids, coded, micros, uncoded_lines, uncoded_ids, disorder)


def is_from_asreview(table: Table) -> bool:
    return bool(columns.called(table.header, "asreview_label", "asreview_ranking"))


def _time_column(table: Table, layout: ReadOptions) -> list[int]:
    return [] if layout.no_time else columns.TIME.find(table, layout.time_columns, shared=layout.shared)[:1]


def _as_array(lines: Sequence[int]) -> Numbers:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64)


def _note_screeners(table: Table, codes: Codes, layout: ReadOptions) -> None:
    winner = "Included" if layout.disagreement == "relevant" else "Excluded"
    log.info("%s: where Rayyan's screeners disagree, %s stands (--disagreement).", table.path, winner)
    if maybes := np.count_nonzero(codes == UNDECIDED):
        log.info("%s: Maybe is not a review (%s rows). To count it, give --code Maybe=relevant.", table.path, maybes)


def _disorder(table: Table, codes: Codes, *, in_notes: bool) -> str | None:
    if in_notes:
        return "Rayyan does not export in review order"
    if is_from_asreview(table):
        return "ASReview sorts its exports by label"
    relevant = codes[(codes == RELEVANT) | (codes == NOT_RELEVANT)] == RELEVANT
    mixed = _FEWEST_TO_TELL <= np.count_nonzero(relevant) <= len(relevant) - _FEWEST_TO_TELL
    return "the rows are sorted by code" if mixed and np.count_nonzero(np.diff(relevant)) == 1 else None


def read_sample(path: Path, layout: ReadOptions) -> dict[str, bool]:
    """Whether each sampled document is relevant."""
    return sample_in(open_coding(path, layout), layout)


def sample_in(table: Table, layout: ReadOptions) -> dict[str, bool]:
    return _labels(read_coding(table, layout, timed=False))


def read_review(path: Path, layout: ReadOptions, *, ordered: bool = True) -> dict[str, bool]:
    """Whether each document is relevant, in review order. `ordered` says that the caller relies on that order."""
    coding = read_coding(open_coding(path, layout), layout, timed=True)
    if ordered and coding.times is None and coding.disorder:
        log.warning("Warning: %s has no review order: %s. Its stops and costs are not real.", path, coding.disorder)
    return _labels(coding)


def _labels(coding: Coding) -> dict[str, bool]:
    """With times, a document keeps its first place and its last code. Without, it must be coded one way."""
    ids, codes, lines = coding.ids, coding.codes, coding.lines
    if coding.times is not None:
        order = np.argsort(coding.times, kind="stable")
        latest = {ids[row]: row for row in order.tolist()}
        rows = list(latest.values())
        ids, codes, lines = list(latest), codes[rows], lines[rows]
    open_lines = [*coding.uncoded_lines, *lines[(codes != RELEVANT) & (codes != NOT_RELEVANT)].tolist()]
    if open_lines:
        more = f" Uncoded rows in all: {len(open_lines):,}." if len(open_lines) > 1 else ""
        problem = f"the document is not coded relevant or not relevant. Code it: it cannot be left out.{more}"
        raise coding.table.error(min(open_lines), problem)
    labels = dict(zip(ids, (codes == RELEVANT).tolist(), strict=True))
    if len(labels) < len(ids):
        first: dict[str, int] = {}
        for row, document_id in enumerate(ids):
            if codes[earlier := first.setdefault(document_id, row)] != codes[row]:
                problem = f"{coding.table.unit} {lines[earlier]} codes the same document the other way. Keep one."
                raise coding.table.error(lines[row], problem)
    return labels
