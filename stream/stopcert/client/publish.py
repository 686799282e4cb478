"""Publishes decisions and samples.

Writes records keyed by matter, and waits for the broker to confirm them.
"""

from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import chain, islice
from types import TracebackType
from typing import Self

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stopcert.client.admin import Admin
from stopcert.client.connection import TIMEOUT_MS, Cluster, connect, kafka_errors
from stopcert.client.topics import Topics
from stopcert.core.errors import BadInputError
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.records import MAX_RECORD_BYTES, to_json
from stopcert.wire.samples import CloseMatter, GoldSample

_IN_FLIGHT = 10_000


class Producer:
    """A key's partition is the one that Java's clients choose, as is a matter's in the log."""

    def __init__(self, bootstrap: Cluster) -> None:
        self._bootstrap = bootstrap
        self._producer = connect(
            KafkaProducer,
            bootstrap,
            allow_auto_create_topics=False,
            batch_size=256 * 1024,
            linger_ms=20,
            max_block_ms=TIMEOUT_MS,
            delivery_timeout_ms=2 * TIMEOUT_MS,
        )

    def write(self, topic: str, records: Iterable[tuple[str, bytes]]) -> int:
        """Returns how many."""
        rest, count = iter(records), 0
        while chunk := list(islice(rest, _IN_FLIGHT)):
            with kafka_errors(self._bootstrap):
                sent = [self._producer.send(topic, value, key=matter.encode()) for matter, value in chunk]
                self._producer.flush(timeout=3 * TIMEOUT_MS / 1000)
                for future in sent:
                    future.get(timeout=1)
            count += len(chunk)
        return count

    def close(self) -> None:
        # Whatever is unconfirmed here belongs to a call that has already raised.
        with suppress(KafkaError):
            self._producer.close(timeout=1)


class Publisher:
    """A connection for publishing. Each call returns once the broker has confirmed all that it was given.

    A call that raises UnavailableError may have published a part. Repeating it is safe for samples, and for
    decisions that carry `reviewed_at` and `revision`.
    """

    def __init__(self, bootstrap: Cluster, *, topics: Topics | None = None) -> None:
        self._bootstrap = bootstrap
        self._topics = topics or Topics()
        self._ensured: set[str] = set()
        self._producer = Producer(bootstrap)

    def send(self, decisions: Iterable[ReviewedDocument]) -> int:
        """Publishes decisions, keyed by matter so that their order is kept. Returns how many."""
        records = ((decision.matter_id, to_json(decision, exclude_none=True)) for decision in decisions)
        # An empty call creates no topic.
        first = next(records, None)
        return self._write(self._topics.reviewed_documents, chain([first], records)) if first else 0

    def register(self, sample: GoldSample) -> None:
        """Publishes a sample. The service answers with a SampleRegistered or SampleRefused event."""
        value = to_json(sample, exclude_none=True)
        if len(value) > MAX_RECORD_BYTES:
            raise BadInputError(
                f"The sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}. "
                "Leave out the negatives, and give only the sample's size."
            )
        self._write(self._topics.gold_samples, [(sample.matter_id, value)])

    def close_matter(self, matter_id: str, stop_id: str | None = None) -> None:
        """Asks the service to close a matter for good; with `stop_id`, only if that certificate or advice stands."""
        request = CloseMatter(matter_id=matter_id, stop_id=stop_id)
        self._write(self._topics.gold_samples, [(request.matter_id, to_json(request, exclude_none=True))])

    def close(self) -> None:
        self._producer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _write(self, topic: str, records: Iterable[tuple[str, bytes]]) -> int:
        if topic not in self._ensured:
            with closing(Admin(self._bootstrap, self._topics)) as admin:
                admin.ensure([topic])
            self._ensured.add(topic)
        return self._producer.write(topic, records)
