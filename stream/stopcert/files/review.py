"""Reads files of decisions into one review, and settles the documents that they code differently."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, combinations, compress

import numpy as np
from numpy.typing import NDArray

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING, Decisions
from stopcert.core.errors import BadInputError
from stopcert.core.index.doubts import LONGEST_DAY
from stopcert.files import columns
from stopcert.files.coding import Coding, is_from_asreview, is_sorted, read_coding
from stopcert.files.columns.cells import Codes, by_value
from stopcert.files.columns.dates import Numbers
from stopcert.files.columns.marks import DOUBTFUL, MARKED, MarkSearch, check_marks
from stopcert.files.columns.traces import is_unread, traces_in
from stopcert.files.read_options import Disagreement, ReadOptions
from stopcert.files.table import Block, Table, trimmed
from stopcert.wire.times import DAY_MICROS, EARLIEST, checked_time, now_micros, to_micros

log = logging.getLogger(__name__)

_RULES = {
    "latest": "the latest decision stands or, where the times cannot tell, the least favourable",
    "not_relevant": "the least favourable decision stands",
    "relevant": "relevant stands over any other decision",
}
_ENTRY_ROWS = 50_000
# The column of a DAT overlay from `stopcert sample`.
_OWN_MARK = ("stopcert_sample", "Yes")
_REVISION = re.compile(r"-?[0-9]{1,18}")
_STATUSES = ("Reviewed", "Is Reviewed", "Review Status")
_TICK_BOX = "A tick box exports as No for documents that nobody has read: then export only the reviewed rows."


@dataclass(frozen=True)
class Review:
    """The coded rows of every file, as columns, with the codes of core.entries."""

    matter_id: str | None  # as given, or as the files name it
    files: list[Coding]
    ids: list[str]
    codes: Codes
    times: Numbers
    revisions: Numbers
    # The rows' numbers, in review order.
    order: Numbers

    def entries(self, matter_id: str) -> Iterator[Decisions]:
        """Yields the decisions in review order, as the log would hold them."""
        for start in range(0, len(self.order), _ENTRY_ROWS):
            rows = self.order[start : start + _ENTRY_ROWS]
            numbers = (column[rows].tolist() for column in (self.codes, self.times, self.revisions))
            yield Decisions(matter_id, [self.ids[row] for row in rows.tolist()], *numbers)

    def place(self, row: int) -> str:
        """Names the file and line of a row."""
        for file in self.files:
            if row < len(file.ids):
                break
            row -= len(file.ids)
        return f"{file.table.path} {file.table.unit} {file.lines[row]}"

    @property
    def names(self) -> str:
        return " and ".join(str(file.table.path) for file in self.files)

    @property
    def disorder(self) -> str | None:
        """Why the review's order is not known."""
        untimed = [file for file in self.files if file.times is None]
        if untimed and len(untimed) < len(self.files):
            return f"{untimed[0].table.path} has no times, unlike the other files"
        for file in filter(_undated, self.files):
            return f"{_undated(file):,} rows of {file.table.path} have no real date"
        reasons = (f"{file.table.path} has no times, and {file.disorder}" for file in untimed if file.disorder)
        return next(reasons, None)


def read_decisions(
    tables: Sequence[Table], options: ReadOptions, matter_id: str | None = None, as_of: datetime | None = None
) -> Review:
    """Merges the files by time. Untimed ones follow one another. A row with no revision takes its number as one."""
    files, contexts = [], []
    for table in [each for each in tables if not _is_empty_list(each, options)] or tables:
        context = _Context(table, options, matter_id)
        files.append(
            read_coding(table, options, timed=True, gaps=True, others=context.indexes, take_others=context.take)
        )
        contexts.append(context)
        matter_id = context.matter_id
    check_marks(options.sample_marks, [search for context in contexts for search in context.searches])
    date = _date([file.table for file in files if file.times is None or _undated(file)], as_of)

    parts, count = [], 0
    for file, context in zip(files, contexts, strict=True):
        size, codes, own = len(file.ids), file.codes.copy(), context.sample_rows()
        codes[own] += SAMPLE_CODING
        _note(file, len(own), alone=len(files) == 1 or not options.file_code(file.table.path))
        numbers = context.revisions()
        times = np.full(size, date) if file.times is None else file.times
        parts.append((codes, times, np.arange(count + 1, count + size + 1) if numbers is None else numbers))
        count += size
    codes, times, revisions = (np.concatenate(column) for column in zip(*parts, strict=True))
    ids = list(chain.from_iterable(file.ids for file in files)) if len(files) > 1 else files[0].ids
    review = Review(matter_id, files, ids, codes, times, revisions, np.empty(0, np.int64))
    _check_read(review, contexts, lenient=options.lenient)
    if any(map(_undated, files)):
        _date_last(review, date)
    if len(files) > 1:
        sources = np.repeat(np.arange(len(files)), [len(file.ids) for file in files])
        _settle(ids, codes, times, revisions, sources, [file.times is not None for file in files], options.disagreement)
    _check_dates_alone(review)
    return replace(review, order=np.argsort(times, kind="stable"))


def _is_empty_list(table: Table, options: ReadOptions) -> bool:
    """Whether the file is one of a tool's lists for each decision, and no document has had that decision yet."""
    if empty := options.file_code(table.path) is not None and next(table.scan([0]), None) is None:
        log.info("%s lists no documents.", table.path)
    return empty


def _undated(file: Coding) -> int:
    """Counts the rows of a timed file whose date stands for none."""
    return 0 if file.times is None else int(np.count_nonzero(file.times < EARLIEST))


def _check_read(review: Review, contexts: "Sequence[_Context]", *, lenient: bool) -> None:
    """Refuses, or warns of, a No that lacks a trace of reading that other rows have, unless it is an overturn."""
    # What each row lacks, as an index of `lacks`.
    lacks = [("", ""), ("its date stands for none, as 1970-01-01 does", "give it its real date")]
    lacking, start = np.zeros(len(review.ids), np.int32), 0
    for context, file in zip(contexts, review.files, strict=True):
        for trace in context.traces:
            lacking[start + np.flatnonzero(trace.lacking(file.codes))] = len(lacks)
            lacks.append((trace.problem, "say so in that column, or delete the column"))
        start += len(file.ids)
    lacking[review.times < EARLIEST] = 1
    doubtful = (lacking > 0) & (review.codes == NOT_RELEVANT)
    if not doubtful.any():
        return
    read = set(compress(review.ids, (~doubtful & (review.codes <= RELEVANT)).tolist()))
    if rows := [row for row in np.flatnonzero(doubtful).tolist() if review.ids[row] not in read]:
        lack, way_out = lacks[lacking[rows[0]]]
        doubt = (
            f"{review.place(rows[0])}: the row is coded not relevant, but {lack} (such rows: {len(rows):,}). "
            f"{_TICK_BOX} If each one was read, {way_out}."
        )
        if not lenient:
            raise BadInputError(doubt)
        log.warning("%s", doubt)


def _date_last(review: Review, date: int) -> None:
    """Puts the rows with no real date after all the others, so that an overturn among them stands.

    Refuses one that would then undo a less favourable decision: it may as well be the older of the two.
    """
    ids, codes, undated = review.ids, review.codes, review.times < EARLIEST
    decided = codes <= RELEVANT
    rows = np.flatnonzero(undated & decided)
    best = {ids[row]: row for row in rows[np.argsort(codes[rows], kind="stable")].tolist()}
    for row in compress(range(len(ids)), map(best.__contains__, ids)):
        if not undated[row] and codes[row] < codes[best[ids[row]]]:
            raise BadInputError(
                f"{review.place(best[ids[row]])}: a date such as 1970-01-01 stands for none, so nothing shows whether "
                f"this decision came before the one at {review.place(row)}. Give it its real date."
            )
    review.times[undated] = max(date, review.times.max() + 1)
    log.warning(
        "%s rows have a date that stands for none, such as 1970-01-01, and are taken to be the latest. See %s.",
        *(f"{np.count_nonzero(undated):,}", review.place(int(undated.argmax()))),
    )


def _may_be_later(time: int, latest: int) -> bool:
    """Tells whether a date alone, which counts as its midnight, may be later than a time of day."""
    return time % DAY_MICROS == 0 != latest % DAY_MICROS and 0 < latest - time < LONGEST_DAY


def _check_dates_alone(review: Review) -> None:
    """Refuses an overturn that is listed after its coding, and would lose to it for want of a time of day."""
    ids, codes, times = review.ids, review.codes, review.times
    alone = times % DAY_MICROS == 0
    if alone.all() or not (overturned := set(compress(ids, (alone & (codes < RELEVANT)).tolist()))):
        return
    rows = np.flatnonzero(np.fromiter(map(overturned.__contains__, ids), np.bool_, len(ids)) & (codes <= RELEVANT))
    ranked = rows[np.lexsort((-codes[rows], review.revisions[rows], times[rows]))].tolist()
    standing = {ids[row]: row for row in ranked}
    for row in ranked:
        last = standing[ids[row]]
        if row > last and codes[row] < codes[last] and _may_be_later(times[row], times[last]):
            raise BadInputError(
                f"{review.place(row)}: the row has a date alone, so nothing shows whether it overturns the decision "
                f"at {review.place(last)}. Give it its time of day."
            )


def _date(untimed: list[Table], as_of: datetime | None) -> int:
    """Returns the date that the untimed files share: `as_of`, or else when the last of them was saved."""
    if not untimed:
        return 0
    last = max((table.source for table in untimed), key=lambda source: source.saved)
    moment = as_of or last.saved
    try:
        return checked_time(to_micros(moment), now_micros())
    except ValueError as problem:
        dated = moment.isoformat(" ", "minutes")
        raise BadInputError(f"{last.path} is dated {dated}, which {problem}. Date it with --as-of.") from None


def _note(file: Coding, set_aside: int, *, alone: bool) -> None:
    table, ids = file.table, file.ids
    if file.uncoded_ids:
        log.info("%s: %s rows have a blank code.", table.path, f"{len(file.uncoded_ids):,}")
    if set_aside:
        log.info("%s: %s rows are the sample's own coding, and are not reviewed.", table.path, f"{set_aside:,}")
    if alone and RELEVANT in file.codes and NOT_RELEVANT not in file.codes:
        why = " ASReview exports only those unless asked for all." if is_from_asreview(table) else ""
        log.warning(
            "%s holds only relevant documents, so any others that were reviewed go uncounted.%s", table.path, why
        )
    if file.times is None and not file.disorder:
        log.info("%s: no time column, so the rows are taken to be in review order.", table.path)
        if is_sorted(ids):
            log.warning("%s is sorted by id, which may not be the review's order. No verdict rests on it.", table.path)


def _settle(
    ids: list[str],
    codes: Codes,
    times: Numbers,
    revisions: Numbers,
    files: Numbers,
    timed: Sequence[bool],
    rule: Disagreement,
) -> None:
    """Rewrites `codes` by the rule where files disagree. A file's vote on a document is its last decision there."""
    with_code = [set(compress(ids, (codes == code).tolist())) for code in (CLEARED, NOT_RELEVANT, RELEVANT)]
    recoded = set[str]().union(*(one & other for one, other in combinations(with_code, 2)))
    rows_of: dict[str, list[int]] = {}
    rows = np.flatnonzero(np.fromiter(map(recoded.__contains__, ids), np.bool_, len(ids)) & (codes <= RELEVANT))
    for row in rows[np.lexsort((-codes[rows], revisions[rows], times[rows]))].tolist():
        rows_of.setdefault(ids[row], []).append(row)
    disputes = 0
    for its_rows in rows_of.values():
        last = {int(files[row]): row for row in its_rows}
        if len(last) == 1:
            continue
        votes = list(last.values())
        disputes += len(set(codes[votes].tolist())) > 1
        if rule == "latest" and all(timed[file] for file in last):
            latest = times[its_rows[-1]]
            its_rows = [row for row in its_rows if times[row] == latest or _may_be_later(times[row], latest)]
            votes = [row for row in votes if row in its_rows]
        codes[its_rows] = codes[votes].max() if rule == "relevant" else codes[votes].min()
    if disputes:
        log.warning("The files disagree on %s documents: %s (--disagreement).", f"{disputes:,}", _RULES[rule])


class _Context:
    """Reads what else the coded rows say: their matter, revision, purpose, status, reviewer and mark."""

    def __init__(self, table: Table, options: ReadOptions, matter_id: str | None) -> None:
        self._table = table
        self.matter_id = matter_id
        self._matter, self._revision, self._purpose = (
            role.find(table) for role in (columns.MATTER, columns.REVISION, columns.PURPOSE)
        )
        # The overlay's mark stays on the documents, so it says nothing of the codes in any other column.
        overlay = columns.CODE.find(table, options.code_columns, shared=True) == columns.called(
            table.header, "relevant"
        )
        self.searches = [
            MarkSearch(table, mark, columns.MARK.find(table, mark[:1], shared=options.shared))
            for mark in dict.fromkeys(options.sample_marks)
        ]
        if overlay and (own := columns.MARK.find(table, _OWN_MARK[:1], shared=True)):
            self.searches.append(MarkSearch(table, _OWN_MARK, own))
        self._marks = [(at, search) for search in self.searches for at in search.columns]
        self._statuses = columns.called(table.header, *_STATUSES)
        self._lenient = options.lenient
        self.traces = traces_in(table, options)
        further = [at for at, _ in self._marks] + [at for trace in self.traces for at in trace.indexes]
        self.indexes = list(dict.fromkeys([*self._matter, *self._revision, *self._purpose, *self._statuses, *further]))
        self._revisions: list[Numbers] = []
        self._marked: list[NDArray[np.bool_]] = []

    def take(self, block: Block) -> None:
        cells = dict(zip(self.indexes, block.columns, strict=True))
        for at in self._matter:
            by_value(self._table, block, cells[at], self._check_matter)
        for at in self._revision:
            self._revisions.append(self._read_revisions(block, trimmed(cells[at])))
        marked = np.zeros(len(block.lines), np.bool_)
        for at in self._purpose:
            marked |= by_value(self._table, block, cells[at], _is_sample) > 0
        judged = [(at, search, by_value(self._table, block, cells[at], search.judge)) for at, search in self._marks]
        for _, _, verdicts in judged:
            marked |= verdicts == MARKED
        for at, search, verdicts in judged:
            if (doubtful := (verdicts == DOUBTFUL) & ~marked).any():
                row = int(doubtful.argmax())
                raise search.doubt(at, block.lines[row], cells[at][row])
        self._marked.append(marked)
        for trace in self.traces:
            trace.take(block, cells)
        for at in list(self._statuses):
            if (unread := (by_value(self._table, block, cells[at], is_unread) > 0) & ~marked).any():
                self._doubt_status(at, block.lines[int(unread.argmax())])

    def revisions(self) -> Numbers | None:
        return np.concatenate(self._revisions) if self._revisions else None

    def sample_rows(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.concatenate(self._marked)) if self._marked else np.empty(0, np.intp)

    def _doubt_status(self, at: int, line: int) -> None:
        """Refuses or warns of a code on an unread row: a tick box exports as No, and a prediction as a code."""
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


def _is_sample(cell: str) -> bool:
    word = columns.plain(cell)
    if word not in ("", "review", "sample"):
        raise ValueError(f"the purpose {cell[:60]!r} is not review or sample. Correct it, or rename the column.")
    return word == "sample"
