"""Warns of feeds in which an overturn can lose to the decision that it overturns."""

from collections import defaultdict
from collections.abc import Iterator

from stopcert.client.doctor.changes import Read
from stopcert.client.doctor.cluster import Finding
from stopcert.ingest.reader import MappedReader
from stopcert.wire.times import DAY_MICROS, sending_order

# Producers that share a partition overtake each other by a little, whatever their clocks say.
_SKEW_MS = 5000


def order_doubts(topic: str, reader: MappedReader, read: Read) -> Iterator[Finding]:
    kinds: dict[str, set[str]] = defaultdict(set)
    latest: dict[int, int] = {}
    skewed = False
    for record, _ in sorted(read, key=lambda each: each[0].offset):
        for matter, _, _, time, revision in reader.read(record):
            if time is not None:
                kinds[matter].add("time" if time % DAY_MICROS else "date")
            if revision is None:
                kinds[matter].add("no revision")
                latest[record.partition] = max(record.timestamp, latest.get(record.partition, 0))
                has_time_of_day = time is not None and time % DAY_MICROS
                skewed |= not has_time_of_day and latest[record.partition] - record.timestamp > _SKEW_MS
            # Those of `send` are negative, and those of `reconcile` continue the order of sending.
            elif 0 <= revision < sending_order(record.timestamp, 0) // 2:
                kinds[matter].add("revision" if time is not None else "revision alone")
    doubts = {
        "timestamps run backwards within a partition, so a producer's clock decides which decision stands. "
        "Set message.timestamp.type=LogAppendTime on the topic.": skewed,
        "some of a matter's decisions have a date alone. That counts as midnight, and loses to any time on that day. "
        "Give each its time of day.": any({"date", "time"} <= each for each in kinds.values()),
        "only some of a matter's decisions have a revision. At equal times those lose to the rest. "
        "Give one to all, or to none.": any({"revision", "no revision"} <= each for each in kinds.values()),
        "decisions have a revision and no time. A revision only breaks ties, so the one sent last stands. "
        "Give each its time.": any("revision alone" in each for each in kinds.values()),
    }
    for text, found in doubts.items():
        if found:
            yield Finding("records", "warning", f"{topic}: {text}")
