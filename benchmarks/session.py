"""A running contender, as seen from outside: its topics, its answers, and its use of the machine."""

import re
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from confluent_kafka import Consumer

from benchmarks.answers import Answers, BenchmarkError
from benchmarks.bus import Bus
from benchmarks.workload import Workload
from stopcert import Topics
from stopcert.local.children import last_lines

MIB = 2**20


@dataclass(frozen=True)
class Running:
    """A contender's processes."""

    logs: Mapping[subprocess.Popen[bytes], Path]
    # The consumer group that reads the decisions.
    group: str
    urls: tuple[str, ...] = ()

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:4]) for process in self._family())

    def memory(self) -> int:
        return sum(process.memory_info().rss for process in self._family())

    def peak_memory(self) -> int:
        """Returns the kernel's record of the peak on Linux, and elsewhere the present size."""
        with suppress(FileNotFoundError):
            statuses = "".join(Path(f"/proc/{process.pid}/status").read_text() for process in self._family())
            return sum(map(int, re.findall(r"VmHWM:\s*(\d+) kB", statuses))) * 1024
        return self.memory()

    def _family(self) -> list[psutil.Process]:
        parents = [psutil.Process(process.pid) for process in self.logs]
        return [each for parent in parents for each in (parent, *parent.children(recursive=True))]


Start = Callable[[Bus, Topics], AbstractContextManager[Running]]


@dataclass(frozen=True)
class Session:
    bus: Bus
    topics: Topics
    running: Running
    answers: Answers
    reader: Consumer

    def register(self, workload: Workload) -> None:
        self.bus.write(self.topics.gold_samples, workload.samples())
        self.await_registration(workload.matter_ids)

    def await_registration(self, names: list[str]) -> None:
        registered = self.answers.registered

        def all_registered() -> bool:
            return len(registered) >= len(names) and registered.issuperset(names)

        self.until(all_registered, "the samples' registration", patience=max(300, len(names) / 50))

    def expect(self, workload: Workload) -> None:
        self.answers.expect(workload.reviewed)

    def until(self, done: Callable[[], object], what: str, patience: float = 900) -> None:
        """Waits until `done`, and checks each answer that comes in the meantime."""
        deadline = time.monotonic() + patience
        while not done():
            if any(process.poll() is not None for process in self.running.logs) or time.monotonic() > deadline:
                ends = " || ".join(last_lines(log, 5) for log in self.running.logs.values())
                raise BenchmarkError(f"Waited in vain for {what}. The log ends: {ends}")
            if (message := self.reader.poll(0.05)) is not None and not message.error():
                self.answers.take(message.value())


@contextmanager
def open_session(
    bus: Bus, topics: Topics, start: Start, kind: type[Session] = Session, answers: Answers | None = None
) -> Iterator[Session]:
    with start(bus, topics) as running, bus.reader(topics.certifications) as reader:
        yield kind(bus, topics, running, answers or Answers(), reader)


def new_topics(bus: Bus) -> Topics:
    topics = Topics(prefix=bus.new_prefix())
    bus.create(topics.reviewed_documents, topics.gold_samples, topics.certifications)
    return topics
