"""Sorts a batch of input records into log records and dead letters. No I/O."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from stopcert.core.entries import Decisions
from stopcert.events.dead_letters import DeadLetter
from stopcert.events.decisions import decode_decision
from stopcert.events.log import encode_decisions, encode_registration
from stopcert.events.records import MAX_RECORD_BYTES, BadRecordError
from stopcert.events.samples import decode_sample, to_registration
from stopcert.events.times import FUTURE_ALLOWANCE


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


@dataclass
class Batch:
    """`now` is in microseconds. Give it the samples first, and then the decisions."""

    now: int
    dead_letters: list[DeadLetter] = field(default_factory=list)
    # By matter: the record timestamp and log record of each registration.
    _samples: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    # By matter: the decisions before each registration, and last those after them all.
    _decisions: dict[str, list[Decisions]] = field(default_factory=dict)

    def add_samples(self, records: Iterable[Record]) -> None:
        for record in records:
            try:
                time = min(max(record.timestamp, 0) * 1000, self.now)
                entry = to_registration(decode_sample(record.value), time)
                value = encode_registration(entry)
                if len(value) > MAX_RECORD_BYTES:
                    detail = f"In the log the sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}."
                    raise BadRecordError("too_large", detail)
            except BadRecordError as error:
                self._reject(record, error, from_samples=True)
            else:
                self._samples.setdefault(entry.matter_id, []).append((record.timestamp, value))
                self._decisions.setdefault(entry.matter_id, [Decisions(entry.matter_id)])
                self._decisions[entry.matter_id].append(Decisions(entry.matter_id))

    def add_decisions(self, records: Iterable[Record]) -> None:
        latest = self.now + int(FUTURE_ALLOWANCE.total_seconds()) * 1_000_000
        for record in records:
            try:
                matter_id, document_id, code, time, revision = decode_decision(record.value)
                if time is None:
                    time = record.timestamp * 1000
                if time > latest:
                    raise BadRecordError("future_time", "The decision's time is more than 24 hours ahead.")
            except BadRecordError as error:
                self._reject(record, error, from_samples=False)
                continue
            runs = self._decisions.get(matter_id)
            if runs is None:
                runs = self._decisions[matter_id] = [Decisions(matter_id)]
            run = runs[0] if len(runs) == 1 else self._run_at(matter_id, record.timestamp)
            run.document_ids.append(document_id)
            run.codes.append(code)
            run.times.append(time)
            run.revisions.append(record.offset if revision is None else revision)

    def log_records(self) -> Iterator[tuple[str, bytes]]:
        """Each with its matter, in the order in which the ledger must see them."""
        for matter_id, runs in self._decisions.items():
            samples = self._samples.get(matter_id, [])
            for index, run in enumerate(runs):
                if run.codes:
                    yield from ((matter_id, value) for value in encode_decisions(run))
                if index < len(samples):
                    yield matter_id, samples[index][1]

    def _run_at(self, matter_id: str, timestamp: int) -> Decisions:
        """Two topics have no common order, so record timestamps place a decision among the samples.

        A decision never goes before one that was read earlier: that would change the review's order.
        """
        runs = self._decisions[matter_id]
        by_time = sum(sent <= timestamp for sent, _ in self._samples[matter_id])
        in_use = max((index for index, run in enumerate(runs) if run.codes), default=0)
        return runs[max(by_time, in_use)]

    def _reject(self, record: Record, error: BadRecordError, *, from_samples: bool) -> None:
        self.dead_letters.append(
            DeadLetter(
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
        )
