"""Sorts a batch of arrivals into log records and dead letters. No I/O."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stopcert.core.entries import DeadLetters, Packed
from stopcert.service.intake.arrivals import CODE, DEAD, FILTERED, MATTER, REQUEST, Arrivals
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.log import encode_entry, encode_packed

# At usual sizes this many decisions fit in one log record, so none is encoded twice.
_RUN_DECISIONS = 8000


def log_records(arrivals: Arrivals, matter_ids: list[str]) -> Iterator[tuple[str, bytes]]:
    """Each with its matter, in the order in which the ledger must see them."""
    numbers = arrivals.numbers
    rows = np.flatnonzero(numbers[CODE] >= REQUEST)
    if not len(rows):
        return
    # numpy sorts narrow integers by radix, in linear time.
    matters = numbers[MATTER, rows].astype(np.min_scalar_type(len(matter_ids)))
    order = matters.argsort(kind="stable")
    rows, matters = rows[order], matters[order]
    requests = numbers[CODE, rows] == REQUEST
    cuts = np.flatnonzero((matters[1:] != matters[:-1]) | requests[1:] | requests[:-1]) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(rows)]):
        if requests[start]:
            yield arrivals.items[rows[start]]
            continue
        matter_id = matter_ids[matters[start]]
        for first in range(start, stop, _RUN_DECISIONS):
            run = rows[first : min(stop, first + _RUN_DECISIONS)]
            codes, times, revisions = (column.take(run) for column in numbers[CODE:])
            entry = Packed(matter_id, arrivals.document_ids(run).packed(), codes.astype(np.int8), times, revisions)
            yield from ((matter_id, value) for value in encode_packed(entry))


def dead_letters(arrivals: Arrivals) -> list[DeadLetter]:
    return list(arrivals.items[arrivals.numbers[CODE] == DEAD])


def letter_counts(letters: list[DeadLetter]) -> Iterator[tuple[str, bytes]]:
    """The log records that tell each matter which dead letters name it."""
    named = defaultdict(set)
    for letter in letters:
        for matter_id in letter.matters:
            named[matter_id, letter.topic, letter.partition].add(letter.offset)
    for place, unordered in named.items():
        offsets = sorted(unordered)
        for first in range(0, len(offsets), _RUN_DECISIONS):
            yield place[0], encode_entry(DeadLetters(*place, offsets[first : first + _RUN_DECISIONS]))


def count_filtered(arrivals: Arrivals) -> int:
    return int(np.count_nonzero(arrivals.numbers[CODE] == FILTERED))
