"""From a record's bytes to its fields: the table of encodings, and JSON."""

from typing import Any, Protocol

from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.records import Headers, parse_object

# The choices of an input's `encoding`. Each decoder is given by name, so that its library loads only if it is chosen.
ENCODINGS = {
    "json": "stopcert.ingest.encodings:Json",
    "avro": "stopcert.ingest.encodings.avro:Avro",
    "protobuf": "stopcert.ingest.encodings.protobuf:Protobuf",
}

# By the first byte: a 4-byte schema id or a 16-byte GUID follows it. No JSON text starts with either.
FRAME_BYTES = {0: 5, 1: 17}


class Decoder(Protocol):
    """Decodes the keys and values of one topic."""

    # False for JSON, which is read without its schema. The others derive from framed.Framed.
    has_schemas: bool

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        """Gives the record's `part`, "key" or "value", as dicts, lists and scalars.

        Raises BadRecordError, or UnavailableError while a registry is out of reach.
        """


class Json:
    has_schemas = False

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        return decode_json(data)


def frame_length(data: bytes) -> int:
    """Counts the bytes of Confluent's frame at the start of the data: 0 if it has none."""
    return FRAME_BYTES.get(data[0], 0) if data else 0


def decode_json(data: bytes) -> dict[str, Any]:
    """Parses a JSON object, skipping Confluent's frame if it has one."""
    return parse_object(data[frame_length(data) :], MAX_DECISION_BYTES)
