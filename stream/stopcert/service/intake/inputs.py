"""Gives the records of the partitions that this worker owns, decoded, in the order in which they were sent."""

import logging
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stopcert.client.feed import Feed, Lost, Place
from stopcert.client.fetcher import Run
from stopcert.core.errors import UnavailableError
from stopcert.ingest.arrivals import CODE, DEAD, MATTER, OFFSET, REQUEST, SENT, Arrivals, MatterNumbers
from stopcert.ingest.batch import Batch
from stopcert.ingest.reader import with_plain_input
from stopcert.service.intake.group import Group
from stopcert.service.intake.merging import Merge
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.log import encode_entry
from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError, Record
from stopcert.wire.samples import decode_request
from stopcert.wire.times import now_micros

log = logging.getLogger(__name__)

# While this many records wait, intake reads on, so that a matter's log record is worth what it costs to handle.
_BACKLOG_RECORDS = 5000
_BATCH_RECORDS = 100_000
_RECORDS_A_MATTER = 400
_BATCH_BYTES = 128 * 1024 * 1024
_BATCH_SECONDS = 2
_WAIT_SECONDS = 0.1
# What an arrival takes beside its record's bytes.
_ARRIVAL_BYTES = 100
# Shared among the partitions. One that holds its share is paused until the others have caught up with it.
_HELD_BYTES = 128 * 1024 * 1024
# A partition that gives nothing for this long, such as one with no leader, stops holding the others back.
_PATIENCE_SECONDS = 10
# How often the topics' ids are checked while no record comes.
_CONFIRM_SECONDS = 5


@dataclass(frozen=True)
class Taken:
    arrivals: Arrivals | None
    # By topic.
    records: Counter[str]
    # To commit once the arrivals are written, unless a rebalance has replaced `owned`.
    offsets: dict[Place, int | None]
    owned: list[Place]
    # Of the topics that the offsets belong to.
    topic_ids: dict[str, str]


class Inputs:
    """Its methods block, and take one caller at a time."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._readers = with_plain_input(settings.inputs, settings.topics.reviewed_documents)
        self._metrics = metrics
        self.matters = MatterNumbers()
        unpackers = {topic: reader.batches for topic, reader in self._readers.items() if reader.batches}
        self._feed = Feed(settings.cluster, settings.intake_group, unpackers)
        self._group = Group(settings)
        self._paused: set[Place]
        self._unconfirmed: bool
        self._topic_ids: dict[str, str] = {}
        self._confirm_at = 0.0
        self._committed: dict[Place, int | None] = {}
        self._start_anew([], {})

    def take(self) -> Taken:
        """Gives what is next in order, which may be nothing. After an UnavailableError it can be called again."""
        self._group.check()
        if (owned := self._group.owned) is not self._owned:
            self._topic_ids = self._group.topic_ids(owned)
            self._committed = self._group.committed(owned) if owned else {}
            self._start_anew(owned, self._committed)
        try:
            self._unconfirmed = self._unconfirmed or self._gather()
        finally:
            self._show_lag()
        if self._unconfirmed:
            self._confirm_topics()
        elif time.monotonic() > self._confirm_at:
            with suppress(UnavailableError):
                self._confirm_topics()
        awaited = self._awaited()
        released, share = self._merge.release(awaited), _HELD_BYTES // max(1, len(awaited))
        self._paused = {place for place, size in self._merge.sizes().items() if size > share or place in self._paused}
        records = Counter[str]()
        for (topic, _), arrivals in released.items():
            # One record may have given several arrivals.
            records[topic] += int(np.count_nonzero(np.diff(arrivals.numbers[OFFSET]))) + 1
        together = Arrivals.joined(list(released.values()), by=SENT) if released else None
        return Taken(together, records, self._untaken(), owned, self._topic_ids)

    def commit(self, taken: Taken) -> None:
        """Commits past what was taken, which must have been written.

        It passes transaction markers too, and gives a new partition its first offset. Otherwise their expiry would be
        taken for lost input, or lost input would go unnoticed.
        """
        offsets = {p: at for p, at in taken.offsets.items() if at is not None and at != self._committed.get(p)}
        with suppress(UnavailableError):
            # An offset of a topic that has since been made anew would pass over the new topic's records.
            same = dict(self._group.topic_ids(offsets).items() & taken.topic_ids.items())
            offsets = {place: at for place, at in offsets.items() if place[0] in same}
            if offsets and self._group.commit(taken.owned, offsets):
                self._committed |= offsets
        self._show_lag()

    def close(self) -> None:
        self._feed.close()
        self._group.close()

    def _start_anew(self, owned: list[Place], positions: dict[Place, int | None]) -> None:
        """Drops what is held. It is uncommitted, so it is fetched again: here, or by its new owner."""
        self._owned = owned
        self._feed.assign(positions)
        self._unread: deque[tuple[Place, Run | Lost]] = deque()
        self._merge = Merge()
        # Whether records have come since the topics' ids were last checked.
        self._unconfirmed = False
        self._paused = set()
        self._ends_at_sample: dict[Place, int] = {}
        self._heard_at = dict.fromkeys(owned, time.monotonic())

    def _untaken(self) -> dict[Place, int | None]:
        return self._feed.positions | self._merge.first_offsets()

    def _confirm_topics(self) -> None:
        """Reads from its start any topic that was made anew. librdkafka would go on there from its old offset."""
        self._confirm_at = time.monotonic() + _CONFIRM_SECONDS
        now = self._group.topic_ids(self._owned)
        remade = [topic for topic, known in self._topic_ids.items() if now.get(topic, known) != known]
        self._topic_ids, self._unconfirmed = self._topic_ids | now, False
        if remade:
            log.warning("Deleted and made anew, and so read from the start: %s.", ", ".join(remade))
            starts = dict.fromkeys(place for place in self._owned if place[0] in remade)
            self._committed |= starts
            self._start_anew(self._owned, self._untaken() | starts)

    def _gather(self) -> bool:
        """Decodes all that has come and, in a backlog, what follows it, up to a batch. Says whether any record came."""
        count, size, wait, deadline = 0, 0, _WAIT_SECONDS, time.monotonic() + _BATCH_SECONDS
        while self._unread or self._fetch(wait):
            has_sample = False
            while self._unread:
                place, item = self._unread[0]
                arrivals = self._read(place, item)
                own_size = (item.size if isinstance(item, Run) else 0) + _ARRIVAL_BYTES * len(arrivals)
                if arrivals:
                    self._merge.add(place, arrivals, own_size)
                # Only now, since a mapping may have failed to reach its schema registry.
                self._unread.popleft()
                count, size, self._heard_at[place] = count + len(arrivals), size + own_size, time.monotonic()
                has_sample |= place[0] not in self._readers
            if has_sample:
                # A sample must wait for every decision that is on the brokers by now.
                self._ends_at_sample = self._group.ends(self._owned)
            waiting = sum(lag for place, lag in self._feed.lags.items() if place not in self._paused)
            wait = _WAIT_SECONDS if waiting >= _BACKLOG_RECORDS else 0
            enough = count >= max(_BATCH_RECORDS, _RECORDS_A_MATTER * len(self.matters)) or size >= _BATCH_BYTES
            if enough or time.monotonic() > deadline:
                break
        return count > 0

    def _fetch(self, seconds: float) -> bool:
        self._unread += self._feed.poll(seconds, self._paused)
        return bool(self._unread)

    def _awaited(self) -> list[Place]:
        """Gives the partitions that may yet bring something earlier than what is held."""
        feed, now, awaited = self._feed, time.monotonic(), []
        for place in self._owned:
            behind = feed.lags[place] > 0 or (feed.positions[place] or 0) < self._ends_at_sample.get(place, 0)
            if not behind or place in self._paused or place in feed.resting:
                self._heard_at[place] = now
            if (behind or place in self._paused) and now - self._heard_at[place] < _PATIENCE_SECONDS:
                awaited.append(place)
        return awaited

    def _show_lag(self) -> None:
        """Counts what is not yet fetched, and what is fetched and not committed, wherever that is held up."""
        fetched = sum(max(0, (at or 0) - (self._committed[place] or 0)) for place, at in self._feed.positions.items())
        self._metrics.lag.labels("intake").set(sum(self._feed.lags.values()) + fetched)

    def _read(self, place: Place, item: Run | Lost) -> Arrivals:
        reader = self._readers.get(place[0])
        if isinstance(item, Run):
            batch = item.unpacked
            if not isinstance(batch, Batch):
                batch = Batch(Arrivals.of([]), [], list(map(Record.of, batch)))
            return reader.finish(batch, self.matters, now_micros()) if reader else requests(batch.unusual, self.matters)
        first, last = item.offsets[0], item.offsets[-1]
        self._metrics.lost_records.inc(len(item.offsets))
        log.error(
            "INPUT LOST: %s partition %d %s offsets %d to %d %s. Until they are published again, counts and "
            "certificates may be wrong.",
            *(*place, "dropped" if item.expired else "holds", first, last),
            "before they were read" if item.expired else "in a batch that cannot be read",
        )
        if item.expired:
            return Arrivals.of([])
        named = reader.matters(Record(*place, first, -1, None, None, ())) if reader else []
        letter = DeadLetter.of_batch(*place, item.offsets, named, mapped=bool(reader and not reader.plain))
        return Arrivals.of([((-1, first, 0, DEAD, 0, 0), letter)])


def requests(records: list[Record], matters: MatterNumbers) -> Arrivals:
    """Reads records of the samples topic: each gives its log record, or a dead letter."""
    arrivals = Arrivals.filtered([each.offset for each in records], [each.timestamp for each in records])
    for row, record in enumerate(records):
        try:
            entry = decode_request(record.value, min(max(record.timestamp, 0) * 1000, now_micros()))
            if len(value := encode_entry(entry)) > MAX_RECORD_BYTES:
                detail = f"In the log the sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}."
                raise BadRecordError("too_large", detail)
            arrivals.numbers[MATTER, row], arrivals.numbers[CODE, row] = matters[entry.matter_id], REQUEST
            arrivals.items[row] = value
        except BadRecordError as error:
            arrivals.items[row], arrivals.numbers[CODE, row] = DeadLetter.of(record, error, secret=True), DEAD
    return arrivals
