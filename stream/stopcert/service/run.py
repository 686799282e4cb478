"""One run of the Faust app with its intake and ledger: from reaching Kafka until a stop or a failure.

Makes sure of the topics before a run starts.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import NoReturn

import faust
from aiokafka.errors import KafkaError

from stopcert.client.admin import Admin, Description
from stopcert.core.errors import DamagedLogError, UnavailableError
from stopcert.service.intake import Intake
from stopcert.service.ledger import Ledger
from stopcert.service.ledger.app import acknowledge, add_agent, add_standings, assignment, build_app, watch_recovery
from stopcert.service.ledger.log_reader import LogReader
from stopcert.service.ledger.partition import Ports
from stopcert.service.ledger.standings_table import Standings
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.service.writer import Writer


def prepare_topics(settings: Settings) -> Description:
    """Creates what is missing, and describes the log."""
    topics = settings.topics
    with closing(Admin(settings.cluster, topics)) as admin:
        admin.provide_all(settings.partitions, settings.inputs)
        matter_log, standings = admin.describe(topics.matter_log), admin.describe(topics.standings)
    if matter_log is None or standings is None:
        raise UnavailableError(f"Kafka does not list the topics {topics.matter_log} and {topics.standings} yet")
    if matter_log.partitions != standings.partitions:
        raise DamagedLogError(
            f"{topics.matter_log} has {matter_log.partitions} partitions and {topics.standings} has "
            f"{standings.partitions}. The log's count must never change. If it has not, delete {topics.standings}: "
            "it is rebuilt."
        )
    return matter_log


log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.5
# The cause of a wait can change, so it is said again.
_COMPLAIN_SECONDS = 5
_TOPICS_SECONDS = 3
_FINISH_SECONDS = 1.5
_CLOSE_SECONDS = 1.5


async def run(settings: Settings, metrics: Metrics, stop: asyncio.Event, started: Callable[[Ledger], None]) -> None:
    """Returns once `stop` is set. Raises whatever else ends it."""
    described = await asyncio.to_thread(prepare_topics, settings)
    app = build_app(settings, described.partitions)
    changelog = Writer(settings.cluster, settings.topics.standings)
    ports = _ports(settings, described, add_standings(app, settings, described.partitions, changelog), metrics)
    ledger = Ledger(ports, partial(assignment, app, settings), partial(acknowledge, app, settings))
    add_agent(app, settings, ledger.take)
    intake = Intake(settings, described.partitions, metrics, ledger)
    started(ledger)

    taking = asyncio.create_task(intake.run())
    others = [
        asyncio.create_task(job)
        for job in (
            _run_faust(app),
            watch_recovery(app, settings),
            _keep_checking(ledger, ports),
            _watch_topics(settings, described),
            stop.wait(),
        )
    ]
    try:
        done, _ = await asyncio.wait([taking, *others], return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            # aiokafka's stop() lets its own tasks' cancellation escape when the broker is gone.
            if task.cancelled():
                raise UnavailableError("A connection to Kafka broke off")
            task.result()
    finally:
        intake.stop()
        for task in others:
            task.cancel()
        # Leaving the groups in good order spares the next start a session timeout.
        closers = [
            taking,
            *map(
                asyncio.create_task, (app.stop(), ports.reader.close(), ports.certifications.close(), changelog.close())
            ),
        ]
        await asyncio.wait(closers, timeout=_FINISH_SECONDS)
        taking.cancel()
        await asyncio.wait(closers + others, timeout=_CLOSE_SECONDS)
        for task in closers + others:
            # A failure while closing must not hide the one that ended the run.
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())


def _ports(settings: Settings, described: Description, standings: Standings, metrics: Metrics) -> Ports:
    return Ports(
        log_name=settings.topics.matter_log,
        log=described,
        cache_dir=settings.data_dir / "ledger",
        reader=LogReader(settings.cluster, settings.topics.matter_log),
        certifications=Writer(settings.cluster, settings.topics.certifications),
        standings=standings,
        metrics=metrics,
        sign=settings.sign,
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
    raise app.crash_reason or UnavailableError("Faust stopped")


async def _keep_checking(ledger: Ledger, ports: Ports) -> NoReturn:
    await ports.reader.open()
    await ports.certifications.open()
    complain_at = 0.0
    while True:
        try:
            await ledger.check()
            await ledger.acknowledge()
            complain_at = 0.0
        except (KafkaError, TimeoutError, UnavailableError) as error:
            if time.monotonic() >= complain_at:
                log.warning("The ledger is waiting for Kafka: %s", str(error) or "no answer")
                complain_at = time.monotonic() + _COMPLAIN_SECONDS
            await asyncio.sleep(1)
        await asyncio.sleep(_CHECK_SECONDS if ledger.ready() else 0.05)


async def _watch_topics(settings: Settings, described: Description) -> None:
    """Ends the run if the log or the table's changelog is replaced or repartitioned. aiokafka cannot see topic ids."""
    admin = await asyncio.to_thread(Admin, settings.cluster, settings.topics)
    try:
        standings = await asyncio.to_thread(admin.describe, settings.topics.standings)
        while True:
            await asyncio.sleep(_TOPICS_SECONDS)
            for name, expected in ((settings.topics.matter_log, described), (settings.topics.standings, standings)):
                try:
                    current = await asyncio.to_thread(admin.describe, name)
                except UnavailableError:
                    break
                if current is None or current != expected:
                    raise UnavailableError(f"The topic {name} has changed")
    finally:
        asyncio.get_running_loop().run_in_executor(None, admin.close)
