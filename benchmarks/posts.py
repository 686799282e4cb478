"""Decisions posted over HTTP, beside the same decisions written straight to Kafka."""

import time
from http.client import HTTPConnection

from benchmarks.answers import BenchmarkError
from benchmarks.backlog import Timing, warm_up
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.session import Session
from benchmarks.worker import await_standings, start_worker
from benchmarks.workload import Workload

_TOKEN = "token-of-the-benchmark"
_BATCH = 1000


def posts(bench: Bench) -> list[Figure]:
    workload, token_file = Workload(bench.scaled(300_000)), bench.bus.folder / "ingest-token"
    token_file.write_text(_TOKEN)
    flags = f"--ingest-token-file={token_file}", "--ingest-rate=10000000"
    with bench.session(lambda bus, topics: start_worker(bus, topics, *flags)) as session:
        warm_up(session)
        session.register(workload)
        posted = _time_posts(session, workload)
    direct = bench.time_worker(workload)
    detail = f"{posted.events:,} in {posted.seconds:.1f} s, to the last certificate; {posted.cpu_seconds:.1f} s of CPU"
    return [
        Figure(f"One client posting batches of {_BATCH:,}", posted.rate, "events/s", at_least=20_000, detail=detail),
        Figure(
            "the worker's CPU time, against the same from Kafka",
            posted.cpu_seconds / direct.cpu_seconds,
            "x",
            detail=f"{posted.cpu_seconds:.1f} s against {direct.cpu_seconds:.1f} s",
        ),
    ]


def _time_posts(session: Session, workload: Workload) -> Timing:
    """Sends each batch once the one before has its 202, as a platform that keeps its order does."""
    values, running = [value for _, value in workload.records()], session.running
    bodies = [b"\n".join(values[start : start + _BATCH]) for start in range(0, len(values), _BATCH)]
    headers = {"Authorization": f"Bearer {_TOKEN}", "Content-Type": "application/x-ndjson"}
    connection = HTTPConnection(running.urls[0].removeprefix("http://"), timeout=60)
    session.expect(workload)
    cpu_before, started = running.cpu_seconds(), time.perf_counter()
    for body in bodies:
        connection.request("POST", "/decisions", body, headers)
        answer = connection.getresponse()
        text = answer.read().decode()
        if answer.status != 202:
            raise BenchmarkError(f"A post got {answer.status}: {text}")
    connection.close()
    session.until(lambda: not session.answers.awaited, "the certificates")
    seconds = time.perf_counter() - started
    session.until(lambda: not session.bus.lag(running.group), "the last commit")
    timing = Timing(workload.events, seconds, running.cpu_seconds() - cpu_before, running.peak_memory())
    await_standings(session, workload.reviewed)
    return timing
