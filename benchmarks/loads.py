"""Scenarios that a deployment is sized by: a backlog, many matters, one large matter, and its recovery."""

import shutil
import time
from dataclasses import replace
from itertools import islice

from benchmarks.backlog import warm_up
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.session import MIB, open_session
from benchmarks.worker import SAVE_SECONDS, await_standings, ingest, scrape, start_worker
from benchmarks.workload import PLAIN

# The worker lets go of an index at the first save that comes 15 s after its last use.
_SETTLING_SECONDS, _IDLE_SECONDS = 15 + SAVE_SECONDS, 3


def throughput(bench: Bench) -> list[Figure]:
    while len(bench.plain_timings) < bench.repeat:
        bench.time_plain()
    timings = sorted(bench.plain_timings, key=lambda timing: timing.seconds)
    return [timings[len(timings) // 2].figure("One worker, 20 interleaved matters")]


def interleaved(bench: Bench) -> list[Figure]:
    workload = replace(bench.standard, matters=min(1_000, bench.scaled(10_000)))
    return [bench.time_worker(workload).figure(f"{workload.matters:,} interleaved matters")]


def idle(bench: Bench) -> list[Figure]:
    workload = replace(bench.standard, matters=bench.scaled(10_000))
    with bench.session() as session:
        running = session.running
        warm_up(session)
        empty = running.memory()
        session.register(workload)
        await_standings(session, dict.fromkeys(workload.matter_ids, 0), found=0)
        registered = running.memory()
        timing = ingest(session, workload)
        time.sleep(_SETTLING_SECONDS)
        cpu_before = running.cpu_seconds()
        time.sleep(_IDLE_SECONDS)
        cpu, finished = running.cpu_seconds() - cpu_before, running.memory()
        cpu_before, size = running.cpu_seconds(), scrape(session)
        scraping = running.cpu_seconds() - cpu_before
    matters, documents = workload.matters, sum(workload.reviewed.values())
    return [
        timing.figure(f"{matters:,} interleaved matters"),
        Figure("Memory for an idle matter with a sample", (registered - empty) / matters / 1024, "KiB"),
        Figure(
            f"The same, certified after {documents // matters} documents", (finished - empty) / matters / 1024, "KiB"
        ),
        Figure(f"CPU with {matters:,} idle matters", 100 * cpu / _IDLE_SECONDS, "% of a core"),
        Figure("CPU for one scrape of their metrics", scraping, "s", detail=f"{size / 1e6:.1f} MB"),
    ]


def large_matter(bench: Bench) -> list[Figure]:
    timing, documents = bench.large.timing, bench.scaled(10_000_000)
    return [
        timing.figure(f"One matter of {documents:,} documents"),
        Figure(f"Peak memory with {documents:,} documents", timing.peak_memory / MIB, "MiB", at_most=1024),
    ]


def sizing(bench: Bench) -> list[Figure]:
    """Scales the large matter's costs in proportion, to a billion documents."""
    large, documents = bench.large, bench.scaled(10_000_000)
    events = 1e9 * large.workload.events / documents
    memory = (large.timing.peak_memory - large.memory_before) / documents
    disks = {"Input topic": large.input_bytes, "Log": large.log_bytes, "Data folders": large.folder_bytes}
    return [
        *(Figure(name, size * events / 1e9, "GB", detail=f"{size:.0f} bytes an event") for name, size in disks.items()),
        Figure("Memory, if no matter is idle", memory, "GB", detail=f"{memory:.0f} bytes a document"),
        Figure("Backfill by one worker", events / large.timing.rate / 60, "minutes"),
    ]


def recovery(bench: Bench) -> list[Figure]:
    """Times a rebuild from the start of the process, since it shows nothing until it is done."""
    bus, large = bench.bus, bench.large
    [(matter_id, reviewed)] = large.workload.reviewed.items()
    shutil.rmtree(bus.folder / large.topics.prefix / "data")
    # Only a rebuilt index can tell these repeats from the one new document.
    new = (b"new", PLAIN.template % (matter_id.encode(), b"new", b"relevant", b"2024-03-01T09:30:00"))
    bus.write(large.topics.reviewed_documents, [*islice(large.workload.records(), 100), new])
    while bus.has_members(large.topics.prefix):
        time.sleep(0.1)

    started = time.perf_counter()
    with open_session(bus, large.topics, start_worker, answers=large.answers) as session:
        await_standings(session, {matter_id: reviewed + 1})
        seconds, running = time.perf_counter() - started, session.running
        detail = f"{running.cpu_seconds():.1f} s of CPU; {running.peak_memory() / MIB:,.0f} MiB at the peak"
    return [Figure("Recovery from a wiped folder, with start-up", seconds, "s", detail=detail)]
