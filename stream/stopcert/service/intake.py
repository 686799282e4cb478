"""Intake: read a batch, sort it, write the log and the dead letters, and only then commit."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from stopcert.client.connection import servers
from stopcert.core.errors import UnavailableError
from stopcert.events.dead_letters import DeadLetter
from stopcert.service.metrics import Metrics
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS, Settings
from stopcert.service.sorting import Batch
from stopcert.service.writer import Outgoing, TooLargeError, Writer, partition_of

log = logging.getLogger(__name__)

_BATCH_RECORDS = 20_000
# Without this pause a steady trickle makes tiny log records, and the ledger falls behind.
_GATHER_SECONDS = 0.05
_RETRY_SECONDS = 2
_FETCH_BYTES = 1024 * 1024


class Intake:
    def __init__(self, settings: Settings, log_partitions: int, metrics: Metrics) -> None:
        self._settings = settings
        self._log_partitions = log_partitions
        self._metrics = metrics
        self._log = Writer(settings.bootstrap, settings.topics.matter_log)
        self._dead_letters = Writer(settings.bootstrap, settings.topics.dead_letters)
        self._stopping = False

    def stop(self) -> None:
        """Lets run() return after the batch in hand, so that a clean stop repeats no dead letter."""
        self._stopping = True

    async def run(self) -> None:
        topics = self._settings.topics
        consumer = AIOKafkaConsumer(
            topics.gold_samples,
            topics.reviewed_documents,
            bootstrap_servers=servers(self._settings.bootstrap),
            client_id="stopcert",
            group_id=self._settings.intake_group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            # Decisions from aborted transactions would give false certificates.
            isolation_level="read_committed",
            session_timeout_ms=SESSION_SECONDS * 1000,
            heartbeat_interval_ms=HEARTBEAT_SECONDS * 1000,
            metadata_max_age_ms=10_000,
            max_partition_fetch_bytes=_FETCH_BYTES,
        )
        async with AsyncExitStack() as stack:
            for close in (self._log.close, self._dead_letters.close, consumer.stop):
                stack.push_async_callback(close)
            await self._log.open()
            await consumer.start()
            while not self._stopping:
                fetched = await consumer.getmany(timeout_ms=500, max_records=_BATCH_RECORDS)
                if fetched:
                    await self._take(fetched)
                    await self._commit(consumer, fetched)
                lag = await self._lag(consumer)
                self._metrics.lag.labels("intake").set(lag)
                if fetched and lag < _BATCH_RECORDS:
                    await asyncio.sleep(_GATHER_SECONDS)

    async def _take(self, fetched: dict[Any, list[Any]]) -> None:
        batch = Batch(now=time.time_ns() // 1000)
        samples, decisions = [], []
        for place, records in fetched.items():
            if place.topic == self._settings.topics.gold_samples:
                samples += records
            else:
                decisions += records
        if samples:
            # The first plan imports scipy, and a large one takes a second; heartbeats must go on.
            await asyncio.to_thread(batch.add_samples, samples)
        batch.add_decisions(decisions)

        entries = [
            Outgoing(matter.encode(), value, (), partition_of(matter, self._log_partitions), batch.now // 1000)
            for matter, value in batch.log_records()
        ]
        await _until_written(lambda: self._log.write(entries))
        await _until_written(lambda: self._bury(batch.dead_letters))

        self._metrics.records.labels("samples").inc(len(samples))
        self._metrics.records.labels("decisions").inc(len(decisions))
        for letter in batch.dead_letters:
            self._metrics.dead_letters.labels(letter.reason).inc()
        if batch.dead_letters:
            first = batch.dead_letters[0]
            log.warning(
                "Dead letters: %d. The first is %s partition %d offset %d: %s",
                *(len(batch.dead_letters), first.topic, first.partition, first.offset, first.detail),
            )

    async def _bury(self, letters: list[DeadLetter]) -> None:
        try:
            await self._dead_letters.write([Outgoing(*letter.record()) for letter in letters])
        except TooLargeError:
            # The topic's own limit is lower than ours. One at a time shows which letters must be cut.
            for letter in letters:
                try:
                    await self._dead_letters.write([Outgoing(*letter.record())])
                except TooLargeError:
                    await self._dead_letters.write([Outgoing(*letter.record(cut=True))])

    async def _commit(self, consumer: AIOKafkaConsumer, fetched: dict[Any, list[Any]]) -> None:
        try:
            await consumer.commit({place: records[-1].offset + 1 for place, records in fetched.items()})
        except KafkaError as error:
            # The partitions' next owner reads the batch again, and repeats change nothing.
            log.info("Intake could not commit its position: %s", type(error).__name__)

    async def _lag(self, consumer: AIOKafkaConsumer) -> int:
        lag = 0
        for place in consumer.assignment():
            # Known only after a fetch, and by then the position is too, so this never waits.
            if (end := consumer.highwater(place)) is not None:
                lag += max(0, end - await consumer.position(place))
        return lag


async def _until_written(write: Callable[[], Awaitable[None]]) -> None:
    """Intake never passes a record that is neither in the log nor dead-lettered."""
    while True:
        try:
            return await write()
        except UnavailableError as error:
            log.error("%s. Intake waits, and tries again.", error)
            await asyncio.sleep(_RETRY_SECONDS)
