"""Avro. fastavro reads each value under a plainer schema that describes the same bytes.

That schema has no defaults, and leaves text, enums and logical types to converters. A value that cannot be converted
is UNUSABLE, so it costs its record only if a mapping uses it.
"""

import io
import json
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from stopcert.ingest.encodings import frame_length
from stopcert.ingest.encodings.framed import TYPE_FIELD, Framed, Read
from stopcert.ingest.encodings.registry import Schema, UnreadableSchemaError
from stopcert.ingest.paths import UNUSABLE
from stopcert.wire.records import MAX_DEPTH

_PRIMITIVES = ("boolean", "int", "long", "float", "double", "bytes")
# The logical type under which fastavro calls a converter.
_CONVERTED = "stopcert"
# Nulls and records take no bytes of their own, so a schema could make a few bytes into values without end. Each byte
# pays for this many values, and a record may hold so many more that no byte pays for.
_VALUES_PER_BYTE = 4
_MAX_UNPAID = 10_000
# Longer numbers take quadratic time to become decimals.
_MAX_DECIMAL_BYTES = 256


class Avro(Framed):
    title = "Avro"
    misfit = "not_avro"

    def compile(self, schema: Schema) -> Read:
        for kind in (*_PRIMITIVES, "fixed", "record"):
            LOGICAL_READERS[f"{kind}-{_CONVERTED}"] = _convert
        plain = _Rewriter(schema).whole()

        def read(data: bytes) -> Any:
            stream = io.BytesIO(data)
            stream.seek(frame_length(data))
            # Only the keys of maps are left for fastavro to read as text.
            decoded: Any = schemaless_reader(stream, plain, handle_unicode_errors="replace")
            if stream.read(1):
                raise ValueError("Bytes are left over.")
            return decoded["value"]

        return read


class _Type(NamedTuple):
    """A rewritten type, with the bounds on what reading one of its values can cost."""

    schema: Any
    # The most by which its values outnumber those that its bytes pay for.
    unpaid: int = 1 - _VALUES_PER_BYTE
    depth: int = 0
    # The full name of a record, as the writer gave it.
    name: str | None = None


class _Rewriter:
    """Rewrites one schema, and refuses it if a small value under it could crash or hang fastavro."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        # By the writer's full names. A record is None until its fields are rewritten.
        self._named: dict[str, _Type | None] = {}
        # fastavro's own table of the rewritten records and fixed types, which are named by number.
        self._parsed: dict[str, Any] = {}

    def whole(self) -> Any:
        """Gives a parsed record whose one field, "value", is the schema. Only a record can carry the named types."""
        for text in self._schema.references.values():
            self._rewrite(json.loads(text), "")
        node = json.loads(self._schema.text)
        if isinstance(node, list):
            root = _union([self._with_type_field(self._rewrite(branch, "")) for branch in node])
        else:
            root = self._rewrite(node, "")
        fields = [{"name": "value", "type": root.schema}]
        return parse_schema({"type": "record", "name": "Whole", "fields": fields}, self._parsed)

    def _rewrite(self, node: Any, namespace: str) -> _Type:
        match node:
            case "null":
                return _Type(node, unpaid=1)
            case "string":
                return _Type({"type": "bytes", **_converter(bytes.decode)})
            case str() if node in _PRIMITIVES:
                return _Type(node)
            case str():
                full_name = _full_name(node, namespace)
                if named := self._named[full_name if full_name in self._named else node]:
                    return named
                raise UnreadableSchemaError("has a record that contains itself, which stopcert does not read")
            case list():
                return _union([self._rewrite(branch, namespace) for branch in node])
            case {"type": "array" | "map" as kind}:
                part = "items" if kind == "array" else "values"
                each = self._rewrite(node[part], namespace)
                # A map's key takes a byte.
                if each.unpaid > (_VALUES_PER_BYTE if kind == "map" else 0):
                    raise UnreadableSchemaError(
                        "has an array or map of items that take no bytes, or almost none, which stopcert does not read"
                    )
                return _Type({"type": kind, part: each.schema}, depth=each.depth + 1)
            case {"type": "record" | "error" | "enum" | "fixed"}:
                name = _full_name(node["name"], node.get("namespace", namespace))
                self._named[name] = None
                self._named[name] = named = self._define(node, name)
                return named
            case {"type": str(kind)} if convert := _logical(node):
                return _Type({"type": "bytes" if kind == "string" else kind, **_converter(convert)})
            case _:
                return self._rewrite(node["type"], namespace)

    def _define(self, node: dict[str, Any], name: str) -> _Type:
        if node["type"] == "enum":
            return _Type({"type": "int", **_converter(dict(enumerate(node["symbols"])).__getitem__)})
        if node["type"] == "fixed":
            schema = self._parse({"type": "fixed", "size": node["size"], **_converter(_logical(node) or bytes)})
            return _Type(schema) if node["size"] > 0 else _Type(schema, unpaid=1)
        fields: dict[str, _Type] = {}
        for field in node.get("fields", []):
            kind = self._rewrite(field["type"], name.rpartition(".")[0])
            if self._schema.encrypts(f"{name}.{field['name']}", field.get("confluent:tags") or ()):
                kind = self._record({"value": kind}, _converter(lambda _: UNUSABLE))
            if field["name"] in fields:
                raise ValueError("Two fields have one name.")
            fields[field["name"]] = kind
        return self._record(fields, {})._replace(name=name)

    def _record(self, fields: dict[str, _Type], converter: dict[str, Any]) -> _Type:
        # Bytes that lie deep in one field do not pay for the others: the value may end before they are reached.
        unpaid = max(1 + sum(kind.unpaid for kind in fields.values()), -_VALUES_PER_BYTE)
        if unpaid > _MAX_UNPAID:
            raise UnreadableSchemaError(f"has a record of over {_MAX_UNPAID:,} values that take no bytes")
        depth = 1 + max((kind.depth for kind in fields.values()), default=0)
        # A level of a value is often two of its schema: a union with null, and a record.
        if depth > 2 * MAX_DEPTH:
            raise UnreadableSchemaError(f"has types nested more than {2 * MAX_DEPTH} deep")
        listed = [{"name": name, "type": kind.schema} for name, kind in fields.items()]
        return _Type(self._parse({"type": "record", "fields": listed, **converter}), unpaid, depth)

    def _with_type_field(self, branch: _Type) -> _Type:
        if branch.name is None:
            return branch
        return self._record({"value": branch}, _converter(lambda read: read["value"] | {TYPE_FIELD: branch.name}))

    def _parse(self, schema: dict[str, Any]) -> str:
        """Adds a named type to fastavro's table, and returns the name by which to refer to it."""
        name = f"Type{len(self._parsed)}"
        parse_schema(schema | {"name": name}, self._parsed)
        return name


def _union(branches: list[_Type]) -> _Type:
    unpaid = max((branch.unpaid for branch in branches), default=0) - _VALUES_PER_BYTE
    depth = 1 + max((branch.depth for branch in branches), default=0)
    return _Type([branch.schema for branch in branches], unpaid, depth)


def _full_name(name: str, namespace: str | None) -> str:
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _logical(node: dict[str, Any]) -> Callable[[Any], Any] | None:
    """Gives the converter for a node's logical type. An unknown one is ignored, as the specification asks."""
    key = f"{node['type']}-{node.get('logicalType')}"
    if key in ("bytes-decimal", "fixed-decimal"):
        return lambda data: _decimal(data, node["precision"], node.get("scale", 0))
    if node.get("logicalType") == _CONVERTED or (reader := LOGICAL_READERS.get(key)) is None:
        return None
    if key == "string-uuid":
        return lambda data: str(reader(data.decode(), node, None))
    return lambda data: reader(data, node, None)


def _decimal(data: bytes, precision: int, scale: int) -> Decimal:
    """Refuses a number with more digits than its precision, which fastavro would round."""
    if not 0 < len(data) <= _MAX_DECIMAL_BYTES:
        raise ValueError("Not a decimal.")
    unscaled = int.from_bytes(data, signed=True)
    if len(str(abs(unscaled))) > precision or not 0 <= scale <= precision:
        raise ValueError("Not a decimal of this precision.")
    return Decimal(f"{unscaled}e{-scale}")


def _converter(convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {"logicalType": _CONVERTED, "convert": convert}


def _convert(data: Any, schema: Any, _: Any) -> Any:
    try:
        return schema["convert"](data)
    except Exception:
        return UNUSABLE
