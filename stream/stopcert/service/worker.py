"""`stopcert serve`: HTTP from the first moment, and one run after another until it is told to stop."""

import asyncio
import fcntl
import gc
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import uvloop
from aiohttp import web

from stopcert.client.connection import servers
from stopcert.core.errors import UnavailableError
from stopcert.service.ledger import Ledger
from stopcert.service.ledger.app import KAFKA_FAILURES
from stopcert.service.metrics import Metrics
from stopcert.service.run import run
from stopcert.service.settings import Settings
from stopcert.service.web import build_routes
from stopcert.service.web.board import Board, follow

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_STOP_SECONDS = 3.5


@contextmanager
def exclusive(folder: Path, user: str) -> Iterator[None]:
    """Locks a data folder against any other process of this kind. A new folder is private: it holds the sample."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / f"{user}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(f"Another {user} is using {folder}. Give each its own --data-dir.") from None
        yield


def serve(settings: Settings) -> None:
    """Runs a worker until SIGTERM or SIGINT.

    The event loop is left unclosed, since the libraries' threads may be waiting on a broker that has gone. The caller
    ends the process, which is safe at any point.
    """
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
        self._following: asyncio.Task[None] | None = None
        self._metrics = Metrics(self._owned_rows)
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
        routes = build_routes(self._ready_ledger, lambda: self._board, self._metrics)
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
                await run(self._settings, self._metrics, self._stop, self._set_ledger)
            except (UnavailableError, TimeoutError, ConnectionError, *KAFKA_FAILURES) as error:
                log.warning("Not ready: %s. Trying again.", (str(error) or type(error).__name__).rstrip("."))
            self._set_ledger(None)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _RETRY_SECONDS)

    def _set_ledger(self, ledger: Ledger | None) -> None:
        self._ledger = ledger
        if self._following:
            self._following.cancel()
        if ledger:
            self._following = asyncio.create_task(follow(self._settings, Board(ledger.log), self._set_board))

    def _set_board(self, board: Board) -> None:
        self._board = board

    def _ready_ledger(self) -> Ledger | None:
        return self._ledger if self._ledger and self._ledger.ready() else None

    def _owned_rows(self) -> list[bytes] | None:
        ledger = self._ready_ledger()
        return ledger.encoded_rows() if ledger else None
