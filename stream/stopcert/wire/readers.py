"""What intake asks of whatever reads an input topic."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

import msgspec

from stopcert.wire.decisions import MAX_DECISION_BYTES, Decoded, decode_with_model
from stopcert.wire.records import BadRecordError, checked_id, parse_object
from stopcert.wire.times import latest_allowed

if TYPE_CHECKING:
    from stopcert.core.index.texts import Numbers
    from stopcert.wire.columns import Read
    from stopcert.wire.spans import Spans

Headers = Sequence[tuple[str, bytes | None]]
# Decoded, with its time and revision filled in.
Dated = tuple[str, str, int, int, int]

_ID_VALUE = re.compile(rb'\s*:\s*("(?:[^"\\]|\\.){1,3072}+"|-?\d{1,512}+(?=\s*[,}]))')


class Record(Protocol):
    @property
    def topic(self) -> str: ...
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...


class Raw(Protocol):
    """Records where they lie in Kafka's batches. A key starts with its length, and the headers with their count."""

    @property
    def keys(self) -> "Spans": ...
    @property
    def values(self) -> "Spans": ...
    @property
    def headers(self) -> "Spans": ...
    def records(self, rows: "Numbers") -> Sequence[Any]:
        """Each a Record, but for its topic and partition."""


class Reader(Protocol):
    def read(self, record: Record) -> list[Decoded]:
        """The decisions that the record gives; none if it is not a decision.

        Raises BadRecordError, or UnavailableError while a schema registry is out of reach.
        """

    def read_batch(self, records: Sequence[Record]) -> "Read":
        """What read() gives for each usual record. Raises only UnavailableError."""

    def matters(self, record: Record) -> list[str]:
        """The matters that a bad record names, as far as can be told. Never raises."""

    def is_secret(self, record: Record) -> bool:
        """Whether a bad record may be the sample's own coding. Never raises."""


def read_dated(record: Record, reader: Reader | None, now: int) -> list[Dated]:
    """One record, as intake would take it at `now`. With no reader it is a plain reviewed document."""
    sent_at = max(record.timestamp, 0) * 1000
    decisions = [
        (matter, document, code, sent_at if time is None else time, record.offset if revision is None else revision)
        for matter, document, code, time, revision in (
            reader.read(record) if reader else [decode_with_model(record.value)]
        )
    ]
    if any(decision[3] > latest_allowed(now) for decision in decisions):
        raise BadRecordError("future_time", "The decision's time is more than 24 hours ahead.")
    return decisions


def plain_matters(record: Record) -> list[str]:
    """The matter that a bad reviewed document names, even if the rest of it is not JSON. Never raises."""
    try:
        value = parse_object(record.value, MAX_DECISION_BYTES).get("matter_id")
    except BadRecordError:
        value = scavenge(record.value, ["matter_id"])
    try:
        return [checked_id(value)]
    except ValueError:
        return []


def scavenge(value: bytes | None, names: Sequence[str]) -> object:
    """The text or integer that follows these field names, in JSON that is broken elsewhere. None if there is none."""
    text, position = value or b"", 0
    for name in map(msgspec.json.encode, names):
        position = text.find(name, position)
        if position < 0:
            return None
        position += len(name)
    with suppress(ValueError):
        if field := _ID_VALUE.match(text, position):
            return msgspec.json.decode(field[1])
    return None
