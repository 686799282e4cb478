"""Turns a review's rows into the events that `send` publishes: their revisions, and the order in which they go."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stopcert.core.entries import CLEARED, RELEVANT
from stopcert.core.index.texts import Numbers
from stopcert.files import columns
from stopcert.files.review import Review
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.times import sending_order


def events_of(review: Review, matter_id: str, now: int) -> Iterator[ReviewedDocument]:
    """Yields every row, in review order but for those that `_standing_first` moves."""
    review = numbered(review, now)
    return replace(review, order=_standing_first(review)).events(matter_id)


def numbered(review: Review, now: int) -> Review:
    """Gives each row with no revision of its own one that outranks all that was sent before `now`, and nothing after.

    The revision that intake gives by default would not do: it follows the order of sending, and not that of the rows.
    """
    own = np.repeat(
        [bool(columns.REVISION.find(file.table)) for file in review.files], [len(file.ids) for file in review.files]
    )
    rows = np.arange(len(review.ids))
    return replace(review, revisions=np.where(own, review.revisions, sending_order(now // 1000, 0) + rows))


def _standing_first(review: Review) -> Numbers:
    """Returns the rows' order, with a document's last word of each time ahead of the rows that it overrules.

    Those then reach the log, but never stand, however far a send gets. The last word takes the place of the
    document's first coding, which is where `check` ranks it.
    """
    order, ids = review.order, review.ids
    repeated = {each for each, count in Counter(ids).items() if count > 1}
    codes, times, revisions = (column[order] for column in (review.codes, review.times, review.revisions))
    rivals: dict[tuple[str, int], list[int]] = defaultdict(list)
    for place, row in enumerate(order.tolist() if repeated else ()):
        if ids[row] in repeated and codes[place] <= RELEVANT:
            rivals[ids[row], int(times[place])].append(place)
    turns = np.arange(len(order), dtype=np.float64)
    for places in rivals.values():
        first = next((place for place in places if codes[place] != CLEARED), places[0])
        for place in places:
            turns[place] = max(place, first) + 0.5
        turns[max(places, key=lambda place: (revisions[place], -codes[place]))] = first
    return order[turns.argsort(kind="stable")]
