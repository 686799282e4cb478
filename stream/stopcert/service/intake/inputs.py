"""Intake's consumer: gives the input topics' records, decoded, in the order in which they were sent."""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError

from stopcert.service.connecting import client_options
from stopcert.service.intake.arrivals import Arrivals, MatterNumbers
from stopcert.service.intake.backlog import Backlog
from stopcert.service.intake.batches import Batch, give_batches
from stopcert.service.intake.decoding import Decoding
from stopcert.service.intake.merging import Merge, count_records, in_order, next_offset
from stopcert.service.intake.pieces import Piece
from stopcert.service.intake.waiting import until_done
from stopcert.service.metrics import Metrics
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS, Settings
from stopcert.wire.times import now_micros

log = logging.getLogger(__name__)

# Shared among the partitions. One that has its share decoded waits until the others have caught up with it.
_HELD_BYTES = 8 * 1024 * 1024
# A partition that gives nothing for this long, such as one with no leader, stops holding the others back.
_PATIENCE_SECONDS = 10


@dataclass
class Taken:
    pieces: list[Arrivals] = field(default_factory=list)
    size: int = 0
    # By topic.
    records: Counter[str] = field(default_factory=Counter)
    # To commit once the pieces are written.
    offsets: dict[Any, int] = field(default_factory=dict)


class Inputs:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._topics = settings.topics
        self._readers = settings.inputs
        self._group = settings.intake_group
        self._metrics = metrics
        self.matters = MatterNumbers()
        self._backlogs: dict[Any, Backlog] = {}
        self._merge: Merge[Any] = Merge()
        self._ends_at_sample: dict[Any, int] = {}
        self._awaited_since: dict[Any, float] = {}
        self._committed: dict[Any, int] = {}
        self._has_work = False
        # Records that are on the broker or held here, and not yet given out.
        self.lag = 0
        self._consumer = AIOKafkaConsumer(
            self._topics.gold_samples,
            *settings.decision_topics,
            **client_options(settings.cluster),
            group_id=self._group,
            enable_auto_commit=False,
            # "earliest" would pass over expired records in silence.
            auto_offset_reset="none",
            # Decisions from aborted transactions would give false certificates.
            isolation_level="read_committed",
            session_timeout_ms=SESSION_SECONDS * 1000,
            heartbeat_interval_ms=HEARTBEAT_SECONDS * 1000,
            metadata_max_age_ms=10_000,
            # A resumed partition waits for the fetch in flight.
            fetch_max_wait_ms=100,
        )

    async def open(self) -> None:
        await self._consumer.start()
        give_batches(self._consumer)

    async def close(self) -> None:
        await self._consumer.stop()

    async def take(self, taken: Taken, wait_ms: int) -> None:
        """Adds to `taken` what is next in order, which may be nothing."""
        consumer, merge = self._consumer, self._merge
        fetched = await self._fetch(0 if self._has_work else min(wait_ms, 10) if merge.held else wait_ms)
        if any(place.topic == self._topics.gold_samples for place in fetched):
            # A prefetch can be old. A sample must wait for every decision that is on the broker by now.
            self._ends_at_sample = await consumer.end_offsets(list(consumer.assignment()))
        self._keep(fetched)
        # Before any decoding, during which the consumer may rebalance or fetch more.
        unread, positions = await self._unread()
        # What is held is uncommitted, so after a rebalance it is fetched again: here, or by the new owner.
        for place in self._backlogs.keys() - unread.keys():
            del self._backlogs[place]
            merge.held.pop(place, None)
        waiting = [place for place, backlog in self._backlogs.items() if backlog]
        for place in waiting:
            await self._open(place, _HELD_BYTES // max(4, len(waiting)))
        self._pause_the_full()

        behind = [place for place, count in unread.items() if count != 0 or self._backlogs.get(place)]
        now = time.monotonic()
        since = self._awaited_since = {p: self._awaited_since.get(p, now) for p in behind if p not in merge.held}
        released = merge.release([p for p in behind if now - since.get(p, now) < _PATIENCE_SECONDS])
        for place, arrivals in released.items():
            taken.offsets[place] = next_offset(arrivals)
            taken.records[place.topic] += count_records(arrivals)
            taken.size += arrivals.size
        for place, position in positions.items():
            # Passes transaction markers, and gives a new partition its first offset. Else their expiry would be
            # taken for lost input, or lost input go unnoticed.
            if position != self._committed.get(place) and place not in merge.held and not self._backlogs.get(place):
                taken.offsets[place] = position
        if released:
            taken.pieces.append(in_order(released.values()))

        unopened = sum(map(len, self._backlogs.values()))
        self._has_work = bool(released and unopened)
        self.lag = sum(filter(None, unread.values())) + unopened + sum(map(len, merge.held.values()))

    async def commit(self, offsets: dict[Any, int]) -> None:
        try:
            await self._consumer.commit(offsets)
            self._committed |= offsets
        except KafkaError as error:
            # The partitions' next owner reads the batch again, and repeats change nothing.
            log.info("Intake could not commit its position: %s", type(error).__name__)

    async def _fetch(self, wait_ms: int) -> dict[Any, list[Batch]]:
        try:
            return dict(await self._consumer.getmany(timeout_ms=wait_ms))
        except NoOffsetForPartitionError as error:
            # All of them at once: one error at a time would take a fetch for each partition.
            unfetched = [place for place, end in self._fetched_ends().items() if end is None]
            new = [place for place in unfetched if await self._consumer.committed(place) is None]
            await self._consumer.seek_to_beginning(*{error.args[0], *new})
        except OffsetOutOfRangeError as error:
            [(place, offset)] = error.args[0].items()
            await self._resume_at_start(place, offset)
        return {}

    def _keep(self, fetched: dict[Any, list[Batch]]) -> None:
        for place, batches in fetched.items():
            if place not in self._backlogs or batches[0].start < self._backlogs[place].end:
                self._merge.held.pop(place, None)
                self._backlogs[place] = Backlog()
            self._backlogs[place].add(batches)

    def _pause_the_full(self) -> None:
        consumer = self._consumer
        full = {place for place, backlog in self._backlogs.items() if backlog.is_full()} & consumer.assignment()
        consumer.pause(*full)
        consumer.resume(*consumer.paused().difference(full))

    async def _open(self, place: TopicPartition, room: int) -> None:
        pieces = []
        room -= self._merge.held[place].size if place in self._merge.held else 0
        while room > 0 and (piece := self._backlogs[place].next_piece()):
            pieces.append(await self._decode(place, piece))
            room -= pieces[-1].size
        if pieces:
            self._merge.add(place, pieces)

    async def _decode(self, place: TopicPartition, piece: Piece) -> Arrivals:
        """Planning a large sample takes seconds, and a mapping may ask a schema registry; heartbeats must go on."""
        decoding = Decoding(place.topic, place.partition, self.matters, now_micros())
        if place.topic == self._topics.gold_samples:
            return await asyncio.to_thread(decoding.requests, piece)
        if reader := self._readers.get(place.topic):
            return await until_done(lambda: asyncio.to_thread(decoding.decisions, piece, reader))
        return decoding.decisions(piece)

    async def _resume_at_start(self, place: TopicPartition, offset: int) -> None:
        await self._consumer.seek_to_beginning(place)
        start = await self._consumer.position(place)
        if start > offset:
            self._metrics.lost_records.inc(start - offset)
            log.error(
                "INPUT LOST: %s partition %d dropped offsets %d to %d before they were read. Until they are "
                "published again, counts and certificates may be wrong.",
                *(place.topic, place.partition, offset, start - 1),
            )

    def _fetched_ends(self) -> dict[Any, int | None]:
        return {place: self._consumer.last_stable_offset(place) for place in self._consumer.assignment()}

    async def _unread(self) -> tuple[dict[Any, int | None], dict[Any, int]]:
        """By owned partition, None until its first fetch; and the positions, which are known from then on."""
        unread: dict[Any, int | None] = {}
        positions = {}
        for place, end in self._fetched_ends().items():
            if end is None:
                unread[place] = None
            else:
                positions[place] = await self._consumer.position(place)
                unread[place] = max(0, max(end, self._ends_at_sample.get(place, 0)) - positions[place])
        if not any(count != 0 for count in unread.values()):
            self._ends_at_sample = {}
        return unread, positions
