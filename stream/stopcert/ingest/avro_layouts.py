"""The layout of an Avro value. What has no gap here must have the example's bytes, and so has the example's value."""

from collections.abc import Callable
from typing import Any

from stopcert.ingest.values import LATEST
from stopcert.wire.binary_layouts import (
    Cutter,
    any_numbers,
    counted_bytes,
    counted_texts,
    numbers_below,
    of_size,
    or_null,
)
from stopcert.wire.layouts import Kind, Layout, Measure, Place, Role

_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_PRIMITIVES = {*_SIZES, "int", "long", "string", "bytes"}
# A schema may use these as names, but fastavro cannot read a value whose type refers to one.
_KINDS = {"record", "error", "request", "enum", "fixed", "array", "map", "union", "error_union"}
_MICROSECONDS = {
    **{("long", f"{local}timestamp-millis"): 1000 for local in ("", "local-")},
    **{("long", f"{local}timestamp-micros"): 1 for local in ("", "local-")},
}
_DAY = 86_400 * 10**6


def avro_layout(example: bytes, start: int, schema: Any, role: Callable[[Place], Role]) -> Layout:
    """For an example that fits fastavro's parsed `schema` from `start` on. Raises if it can have no layout."""
    cutter = Cutter(example, start)
    named = {name: node for name, node in schema["__named_schemas"].items() if name not in _KINDS}

    def resolved(node: Any) -> Any:
        if isinstance(node, list):
            return {"type": "union", "branches": node}
        return node if isinstance(node, dict) else {"type": node} if node in _PRIMITIVES else named[node]

    def walk(node: Any, place: Place) -> None:
        node, first = resolved(node), cutter.at
        match node["type"]:
            case "record":
                if len({field["name"] for field in node["fields"]}) < len(node["fields"]):
                    raise ValueError
                for field in node["fields"]:
                    walk(field["type"], (*place, field["name"]))
            case "array":
                while count := cutter.number():
                    if not 0 < count <= len(example):
                        raise ValueError
                    for _ in range(count):
                        walk(node["items"], (*place, None))
            case "map":
                if cutter.number():
                    raise ValueError
            case "union":
                branches = list(map(resolved, node["branches"]))
                taken = branches[cutter.number()]
                if role(place) == "free" and (measure := _nullable(branches)):
                    _pass(taken, cutter)
                    cutter.cut(first, measure)
                else:
                    walk(taken, place)
            case _:
                _pass(node, cutter)
                if role(place) == "free" and (measure := _unread(node)):
                    cutter.cut(first, measure)
                elif role(place) == "read" and (read := _read(node)):
                    cutter.cut(first, *read, place)

    walk(schema, ())
    if cutter.at != len(example):
        raise ValueError
    return cutter.layout()


def _pass(node: Any, cutter: Cutter) -> None:
    match node["type"]:
        case "int" | "long" | "enum":
            cutter.number()
        case "string" | "bytes":
            cutter.counted()
        case "fixed":
            cutter.at += node["size"]
        case kind:
            cutter.at += _SIZES[kind]


def _read(node: Any) -> tuple[Measure, Kind] | None:
    match node["type"], node.get("logicalType"):
        case "string", None:
            return counted_texts, "text"
        case (("int" | "long"), None):
            return numbers_below(2**62, shown_times=1), "number"
        case kind if unit := _MICROSECONDS.get(kind):
            return numbers_below(LATEST // unit, shown_times=unit), "time"
    return None


def _unread(node: Any) -> Measure | None:
    """It passes only what fastavro can decode, so that a record is not a dead letter in a small batch alone."""
    match node["type"], node.get("logicalType"):
        case "string", None:
            return counted_texts
        case "bytes", None:
            return counted_bytes
        case (("int" | "long"), None):
            return any_numbers
        case "enum", None:
            return numbers_below(len(node["symbols"]))
        # fastavro checks a size only when it reads a value, and the example may hold a null here.
        case "fixed", None if isinstance(node["size"], int) and 0 <= node["size"] < 2**31:
            return of_size(node["size"])
        case (("boolean" | "float" | "double"), None):
            return of_size(_SIZES[node["type"]])
        case "int", "date":
            return numbers_below(LATEST // _DAY)
        case kind if unit := _MICROSECONDS.get(kind):
            return numbers_below(LATEST // unit)
    return None


def _nullable(branches: list[Any]) -> Measure | None:
    kinds = [branch["type"] for branch in branches]
    if len(kinds) != 2 or "null" not in kinds:
        return None
    other = _unread(branches[1 - kinds.index("null")])
    return other and or_null(kinds.index("null"), other)
