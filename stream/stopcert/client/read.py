"""Reads topics with no consumer group: their records, the standings and the certification events."""

import logging
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.partitioner import murmur2

from stopcert.client.admin import Admin
from stopcert.client.connection import TIMEOUT_MS, Cluster, connect, kafka_errors
from stopcert.client.repeats import Repeats
from stopcert.client.topics import Topics
from stopcert.core.errors import UnavailableError
from stopcert.core.matter import Standing
from stopcert.wire.certifications import CertificationEvent, decode_event
from stopcert.wire.standing_row import StandingRow, decode_row

log = logging.getLogger(__name__)

_PROBE_SECONDS = 3


def read_topic(
    bootstrap: Cluster, topic: str, wait: float | None, *, key: bytes | None = None
) -> Generator[Any, None, None]:
    """Yields every record there is, then those that come within `wait` seconds (None: for ever).

    With a `key`, only that key's partition is read.
    """
    with kafka_errors(bootstrap), closing(_consumer(bootstrap)) as consumer:
        partitions: list[Any] = []

        def probe() -> dict[Any, int]:
            """Takes up new partitions, and raises if the broker has gone: poll() would only stay silent."""
            current = [TopicPartition(topic, number) for number in sorted(consumer.partitions_for_topic(topic))]
            if key is not None and current:
                current = [current[(murmur2(key) & 0x7FFFFFFF) % len(current)]]
            if len(current) > len(partitions):
                partitions[:] = current
                consumer.assign(partitions)
            return dict(consumer.end_offsets(partitions))

        backlog = probe()
        if not partitions:
            # A topic that this account may not see must not pass for an empty one. This raises for it.
            with closing(Admin(bootstrap, Topics())) as admin:
                admin.describe(topic)
        probed = time.monotonic()
        deadline = None if wait is None else probed + wait
        while True:
            backlog = {tp: end for tp, end in backlog.items() if (consumer.position(tp, TIMEOUT_MS) or 0) < end}
            if not backlog and deadline is not None and time.monotonic() >= deadline:
                return
            if time.monotonic() - probed > _PROBE_SECONDS:
                probe()
                probed = time.monotonic()
            for records in consumer.poll(timeout_ms=200).values():
                yield from records


def read_first(bootstrap: Cluster, topic: str) -> bytes | None:
    """Returns the value of the first record of a topic's partition 0, if it has any."""
    place = TopicPartition(topic, 0)
    with kafka_errors(bootstrap), closing(_consumer(bootstrap)) as consumer:
        consumer.assign([place])
        while (consumer.position(place, TIMEOUT_MS) or 0) < consumer.end_offsets([place])[place]:
            for record in consumer.poll(timeout_ms=1000, max_records=1).get(place, ()):
                return bytes(record.value or b"")
    return None


def read_spans(bootstrap: Cluster, partitions: Mapping[str, int]) -> dict[str, list[range]]:
    """Takes each topic's number of partitions, and gives the offsets that each of those still holds."""
    places = {topic: [TopicPartition(topic, number) for number in range(count)] for topic, count in partitions.items()}
    every = [place for own in places.values() for place in own]
    with kafka_errors(bootstrap), closing(_consumer(bootstrap)) as consumer:
        starts, ends = consumer.beginning_offsets(every), consumer.end_offsets(every)
    return {topic: [range(starts[place], ends[place]) for place in own] for topic, own in places.items()}


def _consumer(bootstrap: Cluster) -> Any:
    return connect(
        KafkaConsumer,
        bootstrap,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        metadata_max_age_ms=10_000,
        fetch_max_wait_ms=100,
    )


def read_standings(bootstrap: Cluster, topics: Topics) -> list[Standing]:
    return [row.standing for row in read_rows(bootstrap, topics)]


def read_rows(bootstrap: Cluster, topics: Topics) -> list[StandingRow]:
    with closing(Admin(bootstrap, topics)) as admin:
        if admin.describe(topics.standings) is None:
            raise UnavailableError(
                f"Kafka at {bootstrap} has no topic {topics.standings}. Start `stopcert serve`, or check --prefix."
            )
    return current_rows((record.key, record.value) for record in read_topic(bootstrap, topics.standings, wait=0))


def current_rows(changelog: Iterable[tuple[bytes, bytes | None]]) -> list[StandingRow]:
    rows: dict[bytes, StandingRow] = {}
    for key, value in changelog:
        row, held = decode_row(value), rows.get(key)
        if row is None:
            rows.pop(key, None)
        # A worker that was paused can write an old row after the new owner's.
        elif not (held and held.log_id == row.log_id and row.position < held.position):
            rows[key] = row
    return sorted(rows.values(), key=lambda row: row.standing.matter_id)


def subscribe(
    bootstrap: Cluster,
    matter_id: str | None = None,
    *,
    topics: Topics | None = None,
    timeout: float | None = None,
) -> Generator[CertificationEvent, None, None]:
    """Yields the events of one matter, or of all, from the first one on, and then new ones as they come.

    Repeats and stale events are dropped. With a `timeout`, the iteration ends once all past events are read and
    that many seconds have passed. Raises UnavailableError if Kafka cannot be reached.
    """
    topics = topics or Topics()
    with closing(Admin(bootstrap, topics)) as admin:
        admin.ensure([topics.certifications])
    repeats = Repeats()
    with closing(read_topic(bootstrap, topics.certifications, timeout)) as records:
        for record in records:
            try:
                event = decode_event(record.value or b"")
            except (ValueError, RecursionError):
                log.warning(
                    "Skipped %s partition %d offset %d: it is not an event that this release knows.",
                    record.topic,
                    record.partition,
                    record.offset,
                )
                continue
            wanted = matter_id in (None, event.subject)
            if wanted and repeats.is_new(event.subject, event.data.sequence, event.id, event.time):
                yield event
