"""The one rule by which every contender is timed on a backlog.

It is started, given the samples, and warmed up on other matters. The clock runs from the moment that the whole backlog
becomes readable until the last certificate arrives. CPU time runs on until it has committed all that it read.
"""

import sys
import time
from dataclasses import dataclass

from benchmarks.figures import Figure
from benchmarks.session import MIB, Session
from benchmarks.workload import PLAIN, Shape, Workload

WARM_UP_EVENTS = 2_000


@dataclass(frozen=True)
class Timing:
    events: int
    seconds: float
    cpu_seconds: float
    peak_memory: int

    @property
    def rate(self) -> float:
        return self.events / self.seconds

    def figure(self, name: str) -> Figure:
        detail = f"{self.events:,} in {self.seconds:.1f} s; {self.cpu_seconds:.1f} s of CPU"
        return Figure(name, self.rate, "events/s", detail=f"{detail}; {self.peak_memory / MIB:,.0f} MiB at the peak")


def warm_up(session: Session, events: int = WARM_UP_EVENTS, shape: Shape = PLAIN) -> None:
    """Runs a small backlog, whose certificates show that all partitions are being read. It leaves little state."""
    workload = Workload(events, most_documents=events // 5, shape=shape, name="warm-up")
    session.register(workload)
    time_backlog(session, workload)


def time_backlog(session: Session, workload: Workload) -> Timing:
    bus, running = session.bus, session.running
    session.expect(workload)
    with bus.held_back(session.topics.reviewed_documents, workload.records(), headers=list(workload.shape.headers)):
        cpu_before, released = running.cpu_seconds(), time.perf_counter()
    session.until(lambda: not session.answers.awaited, "the certificates")
    seconds = time.perf_counter() - released
    session.until(lambda: not bus.lag(running.group), "the last commit")
    if workload.name != "warm-up":
        processes = ", ".join(str(process.pid) for process in running.logs)
        print(f"  {workload.events:,} events in {seconds:.2f} s (process {processes})", file=sys.stderr)
    return Timing(workload.events, seconds, running.cpu_seconds() - cpu_before, running.peak_memory())
