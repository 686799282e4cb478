"""Writes to Kafka, and returns only when the broker has confirmed."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from aiokafka.partitioner import murmur2

from stopcert.client.connection import Cluster, shared_settings
from stopcert.core.entries import EVERY_MATTER
from stopcert.core.errors import UnavailableError
from stopcert.wire.times import now_micros


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]
    # Taken modulo the topic's count. With none, the key is a matter's id, and decides.
    partition: int | None = None
    timestamp_ms: int | None = None


class TooLargeError(UnavailableError):
    """The topic's size limit refused a record."""


# Room for every matter: a pass over more than fit would miss each time.
@lru_cache(maxsize=2**18)
def partition_of(matter_id: str, partitions: int) -> int:
    """Chooses a key's partition as Java clients do. Stored logs depend on this staying the same."""
    return int(murmur2(matter_id.encode()) & 0x7FFFFFFF) % partitions


class Writer:
    """For one topic, and one caller at a time. An unreachable broker makes it wait; a refusal raises."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster = cluster
        self._topic = topic
        self._producer: AIOKafkaProducer | None = None

    async def open(self) -> AIOKafkaProducer:
        if self._producer is None:
            self._producer = AIOKafkaProducer(
                **shared_settings(self._cluster),
                enable_idempotence=True,
                max_batch_size=256 * 1024,
            )
            await self._producer.start()
            await self._producer.partitions_for(self._topic)
        return self._producer

    async def write(self, records: Sequence[Outgoing]) -> list[int]:
        """Gives each record's offset, or -1 where the broker did not say."""
        if not records:
            return []
        try:
            producer = await self.open()
            batches = _batches(producer, records, len(await producer.partitions_for(self._topic)))
            sent = [await producer.send_batch(b.builder, self._topic, partition=b.partition) for b in batches]
            offsets = [-1] * len(records)
            for batch, result in zip(batches, await asyncio.gather(*sent, return_exceptions=True), strict=True):
                if isinstance(result, BaseException):
                    raise result
                if result.offset >= 0:
                    for offset, place in enumerate(batch.places, result.offset):
                        offsets[place] = offset
            return offsets
        except KafkaError as error:
            # An idempotent producer that has had a batch refused is out of sequence from then on.
            await self.close()
            too_large = isinstance(error, MessageSizeTooLargeError | RecordListTooLargeError)
            kind = TooLargeError if too_large else UnavailableError
            raise kind(f"Cannot write to {self._topic}: {error}") from error

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            # stop() waits for ever on what it cannot send. Nothing unconfirmed has been counted as written.
            try:
                await asyncio.wait_for(producer.stop(), 1)
            except TimeoutError:
                producer._sender.sender_task.cancel()
                await producer.client.close()


class LogWriter(Writer):
    def __init__(self, cluster: Cluster, topic: str, partitions: int) -> None:
        super().__init__(cluster, topic)
        self._partitions = partitions

    async def append(self, records: Sequence[tuple[str, bytes]]) -> dict[int, int]:
        """Writes pairs of a matter and its record, and gives the last offset written to each partition."""
        now_ms, every = now_micros() // 1000, range(self._partitions)
        outgoing = [
            Outgoing(matter_id.encode(), value, [], partition, now_ms)
            for matter_id, value in records
            for partition in (every if matter_id == EVERY_MATTER else [partition_of(matter_id, self._partitions)])
        ]
        return {each.partition or 0: offset for each, offset in zip(outgoing, await self.write(outgoing), strict=True)}


class _Batch(NamedTuple):
    partition: int
    builder: Any
    # Of its records, among those being written.
    places: list[int]


def _batches(producer: AIOKafkaProducer, records: Sequence[Outgoing], partitions: int) -> list[_Batch]:
    """Groups records into batches. Partitions take turns, since sending waits while one has a batch queued."""
    queues: dict[int, list[_Batch]] = defaultdict(list)
    for place, (key, value, headers, chosen, timestamp_ms) in enumerate(records):
        partition = partition_of((key or b"").decode(), partitions) if chosen is None else chosen % partitions
        queue = queues[partition]
        while not queue or not queue[-1].builder.append(timestamp=timestamp_ms, key=key, value=value, headers=headers):
            queue.append(_Batch(partition, producer.create_batch(), []))
        queue[-1].places.append(place)
    return [batch for turn in zip_longest(*queues.values()) for batch in turn if batch]
