"""A worker: it serves HTTP from the first moment, and runs intake and the ledger anew after each failure of Kafka."""

import asyncio
import gc
import logging
import os
import signal
import threading
from collections.abc import Callable
from contextlib import closing, suppress

import uvloop
from aiohttp import web
from aiohttp.http import HttpProcessingError

from stopcert.client.admin import Admin, Description
from stopcert.client.connection import servers
from stopcert.client.matters.matter_log import read_erased
from stopcert.client.read import read_spans
from stopcert.core.entries import Erased
from stopcert.core.errors import DamagedLogError, UnavailableError
from stopcert.service.intake import Intake
from stopcert.service.intake.ended import Ended
from stopcert.service.ledger import Ledger
from stopcert.service.ledger.app import KAFKA_FAILURES, LedgerApp
from stopcert.service.metrics import Metrics
from stopcert.service.process import exclusive
from stopcert.service.settings import Settings
from stopcert.service.settler import Settler
from stopcert.service.web import build_routes
from stopcert.service.web.board import Board, follow
from stopcert.service.web.posts import Posts

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_STOP_SECONDS = 3.5

_TOPICS_SECONDS = 3
_FINISH_SECONDS = 1.5
_CLOSE_SECONDS = 1.5


def serve(settings: Settings) -> None:
    """Runs a worker until SIGTERM or SIGINT.

    The event loop is left unclosed, since the libraries' threads may be waiting on a broker that has gone. The caller
    ends the process, which is safe at any point.
    """
    if settings.access.exposes_matters_on(settings.host):
        log.warning(
            "Whoever can reach %s sees every matter's id and progress, with no sign-in. Set --viewers-file.",
            settings.host or "this machine",
        )
    # A bad address is refused at once, and not tried for ever.
    servers(settings.cluster)
    # A batch makes many short-lived objects and no cycles, so frequent collections only cost time.
    gc.set_threshold(100_000)
    # Stopping Faust's consumer thread with the broker gone would print a traceback. The run reports the failure.
    threading.excepthook = lambda failure: log.debug("A library's thread ended.", exc_info=failure.exc_value)
    with exclusive(settings.data_dir, "worker"):
        loop = uvloop.new_event_loop()
        asyncio.set_event_loop(loop)
        loop.run_until_complete(_Worker(settings).main())


class _Worker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._ledger: Ledger | None = None
        # It outlives its run, so that through an outage the page shows what was last known.
        self._board: Board | None = None
        # The same, while it is kept up to date.
        self._followed: Board | None = None
        self._following: asyncio.Task[None] | None = None
        self._metrics = Metrics(self._owned_rows, settings.metrics_matters)
        self._stop = asyncio.Event()

    async def main(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        await self._listen()
        # What the imports made lives for ever, and a full collection that walks it delays a certificate.
        gc.freeze()
        running = asyncio.create_task(self._keep_running())
        running.add_done_callback(lambda _: self._stop.set())
        await self._stop.wait()
        await asyncio.wait([running], timeout=_STOP_SECONDS)
        if running.done():
            running.result()
        log.info("Stopped.")

    async def _listen(self) -> None:
        host, port = self._settings.host, self._settings.port
        access = self._settings.access
        posts = Posts(self._settings) if access.ingest else None
        routes = build_routes(self._ready_ledger, lambda: self._board, self._metrics, access, posts)
        logging.getLogger("aiohttp.server").addFilter(_quotes_no_request)
        runner = web.AppRunner(routes, access_log=None)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise UnavailableError(f"Cannot listen on {host}:{port}: {reason}. Check --host and --port.") from None
        log.info("Listening on http://%s:%d", host, runner.addresses[0][1])

    async def _keep_running(self) -> None:
        """Starts a new run after each failure of Kafka. A damaged log, a disk error or a bug ends the worker."""
        while not self._stop.is_set():
            try:
                await _run(self._settings, self._metrics, self._stop, self._set_ledger, lambda: self._followed)
            except (UnavailableError, TimeoutError, ConnectionError, *KAFKA_FAILURES) as error:
                log.warning("Not ready: %s. Trying again.", (str(error) or type(error).__name__).rstrip("."))
            self._set_ledger(None)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _RETRY_SECONDS)

    def _set_ledger(self, ledger: Ledger | None) -> None:
        self._ledger, self._followed = ledger, None
        if self._following:
            self._following.cancel()
        if ledger:
            self._following = asyncio.create_task(follow(self._settings, Board(ledger.log), self._set_board))

    def _set_board(self, board: Board) -> None:
        self._board = self._followed = board

    def _ready_ledger(self) -> Ledger | None:
        return self._ledger if self._ledger and self._ledger.ready() else None

    def _owned_rows(self) -> list[bytes] | None:
        ledger = self._ready_ledger()
        return ledger.encoded_rows() if ledger else None


def _quotes_no_request(record: logging.LogRecord) -> bool:
    """aiohttp logs the line of a request that it cannot parse, and that line may hold a token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _prepare_topics(settings: Settings) -> Description:
    """Creates the missing topics, and describes the log. Refuses a changelog with another number of partitions."""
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


def _log_is_empty(settings: Settings, described: Description) -> bool:
    name = settings.topics.matter_log
    return not any(span.stop for span in read_spans(settings.cluster, {name: described.partitions})[name])


async def _run(
    settings: Settings,
    metrics: Metrics,
    stop: asyncio.Event,
    started: Callable[[Ledger], None],
    board: Callable[[], Board | None],
) -> None:
    """Runs intake and the ledger once, until `stop` is set. Raises the failure that ends either sooner."""
    described = await asyncio.to_thread(_prepare_topics, settings)
    first_start = await asyncio.to_thread(_log_is_empty, settings, described)
    erased = Erased() if first_start else await asyncio.to_thread(read_erased, settings.cluster, settings.topics)
    app = LedgerApp(settings, described, metrics)
    intake = Intake(settings, metrics, app.ledger, Ended(erased, board), first_start=first_start)
    started(app.ledger)

    taking = asyncio.create_task(intake.run())
    jobs = (*app.jobs(), Settler(settings, app.ledger).run(), _watch_topics(settings, described), stop.wait())
    others = [asyncio.create_task(job) for job in jobs]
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
