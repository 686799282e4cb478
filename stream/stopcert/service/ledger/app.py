"""The Faust app around the ledger: the table of standings, and the agent that feeds it."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import Any, NoReturn

import faust
import faust.auth
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from stopcert.client.admin import Description
from stopcert.client.connection import Cluster, connection, servers
from stopcert.client.tokens.for_aiokafka import AiokafkaTokens
from stopcert.core.errors import UnavailableError
from stopcert.service.ledger import Assignment, Ledger
from stopcert.service.ledger.log_reader import LogReader, LogRecord
from stopcert.service.ledger.partition import Ports
from stopcert.service.ledger.standings_table import Standings
from stopcert.service.metrics import Metrics
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS, Settings
from stopcert.service.writer import Writer

log = logging.getLogger(__name__)

# What Faust and aiokafka raise when Kafka fails them.
KAFKA_FAILURES = (KafkaError, ProducerSendError)

# Log records run to 512 KiB, so this bounds the memory of the stream's queue.
_QUEUE_RECORDS = 256
# Longer than a rebalance waits for a worker that has died.
_STUCK_SECONDS = 3 * SESSION_SECONDS
_CHECK_SECONDS = 0.5
# The cause of a wait can change, so it is said again.
_COMPLAIN_SECONDS = 5


class LedgerApp:
    """A ledger for one run, with the Faust app and the Kafka clients that serve it."""

    def __init__(self, settings: Settings, matter_log: Description, metrics: Metrics) -> None:
        self._settings = settings
        self._app = app = build_app(settings, matter_log.partitions)
        self._changelog = Writer(settings.cluster, settings.topics.standings)
        self._ports = Ports(
            log_name=settings.topics.matter_log,
            log=matter_log,
            cache_dir=settings.data_dir / "ledger",
            reader=LogReader(settings.cluster, settings.topics.matter_log),
            certifications=Writer(settings.cluster, settings.topics.certifications),
            standings=add_standings(app, settings, matter_log.partitions, self._changelog),
            metrics=metrics,
            sign=settings.sign,
        )
        self.ledger = Ledger(self._ports, partial(assignment, app, settings), partial(acknowledge, app, settings))
        add_agent(app, settings, self.ledger.take)

    def jobs(self) -> list[Coroutine[Any, Any, NoReturn]]:
        """Returns what must run side by side. Each ends only by raising, which ends the run."""
        app, ledger = self._app, self.ledger
        checks = _keep_checking(ledger, self._ports), _repeat(ledger.acknowledge, ledger)
        return [_run_faust(app), watch_recovery(app, self._settings), *checks]

    def closers(self) -> list[Coroutine[Any, Any, None]]:
        """Returns what leaves the group and closes the clients. With the broker gone, any of them may hang."""
        ports = self._ports
        return [self._app.stop(), ports.reader.close(), ports.certifications.close(), self._changelog.close()]


def build_app(settings: Settings, partitions: int) -> faust.App:
    return faust.App(
        settings.ledger_group,
        loop=asyncio.get_running_loop(),
        broker=[f"kafka://{address}" for address in servers(settings.cluster)],
        broker_client_id="stopcert",
        broker_credentials=_credentials(settings.cluster),
        broker_session_timeout=SESSION_SECONDS,
        broker_heartbeat_interval=HEARTBEAT_SECONDS,
        broker_request_timeout=30,
        broker_rebalance_timeout=20,
        producer_request_timeout=30,
        datadir=str(settings.data_dir / "faust"),
        store="memory://",
        table_standby_replicas=0,
        stream_buffer_maxsize=_QUEUE_RECORDS,
        # The checkpoint, not Faust's committed offset, says what is done, so a rebalance need not wait.
        stream_wait_empty=False,
        # Faust's own topic creation races its start; the worker has created them all.
        topic_allow_declare=False,
        topic_disable_leader=True,
        topic_partitions=partitions,
        # Our HTTP server must answer while Kafka is out of reach, which is before Faust has started.
        web_enabled=False,
    )


def _credentials(cluster: Cluster) -> faust.auth.Credentials | None:
    given = connection(cluster)
    if given.tokens:
        return faust.auth.OAuthCredentials(oauth_cb=AiokafkaTokens(given.tokens), ssl_context=given.tls)
    if given.uses_sasl:
        return faust.SASLCredentials(
            username=given.sasl_username,
            password=given.sasl_password,
            mechanism=given.sasl_mechanism,
            ssl_context=given.tls,
        )
    return faust.SSLCredentials(given.tls) if given.tls else None


def add_standings(app: faust.App, settings: Settings, partitions: int, writer: Writer) -> Standings:
    changelog = app.topic(
        settings.topics.standings,
        key_serializer="raw",
        value_serializer="raw",
        partitions=partitions,
        acks=False,
        internal=True,
        allow_empty=True,
        maxsize=131072,
    )
    table = app.Table("standings", key_type=bytes, value_type=bytes, partitions=partitions, changelog_topic=changelog)

    def owns(partition: int) -> bool:
        current = assignment(app, settings)
        return current is not None and partition in current.partitions

    standings = Standings(table, writer, owns)
    signal: Any = app.on_partitions_revoked
    signal.connect(standings.finish_writing)
    return standings


def add_agent(
    app: faust.App, settings: Settings, take: Callable[[Mapping[int, list[LogRecord]]], Awaitable[None]]
) -> None:
    # Faust reads uncommitted records by default. That is safe only here: the log is written with no transactions.
    # Faust's own commits stop for good once it has skipped a record, so acknowledge() commits in their place.
    log_topic = app.topic(
        settings.topics.matter_log, key_serializer="raw", value_serializer="raw", allow_empty=True, acks=False
    )

    async def ledger(stream: Any) -> None:
        delivered: dict[int, list[LogRecord]] = defaultdict(list)
        # Faust acknowledges an event even when the agent raises on it, and then restarts the agent.
        async for event in stream.noack().events():
            message = event.message
            delivered[message.partition].append(LogRecord(message.offset, message.timestamp, message.value or b""))
            if not stream.channel.queue.empty() and sum(map(len, delivered.values())) < _QUEUE_RECORDS:
                continue
            try:
                await take(delivered)
            except Exception as error:
                await app.crash(error)
                return
            delivered.clear()

    app.agent(log_topic, name="ledger")(ledger)


async def acknowledge(app: faust.App, settings: Settings, positions: Mapping[int, int]) -> bool:
    """Commits the ledger's positions. The broker accepts them only from the partitions' present owner."""
    thread: Any = app.consumer._thread  # type: ignore[attr-defined]
    offsets = {TopicPartition(settings.topics.matter_log, number): offset for number, offset in positions.items()}
    committing = asyncio.run_coroutine_threadsafe(thread._ensure_consumer().commit(offsets), thread.thread_loop)
    try:
        await asyncio.wait_for(asyncio.wrap_future(committing), SESSION_SECONDS)
    except (KafkaError, TimeoutError):
        return False
    return True


def assignment(app: faust.App, settings: Settings) -> Assignment | None:
    """Returns the log's partitions that this worker owns, or None until the table has been recovered."""
    # on_rebalance_complete fires too early for this: before that recovery.
    if app.rebalancing or not app.rebalancing_count or not app.tables.actives_ready or app.should_stop:
        return None
    owned = app.assignor.assigned_actives()
    return Assignment(
        app.rebalancing_count,
        frozenset(place.partition for place in owned if place.topic == settings.topics.matter_log),
    )


async def _run_faust(app: faust.App) -> NoReturn:
    starting = asyncio.create_task(app.start())
    try:
        # start() does not return until the table is recovered, and a crash before that may never end it.
        while not app.should_stop:
            if starting.done():
                starting.result()
            await asyncio.sleep(0.1)
    finally:
        starting.cancel()
    # A partition that is assigned in the middle of a recovery has no offset yet, and Faust seeks to that.
    if str(app.crash_reason) == "Offset must be a positive integer":
        raise UnavailableError("A rebalance came while the table was being recovered")
    raise app.crash_reason or UnavailableError("Faust stopped")


async def _keep_checking(ledger: Ledger, ports: Ports) -> NoReturn:
    await ports.reader.open()
    await ports.certifications.open()
    await _repeat(ledger.check, ledger)


async def _repeat(step: Callable[[], Awaitable[None]], ledger: Ledger) -> NoReturn:
    complain_at = 0.0
    while True:
        try:
            await step()
            complain_at = 0.0
        except (KafkaError, TimeoutError, UnavailableError) as error:
            if time.monotonic() >= complain_at:
                log.warning("The ledger is waiting for Kafka: %s", str(error) or "no answer")
                complain_at = time.monotonic() + _COMPLAIN_SECONDS
            await asyncio.sleep(1)
        await asyncio.sleep(_CHECK_SECONDS if ledger.ready() else 0.05)


async def watch_recovery(app: faust.App, settings: Settings) -> NoReturn:
    """Raises once a rebalance has stopped making progress.

    After rebalances in quick succession, Faust can wait for ever for its table while keeping its partitions.
    """
    tables: Any = app.tables
    seen, since = None, time.monotonic()
    while time.monotonic() - since < _STUCK_SECONDS:
        await asyncio.sleep(1)
        progress = app.rebalancing_count, sum(filter(None, tables.recovery.active_offsets.values()))
        if progress != seen or assignment(app, settings):
            seen, since = progress, time.monotonic()
    raise UnavailableError(f"A rebalance has made no progress for {_STUCK_SECONDS} s")
