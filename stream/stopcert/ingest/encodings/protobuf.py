# mypy: disable-error-code="import-untyped"
"""Protobuf, by the descriptors that the registry gives. docs/engineers/inputs.md says how each field reads."""

import base64
import io
from collections import Counter
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

# Puts the files that a schema may import without a reference into the default pool: Google's and Confluent's own.
import confluent_kafka.schema_registry.protobuf  # noqa: F401
from confluent_kafka.schema_registry.confluent.meta_pb2 import field_meta  # type: ignore[attr-defined]
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pool
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from stopcert.ingest.encodings.framed import TYPE_FIELD, Framed, Read
from stopcert.ingest.encodings.registry import Schema, UnreadableSchemaError
from stopcert.ingest.paths import UNUSABLE
from stopcert.wire.records import BadRecordError

# Room for a GUID and any real message indexes. Confluent's parser takes quadratic time over an endless number.
_MAX_FRAME_BYTES = 256
# Two bytes make an empty message, for which the parser sets aside some 16 bytes a field. So a value's bytes, times the
# fields of the widest message that it can repeat, are held to this before it is parsed: 256 MiB at worst.
_MAX_BYTES_TIMES_FIELDS = 2**25
# A message that can occur more often than this in one value counts as one that it can repeat.
_FEW_USES = 16
# The most fields, set or not, in all the messages of one value.
_MAX_FIELDS = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Protobuf(Framed):
    title = "Protobuf"
    misfit = "not_protobuf"
    # A descriptor, in Base64. Only protoc can read the text of a .proto file.
    registry_format = "serialized"

    def compile(self, schema: Schema) -> Read:
        return _Messages(schema, self.mapped_names).read


class _Field(NamedTuple):
    name: str
    # Its name in Protobuf's JSON, unless another field has that as its own.
    json_name: str
    # Whether it is null when it is not set. Otherwise Protobuf gives it a default.
    nullable: bool
    # The oneof that it shares with other fields.
    choice: str | None
    convert: Callable[[Any], Any] | None


class _Messages:
    """Reads the messages of one schema."""

    def __init__(self, schema: Schema, mapped_names: Collection[str]) -> None:
        self._encrypts, self._mapped_names = schema.encrypts, mapped_names
        self._pool = descriptor_pool.DescriptorPool()
        for name, text in schema.references.items():
            self._add_file(name, _parse_file(text))
        self._file = _parse_file(schema.text)
        self._add_file("(root)", self._file)
        self._root = cache(self._find_root)
        self._fields = cache(self._list_fields)
        self._fields_left = 0

    def read(self, data: bytes) -> Any:
        frame = SchemaId("PROTOBUF")
        start = frame.from_bytes(io.BytesIO(data[:_MAX_FRAME_BYTES])).tell()
        message_class, name, max_bytes = self._root(*frame.message_indexes or ())
        if len(data) > max_bytes:
            raise BadRecordError("too_large", f"Under its Protobuf schema, a record may have {max_bytes:,} bytes.")
        self._fields_left = _MAX_FIELDS
        # The parser refuses messages that are nested more than 100 deep.
        decoded = self._plain(message_class.FromString(data[start:]))
        if isinstance(decoded, dict):
            decoded[TYPE_FIELD] = name
        return decoded

    def _add_file(self, name: str, file: FileDescriptorProto) -> None:
        for imported in file.dependency:
            try:
                self._pool.FindFileByName(imported)
            except KeyError:
                known = descriptor_pool.Default().FindFileByName(imported)
                self._add_file(imported, FileDescriptorProto.FromString(known.serialized_pb))
        file.name = name
        self._pool.Add(file)

    def _find_root(self, *indexes: int) -> tuple[Any, str, int]:
        """Gives the class, full name and largest size of the message that a frame's indexes lead to."""
        names, messages = [self._file.package], self._file.message_type
        for index in indexes:
            if index < 0:
                raise IndexError(index)
            names.append(messages[index].name)
            messages = messages[index].nested_type
        root = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        return GetMessageClass(root), root.full_name, _MAX_BYTES_TIMES_FIELDS // _widest_repeated(root)

    def _plain(self, message: Any) -> Any:
        descriptor = message.DESCRIPTOR
        fields = self._fields(descriptor)
        self._fields_left -= len(fields)
        if self._fields_left < 0:
            raise BadRecordError("too_large", f"The record has more than {_MAX_FIELDS:,} Protobuf fields.")
        values: dict[str, Any] = {}
        for name, json_name, nullable, choice, convert in fields.values():
            if choice:
                values[choice] = message.WhichOneof(choice)
                if values[choice] != name:
                    continue
            value = None if nullable and not message.HasField(name) else getattr(message, name)
            values[name] = values[json_name] = convert(value) if convert and value is not None else value
        if unknown := UnknownFieldSet(message):
            self._mark_unknown(values, fields, {each.field_number for each in unknown})
        simplify = _WELL_KNOWN.get(descriptor.full_name)
        return simplify(values) if simplify else values

    def _mark_unknown(self, values: dict[str, Any], fields: dict[int, _Field], numbers: set[int]) -> None:
        """Makes UNUSABLE each value that the fields which the parser set aside may have been meant to give."""
        if numbers - fields.keys():
            # The writer has a field that its schema lacks. It may be one that a mapping looks for in vain.
            declared = {name for field in fields.values() for name in (field.name, field.json_name, field.choice)}
            values |= {name: UNUSABLE for name in self._mapped_names if name not in declared}
        # A value of the wrong type, or one that a closed enum lacks, leaves its field looking unset.
        for field in map(fields.__getitem__, numbers & fields.keys()):
            values |= {name: UNUSABLE for name in (field.name, field.json_name, field.choice) if name}

    def _list_fields(self, descriptor: Descriptor) -> dict[int, _Field]:
        fields = {}
        for field in descriptor.fields:
            taken = field.json_name in descriptor.fields_by_name or field.json_name in descriptor.oneofs_by_name
            # An `optional` field is a oneof by itself.
            oneof = field.containing_oneof
            choice = oneof.name if oneof and (len(oneof.fields) > 1 or not oneof.name.startswith("_")) else None
            nullable = field.has_presence and not field.has_default_value
            json_name = field.name if taken else field.json_name
            fields[field.number] = _Field(field.name, json_name, nullable, choice, self._converter(field))
        return fields

    def _converter(self, field: FieldDescriptor) -> Callable[[Any], Any] | None:
        """Gives the function that makes a field's value plain, or None if it already is."""
        if self._encrypts(field.full_name, field.GetOptions().Extensions[field_meta].tags):
            return lambda _: UNUSABLE
        if field.message_type and field.message_type.GetOptions().map_entry:
            each = self._item_converter(field.message_type.fields_by_name["value"]) or (lambda item: item)
            return lambda items: {_key_text(key): each(items[key]) for key in items}
        convert = self._item_converter(field)
        if field.is_repeated:
            return (lambda items: list(map(convert, items))) if convert else list
        return convert

    def _item_converter(self, field: FieldDescriptor) -> Callable[[Any], Any] | None:
        if not field.enum_type:
            return self._plain if field.message_type else None
        aliases: dict[int, list[str]] = {}
        for value in field.enum_type.values:
            aliases.setdefault(value.number, []).append(value.name)
        # A list matches a condition by any of its items, so a mark is seen by whichever of its names it is given.
        names = {number: each if each[1:] else each[0] for number, each in aliases.items()}
        return lambda number: names.get(number, UNUSABLE)


def _parse_file(text: str) -> FileDescriptorProto:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except ValueError:
        raise UnreadableSchemaError("came as .proto text. The registry must support format=serialized") from None


def _widest_repeated(root: Descriptor) -> int:
    """Counts the fields of the widest message that one value can hold many of, and gives at least 1."""
    uses: Counter[Descriptor] = Counter()
    waiting = [(root, 1)]
    while waiting:
        message, count = waiting.pop()
        if uses[message] <= _FEW_USES:
            uses[message] += count
            many = uses[message] > _FEW_USES
            inner = (field for field in message.fields if field.message_type)
            waiting += [(field.message_type, _FEW_USES + 1 if many or field.is_repeated else 1) for field in inner]
    return max([1, *(len(message.fields) for message, count in uses.items() if count > _FEW_USES)])


def _key_text(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _timestamp(fields: dict[str, Any]) -> object:
    try:
        moment = _EPOCH + timedelta(seconds=fields["seconds"], microseconds=fields["nanos"] // 1000)
    except (OverflowError, TypeError):
        return UNUSABLE
    return moment if 0 <= fields["nanos"] < 10**9 else UNUSABLE


def _json_value(fields: dict[str, Any]) -> object:
    return None if fields["kind"] in (None, "null_value") else fields.get(fields["kind"], UNUSABLE)


_WELL_KNOWN: dict[str, Callable[[dict[str, Any]], object]] = {
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Struct": lambda fields: fields["fields"],
    "google.protobuf.ListValue": lambda fields: fields["values"],
    "google.protobuf.Value": _json_value,
    # Its schema is not named, so a path into it must not pass for a missing field.
    "google.protobuf.Any": lambda _: UNUSABLE,
    **{
        f"google.protobuf.{kind}Value": lambda fields: fields["value"]
        for kind in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
    },
}
