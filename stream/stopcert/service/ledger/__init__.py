"""The ledger: keeps the partitions that this worker owns caught up, and knows when it may answer."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from stopcert.client.admin import Description
from stopcert.core.matter import Matter
from stopcert.service.ledger.cache import DamagedCacheError
from stopcert.service.ledger.log_reader import LogRecord
from stopcert.service.ledger.partition import Partition, Ports
from stopcert.service.settings import SESSION_SECONDS
from stopcert.service.writer import partition_of
from stopcert.wire.standing_row import StandingRow

log = logging.getLogger(__name__)

# Shorter than a session, so that no other worker can have been given a partition in the meantime.
_FRESH_SECONDS = SESSION_SECONDS / 2
_ACKNOWLEDGE_SECONDS = _FRESH_SECONDS / 5
_FOLLOW_SECONDS = 2


@dataclass(frozen=True)
class Assignment:
    """The partitions owned since one rebalance."""

    rebalance: int
    partitions: frozenset[int]


class Ledger:
    def __init__(
        self,
        ports: Ports,
        assignment: Callable[[], Assignment | None],
        commit: Callable[[Mapping[int, int]], Awaitable[bool]],
    ) -> None:
        """`assignment` returns None during a rebalance, and until the table has been recovered."""
        self._ports = ports
        self._assignment = assignment
        self._commit = commit
        self._lock = asyncio.Lock()
        self._partitions: dict[int, Partition] = {}
        self._caught_up: Assignment | None = None
        self._checked_at = self._acknowledged_at = float("-inf")
        self._busy_since: float | None = None
        self._ends: dict[int, int] = {}

    @property
    def log(self) -> Description:
        return self._ports.log

    @property
    def fell_due(self) -> asyncio.Event:
        return self._ports.fell_due

    def ready(self) -> bool:
        """Says whether the table may be answered from: the ledger is caught up, and has lately proved it."""
        fresh_at = min(self._checked_at, self._acknowledged_at)
        if self._busy_since is not None:
            # An agent that is stuck on a write has folded more than the table shows.
            fresh_at = min(fresh_at, max(self._busy_since, self._ports.turns.progressed_at))
        return self._is_current() and time.monotonic() - fresh_at < _FRESH_SECONDS

    def owns(self, matter_id: str) -> bool:
        return partition_of(matter_id, self._ports.log.partitions) in self._partitions

    def row(self, matter_id: str) -> StandingRow | None:
        return self._ports.standings.get(matter_id)

    def encoded_rows(self) -> list[bytes]:
        """Returns the stored row of each matter that this worker owns, in any order."""
        names = (name for partition in self._partitions.values() for name in partition.matters)
        return list(filter(None, map(self._ports.standings.encoded, names)))

    def due(self) -> list[Matter]:
        """Returns the owned matters with a change that is due and not held back; none until it has caught up."""
        partitions = self._partitions.values() if self._is_current() else ()
        return [partition.matters.peek(name) for partition in partitions for name in partition.due]

    def short_of(self, offsets: Mapping[int, int]) -> set[int]:
        """Returns the owned partitions that have yet to fold the record at their offset in `offsets`."""
        # A log that was cut short may never reach the offset.
        ends = {number: min(offset + 1, self._ends.get(number, 0)) for number, offset in offsets.items()}
        partitions = self._partitions.items() if self._is_current() else ()
        return {number for number, partition in partitions if partition.position < ends.get(number, 0)}

    async def follow(self, offsets: Mapping[int, int]) -> None:
        """Waits, though not for long, until each owned partition has folded the record at its offset in `offsets`."""
        deadline = time.monotonic() + _FOLLOW_SECONDS
        while self._is_current() and time.monotonic() < deadline:
            if all(partition.position > offsets.get(number, -1) for number, partition in self._partitions.items()):
                return
            await asyncio.sleep(0.002)

    async def take(self, delivered: Mapping[int, list[LogRecord]]) -> None:
        """Folds records, by partition. Any that come before a catch-up are dropped, as that reads them from the log."""
        async with self._lock:
            for number, records in delivered.items():
                if self._is_current() and number in self._partitions:
                    with self._working_on(number):
                        await self._partitions[number].advance(records)

    async def check(self) -> None:
        """Catches up after a rebalance; otherwise takes what the stream should have delivered and has not."""
        assignment = self._assignment()
        if assignment is None:
            return
        if not self._is_current():
            async with self._lock:
                await self._catch_up(assignment)
            return
        partitions, overdue = dict(self._partitions), self._ends
        await self._look_at_ends()
        # A busy agent finds gaps for itself.
        if self._lock.locked():
            return
        async with self._lock:
            for number, partition in partitions.items():
                if self._is_current():
                    with self._working_on(number):
                        await partition.advance([], end=overdue.get(number, 0))

    async def acknowledge(self) -> None:
        """Commits the positions. That proves that this worker is still the owner, which after a pause it may not be.

        Run it beside check(), which a backlog can keep busy for minutes. It then looks at the log's ends in its place.
        """
        if self._is_current() and self._lock.locked() and time.monotonic() - self._checked_at >= _ACKNOWLEDGE_SECONDS:
            await self._look_at_ends()
        asked_at = time.monotonic()
        if self._is_current() and asked_at - self._acknowledged_at >= _ACKNOWLEDGE_SECONDS:
            positions = {number: partition.done for number, partition in self._partitions.items()}
            if not positions or await self._commit(positions):
                self._acknowledged_at = asked_at

    async def _look_at_ends(self) -> None:
        partitions = dict(self._partitions)
        before = {number: partition.position for number, partition in partitions.items()}
        self._ends = await self._ports.reader.ends(partitions)
        self._checked_at = time.monotonic()
        self._ports.metrics.lag.labels("ledger").set(
            sum(max(0, self._ends[number] - partition.position) for number, partition in partitions.items())
        )
        if any(before[number] > end for number, end in self._ends.items()):
            self._caught_up = None

    async def _catch_up(self, assignment: Assignment) -> None:
        self._caught_up = None
        for number in self._partitions.keys() - assignment.partitions:
            self._discard(number)
        looked_at = time.monotonic()
        self._ends = await self._ports.reader.ends(assignment.partitions)
        for number, end in self._ends.items():
            with self._working_on(number):
                if number not in self._partitions:
                    self._partitions[number] = await asyncio.to_thread(Partition, number, self._ports)
                await self._partitions[number].catch_up(end)
        if self._partitions.keys() != assignment.partitions:
            return
        self._caught_up, self._checked_at = assignment, looked_at
        self.fell_due.set()
        log.info("Caught up on log partitions %s.", sorted(assignment.partitions))

    def _is_current(self) -> bool:
        return self._caught_up is not None and self._caught_up == self._assignment()

    @contextmanager
    def _working_on(self, number: int) -> Iterator[None]:
        """Discards the partition if the block fails, or is cancelled: Faust restarts the agent in the same process."""
        self._busy_since = time.monotonic()
        try:
            yield
        except DamagedCacheError:
            self._discard(number)
        except BaseException:
            self._discard(number)
            raise
        finally:
            self._busy_since = None

    def _discard(self, number: int) -> None:
        self._caught_up = None
        if partition := self._partitions.pop(number, None):
            partition.matters.close()
