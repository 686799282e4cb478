"""Intake: read a batch, sort it, write the log and the dead letters, and only then commit."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from typing import Any

from stopcert.service.intake.arrivals import joined
from stopcert.service.intake.inputs import Inputs, Taken
from stopcert.service.intake.sorting import count_filtered, dead_letters, letter_counts, log_records
from stopcert.service.intake.waiting import until_done
from stopcert.service.ledger import Ledger
from stopcert.service.ledger.log_reader import LogRecord
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.service.writer import Outgoing, TooLargeError, Writer, partition_of
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.times import now_micros

log = logging.getLogger(__name__)

# Without this pause a steady trickle makes tiny log records, which cost as much to handle as large ones.
_GATHER_SECONDS = 0.025
_COMMIT_SECONDS = 0.15
_BACKLOG_RECORDS = 5000
_BATCH_RECORDS = 100_000
_RECORDS_A_MATTER = 400
_BATCH_BYTES = 64 * 1024 * 1024
_BATCH_SECONDS = 2


class Intake:
    def __init__(self, settings: Settings, log_partitions: int, metrics: Metrics, ledger: Ledger) -> None:
        self._settings = settings
        self._log_partitions = log_partitions
        self._metrics = metrics
        self._log = Writer(settings.cluster, settings.topics.matter_log)
        self._dead_letters = Writer(settings.cluster, settings.topics.dead_letters)
        self._ledger = ledger
        self._written: dict[int, int] = {}
        self._stopping = False

    def stop(self) -> None:
        """Lets run() return after the batch in hand, so that a clean stop repeats no dead letter."""
        self._stopping = True

    async def run(self) -> None:
        inputs = Inputs(self._settings, self._metrics)
        async with AsyncExitStack() as stack:
            for close in (self._log.close, self._dead_letters.close, inputs.close):
                stack.push_async_callback(close)
            await self._log.open()
            await inputs.open()
            rested, commit_at = False, 0.0
            uncommitted: dict[Any, int] = {}
            while not self._stopping:
                taken = await self._gather(inputs, rested)
                rest_until = time.monotonic() + _GATHER_SECONDS
                rested = bool(taken.pieces) and inputs.lag < _BACKLOG_RECORDS
                if taken.pieces:
                    await self._let_the_ledger_follow()
                    await self._write(taken, inputs.matters.names)
                uncommitted |= taken.offsets
                if uncommitted and time.monotonic() >= commit_at:
                    await inputs.commit(uncommitted)
                    uncommitted, commit_at = {}, time.monotonic() + _COMMIT_SECONDS
                if rested:
                    await asyncio.sleep(max(0, rest_until - time.monotonic()))
            if uncommitted:
                await inputs.commit(uncommitted)

    async def _gather(self, inputs: Inputs, rested: bool) -> Taken:
        """One fetch; or, in a backlog, enough that a matter's log record is worth what it costs to handle."""
        taken, deadline = Taken(), time.monotonic() + _BATCH_SECONDS
        if rested:
            # What was prefetched is as old as the rest was long.
            await inputs.take(taken, wait_ms=0)
        while True:
            await inputs.take(taken, wait_ms=5 if taken.pieces else 500)
            count = taken.records.total()
            self._metrics.lag.labels("intake").set(inputs.lag + count)
            wanted = max(_BATCH_RECORDS, _RECORDS_A_MATTER * len(inputs.matters))
            enough = count >= wanted or taken.size >= _BATCH_BYTES or time.monotonic() > deadline
            if enough or inputs.lag < _BACKLOG_RECORDS or self._stopping:
                return taken
            await asyncio.sleep(0)

    async def _let_the_ledger_follow(self) -> None:
        """The two share a thread. Unchecked, a burst would fill the stream's queue and delay every certificate."""
        deadline = time.monotonic() + _BATCH_SECONDS
        while self._ledger.trails(self._written) and time.monotonic() < deadline and not self._stopping:
            await asyncio.sleep(0.002)

    async def _write(self, taken: Taken, matter_ids: list[str]) -> None:
        arrivals, now_ms = joined(taken.pieces), now_micros() // 1000
        taken.pieces.clear()
        letters, filtered = dead_letters(arrivals), count_filtered(arrivals)
        entries = [
            Outgoing(matter.encode(), value, [], partition_of(matter, self._log_partitions), now_ms)
            for matter, value in (*letter_counts(letters), *log_records(arrivals, matter_ids))
        ]
        del arrivals
        offsets = await until_done(lambda: self._log.write(entries))
        written: dict[int, list[LogRecord]] = defaultdict(list)
        for entry, offset in zip(entries, offsets, strict=True):
            written[entry.partition or 0].append(LogRecord(offset, now_ms / 1000, entry.value or b""))
        self._written = {number: records[-1].offset for number, records in written.items()}
        if taken.records.total() < _BACKLOG_RECORDS:
            await self._ledger.offer(written)
        await until_done(lambda: self._bury(letters))

        samples = taken.records[self._settings.topics.gold_samples]
        self._metrics.records.labels("samples").inc(samples)
        self._metrics.records.labels("decisions").inc(taken.records.total() - samples)
        self._metrics.filtered.inc(filtered)
        for reason, count in Counter(letter.reason for letter in letters).items():
            self._metrics.dead_letters.labels(reason).inc(count)
        if letters:
            first = letters[0]
            log.warning(
                "Dead letters: %d. The first is %s partition %d offset %d: %s",
                *(len(letters), first.topic, first.partition, first.offset, first.detail),
            )

    async def _bury(self, letters: list[DeadLetter]) -> None:
        try:
            await self._dead_letters.write([_outgoing(letter) for letter in letters])
        except TooLargeError:
            # The topic's own limit is lower than ours. One at a time shows which letters must be cut.
            for letter in letters:
                try:
                    await self._dead_letters.write([_outgoing(letter)])
                except TooLargeError:
                    await self._dead_letters.write([_outgoing(letter, cut=True)])


def _outgoing(letter: DeadLetter, *, cut: bool = False) -> Outgoing:
    """The letters of one input partition stay in order."""
    return Outgoing(*letter.record(cut=cut), letter.partition)
