"""Makes an aiokafka consumer give whole Kafka batches, unopened, in place of records.

aiokafka spends more on wrapping each record than intake spends on decoding it, and has no public way round that.
It still checks each batch, passes over aborted ones, and keeps the position. pyproject.toml pins its version.
"""

import struct
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer, codec
from aiokafka.consumer import fetcher
from aiokafka.errors import UnsupportedCodecError
from aiokafka.record.memory_records import MemoryRecords

# A batch of any version starts with its offset and the length of the rest.
_PREFIX = struct.Struct(">8xi")
_VERSION_AT = 16
# Version 2 of the record batch: attributes, first and last timestamp, and the count of records.
_HEADER = struct.Struct(">21xh4xqq14xi")
_CODEC_BITS, _BROKER_TIME_BIT = 0x07, 0x08
_DECOMPRESSORS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}


class Batch:
    """To aiokafka's fetcher this is a batch of one record, which is itself."""

    is_control_batch = False

    def __init__(self, batch: Any, raw: memoryview, start: int) -> None:
        self._batch, self._raw = batch, raw
        self.validate_crc = batch.validate_crc
        self.is_transactional = batch.is_transactional
        self.producer_id = batch.producer_id
        # Brokers before Kafka 4 may still hold batches from before version 2.
        self.is_legacy = batch.producer_id is None
        self.base_offset = None if self.is_legacy else batch.base_offset
        self.next_offset: int = batch.next_offset
        self.offset = self.next_offset - 1
        # The consumer's position when it reached this batch, which can lie inside it.
        self.start = start
        attributes, first, last, self.count = (0, 0, 0, 1) if self.is_legacy else _HEADER.unpack_from(raw)
        self._codec = attributes & _CODEC_BITS
        # Where the broker stamps a batch, its records' own times do not count.
        self.is_stamped = bool(attributes & _BROKER_TIME_BIT)
        self.timestamp: int = last if self.is_stamped else first

    def __iter__(self) -> Iterator["Batch"]:
        yield self

    def open(self) -> list[Any]:
        """Its records, as aiokafka parses them. Call it once."""
        records = list(self._batch)
        if records and records[0].offset < self.start:
            return [record for record in records if record.offset >= self.start]
        return records

    def body(self) -> bytes | memoryview:
        """Its records' bytes, end to end. Not for a legacy batch."""
        body = self._raw[_HEADER.size :]
        if not self._codec or not self.count:
            return body
        if self._codec not in _DECOMPRESSORS:
            raise UnsupportedCodecError(f"A batch has the unknown compression {self._codec}")
        return bytes(_DECOMPRESSORS[self._codec](bytes(body)))


def give_batches(consumer: AIOKafkaConsumer) -> None:
    """For a consumer that has started, and has given nothing yet."""
    consumer._fetcher._records = _Fetched(consumer._fetcher._records)


def batches_in(data: bytes, start: int = 0) -> "_Batches":
    """Of one partition's answer to a fetch from the offset `start`."""
    return _Batches(_Answer(data), start)


class _Answer:
    """aiokafka's MemoryRecords, but for keeping its bytes within reach. Other consumers see no difference."""

    def __init__(self, data: bytes) -> None:
        self.data, records = data, MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = records.has_next, records.next_batch, records.size_in_bytes


fetcher.MemoryRecords = _Answer


class _Fetched(OrderedDict[Any, Any]):
    def __setitem__(self, place: Any, result: Any) -> None:
        if isinstance(result, fetcher.FetchResult):
            unpacker = result._partition_records
            unpacker._records = batches_in(unpacker._records.data, unpacker.next_fetch_offset)
            unpacker._consumer_record = lambda _, batch: batch
        super().__setitem__(place, result)


class _Batches:
    def __init__(self, answer: _Answer, start: int) -> None:
        self._answer, self._rest, self._start = answer, memoryview(answer.data), start

    def has_next(self) -> bool:
        return bool(self._answer.has_next())

    def next_batch(self) -> Any:
        # aiokafka reads every batch of an answer as being of the first one's version.
        if self._rest[_VERSION_AT] != self._answer.data[_VERSION_AT]:
            self._answer = _Answer(bytes(self._rest))
        parsed = self._answer.next_batch()
        size = _PREFIX.size + _PREFIX.unpack_from(self._rest)[0]
        raw, self._rest = self._rest[:size], self._rest[size:]
        if parsed.is_control_batch:
            return parsed
        batch = Batch(parsed, raw, self._start)
        self._start = max(self._start, batch.next_offset)
        return batch
