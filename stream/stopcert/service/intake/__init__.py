"""Intake: read a batch, sort it, write the log and the dead letters, and only then commit."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from stopcert.core.entries import EVERY_MATTER, DeadLetters, Packed, Switch
from stopcert.core.errors import UnavailableError
from stopcert.core.index.texts import Texts
from stopcert.ingest.arrivals import CODE, DEAD, FILTERED, MATTER, OFFSET, REQUEST, SENT, Arrivals
from stopcert.service.intake.ended import Ended
from stopcert.service.intake.inputs import Inputs, Taken
from stopcert.service.ledger import Ledger
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.service.writer import LogWriter, Outgoing, TooLargeError, Writer
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.log import encode_entry, encode_packed
from stopcert.wire.times import sending_order

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_SECONDS = 2
# At usual sizes this many decisions fit in one log record, so none is encoded twice.
_RUN_DECISIONS = 8000


class Intake:
    def __init__(
        self, settings: Settings, metrics: Metrics, ledger: Ledger, ended: Ended, *, first_start: bool
    ) -> None:
        """At the `first_start`, the log is empty, so input that has expired was never ours to read."""
        self._settings = settings
        self._first_start = first_start
        self._metrics = metrics
        self._log = LogWriter(settings.cluster, settings.topics.matter_log, ledger.log.partitions)
        self._dead_letters = Writer(settings.cluster, settings.topics.dead_letters)
        self._ledger = ledger
        self._ended = ended
        # The last offset of the latest write to each partition of the log.
        self._written: dict[int, int] = {}
        self._switched = {EVERY_MATTER}
        self._stopping = False

    def stop(self) -> None:
        """Lets run() return after the batch in hand, so that a clean stop repeats no dead letter."""
        self._stopping = True

    async def run(self) -> None:
        # One thread, so that closing waits for a call that a cancellation has left running.
        thread = ThreadPoolExecutor(1)
        in_thread = partial(asyncio.get_running_loop().run_in_executor, thread)
        inputs = Inputs(self._settings, self._metrics, self._ended, first_start=self._first_start)
        async with AsyncExitStack() as stack:
            stack.callback(thread.shutdown, wait=False)
            for close in (self._log.close, self._dead_letters.close):
                stack.push_async_callback(close)
            stack.push_async_callback(lambda: asyncio.shield(in_thread(inputs.close)))
            await self._log.open()

            def take() -> asyncio.Task[Taken]:
                return asyncio.create_task(_until_done(lambda: in_thread(inputs.take)))

            taking = take()
            stack.callback(lambda: taking.cancel())
            while not self._stopping:
                # The next batch is decoded while this one waits for the broker.
                taken, taking = await taking, take()
                if taken.arrivals:
                    # Unchecked, a burst would fill the stream's queue and delay every certificate.
                    await self._ledger.follow(self._written)
                    arrivals = await self._ended.sift(taken.arrivals, inputs.matters.names)
                    await self._write(arrivals, inputs.matters.names)
                    self._count(arrivals, taken.records)
                    self._metrics.ignored.inc(len(taken.arrivals) - len(arrivals))
                await in_thread(inputs.commit, taken)

    async def _write(self, arrivals: Arrivals, matter_ids: list[str]) -> None:
        letters = dead_letters(arrivals)
        records = [*_letter_counts(letters), *log_records(arrivals, matter_ids)]
        # Intake does not know what the log holds, and a second Switch changes nothing.
        new = dict.fromkeys(matter_id for matter_id, _ in records if matter_id not in self._switched)
        switches = [(matter_id, encode_entry(Switch(matter_id))) for matter_id in new]
        self._written = await _until_done(lambda: self._log.append(switches + records))
        self._switched.update(new)
        await _until_done(lambda: self._bury(letters))

    async def _bury(self, letters: list[DeadLetter]) -> None:
        try:
            await self._dead_letters.write([_outgoing(letter) for letter in letters])
        except TooLargeError:
            # The topic's own limit is lower than ours. One at a time shows which letters must be cut.
            for letter in letters:
                try:
                    await self._dead_letters.write([_outgoing(letter)])
                except TooLargeError:
                    await self._dead_letters.write([_outgoing(letter, cut=True)])

    def _count(self, arrivals: Arrivals, records: Counter[str]) -> None:
        samples, letters = records[self._settings.topics.gold_samples], dead_letters(arrivals)
        self._metrics.records.labels("samples").inc(samples)
        self._metrics.records.labels("decisions").inc(records.total() - samples)
        self._metrics.filtered.inc(int(np.count_nonzero(arrivals.numbers[CODE] == FILTERED)))
        for reason, count in Counter(letter.reason for letter in letters).items():
            self._metrics.dead_letters.labels(reason).inc(count)
        if letters:
            first = letters[0]
            log.warning(
                "Dead letters: %d. The first is %s partition %d offset %d: %s",
                *(len(letters), first.topic, first.partition, first.offset, first.detail),
            )


async def _until_done(attempt: Callable[[], Awaitable[Result]]) -> Result:
    """Waits out what is unavailable, since intake never passes a record that is neither logged nor dead-lettered."""
    while True:
        try:
            return await attempt()
        except UnavailableError as error:
            log.error("%s. Intake waits, and tries again.", str(error).rstrip("."))
            await asyncio.sleep(_RETRY_SECONDS)


def log_records(arrivals: Arrivals, matter_ids: list[str]) -> Iterator[tuple[str, bytes]]:
    """Gives the log's records, each with its matter, in the order in which the ledger must see them."""
    numbers = arrivals.numbers
    rows = np.flatnonzero(numbers[CODE] >= REQUEST)
    if not len(rows):
        return
    # numpy sorts narrow integers by radix, in linear time.
    matters = numbers[MATTER, rows].astype(np.min_scalar_type(len(matter_ids)))
    order = matters.argsort(kind="stable")
    rows, matters = rows[order], matters[order]
    requests = numbers[CODE, rows] == REQUEST
    cuts = np.flatnonzero((matters[1:] != matters[:-1]) | requests[1:] | requests[:-1]) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(rows)]):
        matter_id = matter_ids[matters[start]]
        if requests[start]:
            yield matter_id, arrivals.items[rows[start]]
            continue
        for first in range(start, stop, _RUN_DECISIONS):
            run = rows[first : min(stop, first + _RUN_DECISIONS)]
            codes, times, revisions = (column.take(run) for column in numbers[CODE:])
            ids = Texts.of(arrivals.items[run].tolist())
            sent = sending_order(numbers[SENT].take(run), numbers[OFFSET].take(run))
            entry = Packed(matter_id, ids, codes.astype(np.int8), times, revisions, sent)
            yield from ((matter_id, value) for value in encode_packed(entry))


def dead_letters(arrivals: Arrivals) -> list[DeadLetter]:
    return list(arrivals.items[arrivals.numbers[CODE] == DEAD])


def _letter_counts(letters: list[DeadLetter]) -> Iterator[tuple[str, bytes]]:
    """Gives the log records that tell each matter which dead letters name it."""
    named = defaultdict(set)
    for letter in letters:
        for matter_id in letter.matters:
            named[matter_id, letter.topic, letter.partition].add(letter.offset)
    for place, unordered in named.items():
        offsets = sorted(unordered)
        for first in range(0, len(offsets), _RUN_DECISIONS):
            yield place[0], encode_entry(DeadLetters(*place, offsets[first : first + _RUN_DECISIONS]))


def _outgoing(letter: DeadLetter, *, cut: bool = False) -> Outgoing:
    """Sends a letter by its input partition, so that those of one partition stay in order."""
    return Outgoing(*letter.record(cut=cut), letter.partition)
