"""Writes the settled entries that let a matter's verdict change.

A pass notes the changes that are due, and only then the end of every input partition. Once intake has committed past
those ends, the log holds all that was sent before the changes fell due, and each gets its entry. The fold ignores an
entry that a setback has outdated, and a new pass follows. Nothing here is stored, so a crash only repeats a pass.
"""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NoReturn

from confluent_kafka import OFFSET_END, Consumer, KafkaException

from stopcert.client.connection import librdkafka_settings
from stopcert.client.feed import Place
from stopcert.core.entries import InputMissing, Settled
from stopcert.core.errors import UnavailableError
from stopcert.core.matter import Matter
from stopcert.service.intake.group import ask_offsets
from stopcert.service.ledger import Ledger
from stopcert.service.settings import Settings
from stopcert.service.writer import LogWriter, partition_of
from stopcert.wire.log import encode_entry
from stopcert.wire.times import now_micros

log = logging.getLogger(__name__)

# With a question to Kafka under way, a withdrawal still comes within 10 s.
_WITHDRAWAL_SECONDS = 7
_ASK_SECONDS = 2
# Between questions, a pass waits this share of its age, within these limits.
_PAUSE_SHARE, _LEAST_PAUSE, _MOST_PAUSE = 0.1, 0.01, 0.25
_COMPLAIN_SECONDS = 30


class _MissingInputError(UnavailableError):
    def __init__(self, topic: str) -> None:
        super().__init__(f"the input {topic} does not exist, or may not be read")
        self.topic = topic


class _Positions:
    """Asks Kafka where the inputs end, and how far intake has come. It blocks, and does not join intake's group."""

    def __init__(self, settings: Settings) -> None:
        self._topics = settings.input_topics
        # So an end is the high watermark, and an open transaction hides nothing.
        uncommitted = {"isolation.level": "read_uncommitted", "enable.auto.commit": False}
        self._consumer = Consumer(librdkafka_settings(settings.cluster, settings.intake_group) | uncommitted)

    def ends(self) -> dict[Place, int]:
        """Gives the end of each partition that has ever held a record."""
        places = []
        for name in self._topics:
            # Asked afresh, since a partition that was just added may hold an overturn.
            topic = self._consumer.list_topics(name, _ASK_SECONDS).topics[name]
            if topic.error:
                raise _MissingInputError(name)
            places += [(name, number) for number in topic.partitions]
        ends = ask_offsets(self._consumer.offsets_for_times, places, _ASK_SECONDS, OFFSET_END)
        if len(ends) < len(places) or min(ends.values()) < 0:
            raise UnavailableError("Kafka does not give the end of every input")
        return {place: end for place, end in ends.items() if end}

    def reached(self, ends: Mapping[Place, int]) -> bool:
        # Its reports of failed connections would otherwise pile up.
        self._consumer.poll(0)
        committed = ask_offsets(self._consumer.committed, ends, _ASK_SECONDS)
        return all(committed[place] >= end for place, end in ends.items())

    def close(self) -> None:
        self._consumer.close()


class Settler:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._ledger = ledger
        self._log = LogWriter(settings.cluster, settings.topics.matter_log, ledger.log.partitions)
        self._positions = _Positions(settings)
        # One thread, so that closing waits for a call that a cancellation has left running.
        self._thread = ThreadPoolExecutor(1)
        # Since when each matter's withdrawal has been due.
        self._withdrawing: dict[str, float] = {}
        # The offset of the last entry written to each partition of the log.
        self._written: dict[int, int] = {}
        self._missing: str | None = None
        self._complain_at = 0.0

    async def run(self) -> NoReturn:
        try:
            await self._log.open()
            # Connects, so that the first certificate does not wait for that.
            with suppress(KafkaException, UnavailableError):
                await self._reached(await self._ends())
            while True:
                self._ledger.fell_due.clear()
                due = self._due()
                if noted := [Settled(each.matter_id, 0, each.due, each.setbacks) for each in due if each.due]:
                    await self._pass(noted)
                elif self._ledger.short_of(self._written):
                    await self._ledger.follow(self._written)
                else:
                    await self._ledger.fell_due.wait()
        finally:
            self._thread.submit(self._positions.close)
            self._thread.shutdown(wait=False)
            await self._log.close()

    async def _pass(self, noted: list[Settled]) -> None:
        started = time.monotonic()
        ends: dict[Place, int] = {}
        while True:
            age = time.monotonic() - started
            with self._patient(age):
                # Any end that is read after the note will do, and a remade topic may never reach its old one.
                if not ends or age > _ASK_SECONDS:
                    ends = {place: min(end, ends.get(place, end)) for place, end in (await self._ends()).items()}
                if await self._reached(ends):
                    return await self._append([replace(entry, time=now_micros()) for entry in noted])
            with self._patient(age):
                await self._append(list(self._meanwhile()))
            await asyncio.sleep(min(max(_PAUSE_SHARE * age, _LEAST_PAUSE), _MOST_PAUSE))

    def _due(self) -> list[Matter]:
        """Returns the matters in which a change is due, and notes when a withdrawal first fell due.

        Where the ledger has yet to fold the last entries, only withdrawals count. The others' entries may be among
        those, and writing them again would lengthen the backlog faster than it is folded.
        """
        due, now = self._ledger.due(), time.monotonic()
        names = (matter.matter_id for matter in due if matter.due == "withdrawal")
        self._withdrawing = {name: self._withdrawing.get(name, now) for name in names}
        if behind := self._ledger.short_of(self._written):
            count = self._ledger.log.partitions
            due = [one for one in due if one.due == "withdrawal" or partition_of(one.matter_id, count) not in behind]
        return due

    def _meanwhile(self) -> Iterator[Settled | InputMissing]:
        """Gives what cannot wait for the pass: a withdrawal that is overdue, and word of a missing input."""
        for matter in self._due():
            if time.monotonic() - self._withdrawing.get(matter.matter_id, float("inf")) > _WITHDRAWAL_SECONDS:
                yield Settled(matter.matter_id, now_micros(), "withdrawal")
            elif matter.missing_input != self._missing:
                yield InputMissing(matter.matter_id, self._missing)

    async def _ends(self) -> dict[Place, int]:
        try:
            ends = await asyncio.wrap_future(self._thread.submit(self._positions.ends))
        except _MissingInputError as error:
            self._missing = error.topic
            raise
        self._missing = None
        return ends

    async def _reached(self, ends: Mapping[Place, int]) -> bool:
        return await asyncio.wrap_future(self._thread.submit(self._positions.reached, ends))

    async def _append(self, entries: Sequence[Settled | InputMissing]) -> None:
        """Writes entries, and lets the ledger fold them, so that they are not written again."""
        written = await self._log.append([(entry.matter_id, encode_entry(entry)) for entry in entries])
        self._written |= written
        await self._ledger.follow(written)

    @contextmanager
    def _patient(self, age: float) -> Iterator[None]:
        """Swallows a failure of Kafka, and now and then reports one that lasts."""
        try:
            yield
        except (KafkaException, UnavailableError) as error:
            if age > _ASK_SECONDS and time.monotonic() > self._complain_at:
                log.warning("Verdicts wait for the input to settle: %s.", str(error).rstrip("."))
                self._complain_at = time.monotonic() + _COMPLAIN_SECONDS
