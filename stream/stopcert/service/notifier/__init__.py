"""The notifier: delivers each certification event to one endpoint, at least once, and commits its position after."""

import logging
import os
import random
import signal
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition
from prometheus_client import CollectorRegistry, Counter, Gauge, make_wsgi_app, start_http_server

from stopcert.client.admin import Admin, Description
from stopcert.client.connection import Cluster, librdkafka_settings, servers
from stopcert.client.topics import Topics
from stopcert.core.errors import UnavailableError
from stopcert.core.escapes import escaped
from stopcert.service.access import Tokens, digest_in
from stopcert.service.notifier.outbox import Envelope, Failure, Notice, Outbox
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_CHECK_SECONDS = 2
_POLL_SECONDS = 0.1
_READ_AT_ONCE = 1000
# Beyond this many, events wait in Kafka and not in memory.
_MOST_WAITING = 10_000
_CONSUMER = {
    "session.timeout.ms": SESSION_SECONDS * 1000,
    "heartbeat.interval.ms": HEARTBEAT_SECONDS * 1000,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
}


@dataclass(frozen=True)
class Route:
    cluster: Cluster
    topics: Topics
    group: str
    # Returns None once the endpoint has the event.
    deliver: Callable[[Notice], Failure | None]


def notify(route: Route, host: str, port: int, metrics_tokens: Tokens) -> None:
    """Delivers until SIGTERM or SIGINT, and starts afresh from the committed position after each failure of Kafka."""
    servers(route.cluster)
    stop, metrics = threading.Event(), _Metrics(route.group)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    try:
        # It has nothing to show until the route below is set.
        server, _ = start_http_server(port, host, CollectorRegistry())
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise UnavailableError(f"Cannot listen on {host}:{port}: {reason}. Check --host and --port.") from None
    server.set_app(_guarded(make_wsgi_app(metrics.registry), metrics_tokens))
    log.info("Listening on http://%s:%d", host, server.server_port)
    while not stop.is_set():
        try:
            with closing(Admin(route.cluster, route.topics)) as admin, closing(_Run(route, admin, metrics)) as run:
                while not stop.is_set():
                    run.step()
        except (UnavailableError, KafkaException) as error:
            why = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            log.warning("Not ready: %s. Trying again.", why.rstrip("."))
        # At random, so that of two notifiers that joined the group at once, one is first next time.
        stop.wait(_RETRY_SECONDS * random.uniform(0.5, 1.5))
    log.info("Stopped.")


def _guarded(app: WSGIApplication, tokens: Tokens) -> WSGIApplication:
    def answer(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if not tokens or tokens.accept(digest_in(request.get("HTTP_AUTHORIZATION", ""))):
            return app(request, start)
        start("401 Unauthorized", [("WWW-Authenticate", 'Bearer realm="stopcert"'), ("Content-Type", "text/plain")])
        return [b"Give the metrics token, as `Authorization: Bearer TOKEN`.\n"]

    return answer


class _Metrics:
    def __init__(self, group: str) -> None:
        self.registry = CollectorRegistry()

        def metric(kind: Any, name: str, meaning: str) -> Any:
            return kind(f"stopcert_notifier_{name}", meaning, ["group"], registry=self.registry).labels(group)

        self.ready = metric(Gauge, "ready", "1 while the notifier reads the events.")
        self.delivered = metric(Counter, "deliveries", "Events that the endpoint took.")
        self.failed = metric(Counter, "failures", "Attempts that failed.")
        self.waiting = metric(Gauge, "waiting_events", "Events read, and not yet delivered.")
        self.waiting_since: float | None = None
        # Worked out at the scrape, so that it also grows while an attempt hangs.
        metric(Gauge, "waiting_seconds", "How long the oldest of them has waited.").set_function(
            lambda: 0 if (since := self.waiting_since) is None else time.monotonic() - since
        )

    def show(self, outbox: Outbox) -> None:
        self.waiting.set(len(outbox.waiting))
        self.waiting_since = next((notice.read_at for notice in outbox.waiting.values()), None)


class _Run:
    """One stay in the consumer group, as its only member. A second would take some events to its own endpoint."""

    def __init__(self, route: Route, admin: Admin, metrics: _Metrics) -> None:
        self._route, self._admin, self._metrics = route, admin, metrics
        self._topic = route.topics.certifications
        self._described = self._describe()
        group = admin.group(route.group)
        if group is None:
            raise UnavailableError(f"This account lacks Read on the group {route.group}")
        if group["members"]:
            raise self._shared()
        self._outbox = Outbox()
        # By partition: the offset before which all is delivered, as committed, and the next offset to read.
        self._committed: dict[int, int] = {}
        self._read: dict[int, int] = {}
        self._assigned: list[TopicPartition] | None = None
        self._revoked = self._paused = False
        self._check_at = 0.0
        self._consumer = Consumer(librdkafka_settings(route.cluster, route.group) | _CONSUMER)
        self._consumer.subscribe([self._topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def step(self) -> None:
        """Reads what has come, and makes one attempt if one is due."""
        came = self._read_some()
        if came or time.monotonic() >= self._check_at:
            # librdkafka would read a topic that was deleted and made anew from its old offset.
            if self._describe() != self._described:
                raise UnavailableError(f"The topic {self._topic} has changed")
            self._check_at = time.monotonic() + _CHECK_SECONDS
        self._metrics.show(self._outbox)
        if notice := self._outbox.due():
            self._attempt(notice)
        if came or notice:
            self._commit()

    def close(self) -> None:
        self._metrics.ready.set(0)
        self._consumer.close()

    def _read_some(self) -> bool:
        came = False
        for _ in range(_READ_AT_ONCE):
            message = self._consumer.poll(0 if came or self._outbox.due() else _POLL_SECONDS)
            if self._revoked:
                raise UnavailableError(f"The group {self._route.group} has changed its members")
            if self._assigned is not None and not self._committed:
                self._start(self._assigned)
            if message is None:
                break
            if error := message.error():
                raise KafkaException(error)
            self._take(message)
            came = True
        if self._assigned and self._paused != (len(self._outbox.waiting) >= _MOST_WAITING):
            self._paused = not self._paused
            (self._consumer.pause if self._paused else self._consumer.resume)(self._assigned)
        return came

    def _start(self, assigned: list[TopicPartition]) -> None:
        if len(assigned) != self._described.partitions:
            raise self._shared()
        for place in self._consumer.committed(assigned, SESSION_SECONDS):
            if place.error:
                raise KafkaException(place.error)
            # An administrator's tool leaves no topic id. Another id is that of a topic since deleted.
            ours = not place.metadata or place.metadata == self._described.topic_id
            self._committed[place.partition] = max(0, place.offset) if ours else 0
        self._metrics.ready.set(1)
        log.info("Delivering the events of %s, as the group %s.", self._topic, self._route.group)

    def _take(self, message: Any) -> None:
        partition, offset, value = message.partition(), message.offset(), message.value() or b""
        delivered = offset < self._committed[partition]
        self._read[partition] = offset + 1
        try:
            envelope = msgspec.json.decode(value, type=Envelope)
        except (msgspec.DecodeError, ValueError, RecursionError):
            if not delivered:
                log.warning("Skipped %s partition %d offset %d: it is not an event.", self._topic, partition, offset)
            return
        self._outbox.add(Notice(envelope, value, message.headers() or (), partition, offset), delivered=delivered)

    def _attempt(self, notice: Notice) -> None:
        failure = self._route.deliver(notice)
        self._outbox.settle(failure)
        self._metrics.show(self._outbox)
        name = escaped(f"{notice.envelope.type} of matter {notice.envelope.subject}")
        if failure:
            self._metrics.failed.inc()
            wait = self._outbox.due_at - time.monotonic()
            log.warning("The endpoint did not take %s: %s. The next attempt is in %.0f s.", name, failure.reason, wait)
        else:
            self._metrics.delivered.inc()
            log.info("Delivered %s.", name)

    def _commit(self) -> None:
        moved = []
        for partition, read in self._read.items():
            first = self._outbox.first_waiting(partition)
            if (offset := read if first is None else first) > self._committed[partition]:
                moved.append(TopicPartition(self._topic, partition, offset, self._described.topic_id))
        for place in self._consumer.commit(offsets=moved, asynchronous=False) if moved else ():
            if place.error:
                raise KafkaException(place.error)
            self._committed[place.partition] = place.offset

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        # From the start, since only the events already delivered tell which later ones are repeats.
        consumer.assign([TopicPartition(self._topic, each.partition, OFFSET_BEGINNING) for each in partitions])
        self._assigned = partitions

    def _on_revoke(self, *_: object) -> None:
        self._revoked = True

    def _describe(self) -> Description:
        if described := self._admin.describe(self._topic):
            return described
        raise UnavailableError(f"Kafka has no topic {self._topic}. Start `stopcert serve`, or check --prefix")

    def _shared(self) -> UnavailableError:
        return UnavailableError(
            f"Another notifier is in the group {self._route.group}, or was until moments ago. "
            "Give each endpoint its own --notify-group"
        )
