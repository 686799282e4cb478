"""One run of the benchmarks: its size, and the measurements that scenarios share."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

from benchmarks.answers import Answers
from benchmarks.backlog import WARM_UP_EVENTS, Timing, warm_up
from benchmarks.bus import Bus
from benchmarks.session import Session, Start, new_topics, open_session
from benchmarks.worker import SAVE_SECONDS, ingest, start_worker
from benchmarks.workload import RECODES, REPEATS, Workload
from stopcert import Topics


@dataclass(frozen=True)
class Stored:
    """A workload that a worker has taken in. The worker has stopped, and left its topics and folder."""

    workload: Workload
    topics: Topics
    answers: Answers
    timing: Timing
    # The worker's resident size before the workload.
    memory_before: int
    # For each event.
    input_bytes: float
    log_bytes: float
    folder_bytes: float


@dataclass(frozen=True)
class Bench:
    # Called when a scenario first needs the broker.
    open_bus: Callable[[], Bus]
    scale: float
    repeat: int
    # Every timing of one worker on the standard backlog, whichever scenario asked for it.
    plain_timings: list[Timing] = field(default_factory=list)

    @cached_property
    def bus(self) -> Bus:
        return self.open_bus()

    def scaled(self, size: int) -> int:
        return max(1, round(size * self.scale))

    @cached_property
    def standard(self) -> Workload:
        return Workload(self.scaled(1_000_000))

    @cached_property
    def large(self) -> Stored:
        """One matter of ten million documents, which is taken in only once."""
        bus, topics, documents = self.bus, new_topics(self.bus), self.scaled(10_000_000)
        # A few events to spare, so that chance cannot leave it short of documents.
        workload = Workload(round(documents / (0.998 - RECODES - REPEATS)), matters=1, most_documents=documents)
        with open_session(bus, topics, start_worker) as session:
            warm_up(session)
            session.register(workload)
            memory_before = session.running.memory()
            timing = ingest(session, workload)
            time.sleep(SAVE_SECONDS)
            timing = replace(timing, peak_memory=max(timing.peak_memory, session.running.peak_memory()))
        folder = sum(path.stat().st_size for path in (bus.folder / topics.prefix / "data").rglob("*"))
        sizes = bus.bytes_in(topics.reviewed_documents), bus.bytes_in(topics.matter_log), folder
        per_event = (size / (workload.events + WARM_UP_EVENTS) for size in sizes)
        return Stored(workload, topics, session.answers, timing, memory_before, *per_event)

    def time_worker(self, workload: Workload, start: Start = start_worker) -> Timing:
        with self.session(start) as session:
            warm_up(session, shape=workload.shape)
            session.register(workload)
            return ingest(session, workload)

    def time_plain(self) -> Timing:
        self.plain_timings.append(self.time_worker(self.standard))
        return self.plain_timings[-1]

    @contextmanager
    def session(self, start: Start = start_worker, kind: type[Session] = Session) -> Iterator[Session]:
        """Starts a new contender on new topics."""
        topics = new_topics(self.bus)
        with open_session(self.bus, topics, start, kind) as session:
            yield session
        self.bus.delete(topics.prefix)


def median_pair(
    ours: Sequence[Timing], others: Sequence[Timing], cost: Callable[[Timing], float] = lambda timing: timing.seconds
) -> tuple[Timing, Timing]:
    """Picks the turn with the median ratio of costs; of two in the middle, the one that is worse for `ours`.

    A machine's speed drifts, so only timings that were taken in turn are compared.
    """
    pairs = sorted(zip(ours, others, strict=True), key=lambda pair: cost(pair[0]) / cost(pair[1]))
    return pairs[len(pairs) // 2]
