"""stopcert as a contender, with its default settings."""

import json
import time
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from benchmarks.answers import BenchmarkError
from benchmarks.backlog import Timing, time_backlog
from benchmarks.bus import Bus
from benchmarks.session import Running, Session
from benchmarks.workload import REQUIRED, Workload
from stopcert import Topics
from stopcert.local.children import run_worker

# The longest that a worker waits to save its cache, and a little more.
SAVE_SECONDS = 11
_SHARING_SECONDS = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def start_worker(bus: Bus, topics: Topics, *flags: str) -> Iterator[Running]:
    with run_worker(bus.bootstrap, bus.folder / topics.prefix, "--prefix", topics.prefix, *flags) as worker:
        yield Running({worker.process: worker.log}, f"{topics.prefix}.intake", (worker.url,))


@contextmanager
def start_workers(count: int, bus: Bus, topics: Topics) -> Iterator[Running]:
    """Starts several workers, and waits until each is ready with partitions of the input and of the log."""
    intake, ledger = f"{topics.prefix}.intake", f"{topics.prefix}.ledger"
    with ExitStack() as stack:
        folders = [bus.folder / topics.prefix / str(number) for number in range(count)]
        workers = [stack.enter_context(run_worker(bus.bootstrap, each, "--prefix", topics.prefix)) for each in folders]
        deadline = time.monotonic() + _SHARING_SECONDS
        while not (
            all(_get(worker.url + "/readyz") for worker in workers)
            and bus.holders(intake, topics.reviewed_documents) == bus.holders(ledger, topics.matter_log) == count
        ):
            if time.monotonic() > deadline:
                raise BenchmarkError(f"{count} workers did not share the partitions within {_SHARING_SECONDS} s.")
            time.sleep(0.1)
        yield Running({each.process: each.log for each in workers}, intake, tuple(each.url for each in workers))


def ingest(session: Session, workload: Workload) -> Timing:
    """Times a backlog, then checks what only stopcert gives: the standings and the dead letters."""
    timing = time_backlog(session, workload)
    await_standings(session, workload.reviewed)
    if buried := session.bus.records_in(session.topics.dead_letters):
        raise BenchmarkError(f"{buried:,} good records became dead letters.")
    return replace(timing, peak_memory=max(timing.peak_memory, session.running.peak_memory()))


def await_standings(session: Session, reviewed: Mapping[str, int], found: int = REQUIRED) -> None:
    right = {(matter_id, found, count) for matter_id, count in reviewed.items()}

    def all_right() -> bool:
        rows = [row for url in session.running.urls for row in _get(url + "/matters") or []]
        return right <= {(row["matter_id"], row["found"], row["documents_reviewed"]) for row in rows}

    session.until(all_right, "the right standings", patience=300)


def is_ready(session: Session) -> bool:
    return bool(_get(session.running.urls[0] + "/readyz"))


def scrape(session: Session) -> int:
    """Reads the first worker's metrics, and returns their size in bytes."""
    with _DIRECT.open(session.running.urls[0] + "/metrics", timeout=60) as response:
        return len(response.read())


def _get(url: str) -> Any:
    """Returns a worker's answer, or None while it is not listening or not ready."""
    try:
        with _DIRECT.open(url, timeout=60) as response:
            return json.load(response)
    except OSError:
        return None
