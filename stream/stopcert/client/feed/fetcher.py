"""The program that fetches input partitions with confluent-kafka, for a Feed in another process.

librdkafka inflates all of a fetch at once, with no limit but on a single zstd batch, and it aborts when memory runs
out or a checksum is wrong. So it runs here, where it can do that alone. This file is run by its path, and imports
nothing of stopcert's, so that it starts quickly. Its standard input is a socket: a Job comes in, and Polls go out.
"""

import os
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress, count, groupby
from multiprocessing.connection import Connection
from operator import itemgetter
from typing import Any

import msgspec
from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

# A topic and a partition.
Place = tuple[str, int]

# Without this wait a steady trickle makes tiny log records, which cost as much to handle as large ones.
_GATHER_SECONDS = 0.025
_POLL_BYTES = 8 * 1024 * 1024
_BAD_BATCH = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)


class Job(msgspec.Struct):
    settings: dict[str, Any]
    positions: list[tuple[Place, int]]
    # The topics whose headers are wanted.
    with_headers: list[str]
    at_once: int


class Run(msgspec.Struct, tag=True):
    """Records of one partition. The offsets and timestamps are arrays of 64-bit numbers."""

    offsets: bytes
    timestamps: bytes
    values: list[bytes | None]
    # The keys and the headers, which few records need, as MessagePack. Headers that cannot be read are false.
    rest: bytes


class End(msgspec.Struct, tag=True):
    """The partition has no more. This is past its last record if transaction markers follow that."""

    offset: int


class Gone(msgspec.Struct, tag=True):
    """The partition does not have the offset that was asked for."""

    first_offset: int


class BadBatch(msgspec.Struct, tag=True):
    first_offset: int


class Trouble(msgspec.Struct, tag=True):
    """A failure that librdkafka keeps retrying."""

    text: str


Event = Run | End | Gone | BadBatch | Trouble


class Poll(msgspec.Struct):
    events: list[tuple[Place, Event]]
    # The offsets that each partition has yet to give: 0 only if it is known to have none.
    lags: list[tuple[Place, int]]


class _Fetcher:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._consumer = Consumer(job.settings)
        self._consumer.assign([TopicPartition(*place, offset) for place, offset in job.positions])
        self._positions = dict(job.positions)
        # For a partition that has just ended, its high watermark then. An open transaction can lie in between.
        self._ended: dict[Place, int] = {}

    def poll(self) -> Iterator[Poll]:
        """Gives what has come, in several parts if it is large."""
        messages = self._consumer.consume(self._job.at_once, _GATHER_SECONDS)
        size, got = sum(map(len, messages)), len(messages)
        step = max(1, min(got, got * _POLL_BYTES // (size + 1)))
        for start in range(0, got or 1, step):
            by_place: dict[Place, list[Message]] = defaultdict(list)
            for topic, of_topic in groupby(messages[start : start + step], Message.topic):
                for partition, run in groupby(of_topic, Message.partition):
                    by_place[topic or "", partition or 0] += run
            events = [(place, event) for place, own in by_place.items() for event in self._events(place, own)]
            drained = got < self._job.at_once and start + step >= got
            yield Poll(events, [(place, self._lag(place, drained)) for place in self._positions])

    def _events(self, place: Place, messages: list[Any]) -> Iterator[Event]:
        # An error comes as a message, in its place among the records.
        start = 0
        for stop in [*compress(count(), map(Message.error, messages)), len(messages)]:
            if records := messages[start:stop]:
                self._positions[place] = records[-1].offset() + 1
                self._ended.pop(place, None)
                yield _run(records, place[0] in self._job.with_headers)
            if stop == len(messages):
                return
            error, offset, start = messages[stop].error(), messages[stop].offset(), stop + 1
            if error.code() == KafkaError._PARTITION_EOF:
                self._ended[place] = self._high_watermark(place)
                yield End(offset)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                yield Gone(self._consumer.get_watermark_offsets(TopicPartition(*place), timeout=10)[0])
                return
            elif error.code() in _BAD_BATCH:
                # After a wrong checksum librdkafka loses its place, so nothing that follows can be trusted.
                yield BadBatch(offset)
                return
            else:
                yield Trouble(error.str())

    def _lag(self, place: Place, drained: bool) -> int:
        """Unless librdkafka's queue is `drained`, records that came after a partition's end may be waiting there."""
        high = self._high_watermark(place)
        if place in self._ended and (drained or high <= self._ended[place]):
            return 0
        return max(0, high - self._positions[place]) if high >= 0 else 1

    def _high_watermark(self, place: Place) -> int:
        """Gives it as of the latest fetch, and a negative number before the first."""
        return self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True)[1]


def _run(messages: list[Any], with_headers: bool) -> Run:
    offsets = array("q", [message.offset() for message in messages])
    timestamps = array("q", list(map(itemgetter(1), map(Message.timestamp, messages))))
    rest = list(map(Message.key, messages)), list(map(_headers, messages)) if with_headers else None
    return Run(
        offsets.tobytes(), timestamps.tobytes(), list(map(Message.value, messages)), msgspec.msgpack.encode(rest)
    )


def _headers(message: Message) -> object:
    try:
        return message.headers()
    except SystemError:
        # confluent-kafka raises this for a name that is not UTF-8. A second call would give a broken list.
        return False


def main(parent: Connection) -> None:
    fetcher, said = _Fetcher(msgspec.msgpack.decode(parent.recv_bytes(), type=Job)), None
    # The socket becomes readable again only when the parent has gone.
    while not parent.poll():
        for poll in fetcher.poll():
            if poll.events or poll.lags != said:
                parent.send_bytes(msgspec.msgpack.encode(poll))
                said = poll.lags


if __name__ == "__main__":
    try:
        main(Connection(0))
    except MemoryError:
        os.abort()
    except (EOFError, ConnectionError):
        pass
    # Closing the consumer could wait for a broker, and it has nothing to save.
    os._exit(0)
