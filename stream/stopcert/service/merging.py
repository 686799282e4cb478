"""Puts the records of several partitions back into the order in which they were sent. No I/O.

A backlog is fetched a partition at a time. Taken that way, a recode could overtake the decision before it, or
a sample the quality control before it, and the ledger would certify a state that the review was never in.
"""

from bisect import bisect_right
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import accumulate
from typing import Generic, TypeVar

from stopcert.service.sorting import Record

Place = TypeVar("Place", bound=Hashable)


class Merge(Generic[Place]):
    def __init__(self) -> None:
        self.held: dict[Place, list[Record]] = {}

    def add(self, fetched: Mapping[Place, Sequence[Record]], owned: Collection[Place]) -> None:
        """What is held is uncommitted, so after a rebalance it is fetched again: here, or by the new owner."""
        for place, records in fetched.items():
            held = self.held.setdefault(place, [])
            del held[bisect_right(held, records[0].offset - 1, key=lambda record: record.offset) :]
            held += records
        self.held = {place: held for place, held in self.held.items() if place in owned}

    def release(self, behind: Collection[Place]) -> tuple[list[Record], dict[Place, int]]:
        """The records that nothing unread in the partitions `behind` can precede, and the offsets after them."""
        if any(place not in self.held for place in behind):
            return [], {}
        # A running maximum, so that a partition keeps its own order whatever its timestamps are.
        times = {place: list(accumulate((r.timestamp for r in held), max)) for place, held in self.held.items()}
        horizon = min((times[place][-1] for place in behind), default=None)
        records: list[Record] = []
        keys: list[int] = []
        offsets = {}
        for place, held in self.held.items():
            count = len(held) if horizon is None else bisect_right(times[place], horizon)
            if count:
                records += held[:count]
                keys += times[place][:count]
                offsets[place] = held[count - 1].offset + 1
                del held[:count]
        self.held = {place: held for place, held in self.held.items() if held}
        return [records[index] for index in sorted(range(len(keys)), key=keys.__getitem__)], offsets
