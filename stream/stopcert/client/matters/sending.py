"""Turns a review's rows into the events that `send` publishes: their revisions, and the order in which they go.

A row goes with no revision, unless its file gives one, so that it outranks whatever was sent before with its time.
The exception is a row that another of the same document and time overrules. It is sent for the record, and is kept
from counting, however far a send gets: by a revision below any other, and by going after the document's last word,
since an undated file has a later time whenever it is saved again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.core.index.texts import Flags
from stopcert.files import columns
from stopcert.files.review import Review
from stopcert.wire.decisions import DECISIONS, ReviewedDocument
from stopcert.wire.times import EARLIEST, from_micros


def events_of(review: Review, matter_id: str) -> Iterator[ReviewedDocument]:
    """Yields every row, in an order that ranks the documents as `check` does."""
    own, undated, codes = has_revision(review), is_undated(review), review.codes
    turns = review.order.argsort().astype(np.float64)
    lowered: dict[int, int] = {}
    early_copies: dict[int, int] = {}
    for rows in _rivals(review):
        last = max(rows, key=lambda row: (review.revisions[row], -codes[row]))
        first = next((row for row in rows if codes[row] != CLEARED), rows[0])
        lowered |= {row: -1 if row == first else -2 for row in rows if row != last}
        start = turns[first]
        turns[rows] = np.maximum(turns[rows], start) + 0.5
        if (codes[first], codes[last]) != (NOT_RELEVANT, RELEVANT):
            turns[last] = start
            continue
        # It is ranked as reviewed at one row and as relevant at the other, so both keep their places.
        turns[first] = start
        if undated[first]:
            early_copies[first] = last

    def event(row: int) -> ReviewedDocument:
        code = int(codes[row])
        return ReviewedDocument(
            matter_id=matter_id,
            document_id=review.ids[row],
            decision=DECISIONS[code % SAMPLE_CODING],
            reviewed_at=from_micros(int(review.times[row])),
            revision=int(review.revisions[row]) if own[row] else lowered.get(row),
            purpose="sample" if code >= SAMPLE_CODING else "review",
        )

    for row in turns.argsort(kind="stable").tolist():
        yield event(row)
        if row in early_copies:
            yield event(early_copies[row])


def has_revision(review: Review) -> Flags:
    """Flags the rows whose revision is their file's own, and not their number."""
    own = [bool(columns.REVISION.find(file.table)) for file in review.files]
    return np.repeat(own, [len(file.ids) for file in review.files])


def is_undated(review: Review) -> Flags:
    """Flags the rows that take their time from their file."""
    return np.concatenate(
        [np.ones(len(file.ids), np.bool_) if file.times is None else file.times < EARLIEST for file in review.files]
    )


def _rivals(review: Review) -> Iterator[list[int]]:
    """Yields the rows, in order, of each document and time that has several decisions."""
    repeated = {each for each, count in Counter(review.ids).items() if count > 1}
    rows: dict[tuple[str, int], list[int]] = defaultdict(list)
    for row, document_id in enumerate(review.ids):
        if document_id in repeated and review.codes[row] <= RELEVANT:
            rows[document_id, int(review.times[row])].append(row)
    return (each for each in rows.values() if len(each) > 1)
