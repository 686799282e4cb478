"""One run of intake and the ledger: from making sure of the topics until a stop or a failure."""

import asyncio
from collections.abc import Callable
from contextlib import closing

from stopcert.client.admin import Admin, Description
from stopcert.core.errors import DamagedLogError, UnavailableError
from stopcert.service.intake import Intake
from stopcert.service.ledger import Ledger
from stopcert.service.ledger.app import LedgerApp
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings

_TOPICS_SECONDS = 3
_FINISH_SECONDS = 1.5
_CLOSE_SECONDS = 1.5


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


async def run(settings: Settings, metrics: Metrics, stop: asyncio.Event, started: Callable[[Ledger], None]) -> None:
    """Returns once `stop` is set. Raises whatever else ends it."""
    described = await asyncio.to_thread(prepare_topics, settings)
    app = LedgerApp(settings, described, metrics)
    intake = Intake(settings, described.partitions, metrics, app.ledger)
    started(app.ledger)

    taking = asyncio.create_task(intake.run())
    others = [asyncio.create_task(job) for job in (*app.jobs(), _watch_topics(settings, described), stop.wait())]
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
        closers = [taking, *map(asyncio.create_task, app.closers())]
        await asyncio.wait(closers, timeout=_FINISH_SECONDS)
        taking.cancel()
        await asyncio.wait(closers + others, timeout=_CLOSE_SECONDS)
        for task in closers + others:
            # A failure while closing must not hide the one that ended the run.
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())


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
