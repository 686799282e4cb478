"""Opens a record: finds its data inside a CloudEvent or a Debezium change, and the value at each path."""

import base64
import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, Self

from stopcert.ingest.connect import Schema, is_filler, unwrapped
from stopcert.ingest.encodings import FRAME_BYTES, Decoder, decode_json
from stopcert.ingest.paths import ABSENT, UNUSABLE, Path, comparable, follow, hashable
from stopcert.ingest.tables import Envelope
from stopcert.wire.dead_letters import HiddenOverturnError
from stopcert.wire.decisions import MAX_DECISION_BYTES, ReviewedDocument
from stopcert.wire.records import UNREADABLE_HEADERS, BadRecordError, Record, parse_object, validate

# "plain" is no envelope, but data that must be a valid reviewed document.
Wrapping = Envelope | Literal["plain"]

CLOUDEVENT_ATTRIBUTES = ("id", "source", "type")


def is_binary_cloudevent(headers: dict[str, bytes | None]) -> bool:
    """Tells binary mode by its own headers, since structured events often come with no content-type."""
    if "ce_specversion" not in headers:
        return False
    kind = headers.get("content-type")
    return not kind or not kind.lower().startswith(b"application/cloudevents")


def headers_of(record: Record) -> dict[str, bytes | None]:
    if (headers := dict(record.headers)) and UNREADABLE_HEADERS[0] in record.headers:
        raise BadRecordError("invalid_field", "A header's name is not UTF-8, so the headers cannot be read.")
    return headers


def header(path: Path, record: Record) -> object:
    headers = headers_of(record)
    return _text(headers[str(path.steps[0])]) if path.steps[0] in headers else ABSENT


def plain_key(record: Record) -> object:
    """Gives the key as text. One that is framed is unusable, and so is a number in binary, which starts alike."""
    return UNUSABLE if record.key and _key_is_framed(record) else _text(record.key)


def json_key(key: bytes) -> Any:
    try:
        return unwrapped(decode_json(key))[0]
    except BadRecordError:
        raise BadRecordError("invalid_field", "The key is not a JSON object.") from None


def _key_is_framed(record: Record) -> bool:
    return (record.key or b" ")[0] in FRAME_BYTES or "__key_schema_id" in dict(record.headers)


def _text(value: bytes | None) -> object:
    try:
        return value if value is None else value.decode()
    except UnicodeDecodeError:
        return UNUSABLE


class Opened:
    """A record's values, by their paths' slots. The data is decoded when it is first asked for.

    Raises BadRecordError.
    """

    schema = Schema()

    def __init__(
        self, record: Record, envelope: Wrapping, tombstone: str | None, decoder: Decoder, paths: Sequence[Path]
    ) -> None:
        self._record, self._envelope, self._tombstone = record, envelope, tombstone
        self._decoder, self._paths = decoder, paths
        self.deleted = False
        # A tombstone, or a Debezium message: neither is about a document's coding.
        self.empty = False
        self.event: dict[str, Any] = {}
        if envelope == "plain":
            self.data = parse_object(record.value, MAX_DECISION_BYTES)
            validate(ReviewedDocument, self.data)
        elif envelope == "cloudevents" and is_binary_cloudevent(headers := headers_of(record)):
            self.event = {name[3:]: _text(text) for name, text in headers.items() if name.startswith("ce_")}
            self._check_cloudevent()
            if record.value is None:
                self.data = {}
        elif record.value is None:
            self._open_tombstone()
        elif envelope == "cloudevents":
            self.event = self._value()
            self._check_cloudevent()
        elif envelope != "none":
            change, self.schema = unwrapped(self._value())
            self._open_change(change)
            if self.deleted and self.schema.fields:
                self._drop_fillers()

    def __getitem__(self, slot: int) -> Any:
        path = self._paths[slot]
        match path.root:
            case "data":
                return hashable(follow(self.data, path.steps))
            case "$event":
                return hashable(follow(self.event, path.steps))
            case "$key":
                has_schema = self._decoder.has_schemas and _key_is_framed(self._record) and self._record.key
                return hashable(follow(self.key, path.steps)) if path.steps or has_schema else plain_key(self._record)
            case "$headers":
                return header(path, self._record)

    def before(self) -> Self | None:
        """Gives the row as it was, if this is a Debezium update that shows it."""
        updated = self._envelope == "debezium" and self.event.get("op") == "u"
        if not updated or not isinstance(self.event.get("before"), dict):
            return None
        earlier = copy.copy(self)
        earlier.data = self.event["before"]
        return earlier

    @cached_property
    def data(self) -> Any:
        event = self.event
        if not event or is_binary_cloudevent(dict(self._record.headers)):
            return self._value()
        if event.get("data_base64") is None:
            return event.get("data", ABSENT)
        try:
            if event.get("data") is None:
                return decode_json(base64.b64decode(event["data_base64"], validate=True))
        except BadRecordError:
            raise
        except (ValueError, TypeError):
            pass
        raise BadRecordError("bad_envelope", "A CloudEvent's data_base64 must be Base64, with no data beside it.")

    def _check_cloudevent(self) -> None:
        if self.event.get("specversion") != "1.0":
            raise BadRecordError("bad_envelope", "The record is not a CloudEvent: its specversion is not 1.0.")
        for name in CLOUDEVENT_ATTRIBUTES:
            if not isinstance(self.event.get(name), str) or not self.event[name]:
                raise BadRecordError("bad_envelope", f"The CloudEvent has no {name}.")

    def _open_tombstone(self) -> None:
        # A flattened stream's default is to show a delete by a tombstone alone.
        usual = "cleared" if self._envelope == "debezium-flattened" else "skip"
        self.deleted = (self._tombstone or usual) == "cleared"
        self.empty = not self.deleted
        self.data = {}
        if self.deleted and any(path.root != "$key" or path.steps for path in self._paths):
            try:
                self.data = self.key if isinstance(self.key, dict) else {}
            except BadRecordError:
                self.data = {}

    def _open_change(self, change: Any) -> None:
        if change is None:
            self._open_tombstone()
        elif self._envelope == "debezium-flattened":
            if (mark := comparable(change.get("__deleted"))) is None:
                raise BadRecordError("bad_envelope", "__deleted is neither true nor false.")
            self.data, self.deleted = change, mark == "1"
        elif (op := change.get("op")) == "m":
            self.data, self.empty = {}, True
        elif op == "t":
            problem = "The table was truncated. Take back the codings that it held: see `stopcert reconcile`."
            raise HiddenOverturnError("bad_envelope", problem)
        elif op in ("c", "u", "r", "d") and isinstance(row := change.get("before" if op == "d" else "after"), dict):
            self.event, self.data, self.deleted = change, row, op == "d"
        elif op == "d":
            self._open_tombstone()
            self.event, self.deleted, self.empty = change, True, False
        else:
            raise BadRecordError(
                "bad_envelope", "The record is not a Debezium change: it needs op, and a row in after."
            )

    def _drop_fillers(self) -> None:
        """Blanks the other columns of a deleted row that holds only its key. A default there could rule the row out."""
        key, defaults = self.key_columns(), self.schema.defaults()
        # Flattening adds fields that start with two underscores.
        others = [name for name in self.data if name not in key and not name.startswith("__")]
        if key and all(is_filler(self.data[name], defaults.get(name)) for name in others):
            self.data = self.data | dict.fromkeys(others)

    def key_columns(self) -> set[str]:
        """Gives the columns of a changed row's primary key, or none if the record does not show them."""
        with suppress(BadRecordError):
            if self._envelope.startswith("debezium") and isinstance(self.key, dict):
                return set(self.key)
        return set()

    def _value(self) -> dict[str, Any]:
        fields: dict[str, Any] = self._decoder.decode(self._record.value or b"", self._record.headers, "value")
        return fields

    @cached_property
    def key(self) -> Any:
        key = self._record.key
        if not key:
            return ABSENT
        if self._decoder.has_schemas and _key_is_framed(self._record):
            return self._decoder.decode(key, self._record.headers, "key")
        return json_key(key)
