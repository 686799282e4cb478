"""Builds the Faust app: the table of standings, and the agent that feeds the ledger."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NoReturn

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stopcert.core.errors import UnavailableError
from stopcert.service.connecting import faust_options
from stopcert.service.ledger import Assignment
from stopcert.service.ledger.log_reader import LogRecord
from stopcert.service.ledger.standings_table import Standings
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS, Settings
from stopcert.service.writer import Writer

# Log records run to 512 KiB, so this bounds the memory of the stream's queue.
_QUEUE_RECORDS = 256
# Longer than a rebalance waits for a worker that has died.
_STUCK_SECONDS = 3 * SESSION_SECONDS


def build_app(settings: Settings, partitions: int) -> faust.App:
    return faust.App(
        settings.ledger_group,
        loop=asyncio.get_running_loop(),
        **faust_options(settings.cluster),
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
    # Faust's own commits stop for good once it has skipped a record, so acknowledge() commits in their place.
    log_topic = app.topic(
        settings.topics.matter_log, key_serializer="raw", value_serializer="raw", allow_empty=True, acks=False
    )

    async def ledger(stream: Any) -> None:
        delivered: dict[int, list[LogRecord]] = defaultdict(list)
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
    # on_rebalance_complete fires before the table has been recovered.
    if app.rebalancing or not app.rebalancing_count or not app.tables.actives_ready or app.should_stop:
        return None
    owned = app.assignor.assigned_actives()
    return Assignment(
        app.rebalancing_count,
        frozenset(place.partition for place in owned if place.topic == settings.topics.matter_log),
    )


async def watch_recovery(app: faust.App, settings: Settings) -> NoReturn:
    """After rebalances in quick succession, Faust can wait for ever for its table while keeping its partitions."""
    tables: Any = app.tables
    seen, since = None, time.monotonic()
    while time.monotonic() - since < _STUCK_SECONDS:
        await asyncio.sleep(1)
        progress = app.rebalancing_count, sum(filter(None, tables.recovery.active_offsets.values()))
        if progress != seen or assignment(app, settings):
            seen, since = progress, time.monotonic()
    raise UnavailableError(f"A rebalance has made no progress for {_STUCK_SECONDS} s")
