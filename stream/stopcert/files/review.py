"""Files of review decisions, read into one review.

Settles the documents that several files code differently.
"""

import logging
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, combinations, compress, islice
from pathlib import Path
from typing import cast

import numpy as np

from stopcert.core.entries import CLEARED, CODES, NOT_RELEVANT, RELEVANT, SAMPLE_CODING, Decisions, Packed
from stopcert.core.errors import BadInputError
from stopcert.core.index.texts import Texts
from stopcert.files.coding import Coding, is_from_asreview, read_coding
from stopcert.files.columns.cells import Codes
from stopcert.files.columns.context import Context, check_marks
from stopcert.files.columns.dates import Numbers
from stopcert.files.read_options import Disagreement, ReadOptions
from stopcert.files.table import Table
from stopcert.wire.decisions import Decision, ReviewedDocument
from stopcert.wire.times import from_micros, latest_allowed, now_micros, to_micros

log = logging.getLogger(__name__)

_RULES = {
    "latest": "the latest decision stands or, where the times cannot tell, the least favourable",
    "not_relevant": "the least favourable decision stands",
    "relevant": "relevant stands over any other decision",
}


def settle(
    ids: list[str],
    codes: Codes,
    times: Numbers,
    revisions: Numbers,
    files: Numbers,
    timed: Sequence[bool],
    rule: Disagreement,
) -> None:
    """Rewrites `codes`. Each file has one vote on a document: its last decision there."""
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
            votes = [row for row in votes if times[row] == latest]
            its_rows = [row for row in its_rows if times[row] == latest]
        codes[its_rows] = codes[votes].max() if rule == "relevant" else codes[votes].min()
    if disputes:
        log.warning("The files disagree on %s documents: %s (--disagreement).", f"{disputes:,}", _RULES[rule])


_ENTRY_ROWS = 50_000
_DECISIONS = {code: cast(Decision, name) for name, code in CODES.items()}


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
        for ids, numbers in self._parts():
            yield Decisions(matter_id, ids, *(column.tolist() for column in numbers))

    def packed(self, matter_id: str) -> Iterator[Packed]:
        """The same entries, in the form that the fold would turn them into."""
        for ids, numbers in self._parts():
            yield Packed(matter_id, Texts.of(ids), *numbers)

    def _parts(self) -> Iterator[tuple[list[str], tuple[Codes, Numbers, Numbers]]]:
        for start in range(0, len(self.order), _ENTRY_ROWS):
            rows = self.order[start : start + _ENTRY_ROWS]
            ids = list(map(self.ids.__getitem__, rows.tolist()))
            yield ids, (self.codes[rows], self.times[rows], self.revisions[rows])

    def events(self, matter_id: str) -> Iterator[ReviewedDocument]:
        for entry in self.entries(matter_id):
            for document_id, code, time, revision in zip(
                entry.document_ids, entry.codes, entry.times, entry.revisions, strict=True
            ):
                yield ReviewedDocument(
                    matter_id=matter_id,
                    document_id=document_id,
                    decision=_DECISIONS[code % SAMPLE_CODING],
                    reviewed_at=from_micros(time),
                    revision=revision,
                    purpose="sample" if code >= SAMPLE_CODING else "review",
                )

    def place(self, row: int) -> str:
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
        reasons = (f"{file.table.path} has no times, and {file.disorder}" for file in untimed if file.disorder)
        return next(reasons, None)


def read_decisions(
    tables: Sequence[Table], layout: ReadOptions, matter_id: str | None = None, as_of: datetime | None = None
) -> Review:
    """Untimed files follow one another, and share one date. Rows are numbered as revisions unless they have one."""
    files, contexts = [], []
    for table in tables:
        context = Context(table, layout, matter_id)
        files.append(read_coding(table, layout, timed=True, others=context.indexes, take_others=context.take))
        contexts.append(context)
        matter_id = context.matter_id
    check_marks(layout, contexts)
    date = _date([file.table.path for file in files if file.times is None], as_of)

    columns, count = [], 0
    for file, context in zip(files, contexts, strict=True):
        size, codes, own = len(file.ids), file.codes.copy(), context.sample_rows()
        codes[own] += SAMPLE_CODING
        _check_and_note(file, len(own))
        numbers = context.revisions()
        times = np.full(size, date) if file.times is None else file.times
        columns.append((codes, times, np.arange(count + 1, count + size + 1) if numbers is None else numbers))
        count += size
    codes, times, revisions = (np.concatenate(parts) for parts in zip(*columns, strict=True))
    ids = files[0].ids
    if len(files) > 1:
        ids = list(chain.from_iterable(file.ids for file in files))
        sources = np.repeat(np.arange(len(files)), [len(file.ids) for file in files])
        settle(ids, codes, times, revisions, sources, [file.times is not None for file in files], layout.disagreement)
    return Review(matter_id, files, ids, codes, times, revisions, np.argsort(times, kind="stable"))


def _date(paths: list[Path], as_of: datetime | None) -> int:
    if not paths:
        return 0
    saved, path = max((datetime.fromtimestamp(path.stat().st_mtime, UTC), path) for path in paths)
    moment = as_of or saved
    if to_micros(moment) > latest_allowed(now_micros()):
        raise BadInputError(f"{path} is dated {moment:%Y-%m-%d %H:%M}, in the future. Date it with --as-of.")
    return to_micros(moment)


def _check_and_note(file: Coding, set_aside: int) -> None:
    table, ids = file.table, file.ids
    if file.times is not None and (future := file.times > latest_allowed(now_micros())).any():
        time = np.datetime64(int(file.times[future.argmax()]), "us").astype("M8[m]")
        problem = f"the time {str(time).replace('T', ' ')} is in the future. Correct it."
        raise table.error(file.lines[future.argmax()], problem)
    if file.uncoded_ids:
        log.info("%s: %s rows with a blank code are not reviewed.", table.path, f"{len(file.uncoded_ids):,}")
    if set_aside:
        log.info("%s: %s rows are the sample's own coding, and are not reviewed.", table.path, f"{set_aside:,}")
    if RELEVANT in file.codes and NOT_RELEVANT not in file.codes:
        why = " ASReview exports only those unless asked for all." if is_from_asreview(table) else ""
        log.warning(
            "%s holds only relevant documents, so any others that were reviewed go uncounted.%s", table.path, why
        )
    if file.times is None and not file.disorder:
        log.info("%s: no time column, so the rows are taken to be in review order.", table.path)
        if len(ids) >= 10 and all(map(operator.le, ids, islice(ids, 1, None))):
            log.warning("%s is sorted by id. Unless it was reviewed in that order, stop_rank is not real.", table.path)
