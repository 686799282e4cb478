"""Publishes decisions and the keeper's requests, keyed by matter, and waits for the broker to confirm them."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain
from typing import Any, Self

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stopcert.client.admin import Admin
from stopcert.client.connection import TIMEOUT_MS, Cluster, connect, kafka_errors
from stopcert.client.topics import Topics
from stopcert.core.audit.loads import Listing, in_parts
from stopcert.core.errors import BadInputError
from stopcert.core.index.texts import Texts
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.records import MAX_RECORD_BYTES, checked_id, to_json
from stopcert.wire.samples import MAX_POPULATION, CloseMatter, GoldSample, PopulationList, RequestAudit

_CHUNK_RECORDS = 10_000
_CHUNK_BYTES = 16 * 2**20

# A partition, a key and a value. With no partition, the key chooses one.
_Outgoing = tuple[int | None, bytes, bytes]


class Producer:
    """Writes records in order. A key goes to the partition that Java's clients choose, as a matter does in the log."""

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
        """Writes pairs of a matter and a value, and returns their number once all are confirmed."""
        return sum(1 for _ in self.deliver(topic, ((None, matter.encode(), value) for matter, value in records)))

    def deliver(self, topic: str, records: Iterable[_Outgoing]) -> Iterator[Any]:
        """Writes records as it is iterated, and yields the broker's receipt for each, with its partition and offset."""
        for chunk in _chunks(records):
            with kafka_errors(self._bootstrap):
                sent = [self._producer.send(topic, value, key, partition=number) for number, key, value in chunk]
                self._producer.flush(timeout=3 * TIMEOUT_MS / 1000)
                yield from (future.get(timeout=1) for future in sent)

    def close(self) -> None:
        # Whatever is unconfirmed here belongs to a call that has already raised.
        with suppress(KafkaError):
            self._producer.close(timeout=1)


def _chunks(records: Iterable[_Outgoing]) -> Iterator[list[_Outgoing]]:
    """Groups records so that those in flight take bounded memory, and can be delivered within the timeout."""
    chunk, size = [], 0
    for record in records:
        chunk.append(record)
        size += len(record[2])
        if len(chunk) == _CHUNK_RECORDS or size >= _CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


class Publisher:
    """A connection for publishing. Each call returns once the broker has confirmed all that it was given.

    A call that raises UnavailableError may have published a part. Repeating it is safe for the keeper's calls, and
    for decisions that carry `reviewed_at` and `revision`.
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

    def send_population(self, matter_id: str, document_ids: Iterable[str]) -> str:
        """Publishes the list of every document under review, in any order, and returns its digest.

        The standing shows when it is loaded. A list that lacks a document of an earlier one gets an AuditRefused event.
        """
        try:
            matter_id, listing = checked_id(matter_id), Listing.of(Texts.of(list(map(checked_id, document_ids))))
        except ValueError as problem:
            raise BadInputError(f"An id {problem}.") from None
        if not 0 < len(listing.ids) <= MAX_POPULATION:
            raise BadInputError(f"A population must have from 1 to {MAX_POPULATION:,} documents.")
        pieces = (
            PopulationList(
                matter_id=matter_id, size=len(listing.ids), digest=listing.digest, first=at, document_ids=ids
            )
            for at, ids in in_parts(listing.ids)
        )
        self._write(self._topics.gold_samples, ((matter_id, to_json(piece)) for piece in pieces))
        return listing.digest

    def request_audit(self, request: RequestAudit) -> None:
        """Publishes a request. The service answers with AuditDrawn, AuditAmended or AuditRefused events."""
        value = to_json(request, exclude_none=True)
        if len(value) > MAX_RECORD_BYTES:
            raise BadInputError("The request is too large for a record. Declare its hits in several requests.")
        self._write(self._topics.gold_samples, [(request.matter_id, value)])

    def close_matter(self, matter_id: str, stop_id: str | None = None) -> None:
        """Asks the service to close a matter for good; with `stop_id`, only if that certificate or advice stands."""
        request = CloseMatter(matter_id=matter_id, stop_id=stop_id)
        self._write(self._topics.gold_samples, [(request.matter_id, to_json(request, exclude_none=True))])

    def close(self) -> None:
        self._producer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _write(self, topic: str, records: Iterable[tuple[str, bytes]]) -> int:
        if topic not in self._ensured:
            with closing(Admin(self._bootstrap, self._topics)) as admin:
                admin.ensure([topic])
            self._ensured.add(topic)
        return self._producer.write(topic, records)
