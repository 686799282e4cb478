"""Puts the arrivals of several partitions back into the order in which they were sent. No I/O.

A backlog is fetched a partition at a time. Taken that way, a recode could overtake the decision before it, or
a sample the quality control before it, and the ledger would certify a state that the review was never in.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from stopcert.client.feed import Place
from stopcert.ingest.arrivals import OFFSET, SENT, Arrivals


@dataclass
class _Held:
    pieces: list[Arrivals] = field(default_factory=list)
    # About how many bytes they take.
    size: int = 0
    # The partition's latest timestamp so far.
    latest: int = -1


class Merge:
    def __init__(self) -> None:
        self._held: dict[Place, _Held] = defaultdict(_Held)

    def add(self, place: Place, arrivals: Arrivals, size: int) -> None:
        held, sent = self._held[place], arrivals.numbers[SENT]
        # A running maximum, so that a partition keeps its own order whatever its timestamps are.
        np.maximum.accumulate(np.maximum(sent, held.latest), out=sent)
        held.pieces.append(arrivals)
        held.size, held.latest = held.size + size, int(sent[-1])

    def release(self, behind: Collection[Place]) -> dict[Place, Arrivals]:
        """Takes out what nothing unread in the partitions `behind` can precede. Sorting it by SENT gives the order."""
        horizon = min((self._held[place].latest for place in behind), default=np.iinfo(np.int64).max)
        released = {}
        for place, held in self._held.items():
            if held.pieces and held.pieces[0].numbers[SENT, 0] <= horizon:
                every = Arrivals.joined(held.pieces)
                due = every.numbers[SENT] <= horizon
                released[place], rest = every[due], every[~due]
                held.pieces, held.size = [rest] if rest else [], held.size * len(rest) // len(every)
        return released

    def first_offsets(self) -> dict[Place, int]:
        """Gives the first offset that is still held, for each partition that has one."""
        return {place: int(held.pieces[0].numbers[OFFSET, 0]) for place, held in self._held.items() if held.pieces}

    def sizes(self) -> dict[Place, int]:
        return {place: held.size for place, held in self._held.items() if held.pieces}
