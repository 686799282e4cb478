"""Parses many JSON records into one column for each path, by a msgspec struct that is built from the paths.

The struct takes only what is usual for its envelope. Other records are flagged, and left to `Opened`.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from decimal import Decimal
from functools import partial
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from stopcert.core.index.texts import Flags
from stopcert.ingest.connect import Schema
from stopcert.ingest.encodings import frame_length
from stopcert.ingest.envelopes import (
    CLOUDEVENT_ATTRIBUTES,
    Wrapping,
    header,
    headers_of,
    is_binary_cloudevent,
    plain_key,
)
from stopcert.ingest.paths import ABSENT, Path, follow, hashable
from stopcert.wire.decisions import MAX_DECISION_BYTES, Decision, Purpose
from stopcert.wire.records import MAX_DEPTH, Record, check_depth

# What a parser or a mapping can raise for a record that is not usual.
_UNUSUAL = (ValueError, ArithmeticError, RecursionError)
_decode_any = msgspec.json.Decoder(float_hook=Decimal).decode

# The records' values at one path.
Column = list[Any]


class _Leaf(NamedTuple):
    type: Any
    required: bool = False


# A struct's fields, by their names in the record: each a _Leaf, or another _Tree.
_Tree = dict[str, Any]
_SINGLE = _Leaf(str | int | bool | tuple[str | int, ...] | None)
_ANY = _Leaf(Any)

# For each envelope, the field that holds its data, and fields typed so that only a usual event passes.
_ENVELOPES: dict[Wrapping, tuple[tuple[str, ...], _Tree]] = {
    "none": ((), {}),
    "plain": (
        (),
        {
            "decision": _Leaf(Decision, True),
            "purpose": _Leaf(Purpose | None),
            "reviewed_at": _Leaf(str | None),
            "revision": _Leaf(int | None),
        },
    ),
    "cloudevents": (
        ("data",),
        {
            **dict.fromkeys(CLOUDEVENT_ATTRIBUTES, _Leaf(Annotated[str, msgspec.Meta(min_length=1)], True)),
            "specversion": _Leaf(Literal["1.0"], True),
            "data_base64": _Leaf(None),
        },
    ),
    "debezium": (("after",), {"op": _Leaf(Literal["c", "u", "r"], True), "before": _ANY}),
    "debezium-flattened": ((), {"__deleted": _Leaf(Literal["false"]), "payload": _Leaf(str)}),
}


class _Wrapped(msgspec.Struct, forbid_unknown_fields=True):
    """What Kafka Connect's JSON converter writes when schemas are on."""

    schema: msgspec.Raw
    payload: msgspec.Raw


class NoStructError(Exception):
    """The paths cannot be laid out as one struct, as when one runs through the end of another."""


class Structs:
    def __init__(
        self, envelope: Wrapping, paths: Sequence[Path], placing: Collection[int], is_usual: Callable[[Schema], bool]
    ) -> None:
        """A Debezium update that changes the value at one of the `placing` slots is unusual."""
        self._envelope, self._paths, self._is_usual = envelope, paths, is_usual
        # A topic repeats one schema until its table changes.
        self._last_schema = msgspec.Raw(), False
        self._placing = [slot for slot in placing if envelope == "debezium" and paths[slot].root == "data"]
        data, guards = _ENVELOPES[envelope]
        self._tree = dict(guards)
        self._getters: dict[int, Callable[[Any], Any]] = {}
        for slot, path in enumerate(paths):
            if path.root == "$key" and path.steps:
                raise NoStructError
            if path.root in ("data", "$event"):
                names = (*data, *path.names) if path.root == "data" else path.names
                _add(self._tree, names, _SINGLE if path.names == path.steps else _ANY)
                self._getters[slot] = _getter(self._tree, names)
        if data and not isinstance(self._tree.setdefault(data[0], {}), dict):
            raise NoStructError
        self._decode = msgspec.json.Decoder(_struct(self._tree, data), float_hook=Decimal).decode

    def columns(self, values: list[bytes | None], record: Callable[[int], Record], unusual: Flags) -> list[Column]:
        """Gives what the records have at each slot, and flags the unusual ones. Gives nothing if all of them are."""
        events = self._events(values, unusual)
        if unusual.all():
            return []
        if unusual.any():
            # A usual record stands in for each unusual one, which keeps the columns of one type.
            usual = events[unusual.argmin()]
            events = [usual if odd else event for event, odd in zip(events, unusual.tolist(), strict=True)]
        needs_records = self._envelope == "cloudevents" or len(self._getters) < len(self._paths)
        whole = list(map(record, range(len(events)))) if needs_records else []
        if self._envelope == "cloudevents":
            unusual |= each(is_binary_cloudevent, each(headers_of, whole, unusual, {}), unusual, True)
        columns = []
        for slot, path in enumerate(self._paths):
            if slot not in self._getters:
                column = each(plain_key if path.root == "$key" else partial(header, path), whole, unusual, ABSENT)
            else:
                column = list(map(self._getters[slot], events))
                if rest := path.steps[len(path.names) :]:
                    column = each(partial(_value_at, rest), column, unusual, ABSENT)
            columns.append(column)
        if self._placing:
            moved = partial(self._has_moved, columns)
            unusual |= each(moved, enumerate(map(_getter(self._tree, ("before",)), events)), unusual, True)
        return columns

    def _events(self, values: list[Any], unusual: Flags) -> list[Any]:
        if not all(values) or (longest := max(map(len, values))) > MAX_DECISION_BYTES:
            values = [value if value and len(value) <= MAX_DECISION_BYTES else b"" for value in values]
            longest = max(map(len, values))
        if self._envelope != "plain" and frame_length(min(filter(None, values), default=b"")):
            values = [value[frame_length(value) :] for value in values]
        _check_skipped_fields(values, longest, unusual)
        if unusual.any():
            values = [b"" if odd else value for value, odd in zip(values, unusual.tolist(), strict=True)]
        if self._envelope.startswith("debezium"):
            values = each(self._payload, values, unusual, b"")
        return each(self._decode, values, unusual, None)

    def _payload(self, value: bytes) -> bytes | msgspec.Raw:
        if not value.startswith(b'{"schema"'):
            return value
        wrapped = msgspec.json.decode(value, type=_Wrapped)
        if wrapped.schema != self._last_schema[0]:
            self._last_schema = wrapped.schema.copy(), self._is_usual(Schema.of(_decode_any(wrapped.schema)))
        if not self._last_schema[1]:
            raise ValueError
        return wrapped.payload

    def _has_moved(self, columns: list[Column], update: tuple[int, Any]) -> bool:
        row, before = update
        return isinstance(before, dict) and any(
            _value_at(self._paths[slot].steps, before) != columns[slot][row] for slot in self._placing
        )


def each(function: Callable[[Any], Any], values: Iterable[Any], unusual: Flags, stand_in: Any) -> list[Any]:
    """Applies the function to each row's value. Where it fails, it flags the row and gives `stand_in`."""
    results: list[Any] = []
    rest = iter(values)
    while len(results) < len(unusual):
        try:
            # extend() keeps what it had appended, and `rest` goes on from the next value.
            results.extend(map(function, rest))
        except _UNUSUAL:
            unusual[len(results)] = True
            results.append(stand_in)
    return results


def _check_skipped_fields(values: list[bytes], longest: int, unusual: Flags) -> None:
    """Flags values that are not UTF-8 or are too deep: msgspec checks neither in the fields that it skips."""
    joined = b"".join(values)
    if not joined.isascii():
        each(bytes.decode, values, unusual, "")
    # Both { and [ give 0x7B.
    brackets = np.flatnonzero(np.frombuffer(joined, np.uint8) | 0x20 == 0x7B)
    if (brackets[MAX_DEPTH:] - brackets[:-MAX_DEPTH] < longest).any():
        each(check_depth, values, unusual, None)


def _value_at(steps: Any, start: Any) -> Any:
    return hashable(follow(start, steps))


def _add(tree: _Tree, names: tuple[str, ...], leaf: _Leaf) -> None:
    if not names:
        raise NoStructError
    for name in names[:-1]:
        tree = tree.setdefault(name, {})
        if not isinstance(tree, dict):
            raise NoStructError
    if not isinstance(tree.setdefault(names[-1], leaf), _Leaf) or (tree[names[-1]] is _ANY) != (leaf is _ANY):
        raise NoStructError


def _struct(tree: _Tree, required: tuple[str, ...] = ()) -> Any:
    """Numbers the fields, since a record's names need not be identifiers. A missing object reads as an empty one."""
    fields: list[Any] = []
    for number, (name, node) in enumerate(tree.items()):
        if isinstance(node, _Leaf):
            kind, default = node.type, msgspec.NODEFAULT if node.required else ABSENT
        else:
            kind = _struct(node)
            default = msgspec.NODEFAULT if name in required else kind()
        fields.append((f"f{number}", kind, msgspec.field(default=default, name=name)))
    try:
        return msgspec.defstruct("Fields", fields, kw_only=True, frozen=True, gc=False)
    except ValueError:
        # msgspec takes no name that JSON would escape.
        raise NoStructError from None


def _getter(tree: _Tree, names: tuple[str, ...]) -> Callable[[Any], Any]:
    parts = []
    for name in names:
        parts.append(f"f{list(tree).index(name)}")
        tree = tree[name]
    return attrgetter(".".join(parts))
