"""Opens a record: finds its data inside a CloudEvent or a Debezium change, and the value at each path."""

import base64
import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

from stopcert.ingest.encodings import FRAME_BYTES, Decoder, decode_json
from stopcert.ingest.paths import ABSENT, UNUSABLE, Path, comparable, follow, hashable
from stopcert.ingest.tables import TopicTable
from stopcert.wire.readers import Record
from stopcert.wire.records import BadRecordError

CLOUDEVENT_ATTRIBUTES = ("id", "source", "type")


def is_binary_cloudevent(headers: dict[str, bytes | None]) -> bool:
    """Structured events often come with no content-type, so binary mode is known by its own headers."""
    if "ce_specversion" not in headers:
        return False
    kind = headers.get("content-type")
    return not kind or not kind.lower().startswith(b"application/cloudevents")


def header_text(value: bytes | None) -> object:
    try:
        return value if value is None else value.decode()
    except UnicodeDecodeError:
        return UNUSABLE


class Opened:
    """Indexed by a path's slot. The data is decoded when it is first asked for. Raises BadRecordError."""

    def __init__(self, record: Record, topic: TopicTable, avro: Decoder | None, paths: Sequence[Path]) -> None:
        self._record, self._topic, self._avro, self._paths = record, topic, avro, paths
        self.deleted = False
        # A tombstone, or a Debezium message: neither is about a document's coding.
        self.empty = False
        self.event: dict[str, Any] = {}
        if topic.envelope == "cloudevents" and is_binary_cloudevent(headers := dict(record.headers)):
            self.event = {name[3:]: header_text(text) for name, text in headers.items() if name.startswith("ce_")}
            self._check_cloudevent()
            if record.value is None:
                self.data = {}
        elif record.value is None:
            self._open_tombstone()
        elif topic.envelope == "cloudevents":
            self.event = self._value()
            self._check_cloudevent()
        elif topic.envelope != "none":
            self._open_change(_payload(self._value()))

    def __getitem__(self, slot: int) -> Any:
        path = self._paths[slot]
        match path.root:
            case "data":
                return hashable(follow(self.data, path.steps))
            case "$event":
                return hashable(follow(self.event, path.steps))
            case "$key":
                return hashable(follow(self._key if path.steps else self._plain_key(), path.steps))
            case "$headers":
                headers = dict(self._record.headers)
                return header_text(headers[str(path.steps[0])]) if path.steps[0] in headers else ABSENT

    def before(self) -> Self | None:
        """The row as it was, if this is a Debezium update that shows it."""
        updated = self._topic.envelope == "debezium" and self.event.get("op") == "u"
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
        usual = "cleared" if self._topic.envelope == "debezium-flattened" else "skip"
        self.deleted = (self._topic.tombstone or usual) == "cleared"
        self.empty = not self.deleted
        self.data = {}
        if self.deleted and any(path.root != "$key" or path.steps for path in self._paths):
            try:
                self.data = self._key if isinstance(self._key, dict) else {}
            except BadRecordError:
                self.data = {}

    def _open_change(self, change: Any) -> None:
        if change is None:
            self._open_tombstone()
        elif self._topic.envelope == "debezium-flattened":
            self.data, self.deleted = change, comparable(change.get("__deleted")) == "1"
        elif (op := change.get("op")) == "m":
            self.data, self.empty = {}, True
        elif op == "t":
            raise BadRecordError(
                "bad_envelope", "The table was truncated. Send `cleared` for the codings that it held."
            )
        elif op in ("c", "u", "r", "d") and isinstance(row := change.get("before" if op == "d" else "after"), dict):
            self.event, self.data, self.deleted = change, row, op == "d"
        elif op == "d":
            self._open_tombstone()
            self.event, self.deleted, self.empty = change, True, False
        else:
            raise BadRecordError(
                "bad_envelope", "The record is not a Debezium change: it needs op, and a row in after."
            )

    def _value(self) -> dict[str, Any]:
        value = self._record.value or b""
        fields = self._avro.decode(value, self._record.headers, "value") if self._avro else decode_json(value)
        if not isinstance(fields, dict):
            raise BadRecordError("not_avro", "The value is Avro, but not a record.")
        return fields

    @cached_property
    def _key(self) -> Any:
        key = self._record.key
        if not key:
            return ABSENT
        if self._avro and self._key_is_framed():
            return self._avro.decode(key, self._record.headers, "key")
        try:
            return _payload(decode_json(key))
        except BadRecordError:
            raise BadRecordError("invalid_field", "The key is not a JSON object.") from None

    def _plain_key(self) -> Any:
        key = self._record.key
        if key and self._key_is_framed():
            # A number in binary starts with a zero byte too.
            return self._key if self._avro else UNUSABLE
        return header_text(key)

    def _key_is_framed(self) -> bool:
        return (self._record.key or b" ")[0] in FRAME_BYTES or "__key_schema_id" in dict(self._record.headers)


def _payload(fields: dict[str, Any]) -> Any:
    """Kafka Connect's JSON converter wraps keys and values when schemas are on."""
    wrapped = fields.keys() == {"schema", "payload"} and isinstance(fields["payload"], dict | None)
    return fields["payload"] if wrapped else fields
