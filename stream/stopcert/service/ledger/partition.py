"""One partition of the log, and the five steps that each of its records goes through.

1. Skip what the position already covers; read what is missing straight from the log.
2. Fold.
3. Publish the events that the table does not list as published, and wait for the broker.
4. Write the standings to the table.
5. Advance the checkpoint.

A crash in any gap repeats steps and yields the same events. After an exception or a cancellation this object
is ahead of what was published, and must be thrown away.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing
from dataclasses import dataclass, field
from pathlib import Path

from stopcert.client.admin import Description
from stopcert.core.broadcast import addressed, inherited
from stopcert.core.entries import EVERY_MATTER, Entry, Packed, Switch
from stopcert.core.errors import DamagedLogError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.core.outcomes import Event
from stopcert.service.ledger.cache import Cache, Matters
from stopcert.service.ledger.log_reader import LogReader, LogRecord
from stopcert.service.ledger.standings_table import Standings
from stopcert.service.ledger.turns import Turns
from stopcert.service.metrics import Metrics
from stopcert.service.writer import Outgoing, Writer, partition_of
from stopcert.wire.announcements import announce
from stopcert.wire.certifications import CONTENT_TYPE
from stopcert.wire.log import decode_packed
from stopcert.wire.records import to_json
from stopcert.wire.standing_row import ROW_VERSION, FoldedTo, StandingRow, row_of

log = logging.getLogger(__name__)

# Under steady load, standings wait this long to be written again, unless an event was published.
_STANDINGS_SECONDS = 0.2
# Bounds the memory of what is held, and the time that one fold takes.
_HELD_DECISIONS = 250_000
_ENOUGH_DECISIONS = 40_000


def coalesced(entries: Iterable[Entry | Packed]) -> Iterator[Entry | Packed]:
    """Joins each matter's consecutive entries of decisions, which then fold to the same events at far less cost."""
    runs: dict[str, list[Packed]] = {}
    counts: dict[str, int] = {}
    held = 0
    for entry in entries:
        matter_id, joins = entry.matter_id, isinstance(entry, Packed)
        if isinstance(entry, Packed):
            runs.setdefault(matter_id, []).append(entry)
            counts[matter_id] = counts.get(matter_id, 0) + len(entry)
            held += len(entry)
        if matter_id in runs and (not joins or counts[matter_id] >= _ENOUGH_DECISIONS):
            held -= counts.pop(matter_id)
            yield Packed.joined(runs.pop(matter_id))
        if held >= _HELD_DECISIONS or matter_id == EVERY_MATTER:
            yield from map(Packed.joined, runs.values())
            runs, counts, held = {}, {}, 0
        if not joins:
            yield entry
    yield from map(Packed.joined, runs.values())


@dataclass(frozen=True)
class Ports:
    """What all of a worker's partitions share."""

    log_name: str
    log: Description
    cache_dir: Path
    reader: LogReader
    certifications: Writer
    standings: Standings
    metrics: Metrics
    # An event's signature, as headers.
    sign: Callable[[bytes], list[tuple[str, bytes]]]
    # Set when a change falls due, to wake the settler.
    fell_due: asyncio.Event = field(default_factory=asyncio.Event)
    turns: Turns = field(default_factory=Turns)


class Partition:
    def __init__(self, number: int, ports: Ports) -> None:
        self._number = number
        self._ports = ports
        self.matters = Matters(Cache(ports.cache_dir, number, ports.log.topic_id), ports.turns)
        # The offset of the next record to fold.
        self.position = self.matters.saved_position
        # The offset before which every record has been through all the steps.
        self.done = 0
        # The matters whose standings are behind, and when they are due.
        self._unwritten: set[str] = set()
        self._write_at = 0.0
        # The matters in which a change is due, and is not held back.
        self.due = {each.matter_id for each in map(self.matters.peek, self.matters) if each.due and not each.held}

    async def catch_up(self, end: int) -> None:
        """Folds up to the log's end, and rewrites every standing: a stale worker may have written any."""
        for matter_id in self.matters:
            self._check_home(matter_id)
        await self._drop_foreign_rows(end)
        if self.position > end:
            self.position = 0
            self.matters.clear()
            self._unwritten.clear()
            self.due.clear()
        # The table waits until the end, so that a rebuild does not show readers the past.
        # A checkpoint is safe ahead of it, since whoever loads that rewrites every standing.
        await self._read_log(end, lambda: self.matters.checkpoint(self.position))
        self._unwritten.update(self.matters)
        await self._write_and_checkpoint()

    async def advance(self, records: list[LogRecord], end: int = 0) -> None:
        """Folds the records that the stream delivered, and whatever else lies before them or before `end`."""
        run: list[LogRecord] = []
        for record in records:
            # Faust skips records after a rebalance, so the stream can have gaps.
            if record.offset > self.position + len(run):
                await self._fold_and_publish(run)
                await self._write_if_due()
                await self._read_log(record.offset, self._write_if_due)
                run = []
            if record.offset == self.position + len(run):
                run.append(record)
        await self._fold_and_publish(run)
        now = time.time()
        for record in run:
            self._ports.metrics.latency.observe(max(0.0, now - record.timestamp))
        await self._write_if_due()
        await self._read_log(end, self._write_if_due)

    async def _write_if_due(self) -> None:
        if not self._unwritten or time.monotonic() >= self._write_at:
            await self._write_and_checkpoint()

    async def _drop_foreign_rows(self, end: int) -> None:
        """Deletes rows that cannot say what was published: unreadable, of another log, or from past this log's end."""
        standings, here = self._ports.standings, self._ports.log
        listed = (name for name in standings.matter_ids() if partition_of(name, here.partitions) == self._number)
        rows = {name: standings.get(name) for name in listed}
        foreign = [name for name, row in rows.items() if row and (row.log_id != here.topic_id or row.position > end)]
        if foreign:
            log.error(
                "%d standings do not come from %s partition %d as it is now. Rebuilding from what it holds. "
                "Sequences start again, so replace the certifications topic too.",
                *(len(foreign), self._ports.log_name, self._number),
            )
        if unreadable := [name for name, row in rows.items() if row is None]:
            log.warning("%d standings are damaged or from another release. They are written anew.", len(unreadable))
        await standings.write(self._number, dict.fromkeys(foreign + unreadable))

    async def _read_log(self, stop: int, after_each_chunk: Callable[[], Awaitable[None]]) -> None:
        async with aclosing(self._ports.reader.read(self._number, self.position, stop)) as chunks:
            async for chunk in chunks:
                await self._fold_and_publish(chunk)
                await after_each_chunk()

    async def _fold_and_publish(self, records: list[LogRecord]) -> None:
        events: list[Event] = []
        async for entry in self._ports.turns.over(coalesced(map(self._decode, records))):
            events += self._fold(entry)
        if records:
            self.position = records[-1].offset + 1

        due, outgoing = [], []
        async for each in self._ports.turns.over(events):
            if each.sequence > self._published(each.matter_id):
                due.append(announce(each))
                value = to_json(due[-1])
                outgoing.append(Outgoing(each.matter_id.encode(), value, [CONTENT_TYPE, *self._ports.sign(value)]))
        await self._ports.certifications.write(outgoing)
        for event in due:
            self._write_at = 0.0
            self._ports.metrics.events.labels(event.type).inc()

    def _fold(self, entry: Entry | Packed) -> list[Event]:
        matters, matter_id = self.matters, entry.matter_id
        if matter_id == EVERY_MATTER:
            fold(matters.open(EVERY_MATTER), entry)
            return [event for name in matters for event in self._track(matters.amend(name), addressed(entry, name))]
        if matter_id not in matters:
            self._check_home(matter_id)
            for loss in inherited(matters.peek(EVERY_MATTER), matter_id) if EVERY_MATTER in matters else ():
                fold(matters.open(matter_id), loss)
        return self._track(matters.open(matter_id), entry)

    def _track(self, matter: Matter, entry: Entry | Packed) -> list[Event]:
        events = fold(matter, entry)
        # A switch comes just before the entry that was sent. Its own row would show a new matter with nothing in it.
        if not isinstance(entry, Switch):
            self._unwritten.add(matter.matter_id)
        if matter.due and not matter.held:
            self.due.add(matter.matter_id)
            self._ports.fell_due.set()
        else:
            self.due.discard(matter.matter_id)
        return events

    def _decode(self, record: LogRecord) -> Entry | Packed:
        try:
            entry = decode_packed(record.value)
            return addressed(entry, EVERY_MATTER) if entry.matter_id == EVERY_MATTER else entry
        except ValueError as problem:
            place = f"{self._ports.log_name} partition {self._number} offset {record.offset}"
            raise DamagedLogError(f"{place} {problem}.") from None

    async def _write_and_checkpoint(self) -> None:
        log_id = self._ports.log.topic_id
        rows: dict[str, StandingRow | FoldedTo] = {
            name: row_of(self.matters.peek(name), log_id, self.position) for name in self._unwritten
        }
        if self.position > self.done and not any(self.matters):
            rows[EVERY_MATTER] = FoldedTo(ROW_VERSION, log_id, self.position)
        await self._ports.standings.write(self._number, rows)
        if rows:
            self._unwritten, self._write_at = set(), time.monotonic() + _STANDINGS_SECONDS
        await self.matters.checkpoint(self.position)
        self.done = self.position

    def _published(self, matter_id: str) -> int:
        row = self._ports.standings.get(matter_id)
        return row.published if row else 0

    def _check_home(self, matter_id: str) -> None:
        """Refuses a log in which a matter is not in the partition that its id leads to."""
        count = self._ports.log.partitions
        if partition_of(matter_id, count) != self._number:
            raise DamagedLogError(
                f"{self._ports.log_name} has {count} partitions, but was written with another number, so a matter's "
                "history would be split. Restore the topic as it was."
            )
