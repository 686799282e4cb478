"""Sorts a batch of input records into log records and dead letters. No I/O."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from stopcert.core.entries import Decisions
from stopcert.events.dead_letters import DeadLetter
from stopcert.events.decisions import decode_decision
from stopcert.events.log import encode_decisions, encode_registration
from stopcert.events.records import MAX_RECORD_BYTES, BadRecordError
from stopcert.events.samples import decode_sample, to_registration
from stopcert.events.times import latest_allowed


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


@dataclass
class Sorted:
    # Each with its matter, in the order in which the ledger must see them.
    log_records: list[tuple[str, bytes]] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)

    def add(self, run: Decisions) -> None:
        self.log_records += ((run.matter_id, value) for value in encode_decisions(run))


def sort_batch(records: Iterable[Record], samples_topic: str, now: int) -> Sorted:
    """`now` is in microseconds."""
    result = Sorted()
    runs: dict[str, Decisions] = {}
    latest = latest_allowed(now)
    for record in records:
        try:
            if record.topic == samples_topic:
                matter_id, value = _registration(record, now)
                if matter_id in runs:
                    result.add(runs.pop(matter_id))
                result.log_records.append((matter_id, value))
                continue
            matter_id, document_id, code, time, revision = decode_decision(record.value)
            if time is None:
                time = _sent_at(record)
            if time > latest:
                raise BadRecordError("future_time", "The decision's time is more than 24 hours ahead.")
        except BadRecordError as error:
            result.dead_letters.append(_dead_letter(record, error, from_samples=record.topic == samples_topic))
            continue
        run = runs.get(matter_id)
        if run is None:
            run = runs[matter_id] = Decisions(matter_id)
        run.document_ids.append(document_id)
        run.codes.append(code)
        run.times.append(time)
        run.revisions.append(record.offset if revision is None else revision)
    for run in runs.values():
        result.add(run)
    return result


def _sent_at(record: Record) -> int:
    """A negative timestamp means that the record has none."""
    return max(record.timestamp, 0) * 1000


def _registration(record: Record, now: int) -> tuple[str, bytes]:
    entry = to_registration(decode_sample(record.value), min(_sent_at(record), now))
    value = encode_registration(entry)
    if len(value) > MAX_RECORD_BYTES:
        detail = f"In the log the sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}."
        raise BadRecordError("too_large", detail)
    return entry.matter_id, value


def _dead_letter(record: Record, error: BadRecordError, *, from_samples: bool) -> DeadLetter:
    return DeadLetter(
        topic=record.topic,
        partition=record.partition,
        offset=record.offset,
        timestamp_ms=record.timestamp,
        key=record.key,
        value=record.value,
        reason=error.reason,
        detail=str(error),
        from_samples=from_samples,
    )
