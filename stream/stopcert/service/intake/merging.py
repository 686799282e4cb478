"""Puts the arrivals of several partitions back into the order in which they were sent. No I/O.

A backlog is fetched a partition at a time. Taken that way, a recode could overtake the decision before it, or
a sample the quality control before it, and the ledger would certify a state that the review was never in.
"""

from collections.abc import Collection, Hashable
from typing import Generic, TypeVar

import numpy as np

from stopcert.service.intake.arrivals import OFFSET, SENT, Arrivals, joined

Place = TypeVar("Place", bound=Hashable)


class Merge(Generic[Place]):
    def __init__(self) -> None:
        self.held: dict[Place, Arrivals] = {}

    def add(self, place: Place, pieces: list[Arrivals]) -> None:
        held = self.held[place] = joined([self.held[place], *pieces] if place in self.held else pieces)
        # A running maximum, so that a partition keeps its own order whatever its timestamps are.
        np.maximum.accumulate(held.numbers[SENT], out=held.numbers[SENT])

    def release(self, behind: Collection[Place]) -> dict[Place, Arrivals]:
        """What nothing unread in the partitions `behind` can precede. Sorting it by SENT gives the order."""
        if any(place not in self.held for place in behind):
            return {}
        horizon = min((self.held[place].numbers[SENT, -1] for place in behind), default=np.iinfo(np.int64).max)
        counts = {place: held.numbers[SENT].searchsorted(horizon, "right") for place, held in self.held.items()}
        released = {place: self.held[place][:count] for place, count in counts.items() if count}
        self.held = {place: held[counts[place] :] for place, held in self.held.items() if counts[place] < len(held)}
        return released


def next_offset(released: Arrivals) -> int:
    return int(released.numbers[OFFSET, -1]) + 1


def count_records(released: Arrivals) -> int:
    """One record may have given several arrivals."""
    return int(np.count_nonzero(np.diff(released.numbers[OFFSET]))) + 1


def in_order(released: Collection[Arrivals]) -> Arrivals:
    together = joined(list(released))
    return together if len(released) < 2 else together[together.numbers[SENT].argsort(kind="stable")]
