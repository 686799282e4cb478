"""Reads the records of one input topic. Plain reviewed documents are read by the default mapping."""

import collections.abc
import re
from collections.abc import Sequence
from contextlib import suppress

import msgspec
import numpy as np

from stopcert.core.entries import SAMPLE_CODING
from stopcert.core.errors import BadInputError, StopcertError
from stopcert.ingest.arrivals import DEAD, FILTERED, MATTER, OFFSET, Arrivals, MatterNumbers
from stopcert.ingest.batch import Batch, BatchReader
from stopcert.ingest.encodings import Decoder, Json
from stopcert.ingest.envelopes import Opened, Wrapping
from stopcert.ingest.mapping import Decided, Mapping
from stopcert.ingest.paths import ABSENT, Path
from stopcert.ingest.structs import NoStructError
from stopcert.ingest.tables import MappingTable, TopicTable, parse_input
from stopcert.wire.dead_letters import DeadLetter, HiddenOverturnError
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.records import BadRecordError, Record, parse_object
from stopcert.wire.times import DAY_MICROS, latest_allowed, sending_order

# A decision with its time and revision filled in.
Dated = tuple[str, str, int, int, int]

_DEFAULT_MAPPING = {
    "matter-field": "matter_id",
    "document-field": "document_id",
    "decision-field": "decision",
    "time-field": "reviewed_at",
    "revision-field": "revision",
    "sample": {"purpose": "sample"},
}
_ID_VALUE = re.compile(rb'\s*:\s*("(?:[^"\\]|\\.){1,3072}+"|-?\d{1,512}+(?=\s*[,}]))')


def with_plain_input(readers: collections.abc.Mapping[str, "MappedReader"], topic: str) -> dict[str, "MappedReader"]:
    """Adds the reader of the reviewed-documents `topic`, unless that has a mapping of its own."""
    table, mappings = parse_input({"topic": topic, **_DEFAULT_MAPPING}, topic)
    return {topic: MappedReader(table, mappings, Json(), plain=True), **readers}


class MappedReader:
    """A record that is bad for one of the topic's mappings is bad for all, so none of it is applied."""

    def __init__(
        self, topic: TopicTable, tables: Sequence[MappingTable], decoder: Decoder, *, plain: bool = False
    ) -> None:
        """A `plain` topic's records must also be valid reviewed documents."""
        slots: dict[Path, int] = {}
        self.topic, self.plain, self._decoder = topic, plain, decoder
        self.mappings = [Mapping(table, topic.envelope, slots) for table in tables]
        self.paths = list(slots)
        if topic.envelope not in ("cloudevents", "debezium") and any(path.root == "$event" for path in slots):
            raise BadInputError("$event needs the envelope cloudevents or debezium.")
        self._envelope: Wrapping = "plain" if plain else topic.envelope
        # It takes the usual records, where the encoding and the paths allow.
        self.batches: BatchReader | None = None
        with suppress(NoStructError):
            self.batches = None if decoder.has_schemas else BatchReader(self._envelope, tables)

    def open(self, record: Record) -> Opened:
        return Opened(record, self._envelope, self.topic.tombstone, self._decoder, self.paths)

    def read(self, record: Record) -> list[Decided]:
        """Defines how a record is read, and gives its decisions, if any.

        Raises BadRecordError, or UnavailableError while a schema registry is out of reach.
        """
        opened = self.open(record)
        if opened.empty:
            return []
        sent_at = _sent_at(record)
        if opened.deleted:
            key = set() if opened.schema.fields else opened.key_columns()
            return list(filter(None, [mapping.deleted(opened, sent_at, key) for mapping in self.mappings]))
        decisions = [decision for mapping in self.mappings for decision in _decide(mapping, opened)]
        if (before := opened.before()) is None:
            return decisions
        # A row may pass from one mapping to another that feeds the same matter.
        decided = {decision[:2] for decision in decisions}
        undone = [mapping.deleted(before, sent_at) for mapping in self.mappings if mapping.left(before, opened)]
        return [each for each in undone if each and each[:2] not in decided] + decisions

    def read_dated(self, record: Record, now: int, *, by_offset: bool = False) -> list[Dated]:
        """Reads a record as intake would at `now`. A decision's defaults are the time and the order of its sending.

        `by_offset` makes the offset the default revision, as it is for what 0.2.0 wrote to the log.
        """
        read = self.read(record)
        unordered = [at for *_, at, n in read if at is None or (n is None and not by_offset)]
        # The oldest producers send no timestamp. A time of day then orders their decisions, where a date would not.
        if any(record.timestamp > 0 or at is None or at % DAY_MICROS == 0 for at in unordered):
            _check_timestamp(record, now)
        order = record.offset if by_offset else sending_order(max(record.timestamp, 0), record.offset)
        decisions = [
            (matter, document, code, _sent_at(record) if at is None else at, order if n is None else n)
            for matter, document, code, at, n in read
        ]
        if any(decision[3] > latest_allowed(now) for decision in decisions):
            raise BadRecordError("future_time", "The decision's time is more than 24 hours ahead.")
        return decisions

    def finish(self, batch: Batch, matters: MatterNumbers, now: int) -> Arrivals:
        """Reads a batch's unusual records, with a dead letter for each bad one, and puts all in their order."""
        if batch.matter_ids:
            numbers = batch.arrivals.numbers
            numbers[MATTER] = np.array([matters[name] for name in batch.matter_ids]).take(numbers[MATTER])
        alone = Arrivals.of([column for record in batch.unusual for column in self._columns(record, matters, now)])
        return Arrivals.joined([batch.arrivals, alone], by=OFFSET)

    def _columns(self, record: Record, matters: MatterNumbers, now: int) -> list[tuple[Sequence[int], object]]:
        place = record.timestamp, record.offset
        try:
            decisions = self.read_dated(record, now)
        except BadRecordError as error:
            return [((*place, 0, DEAD, 0, 0), self.dead_letter(record, error))]
        if not decisions:
            return [((*place, 0, FILTERED, 0, 0), None)]
        return [((*place, matters[matter], *numbers), document) for matter, document, *numbers in decisions]

    def dead_letter(self, record: Record, error: BadRecordError) -> DeadLetter:
        # A plain record's letter withholds the sample's coding by its bytes, and has no use for headers.
        secret = not self.plain and self.is_secret(record)
        matters = self.matters(record)
        if not matters and isinstance(error, HiddenOverturnError):
            matters = list(dict.fromkeys(name for mapping in self.mappings for name in mapping.known_matters()))
        return DeadLetter.of(record, error, secret=secret, matters=matters, mapped=not self.plain)

    def matters(self, record: Record) -> list[str]:
        """Gives the matters that a bad record names, as far as can be told. Never raises."""
        named = []
        for mapping in self.mappings:
            opened = None
            try:
                opened = self.open(record)
                values = mapping.of_deleted(opened) if opened.deleted else opened
                if not mapping.rules_out(values):
                    named.append(mapping.matter_of(values))
            except StopcertError:
                # What a delete shows in place of its matter may be a filler, such as 0.
                with suppress(StopcertError):
                    named += [] if opened and opened.deleted else [mapping.matter_of(_Scavenged(record, self.paths))]
            with suppress(StopcertError):
                if self._envelope == "debezium" and (before := self.open(record).before()):
                    named += [] if mapping.rules_out(before) else [mapping.matter_of(mapping.of_deleted(before))]
        return list(dict.fromkeys(named))

    def is_secret(self, record: Record) -> bool:
        """Tells whether a bad record may be the sample's coding: unless it can be read far enough to show no mark."""
        try:
            return any(self._may_have_mark(mapping, record) for mapping in self.mappings if mapping.table.sample)
        except StopcertError:
            return True

    def _may_have_mark(self, mapping: Mapping, record: Record) -> bool:
        opened = self.open(record)
        if any(map(mapping.marked_as_sample, filter(None, (opened, opened.before())))):
            return True
        marks = {path: opened[self.paths.index(path)] for path, _ in mapping.table.sample}
        # A delete may carry only its key, and in a record of another shape the mark may lie elsewhere.
        incomplete = opened.deleted or opened[mapping.document] is ABSENT
        text = (record.value or b"").lower()
        return any(
            (incomplete and not value) or (value is ABSENT and _last_name(path).lower().encode() in text)
            for path, value in marks.items()
        )


class _Scavenged:
    """Finds the text or integer that follows a path's names, in a record that is refused or is broken elsewhere."""

    def __init__(self, record: Record, paths: Sequence[Path]) -> None:
        self._value, self._paths = record.value or b"", paths

    def __getitem__(self, slot: int) -> object:
        path, position = self._paths[slot], 0
        if path.root != "data" or path.names != path.steps:
            return None
        with suppress(BadRecordError, LookupError):
            if len(path.names) == 1:
                return parse_object(self._value, MAX_DECISION_BYTES)[path.names[0]]
        for name in map(msgspec.json.encode, path.names):
            position = self._value.find(name, position)
            if position < 0:
                return None
            position += len(name)
        with suppress(ValueError):
            if field := _ID_VALUE.match(self._value, position):
                return msgspec.json.decode(field[1])
        return None


def _decide(mapping: Mapping, opened: Opened) -> list[Decided]:
    decided = mapping.decide(opened)
    is_review = decided and decided[2] < SAMPLE_CODING
    if is_review and mapping.refuses_default and mapping.holds_default(opened, opened.schema):
        problem = f"{mapping.table.decision_field} holds its column's default, so the row may not be coded."
        remedy = "Tell uncoded rows by `cleared`, or if there are none, set default-is-coded = true."
        raise BadRecordError("unknown_decision", f"{problem} {remedy}")
    if decided and mapping.operation is not None and opened[mapping.operation] == "c":
        return list(filter(None, [decided, mapping.restated(decided, opened, opened.key_columns())]))
    return [decided] if decided else []


def _check_timestamp(record: Record, now: int) -> None:
    """Refuses a timestamp by which the record would lose to every earlier one, or beat every later one."""
    remedy = "Mend the producer, or set the topic's message.timestamp.type to LogAppendTime."
    if record.timestamp <= 0:
        raise BadRecordError("invalid_field", f"The record has no timestamp. {remedy}")
    if _sent_at(record) > latest_allowed(now):
        raise BadRecordError("future_time", f"The record's timestamp is more than 24 hours ahead. {remedy}")


def _sent_at(record: Record) -> int:
    return max(record.timestamp, 0) * 1000


def _last_name(path: Path) -> str:
    return next((step for step in reversed(path.steps) if isinstance(step, str)), "")
