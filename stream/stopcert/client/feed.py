"""Reads the input topics from given offsets, for intake, `doctor` and a replay. No batch can stall or crash it.

The fetching is done by a child process with a limit on its memory, which can also do the first step of decoding.
That process keeps no state, so to seek is to start another.
"""

import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from stopcert.client.connection import TIMEOUT_MS, Cluster, librdkafka_settings
from stopcert.client.fetcher import BadBatch, End, Event, Gone, Job, Poll, Run, Trouble, Unpacker
from stopcert.client.fetcher import Place as Place
from stopcert.core.errors import UnavailableError
from stopcert.core.rules.binomial import first_true
from stopcert.wire.records import Record

log = logging.getLogger(__name__)

_SETTINGS = {
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "check.crcs": True,
    # "earliest" would pass over expired records in silence.
    "auto.offset.reset": "error",
    # Only since no fetch may be smaller than this. It does not limit what is read.
    "message.max.bytes": 1000,
    "fetch.wait.max.ms": 100,
    # By default, fetching stops for a whole second whenever the local queue is full.
    "fetch.queue.backoff.ms": 10,
    "queued.min.messages": 30_000,
    "queued.max.messages.kbytes": 16 * 1024,
}
# Each crash moves the feed one step down this list, to fetches that need less memory. The last takes one batch.
_FETCHES = (
    {"fetch.max.bytes": 8 * 1024 * 1024},
    {"fetch.max.bytes": 256 * 1024},
    {"fetch.max.bytes": 1000, "max.partition.fetch.bytes": 1, "queued.min.messages": 1},
)
_ONE_BATCH = len(_FETCHES) - 1
# After a turn with no crash it moves one step back. On a slow machine a crash can take longer, so turns can grow.
_TURN_SECONDS = 10
_LONGEST_TURN_SECONDS = 40
# A probe must answer before it fetches the next batch. Now and then librdkafka takes this pause before its first fetch
# too, so it must be well under our patience. It reads uncommitted records, since an open transaction would not answer.
_PROBE = {"fetch.queue.backoff.ms": 4000, "isolation.level": "read_uncommitted"}
# In KiB. Each broker's thread has a stack, which counts as data. A core dump would hold the sample.
_LIMITS = "ulimit -d 786432; ulimit -s 2048; ulimit -c 0"
_PROGRAM = [sys.executable, "-P", "-c", "from stopcert.client.fetcher import main; main()"]
# What a batch can cause. A process that is killed from outside says nothing about its batch.
_CRASHES = (-signal.SIGABRT, -signal.SIGSEGV)
_MOST_IN_A_BATCH = 2**31
_TROUBLE_SECONDS = 30
# Starting anew costs about as much as reading this many records.
_SEEK_OFFSETS = 100_000


@dataclass(frozen=True)
class Lost:
    """Offsets that the feed has passed over: those of a batch that cannot be read, or those that had expired."""

    offsets: range
    expired: bool


class _CrashError(Exception):
    pass


class _Child:
    def __init__(self, job: Job) -> None:
        if sys.platform == "win32":
            raise UnavailableError("Reading input records needs Linux or macOS. On Windows, use WSL or Docker.")
        self._socket, theirs = multiprocessing.Pipe()
        limited = ["sh", "-c", f'{{ {_LIMITS}; }} 2>/dev/null; exec "$@"', "sh", *_PROGRAM]
        # OpenBLAS would take memory for a thread on each core.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            # In a session of its own, Ctrl-C does not reach it.
            self._process = subprocess.Popen(
                limited, stdin=theirs.fileno(), stderr=subprocess.PIPE, env=environment, start_new_session=True
            )
        # If it has already ended, poll() says why.
        with suppress(OSError):
            self._socket.send(job)

    def poll(self, seconds: float) -> Poll | None:
        try:
            poll: Poll | None = self._socket.recv() if self._socket.poll(seconds) else None
            return poll
        except (EOFError, OSError):
            said = self._process.communicate()[1].decode(errors="replace").strip().rpartition("\n")[2]
        if self._process.returncode in _CRASHES:
            raise _CrashError
        raise UnavailableError(f"The process that reads the inputs ended ({said or self._process.returncode})")

    def close(self) -> None:
        with self._socket, self._process:
            self._process.kill()


class Feed:
    def __init__(self, cluster: Cluster, group: str, unpackers: Mapping[str, Unpacker] | None = None) -> None:
        """librdkafka needs the name of a `group`, though it does not join it."""
        self._settings = librdkafka_settings(cluster, group) | _SETTINGS
        self._unpackers = dict(unpackers or {})
        self._child: _Child | None = None
        # The child's partitions and caution.
        self._job: tuple[set[Place], int] | None = None
        # A place in _FETCHES.
        self._caution = 0
        self._cautious_until = self._quiet_until = 0.0
        self._turn_seconds = _TURN_SECONDS
        self._searcher = ThreadPoolExecutor(1)
        self.assign({})

    def assign(self, positions: Mapping[Place, int | None]) -> None:
        """Reads these partitions from these offsets. None is the start, wherever that now is."""
        self._stop()
        # The next offset of each partition.
        self.positions = dict(positions)
        # The offsets that each has yet to give: 0 only if it is known to have none.
        self.lags = dict.fromkeys(positions, 1)
        self._searches: dict[Place, Future[range]] = {}
        # Partitions that have more to give, and wait until the others have had their turn.
        self._resting: set[Place] = set()
        # The runs that each has given in this turn.
        self._served = Counter[Place]()

    def poll(self, seconds: float) -> list[tuple[Place, Run | Lost]]:
        """Gives what comes next, which may be nothing. After an UnavailableError it can be called again."""
        # Each idle partition sends a notice of its end. Taken one a call, they could hide a crash for a whole turn.
        while (items := self._next(seconds)) == []:
            seconds = 0
        return items or []

    def read(self, place: Place, offsets: Sequence[int]) -> Iterator[Record | Lost]:
        """Gives the committed records at these rising offsets, which must not be past the partition's end."""
        index, moved_at = 0, time.monotonic()
        self.assign({})
        while index < len(offsets):
            if not 0 <= offsets[index] - (self.positions.get(place) or 0) < _SEEK_OFFSETS or not self.positions:
                self.assign({place: offsets[index]})
            before = self.positions[place] or 0
            for _, item in self.poll(0.2):
                if isinstance(item, Lost):
                    yield item
                    continue
                wanted = set(offsets[index : bisect_left(offsets, item.next_offset, index)])
                yield from (record for record in map(Record.of, item.unpacked) if record.offset in wanted)
            position = self.positions[place] or 0
            index = bisect_left(offsets, position, index)
            if position != before or self._searches:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > 3 * TIMEOUT_MS / 1000:
                raise UnavailableError(f"Kafka does not serve {place[0]} partition {place[1]} offset {position}.")

    def close(self) -> None:
        self._stop()
        self._searcher.shutdown(wait=False, cancel_futures=True)

    def _next(self, seconds: float) -> list[tuple[Place, Run | Lost]] | None:
        """Gives the items of the child's next message, or None if it has sent none."""
        for place, search in self._searches.items():
            if search.done():
                return self._pass_over(place)
        if self._caution and time.monotonic() > self._cautious_until:
            self._end_turn()
            self._set_caution(self._caution - 1)
        places = self.positions.keys() - self._searches.keys()
        if self._resting and not any(self.lags[place] for place in places - self._resting):
            self._resting = set()
        places -= self._resting
        if not self._child or self._job != (places, self._caution):
            self._stop()
            positions = [(place, self.positions[place] or 0) for place in places]
            self._child = self._start(positions, self._caution, self._unpackers)
            self._job = places, self._caution
        try:
            poll = self._child.poll(seconds)
        except (_CrashError, UnavailableError) as error:
            self._stop()
            if isinstance(error, _CrashError) and self._caution == _ONE_BATCH:
                self._find_the_cause(places)
            # A container that runs out of memory kills, so that calls for caution too.
            self._set_caution(min(self._caution + 1, _ONE_BATCH))
            if isinstance(error, UnavailableError):
                raise
            return None
        self.lags.update(poll.lags if poll else ())
        return [(place, item) for place, event in poll.events for item in self._take(place, event)] if poll else None

    def _take(self, place: Place, event: Event) -> Iterator[Run | Lost]:
        match event:
            case Run():
                self.positions[place] = event.next_offset
                self._served[place] += 1
                yield event
            case End(offset):
                self.positions[place] = offset
            case Gone(first):
                self._stop()
                asked, self.positions[place], self.lags[place] = self.positions[place], first, 1
                if asked is not None and asked < first:
                    yield Lost(range(asked, first), expired=True)
            case BadBatch():
                self._search(place)
            case Trouble(text) if time.monotonic() > self._quiet_until:
                log.error("Cannot read an input for now: %s.", text.rstrip("."))
                self._quiet_until = time.monotonic() + _TROUBLE_SECONDS

    def _find_the_cause(self, places: Collection[Place]) -> None:
        """Tries each partition alone, after a crash that a single batch caused."""
        for place in places:
            with suppress(UnavailableError):
                if self._probe(place, self.positions[place] or 0) is not None:
                    self._search(place)

    def _set_caution(self, caution: int) -> None:
        self._caution, self._cautious_until = caution, time.monotonic() + self._turn_seconds
        self._served.clear()

    def _end_turn(self) -> None:
        """Rests the partitions that had their share of the fetches of one batch. librdkafka keeps choosing those."""
        waiting = {place: self._served[place] for place in self.positions.keys() - self._resting if self.lags[place]}
        share = max(1, sum(waiting.values()) / max(1, len(waiting)))
        busy = {place for place, runs in waiting.items() if runs >= share and self._caution == _ONE_BATCH}
        if all(waiting.values()):
            self._turn_seconds = _TURN_SECONDS
        elif not busy:
            # A partition has waited in vain, and its batch may still have been inflating.
            self._turn_seconds = min(2 * self._turn_seconds, _LONGEST_TURN_SECONDS)
        self._resting = self._resting | busy if busy else set()

    def _search(self, place: Place) -> None:
        """Looks for the end of a partition's bad batch, while the other partitions go on."""
        self._searches[place] = self._searcher.submit(self._bad_offsets, place, self.positions[place] or 0)
        self.lags[place] = 1

    def _pass_over(self, place: Place) -> list[tuple[Place, Run | Lost]]:
        self._stop()
        if not (offsets := self._searches.pop(place).result()):
            return []
        self.positions[place] = offsets.stop
        return [(place, Lost(offsets, expired=False))]

    def _bad_offsets(self, place: Place, start: int) -> range:
        """Finds a bad batch's offsets. librdkafka does not give them, but a fetch from any of them fails alike."""
        if (failure := self._probe(place, start)) is None:
            return range(0)
        limit = start + _MOST_IN_A_BATCH
        end = first_true(lambda offset: self._probe(place, offset) != failure, start + 1, limit, guess=start + 1)
        if end == limit:
            raise UnavailableError("The process that reads the inputs crashes, whatever it reads")
        return range(max(start, failure), end)

    def _probe(self, place: Place, offset: int) -> int | None:
        """Fetches from an offset. Gives None if that works, -1 if it crashes, and else where the bad batch starts."""
        with closing(self._start([(place, offset)], _ONE_BATCH, {}, **_PROBE)) as child:
            try:
                while poll := child.poll(3 * TIMEOUT_MS / 1000):
                    for _, event in poll.events:
                        if isinstance(event, Trouble):
                            raise UnavailableError(f"Cannot read {place[0]}: {event.text}")
                        return event.first_offset if isinstance(event, BadBatch) else None
            except _CrashError:
                return -1
        raise UnavailableError(f"Kafka does not serve {place[0]} partition {place[1]} offset {offset}")

    def _start(
        self, positions: list[tuple[Place, int]], caution: int, unpackers: dict[str, Unpacker], **more: Any
    ) -> _Child:
        settings = self._settings | _FETCHES[caution] | more
        # A record at a time, or a crash could take those before the bad batch with it, again and again.
        return _Child(Job(settings, positions, unpackers, at_once=1 if caution == _ONE_BATCH else 2000))

    def _stop(self) -> None:
        if self._child:
            self._child.close()
        self._child = None
