"""The program that fetches input partitions with confluent-kafka, for a Feed in another process.

librdkafka inflates all of a fetch at once, with no limit but on a single zstd batch, and it aborts when memory runs
out or a checksum is wrong. So it runs here, where it can do that alone. The program's standard input is a socket:
a Job comes in, and Polls go out.
"""

import gc
import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import compress, count, groupby, islice
from multiprocessing.connection import Connection
from queue import Queue
from threading import Thread
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

# A topic and a partition.
Place = tuple[str, int]
_Fields = Callable[[int], tuple[Any, ...]]
# Takes a run's values, offsets and timestamps, and a function from a row to its `_fields`. It is pickled, runs here,
# and gives what is sent back in the run's place.
Unpacker = Callable[[list[bytes | None], list[int], list[int], _Fields], Any]

# Without this wait a steady trickle makes tiny log records, which cost as much to handle as large ones.
_GATHER_SECONDS = 0.025
_POLL_BYTES = 8 * 1024 * 1024
# So that decoding goes on while the parent is busy.
_POLLS_AHEAD = 8
_GAP_RECORDS = 20
_BAD_BATCH = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)


class Job(NamedTuple):
    settings: dict[str, Any]
    positions: list[tuple[Place, int]]
    # By topic. The others' messages go back as their `_fields`.
    unpackers: dict[str, Unpacker]
    at_once: int


class Run(NamedTuple):
    """Records of one partition."""

    unpacked: Any
    # The bytes of their values.
    size: int
    next_offset: int
    gap: "Gap | None"


class Gap(NamedTuple):
    """A run lacks some of these offsets, which transactions or compaction can cause."""

    offsets: range
    # The `_fields` of its first records that have a value, and of its first tombstones that follow a missing offset.
    records: list[tuple[Any, ...]]


class End(NamedTuple):
    """The partition has no more. This is past its last record if transaction markers follow that."""

    offset: int


class Gone(NamedTuple):
    """The partition does not have the offset that was asked for."""

    first_offset: int


class BadBatch(NamedTuple):
    first_offset: int


class Trouble(NamedTuple):
    """A failure that librdkafka keeps retrying."""

    text: str


Event = Run | End | Gone | BadBatch | Trouble


class Poll(NamedTuple):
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
                offsets, fields = range(self._positions[place], records[-1].offset() + 1), _fields_by_row(records)
                gap = _gap(offsets, records, fields) if len(records) < len(offsets) else None
                self._positions[place] = offsets.stop
                self._ended.pop(place, None)
                yield Run(self._unpacked(place[0], records, fields), sum(map(len, records)), offsets.stop, gap)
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

    def _unpacked(self, topic: str, messages: list[Any], fields: _Fields) -> Any:
        if topic not in self._job.unpackers:
            return list(map(fields, range(len(messages))))
        values, offsets = [each.value() for each in messages], [each.offset() for each in messages]
        timestamps = [each.timestamp()[1] for each in messages]
        return self._job.unpackers[topic](values, offsets, timestamps, fields)

    def _lag(self, place: Place, drained: bool) -> int:
        """Unless librdkafka's queue is `drained`, records that came after a partition's end may be waiting there."""
        high = self._high_watermark(place)
        if place in self._ended and (drained or high <= self._ended[place]):
            return 0
        return max(0, high - self._positions[place]) if high >= 0 else 1

    def _high_watermark(self, place: Place) -> int:
        """Gives it as of the latest fetch, and a negative number before the first."""
        return self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True)[1]


def _gap(offsets: range, messages: list[Any], fields: _Fields) -> Gap:
    valued = (row for row, each in enumerate(messages) if each.value() is not None)
    tombstones = (
        row
        for row, each in enumerate(messages)
        if each.value() is None and each.offset() > (messages[row - 1].offset() + 1 if row else offsets.start)
    )
    return Gap(offsets, [fields(row) for rows in (valued, tombstones) for row in islice(rows, _GAP_RECORDS)])


def _fields_by_row(messages: list[Any]) -> _Fields:
    return cache(lambda row: _fields(messages[row]))


def _fields(message: Message) -> tuple[Any, ...]:
    """Gives a message's topic, partition, offset, timestamp, key, value and headers. Call it only once for each."""
    try:
        headers = message.headers() or ()
    except SystemError:
        # confluent-kafka raises this for a name that is not UTF-8. A second call would give a broken list.
        headers = None
    place = message.topic(), message.partition(), message.offset()
    return *place, message.timestamp()[1], message.key(), message.value(), headers


def _send(unsent: Queue[bytes], parent: Connection) -> None:
    try:
        while True:
            parent.send_bytes(unsent.get())
    finally:
        os._exit(0)


def main() -> None:
    # It makes many short-lived objects and no cycles.
    gc.set_threshold(100_000)
    try:
        parent, unsent = Connection(0), Queue[bytes](_POLLS_AHEAD)
        Thread(target=_send, args=(unsent, parent), daemon=True).start()
        fetcher, said = _Fetcher(parent.recv()), None
        # The socket becomes readable again only when the parent has gone.
        while not parent.poll():
            for poll in fetcher.poll():
                if poll.events or poll.lags != said:
                    unsent.put(pickle.dumps(poll))
                    said = poll.lags
    except MemoryError:
        os.abort()
    except (EOFError, ConnectionError):
        pass
    # Closing the consumer could wait for a broker, and it has nothing to save.
    os._exit(0)
