"""Gives the records of the partitions that this worker owns, decoded, with word of any that were lost."""

import logging
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stopcert.client.feed import Feed, Lost, Place
from stopcert.client.fetcher import Gap, Run
from stopcert.core.entries import EVERY_MATTER, Erased, InputLost, Loss, LossCause
from stopcert.core.errors import UnavailableError
from stopcert.core.gaps import describe
from stopcert.ingest.arrivals import CODE, DEAD, MATTER, OFFSET, REQUEST, SENT, Arrivals, MatterNumbers
from stopcert.ingest.batch import Batch
from stopcert.ingest.keys import keyed_by_document, skips_a_tombstone
from stopcert.ingest.reader import with_plain_input
from stopcert.service.intake.ended import Ended
from stopcert.service.intake.group import Group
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
# How often the topics' ids are checked while no record comes, and their settings while gaps do.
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

    def __init__(self, settings: Settings, metrics: Metrics, ended: Ended, *, first_start: bool) -> None:
        self._ended = ended
        self._readers = with_plain_input(settings.inputs, settings.topics.reviewed_documents)
        self._metrics = metrics
        self._first_start = first_start
        self.matters = MatterNumbers()
        unpackers = {topic: reader.batches for topic, reader in self._readers.items() if reader.batches}
        self._feed = Feed(settings.cluster, settings.intake_group, unpackers)
        self._group = Group(settings)
        self._unconfirmed: bool
        self._held: dict[Place, list[Arrivals]]
        self._losses: list[Loss]
        self._topic_ids: dict[str, str] = {}
        # By topic, whether its last keys that could be judged were safe to compact.
        self._keyed: dict[str, bool] = {}
        self._confirm_at = 0.0
        self._committed: dict[Place, int | None] = {}
        self._start_anew([], {})

    def take(self) -> Taken:
        """Gives what has come, which may be nothing. After an UnavailableError it can be called again."""
        self._group.check()
        if (owned := self._group.owned) is not self._owned:
            self._take_over(owned)
        try:
            self._unconfirmed = self._unconfirmed or self._gather()
        finally:
            self._show_lag()
        if self._unconfirmed:
            self._confirm_topics()
        elif time.monotonic() > self._confirm_at:
            with suppress(UnavailableError):
                self._confirm_topics()
        held, losses = {place: Arrivals.joined(pieces) for place, pieces in self._held.items()}, self._losses
        self._held, self._losses, self._given = {}, [], dict(self._feed.positions)
        records = Counter[str]()
        for (topic, _), arrivals in held.items():
            # One record may have given several arrivals.
            records[topic] += int(np.count_nonzero(np.diff(arrivals.numbers[OFFSET]))) + 1
        pieces = [*map(self._announce, losses), *held.values()]
        return Taken(_by_sending(pieces) if pieces else None, records, dict(self._given), owned, self._topic_ids)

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

    def _take_over(self, owned: list[Place]) -> None:
        """Starts from the committed offsets. Kafka forgets those of a group that is idle for a week."""
        self._topic_ids = self._group.topic_ids(owned)
        self._committed = self._group.committed(owned)
        starts = self._group.starts([place for place, at in self._committed.items() if at is None])
        # At once, so that a worker which finds the log begun also finds these.
        if starts and self._first_start and self._group.commit(owned, starts):
            self._committed |= starts
        self._start_anew(owned, self._committed | starts)
        for place, start in starts.items():
            if start and not self._first_start:
                self._lose(place, "position_expired", range(start))

    def _start_anew(self, owned: list[Place], positions: dict[Place, int | None]) -> None:
        """Drops what is held. It is uncommitted, so it is fetched again: here, or by its new owner."""
        self._owned = owned
        self._feed.assign(positions)
        # Where the last batch ended.
        self._given = positions
        self._unread: deque[tuple[Place, Run | Lost]] = deque()
        self._held, self._losses = {}, []
        # Whether records have come since the topics' ids were last checked.
        self._unconfirmed = False
        # By topic, for those that have shown a gap: whether it is compacted, and when that was asked.
        self._compacted: dict[str, tuple[bool | None, float]] = {}

    def _confirm_topics(self) -> None:
        """Reads from its start any topic that was made anew. librdkafka would go on there from its old offset."""
        self._confirm_at = time.monotonic() + _CONFIRM_SECONDS
        now = self._group.topic_ids(self._owned)
        remade = [topic for topic, known in self._topic_ids.items() if now.get(topic, known) != known]
        self._topic_ids, self._unconfirmed = self._topic_ids | now, False
        if remade:
            log.warning("Deleted and made anew, and so read from the start: %s.", ", ".join(remade))
            anew = [place for place in self._owned if place[0] in remade]
            self._committed |= dict.fromkeys(anew)
            losses = [loss for loss in self._losses if loss.cause == "position_expired"]
            self._start_anew(self._owned, self._given | dict.fromkeys(anew, 0))
            self._losses = losses

    def _gather(self) -> bool:
        """Decodes all that has come and, in a backlog, what follows it, up to a batch. Says whether anything came."""
        count, size, wait, deadline = 0, 0, _WAIT_SECONDS, time.monotonic() + _BATCH_SECONDS
        while self._unread or self._fetch(wait):
            while self._unread:
                place, item = self._unread[0]
                arrivals = self._read(place, item)
                if arrivals:
                    self._held.setdefault(place, []).append(arrivals)
                # Only now, since a mapping may have failed to reach its schema registry.
                self._unread.popleft()
                count += len(arrivals)
                size += (item.size if isinstance(item, Run) else 0) + _ARRIVAL_BYTES * len(arrivals)
            wait = _WAIT_SECONDS if sum(self._feed.lags.values()) >= _BACKLOG_RECORDS else 0
            enough = count >= max(_BATCH_RECORDS, _RECORDS_A_MATTER * len(self.matters)) or size >= _BATCH_BYTES
            if enough or time.monotonic() > deadline:
                break
        return bool(self._held or self._losses)

    def _fetch(self, seconds: float) -> bool:
        self._unread += self._feed.poll(seconds)
        return bool(self._unread)

    def _show_lag(self) -> None:
        """Counts what is not yet fetched, and what is fetched and not committed, wherever that is held up."""
        fetched = sum(max(0, (at or 0) - (self._committed[place] or 0)) for place, at in self._feed.positions.items())
        self._metrics.lag.labels("intake").set(sum(self._feed.lags.values()) + fetched)

    def _read(self, place: Place, item: Run | Lost) -> Arrivals:
        reader = self._readers.get(place[0])
        if isinstance(item, Run):
            # Asked first, since a batch can be read only once.
            thinned = item.gap and self._is_compacted(place[0]) and self._may_lack_decisions(place[0], item.gap)
            batch = item.unpacked
            if not isinstance(batch, Batch):
                batch = Batch(Arrivals.of([]), [], list(map(Record.of, batch)))
            if reader:
                read = reader.finish(batch, self.matters, now_micros())
            else:
                read = requests(batch.unusual, self.matters, self._ended.erased)
            if item.gap and thinned:
                self._lose(place, "compacted", item.gap.offsets)
            letters = read.items[read.numbers[CODE] == DEAD]
            if hidden := [letter.offset for letter in letters if letter.hides_decisions]:
                self._lose(place, "unreadable", range(hidden[0], hidden[-1] + 1))
            return read
        self._metrics.lost_records.inc(len(item.offsets))
        self._lose(place, "expired" if item.expired else "unreadable", item.offsets)
        if item.expired:
            return Arrivals.of([])
        named = reader.matters(Record(*place, item.offsets[0], -1, None, None, ())) if reader else []
        letter = DeadLetter.of_batch(*place, item.offsets, named, mapped=bool(reader and not reader.plain))
        return Arrivals.of([((-1, item.offsets[0], 0, DEAD, 0, 0), letter)])

    def _is_compacted(self, topic: str) -> bool:
        known, asked_at = self._compacted.get(topic, (False, float("-inf")))
        if time.monotonic() - asked_at > _CONFIRM_SECONDS:
            self._compacted[topic] = self._group.is_compacted(topic), time.monotonic()
            if self._compacted[topic][0] is None and known is not None:
                log.warning("%s has gaps. To rule out compaction, give this account DescribeConfigs on it.", topic)
        return bool(self._compacted[topic][0])

    def _may_lack_decisions(self, topic: str, gap: Gap) -> bool:
        """Tells whether compaction may have dropped a document's last record. A sample's key never names a document."""
        if (reader := self._readers.get(topic)) is None:
            return True
        records, known = list(map(Record.of, gap.records)), chain(self.matters.names, self._ended.matter_ids())
        if (keyed := keyed_by_document(reader, records, filter(None, known))) is not None:
            self._keyed[topic] = keyed
        return not self._keyed.get(topic) or skips_a_tombstone(reader, records)

    def _lose(self, place: Place, cause: LossCause, offsets: range) -> None:
        self._losses.append(Loss(place[0], self._topic_ids.get(place[0], ""), place[1], cause, offsets[0], offsets[-1]))

    def _announce(self, loss: Loss) -> Arrivals:
        log.error(
            "INPUT LOST: %s. No certificate is issued until that is acknowledged. Mend each matter with "
            "`stopcert reconcile`, and then run `stopcert acknowledge`.",
            describe(loss),
        )
        numbers = -1, loss.first, self.matters[EVERY_MATTER], REQUEST, 0, 0
        return Arrivals.of([(numbers, encode_entry(InputLost(EVERY_MATTER, loss)))])


def _by_sending(partitions: list[Arrivals]) -> Arrivals:
    """Interleaves the partitions of one batch by their timestamps. Each keeps its own order, whatever they are."""
    if len(partitions) == 1:
        return partitions[0]
    sent = np.concatenate([np.maximum.accumulate(each.numbers[SENT]) for each in partitions])
    return Arrivals.joined(partitions)[sent.argsort(kind="stable")]


def requests(records: list[Record], matters: MatterNumbers, erased: Erased) -> Arrivals:
    """Reads records of the samples topic: each gives its log record, or a dead letter."""
    arrivals = Arrivals.filtered([each.offset for each in records], [each.timestamp for each in records])
    for row, record in enumerate(records):
        try:
            entry = decode_request(record.value, min(max(record.timestamp, 0) * 1000, now_micros()))
            if erased.has(entry.matter_id):
                raise BadRecordError("invalid_id", "matter_id is that of an erased matter. Use another.")
            if len(value := encode_entry(entry)) > MAX_RECORD_BYTES:
                detail = f"In the log the sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}."
                raise BadRecordError("too_large", detail)
            arrivals.numbers[MATTER, row], arrivals.numbers[CODE, row] = matters[entry.matter_id], REQUEST
            arrivals.items[row] = value
        except BadRecordError as error:
            arrivals.items[row], arrivals.numbers[CODE, row] = DeadLetter.of(record, error, secret=True), DEAD
    return arrivals
