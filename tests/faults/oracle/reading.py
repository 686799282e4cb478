"""Reads each topic with a client that the service does not use for it."""

from contextlib import suppress
from itertools import chain, groupby
from typing import NamedTuple

import kafka
from confluent_kafka import OFFSET_BEGINNING, Consumer, IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec
from kafka.errors import KafkaError

# Effects come before their causes, so that whatever is read has its cause read too.
ROLES = ("standings", "certifications", "dead-letters", "matter-log", "gold-samples", "reviewed-documents")
OUTPUTS, INPUTS = ROLES[:-2], ROLES[-2:]


class Record(NamedTuple):
    role: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: dict[str, bytes]

    @property
    def place(self):
        return self.role, self.partition, self.offset


def client_options(bootstrap):
    """Quiet, and quick to find a broker that has come back."""
    return {
        "bootstrap.servers": bootstrap,
        "log_level": 0,
        "reconnect.backoff.max.ms": 300,
        "topic.metadata.refresh.interval.ms": 2000,
    }


class Reader:
    """Gives each committed record once."""

    def __init__(self, bootstrap, prefix):
        self._prefix = prefix
        self._admin = AdminClient(client_options(bootstrap))
        self._outputs, self._inputs = _Outputs(bootstrap, self._admin), _Inputs(bootstrap)

    def read(self):
        """What is new, and whether that reaches the end of every topic."""
        records, whole = [], False
        with suppress(KafkaException, KafkaError):
            topics = self._admin.list_topics(timeout=5).topics
            outputs, inputs = self._places(topics, OUTPUTS), self._places(topics, INPUTS)
            whole = self._outputs.read(outputs, records) and self._inputs.read(inputs, records)
        return sorted(records, key=lambda record: -ROLES.index(record.role)), whole

    def forget(self, role):
        """For an output that has been deleted."""
        self._outputs.forget(f"{self._prefix}.{role}")

    def close(self):
        self._outputs.close()
        self._inputs.close()

    def _places(self, topics, roles):
        names = [f"{self._prefix}.{role}" for role in roles]
        if missing := [name for name in names if name not in topics or not topics[name].partitions]:
            raise KafkaException(f"{missing} are not listed")
        return [(name, number) for name in names for number in topics[name].partitions]


class _Inputs:
    """Reads with kafka-python, since intake reads these topics with librdkafka."""

    def __init__(self, bootstrap):
        self._bootstrap = bootstrap
        self._consumer = None

    def read(self, places, records):
        """Adds what is new to `records`, and tells whether that reaches the ends."""
        places = [kafka.TopicPartition(*place) for place in places]
        if self._consumer is None:
            self._open(places)
        ends = self._consumer.end_offsets(places, timeout_ms=5000)
        while self._behind(ends) and (batches := self._consumer.poll(200, max_records=10_000)):
            records += map(self._record, chain.from_iterable(batches.values()))
        return not self._behind(ends)

    def close(self):
        if self._consumer is not None:
            self._consumer.close()

    def _open(self, places):
        self._consumer = kafka.KafkaConsumer(
            bootstrap_servers=self._bootstrap,
            allow_auto_create_topics=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=20,
            reconnect_backoff_max_ms=300,
            metadata_max_age_ms=2000,
            # The broker has checked them, and kafka-python would do it byte by byte in Python.
            check_crcs=False,
        )
        self._consumer.assign(places)

    def _record(self, message):
        place = _role(message.topic), message.partition, message.offset
        return Record(*place, message.timestamp, message.key, message.value, dict(message.headers))

    def _behind(self, ends):
        # The position also passes transaction markers, which are never delivered.
        return any((self._consumer.position(place, timeout_ms=1000) or 0) < end for place, end in ends.items())


class _Outputs:
    """Reads with librdkafka, since the service writes and reads these topics with aiokafka."""

    def __init__(self, bootstrap, admin):
        self._options, self._admin = client_options(bootstrap), admin
        self._consumer = None
        self._next = {}
        self._held = []

    def read(self, places, records):
        """Adds what is new to `records`, and tells whether that reaches the ends."""
        ends = self._ends(places)
        if self._consumer is None or ends.keys() - self._next.keys():
            self._open(ends)
        while self._behind(ends) and (messages := self._consumer.consume(10_000, 0.05)):
            self._held += [self._record(message) for message in messages if not message.error()]
        # A record past these ends waits for the next read, since its cause may still be on another broker.
        stops = {(_role(topic), number): end for (topic, number), end in ends.items()}
        records += [each for each in self._held if each.offset < stops.get(each.place[:2], 0)]
        self._held = [each for each in self._held if each.offset >= stops.get(each.place[:2], 0)]
        return not self._behind(ends)

    def forget(self, topic):
        self.close()
        self._next = {place: offset for place, offset in self._next.items() if place[0] != topic}
        self._held = [each for each in self._held if each.role != _role(topic)]

    def close(self):
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            consumer.close()

    def _ends(self, places):
        ends = {}
        for name, own in groupby(places, key=lambda place: place[0]):
            wanted = {TopicPartition(*place): OffsetSpec.latest() for place in own}
            answers = self._admin.list_offsets(wanted, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=5)
            ends |= {(name, place.partition): answer.result().offset for place, answer in answers.items()}
        return ends

    def _open(self, places):
        self.close()
        self._next = {place: self._next.get(place, 0) for place in places}
        options = {
            "group.id": "oracle",
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.min.bytes": 100_000,
        }
        self._consumer = Consumer(self._options | options)
        self._consumer.assign([TopicPartition(*place, at or OFFSET_BEGINNING) for place, at in self._next.items()])

    def _behind(self, ends):
        for place in self._consumer.position([TopicPartition(*place) for place in ends]):
            name = place.topic, place.partition
            self._next[name] = max(self._next[name], place.offset)
        return any(self._next[place] < end for place, end in ends.items())

    def _record(self, message):
        place = _role(message.topic()), message.partition(), message.offset()
        return Record(*place, message.timestamp()[1], message.key(), message.value(), dict(message.headers() or ()))


def _role(topic):
    return topic.rpartition(".")[2]
