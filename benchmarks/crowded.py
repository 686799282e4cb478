"""One worker at its limit of matters: whether it stays ready, what a scrape costs, and how long a restart takes."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from benchmarks.backlog import time_backlog, warm_up
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.session import MIB, new_topics, open_session
from benchmarks.worker import SAVE_SECONDS, await_standings, is_ready, scrape, start_worker
from benchmarks.workload import POSITIVES, Workload

Answer = TypeVar("Answer")

_PROBE_SECONDS, _SCRAPE_SECONDS = 0.5, 15


@contextmanager
def _asking(ask: Callable[[], Answer], pause: float) -> Iterator[list[Answer]]:
    """Keeps asking while the block runs, and gathers the answers."""
    answers, stop = [], threading.Event()

    def keep_asking() -> None:
        while not stop.is_set():
            answers.append(ask())
            stop.wait(pause)

    with ThreadPoolExecutor(1) as thread:
        asking = thread.submit(keep_asking)
        try:
            yield answers
        finally:
            stop.set()
        asking.result()


def crowded(bench: Bench) -> list[Figure]:
    bus, topics, matters = bench.bus, new_topics(bench.bus), bench.scaled(100_000)
    workload = Workload(POSITIVES * (matters // 10), matters // 10)
    resting = Workload(0, matters - workload.matters, name="resting")
    with open_session(bus, topics, start_worker) as session:
        warm_up(session)
        running = session.running
        with (
            _asking(lambda: is_ready(session), _PROBE_SECONDS) as probes,
            _asking(lambda: scrape(session), _SCRAPE_SECONDS),
        ):
            session.register(resting)
            session.register(workload)
            print(f"  {matters:,} samples registered; {probes.count(False)} probes failed", file=sys.stderr)
            timing = time_backlog(session, workload)
        time.sleep(SAVE_SECONDS * bench.scale)
        cpu_before, size = running.cpu_seconds(), scrape(session)
        scraping = running.cpu_seconds() - cpu_before
    while bus.has_members(topics.prefix):
        time.sleep(0.1)

    started = time.perf_counter()
    with open_session(bus, topics, start_worker, answers=session.answers) as session:
        with _asking(lambda: is_ready(session), _PROBE_SECONDS) as later:
            session.until(lambda: any(later), "readiness")
        seconds, running = time.perf_counter() - started, session.running
        restart = f"{running.cpu_seconds():.1f} s of CPU; {running.peak_memory() / MIB:,.0f} MiB at the peak"
        await_standings(session, workload.reviewed)
    bus.delete(topics.prefix)
    share = 100 * probes.count(True) / len(probes)
    return [
        timing.figure(f"{matters:,} matters, a tenth of them interleaved"),
        Figure("Ready meanwhile", share, "% of probes", at_least=99, detail=f"{len(probes):,} probes"),
        Figure("CPU for one scrape", scraping, "s", detail=f"{size / 1e6:.1f} MB"),
        Figure("From a restart until ready", seconds, "s", detail=restart),
    ]
