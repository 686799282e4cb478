"""Times the same job on Kafka Streams, and sets stopcert beside it."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.answers import BenchmarkError
from benchmarks.backlog import WARM_UP_EVENTS, Timing, time_backlog, warm_up
from benchmarks.bench import Bench, median_pair
from benchmarks.bus import Bus
from benchmarks.figures import Figure
from benchmarks.session import Running, Session
from benchmarks.worker import start_workers
from benchmarks.workload import PARTITIONS, REQUIRED, Workload
from stopcert import Topics
from stopcert.local.children import child
from stopcert.local.setup import Jar, fetch_jars, find_java, listed_jars

_SOURCES = Path(__file__).parent / "peers"
# Those of the broker's jars that a Kafka Streams application needs.
_SHARED_JARS = ("kafka-clients-", "jackson-", "slf4j-api-", "lz4-java-")


class PeerSession(Session):
    def register(self, workload: Workload) -> None:
        """Sends the samples with the decisions, and with the count required. That spares the peer a join."""
        self.bus.write(self.topics.reviewed_documents, workload.samples(required=REQUIRED))
        self.await_registration(workload.matter_ids)


def compare(bench: Bench) -> list[Figure]:
    classpath = _compile(bench.bus.folder / "classes")
    java = [find_java(), "-XX:+UseParallelGC", "-Xms2g", "-Xmx2g", "-cp", classpath, "OnKafkaStreams"]
    # As many as the peer has threads.
    cores = min(PARTITIONS, os.cpu_count() or 1)
    one, peer, several = zip(
        *(
            (bench.time_plain(), _time(bench, java), bench.time_worker(bench.standard, partial(start_workers, cores)))
            for _ in range(bench.repeat)
        ),
        strict=True,
    )
    ours, theirs = median_pair(one, peer)
    by_wall, rates = ours.rate / theirs.rate, f"{ours.rate:,.0f} against {theirs.rate:,.0f} events/s"
    our_cpu, their_cpu = (each.cpu_seconds for each in median_pair(one, peer, lambda timing: timing.cpu_seconds))
    cpu = f"{our_cpu:.1f} s against {their_cpu:.1f} s"
    together, beside = median_pair(several, peer)
    return [
        theirs.figure(f"Kafka Streams, tuned, on {cores} cores"),
        Figure("One worker against it, by wall time", by_wall, "x", at_least=1.5, detail=rates),
        Figure("One worker against it, by CPU time (an aim)", their_cpu / our_cpu, "x", at_least=2.5, detail=cpu),
        together.figure(f"A worker on each of {cores} cores"),
        Figure("A worker on each core against it, by wall time", together.rate / beside.rate, "x"),
    ]


def _time(bench: Bench, java: list[str]) -> Timing:
    with bench.session(partial(_start, java), PeerSession) as session:
        # The JIT compiler needs a far longer warm-up than Python does.
        warm_up(session, max(WARM_UP_EVENTS, bench.scaled(500_000)))
        session.register(bench.standard)
        return time_backlog(session, bench.standard)


@contextmanager
def _start(java: list[str], bus: Bus, topics: Topics) -> Iterator[Running]:
    folder = bus.folder / topics.prefix
    folder.mkdir()
    log = folder / "peer.log"
    with child([*java, bus.bootstrap, topics.prefix, str(folder / "data")], log, grace=0) as process:
        yield Running({process: log}, f"{topics.prefix}.peer")


def _compile(classes: Path) -> str:
    """Fetches the peer's pinned jars, compiles it into `classes`, and returns its class path."""
    lines = (_SOURCES / "jars.sha256").read_text().splitlines()
    jars = [Jar(sha256, int(size), path) for sha256, size, path in map(str.split, lines)]
    jars += [jar for jar in listed_jars() if jar.name.startswith(_SHARED_JARS)]
    classpath = os.pathsep.join(map(str, [classes, *fetch_jars(jars)]))
    javac = [find_java(), "-m", "jdk.compiler/com.sun.tools.javac.Main", "-cp", classpath, "-d", str(classes)]
    if subprocess.run([*javac, _SOURCES / "OnKafkaStreams.java"], stdout=sys.stderr, check=False).returncode:
        raise BenchmarkError("Cannot compile the Kafka Streams peer, which takes a JDK. The cause is above.")
    return classpath
