"""Gets the values of a usual JSON record straight from its bytes, by structs built from the paths.

A shortcut raises for whatever is unusual, and `Opened` then decides. A property test shows that the two agree.
"""

from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from stopcert.ingest.encodings import FRAME_BYTES
from stopcert.ingest.envelopes import CLOUDEVENT_ATTRIBUTES, is_binary_cloudevent
from stopcert.ingest.paths import ABSENT, Path, Step, follow, hashable
from stopcert.ingest.tables import Envelope
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.readers import Record
from stopcert.wire.records import MAX_DEPTH, check_depth

UNUSUAL = (ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError)

# Takes a record and, if they are at hand, its headers as a dict.
Shortcut = Callable[..., Sequence[Any]]


class _Leaf(NamedTuple):
    type: Any
    required: bool = False


# A struct's fields, by their names in the record.
_Tree = dict[str, Any]

_SINGLE = _Leaf(str | int | bool | tuple[str | int, ...] | None)
_ANY = _Leaf(Any)
_BEFORE = Path("$event", ("before",), "$event.before")
_ALL_BUT_OUTLINE = bytes(set(range(256)) - set(b'"[]{}'))


def build_shortcut(envelope: Envelope, paths: Sequence[Path], steady: Collection[int]) -> Shortcut | None:
    """None if the paths cannot be laid out as one struct, as when one runs through the end of another.

    An update that changes the value at a `steady` slot is unusual.
    """
    try:
        match envelope:
            case "none":
                return _shortcut(paths, {})
            case "cloudevents":
                return _cloudevents(paths)
            case "debezium":
                return _debezium(paths, steady)
            case "debezium-flattened":
                return _wrapped_or_not(paths, {"__deleted": _Leaf(Literal["false"]), "payload": _Leaf(str)}, ())
    except _OverlapError:
        return None


def _debezium(paths: Sequence[Path], steady: Collection[int]) -> Shortcut:
    read = _wrapped_or_not([*paths, _BEFORE], {"op": _Leaf(Literal["c", "u", "r"], True)}, ("after",))
    watched, last = [(slot, paths[slot].steps) for slot in steady if paths[slot].root == "data"], len(paths)

    def unmoved(record: Record) -> Sequence[Any]:
        values = read(record)
        if isinstance(before := values[last], dict):
            for slot, steps in watched:
                if hashable(follow(before, steps)) != values[slot]:
                    raise ValueError
        return values

    return unmoved


def _cloudevents(paths: Sequence[Path]) -> Shortcut:
    text = _Leaf(Annotated[str, msgspec.Meta(min_length=1)], True)
    guards = dict.fromkeys(CLOUDEVENT_ATTRIBUTES, text)
    guards |= {"specversion": _Leaf(Literal["1.0"], True), "data_base64": _Leaf(None)}
    structured, binary = _shortcut(paths, guards, ("data",)), _shortcut(paths, {}, event_in_headers=True)

    required: Any = itemgetter(*(f"ce_{name}" for name in ("specversion", *CLOUDEVENT_ATTRIBUTES)))

    def either(record: Record) -> Sequence[Any]:
        if not record.headers or not is_binary_cloudevent(headers := dict(record.headers)):
            return structured(record)
        version, event_id, source, kind = required(headers)
        if version == b"1.0" and event_id.decode() and source.decode() and kind.decode():
            return binary(record, headers)
        raise ValueError

    return either


def _wrapped_or_not(paths: Sequence[Path], guards: _Tree, row: tuple[str, ...]) -> Shortcut:
    bare, wrapped = _shortcut(paths, guards, row), _shortcut(paths, guards, row, wrapped=True)
    return lambda record: (wrapped if is_wrapped(record.value or b"") else bare)(record)


def is_wrapped(value: bytes) -> bool:
    """As Kafka Connect's JSON converter writes it with schemas on."""
    return value.startswith(b'{"schema"')


def _shortcut(
    paths: Sequence[Path],
    guards: _Tree,
    data: tuple[str, ...] = (),
    *,
    wrapped: bool = False,
    event_in_headers: bool = False,
) -> Shortcut:
    """`guards` are the envelope's fields, typed so that only a usual event passes. The data lies at `data`."""
    tree = dict(guards)
    places: list[tuple[str, ...]] = []
    from_headers: list[tuple[int, str]] = []
    from_key: list[int] = []
    in_lists: list[tuple[int, tuple[Step, ...]]] = []
    for slot, path in enumerate(paths):
        steps = (*data, *path.steps) if path.root == "data" else path.steps
        names = (*data, *path.names) if path.root == "data" else path.names
        if path.root == "$key" and not steps:
            from_key.append(slot)
        elif path.root == "$headers" or (path.root == "$event" and event_in_headers and len(steps) == len(names) == 1):
            from_headers.append((slot, ("ce_" if path.root == "$event" else "") + names[0]))
        elif path.root == "data" or (path.root == "$event" and data):
            _add(tree, names, _SINGLE if names == steps and path is not _BEFORE else _ANY)
            in_lists += [(slot, steps[len(names) :])] if names != steps else []
            places.append(names)
            continue
        else:
            raise _OverlapError
        places.append(())
    if data and not isinstance(tree.setdefault(data[0], {}), dict):
        raise _OverlapError
    struct = _struct(tree, required=data)
    if wrapped:
        struct = msgspec.defstruct(
            "Wrapped", [("schema", msgspec.Raw), ("payload", struct)], forbid_unknown_fields=True
        )
    decode = msgspec.json.Decoder(struct, float_hook=Decimal).decode
    # The first place is repeated so that the getter gives a tuple even for one path.
    get = attrgetter(*("payload." * wrapped + _attribute(tree, place) for place in (*places, places[0])))

    def from_value(record: Record) -> Sequence[Any]:
        value: Any = record.value
        if value[0] < 2:
            value = value[FRAME_BYTES[value[0]] :]
        if len(value) > MAX_DECISION_BYTES:
            raise ValueError
        # msgspec has no limit on depth. Dropping a rare byte is several times quicker than counting it.
        if len(value) - len(value.replace(b"{", b"").replace(b"[", b"")) > MAX_DEPTH:
            _check_outline(value.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _ALL_BUT_OUTLINE))
        # Decoded first, because msgspec does not check the UTF-8 of fields that it skips.
        return get(decode(value.decode()))

    def from_all_parts(record: Record, headers: Any = None) -> Sequence[Any]:
        values = list(from_value(record))
        for slot, steps in in_lists:
            values[slot] = hashable(follow(values[slot], steps))
        if from_headers:
            headers = headers or dict(record.headers)
            for slot, name in from_headers:
                values[slot] = headers[name].decode() if name in headers else ABSENT
        for slot in from_key:
            key: Any = record.key
            if key[0] < 2 or (record.headers and "__key_schema_id" in dict(record.headers)):
                raise ValueError
            values[slot] = key.decode()
        return values

    return from_all_parts if in_lists or from_headers or from_key else from_value


@lru_cache(maxsize=16)
def _check_outline(outline: bytes) -> None:
    """A value's brackets and unescaped quotes. A topic whose records carry their schema repeats a few of these."""
    check_depth(outline.decode())


class _OverlapError(Exception):
    pass


def _add(tree: _Tree, names: tuple[str, ...], leaf: _Leaf) -> None:
    if not names:
        raise _OverlapError
    for name in names[:-1]:
        tree = tree.setdefault(name, {})
        if not isinstance(tree, dict):
            raise _OverlapError
    if not isinstance(tree.setdefault(names[-1], leaf), _Leaf) or (tree[names[-1]] is _ANY) != (leaf is _ANY):
        raise _OverlapError


def _struct(tree: _Tree, required: tuple[str, ...] = ()) -> Any:
    """Fields are numbered, since a record's names need not be identifiers. A missing object reads as an empty one."""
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
        raise _OverlapError from None


def _attribute(tree: _Tree, names: tuple[str, ...]) -> str:
    parts = []
    for name in names:
        parts.append(f"f{list(tree).index(name)}")
        tree = tree[name]
    # A slot that is filled from elsewhere takes any attribute for now.
    return ".".join(parts) or "__class__"
