"""Reads the matter log directly, with no consumer group."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stopcert.client.connection import Cluster, shared_settings
from stopcert.core.errors import DamagedLogError, UnavailableError

_PATIENCE_SECONDS = 10
# Each record can be for another matter, and a chunk's events and standings are written in one go.
_CHUNK_RECORDS = 10_000


class LogRecord(NamedTuple):
    offset: int
    timestamp: float
    value: bytes


class LogReader:
    """A consumer of the log. read() may have only one caller at a time, which the ledger's lock ensures."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._topic = topic
        self._consumer = AIOKafkaConsumer(
            **shared_settings(cluster),
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=4 * 1024 * 1024,
        )

    async def open(self) -> None:
        await self._consumer.start()

    async def close(self) -> None:
        await self._consumer.stop()

    async def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        """Returns the offset after each partition's last record. Refuses a log that has lost its start."""
        places = [TopicPartition(self._topic, partition) for partition in partitions]
        async with asyncio.timeout(_PATIENCE_SECONDS):
            starts = await self._consumer.beginning_offsets(places)
            ends = await self._consumer.end_offsets(places)
        for place, start in starts.items():
            if start > 0:
                raise self._lost(place.partition, 0, start)
        return {place.partition: end for place, end in ends.items()}

    async def read(self, partition: int, start: int, stop: int) -> AsyncGenerator[list[LogRecord], None]:
        """Yields every record from `start` up to `stop`, in chunks. Refuses a log with a gap."""
        if start >= stop:
            return
        place = TopicPartition(self._topic, partition)
        self._consumer.assign([place])
        self._consumer.seek(place, start)
        try:
            while start < stop:
                most = min(stop - start, _CHUNK_RECORDS)
                fetched = await self._consumer.getmany(timeout_ms=_PATIENCE_SECONDS * 1000, max_records=most)
                if not fetched:
                    raise UnavailableError(f"Kafka does not serve {self._topic} partition {partition} offset {start}")
                for record in fetched[place]:
                    if record.offset != start:
                        raise self._lost(partition, start, record.offset)
                    start += 1
                yield [LogRecord(r.offset, r.timestamp / 1000, r.value or b"") for r in fetched[place]]
        except OffsetOutOfRangeError as error:
            # The next look at the log's ends tells a lost start from a shortened or replaced log.
            raise UnavailableError(f"{self._topic} partition {partition} has no offset {start}") from error
        finally:
            self._consumer.unsubscribe()

    def _lost(self, partition: int, start: int, stop: int) -> DamagedLogError:
        return DamagedLogError(
            f"{self._topic} partition {partition} has lost offsets {start} to {stop - 1}, so its counts cannot "
            "be trusted. Restore the topic, and keep it with retention.ms=-1 and cleanup.policy=delete."
        )
