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
from contextlib import aclosing
from dataclasses import dataclass
from pathlib import Path

from stopcert.client.admin import Description
from stopcert.core.errors import DamagedLogError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.core.outcomes import Event
from stopcert.events.announcements import announce
from stopcert.events.certifications import CONTENT_TYPE
from stopcert.events.log import decode_entry
from stopcert.events.records import to_json
from stopcert.events.standings import ROW_VERSION, Row
from stopcert.service.cache import Cache
from stopcert.service.log_reader import LogReader, LogRecord
from stopcert.service.metrics import Metrics
from stopcert.service.standings import Standings
from stopcert.service.writer import Outgoing, Writer, partition_of

log = logging.getLogger(__name__)

# Whatever a crash loses of the cache is read again from the log, so saving more often buys little.
_SAVE_SECONDS = 1.0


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


class Partition:
    def __init__(self, number: int, ports: Ports) -> None:
        self._number = number
        self._ports = ports
        self._cache = Cache(ports.cache_dir, number, ports.log.topic_id)
        # `position` is the offset of the next record to fold.
        self.position, self.matters = self._cache.load()
        self._unsaved: set[str] = set()
        self._saved_at = 0.0

    async def catch_up(self, end: int) -> None:
        """Folds up to the log's end, and rewrites every standing: a stale worker may have written any."""
        standings, count = self._ports.standings, self._ports.log.partitions
        for matter_id in self.matters:
            self._check_home(matter_id)
        listed = [name for name in standings.matter_ids() if partition_of(name, count) == self._number]
        # Rows from another log, or from records that this log no longer has, say nothing of what was published.
        if foreign := {name: None for name in listed if not self._within(name, end)}:
            log.error(
                "%d standings do not come from %s partition %d as it is now. Rebuilding from what it holds. "
                "Sequences start again, so replace the certifications topic too.",
                *(len(foreign), self._ports.log_name, self._number),
            )
            await standings.write(self._number, foreign)
        if self.position > end:
            self.position, self.matters, self._unsaved = 0, {}, set()
            self._cache.rewrite(0, [])
        # The table waits until the end, so that a rebuild does not show readers the past.
        await self._read_log(end)
        await self._write_standings(set(self.matters))
        self.checkpoint()

    async def advance(self, records: list[LogRecord], end: int = 0) -> None:
        """Takes the records that the stream delivered, and whatever else lies before them or before `end`."""
        touched: set[str] = set()
        run: list[LogRecord] = []
        for record in records:
            if record.offset > self.position + len(run):
                touched |= await self._fold_and_publish(run)
                touched |= await self._read_log(record.offset)
                run = []
            if record.offset == self.position + len(run):
                run.append(record)
        touched |= await self._fold_and_publish(run)
        touched |= await self._read_log(end)
        await self._write_standings(touched)
        now = time.time()
        for record in run:
            self._ports.metrics.latency.observe(max(0.0, now - record.timestamp))
        self.checkpoint()

    def checkpoint(self) -> None:
        if self._unsaved and time.monotonic() - self._saved_at >= _SAVE_SECONDS:
            self._cache.save(self.position, (self.matters[name] for name in self._unsaved), self.matters.values())
            self._unsaved.clear()
            self._saved_at = time.monotonic()

    async def _read_log(self, stop: int) -> set[str]:
        touched: set[str] = set()
        async with aclosing(self._ports.reader.read(self._number, self.position, stop)) as chunks:
            async for chunk in chunks:
                touched |= await self._fold_and_publish(chunk)
                # Safe ahead of the table, since whoever loads this checkpoint rewrites every standing.
                self.checkpoint()
        return touched

    async def _fold_and_publish(self, records: list[LogRecord]) -> set[str]:
        touched: set[str] = set()
        events: list[Event] = []
        for record in records:
            try:
                entry = decode_entry(record.value)
            except ValueError as problem:
                place = f"{self._ports.log_name} partition {self._number} offset {record.offset}"
                raise DamagedLogError(f"{place} {problem}.") from None
            if entry.matter_id not in self.matters:
                self._check_home(entry.matter_id)
                self.matters[entry.matter_id] = Matter(entry.matter_id)
            events += fold(self.matters[entry.matter_id], entry)
            touched.add(entry.matter_id)
            self.position = record.offset + 1
            if len(record.value) > 50_000:
                # Lets HTTP and signals in during a backfill.
                await asyncio.sleep(0)
        self._unsaved |= touched

        due = [announce(event) for event in events if event.sequence > self._published(event.matter_id)]
        await self._ports.certifications.write(
            [Outgoing(event.subject.encode(), to_json(event), [CONTENT_TYPE]) for event in due]
        )
        for event in due:
            self._ports.metrics.events.labels(event.type).inc()
        return touched

    async def _write_standings(self, matter_ids: set[str]) -> None:
        rows = {
            matter.matter_id: Row(
                version=ROW_VERSION,
                log_id=self._ports.log.topic_id,
                position=self.position,
                published=matter.sequence,
                last_decision_time=matter.last_decision_time,
                standing=matter.standing(),
            )
            for matter in map(self.matters.__getitem__, matter_ids)
        }
        await self._ports.standings.write(self._number, rows)

    def _published(self, matter_id: str) -> int:
        row = self._ports.standings.get(matter_id)
        return row.published if row else 0

    def _within(self, matter_id: str, end: int) -> bool:
        row = self._ports.standings.get(matter_id)
        return row is not None and row.log_id == self._ports.log.topic_id and row.position <= end

    def _check_home(self, matter_id: str) -> None:
        count = self._ports.log.partitions
        if partition_of(matter_id, count) != self._number:
            raise DamagedLogError(
                f"{self._ports.log_name} has {count} partitions, but was written with another number, so a matter's "
                "history would be split. Restore the topic as it was."
            )
