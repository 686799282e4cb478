"""From bytes to fields: JSON, with or without Confluent's framing, and framed Avro."""

import io
from collections.abc import Callable
from typing import Any, Protocol
from uuid import UUID

from stopcert.ingest.encodings.avro import parse_avro_schema
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.readers import Headers
from stopcert.wire.records import BadRecordError, parse_object

# By the first byte: a 4-byte schema id or a 16-byte GUID follows it. No JSON text starts with either.
FRAME_BYTES = {0: 5, 1: 17}

# Gives a schema's text, after the texts of those that it refers to. Raises BadRecordError or UnavailableError.
SchemaSource = Callable[[int | UUID], list[str]]


def frame_length(data: bytes) -> int:
    return FRAME_BYTES.get(data[0], 0) if data else 0


def decode_json(data: bytes) -> dict[str, Any]:
    """The schema that a frame names is not needed to read JSON."""
    return parse_object(data[frame_length(data) :], MAX_DECISION_BYTES)


class Decoder(Protocol):
    """Decodes the keys and values of one topic."""

    # False for JSON alone, which is read without its schema.
    has_schemas: bool

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        """`part` is "key" or "value". Raises BadRecordError, or UnavailableError while a registry is out of reach."""


class Json:
    has_schemas = False

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        return decode_json(data)


class Avro:
    has_schemas = True

    def __init__(self, source: SchemaSource) -> None:
        from fastavro import schemaless_reader

        self._read = schemaless_reader
        self._source = source
        self._schemas: dict[bytes, Any] = {}
        self._problems: dict[bytes, str] = {}

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        """`part` is "key" or "value"."""
        if len(data) > MAX_DECISION_BYTES:
            raise BadRecordError(
                "too_large", f"The {part} has {len(data):,} bytes; the limit is {MAX_DECISION_BYTES:,}."
            )
        start, schema = self.framing(data, headers, part)
        stream = io.BytesIO(data[start:])
        try:
            decoded = self._read(stream, schema)
        except Exception:
            # Broken bytes give many kinds of error, and their messages may quote the record.
            raise BadRecordError("not_avro", f"The {part} does not fit the Avro schema that it names.") from None
        if stream.read(1):
            raise BadRecordError("not_avro", f"The {part} is longer than the Avro schema that it names allows.")
        return decoded

    def framing(self, data: bytes, headers: Headers, part: str) -> tuple[int, Any]:
        """Where the Avro starts, and its schema. Newer serializers can put the frame in a header."""
        start, frame = 0, dict(headers).get(f"__{part}_schema_id")
        if frame is None:
            start = frame_length(data)
            frame = data[:start]
        return start, self._schemas.get(frame) or self._fetch(frame, part)

    def _fetch(self, frame: bytes, part: str) -> Any:
        if not frame or len(frame) != FRAME_BYTES.get(frame[0]):
            raise BadRecordError("bad_framing", f"The {part} does not start with Confluent's magic byte and schema id.")
        if frame not in self._problems:
            texts = self._source(UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:]))
            try:
                return self._schemas.setdefault(frame, parse_avro_schema(texts))
            except ValueError as problem:
                self._problems[frame] = str(problem)
        raise BadRecordError("unknown_schema", f"The schema that the {part} names {self._problems[frame]}.")
