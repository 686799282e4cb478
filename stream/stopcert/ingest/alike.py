"""Finds a mapped topic's paths in a layout, so that records which are laid out alike need no parsing.

The shortcut has passed the example, and a layout fixes every name and each type that matters. So only what the shortcut
asks of a value's content is checked here.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from stopcert.ingest.batches import decide
from stopcert.ingest.envelopes import CLOUDEVENT_ATTRIBUTES, is_binary_cloudevent
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.paths import Path
from stopcert.ingest.tables import Envelope
from stopcert.wire.binary_layouts import KEY, header_place, headers_layout, key_layout
from stopcert.wire.columns import Read
from stopcert.wire.fitting import Fitter
from stopcert.wire.layouts import Field, Layout, Place, Role
from stopcert.wire.readers import Headers, Raw

# Where the data lies in the event, and the event's fields whose content says what kind it is.
_ENVELOPES: dict[Envelope, tuple[Place, tuple[str, ...]]] = {
    "none": ((), ()),
    "cloudevents": (("data",), ("specversion", "data_base64")),
    "debezium": (("after",), ("op",)),
    "debezium-flattened": ((), ("__deleted", "payload")),
}
_KIND_HEADERS = ("ce_specversion", "content-type", "__value_schema_id")


class Example(NamedTuple):
    row: int
    headers: Headers
    # By slot, and then Debezium's `before`.
    values: Sequence[Any]
    # Whether its event is in Kafka Connect's `payload`.
    is_wrapped: bool
    is_avro: bool
    # Its value's. Takes the role of each place.
    layout: Callable[[Callable[[Place], Role]], Layout | None]


def mapped_fitter(
    raw: Raw,
    example: Example,
    envelope: Envelope,
    paths: Sequence[Path],
    steady: Collection[int],
    mappings: Sequence[Mapping],
) -> Fitter | None:
    """Raises as a shortcut does."""
    values, in_headers = example.values, envelope == "cloudevents" and is_binary_cloudevent(dict(example.headers))
    event: Place = ("payload",) if envelope.startswith("debezium") and example.is_wrapped else ()
    data, kind_fields = _ENVELOPES["none" if in_headers else envelope]

    def of_event(*names: str) -> Place:
        return header_place(f"ce_{names[0]}") if in_headers else (*event, *names)

    def place_of(path: Path) -> Place:
        match path.root:
            case "data":
                return *event, *data, *path.names
            case "$event":
                return of_event(*path.names)
            case "$headers":
                return header_place(path.names[0])
            case "$key":
                return KEY

    places = list(map(place_of, paths))
    filled = [of_event(name) for name in CLOUDEVENT_ATTRIBUTES if envelope == "cloudevents"]
    # An update that moves a row is unusual, so each of these must be the same before and after it.
    moving = [slot for slot in steady if envelope == "debezium" and paths[slot].root == "data"]
    pairs = [((*event, "before", *paths[slot].names), places[slot]) for slot in moving]
    wanted = {*places, *filled, *(before for before, _ in pairs)}
    fixed = {*map(of_event, kind_fields), *map(header_place, _KIND_HEADERS)}
    on_the_way = {place[:depth] for place in wanted for depth in range(len(place))}

    def in_value(place: Place) -> Role:
        inside_wanted = any(place[:depth] in wanted for depth in range(len(place)))
        if inside_wanted or place[: len(event)] != event or place in on_the_way:
            return "fixed"
        return role(place)

    def role(place: Place) -> Role:
        return "fixed" if place in fixed else "read" if place in wanted else "free"

    if (layout := example.layout(in_value)) is None:
        return None
    beside = [(raw.keys, key_layout())] if KEY in wanted else []
    # Headers can say that a key is framed, which schema a value has, or that a CloudEvent is in binary mode.
    may_be_binary = envelope == "cloudevents" and b"ce_specversion" in raw.headers.data
    if example.is_avro or may_be_binary or any(place[0] is None for place in wanted):
        beside.append((raw.headers, headers_layout(raw.headers.one(example.row), role)))
    kinds = {place: kind for each in (layout, *(each for _, each in beside)) for place, kind in each.kinds.items()}
    pairs = pairs if envelope == "debezium" and isinstance(values[len(paths)], dict) else []
    if any(kinds.get(before) != kinds.get(after) for before, after in pairs):
        return None
    if any(kinds.get(places[slot]) == "time" for mapping in mappings for slot in mapping.slots_beside_times()):
        return None
    # A path that goes on past a text or a number leads nowhere, whatever that holds.
    direct = [place in kinds and path.names == path.steps for place, path in zip(places, paths, strict=True)]

    def decode(fields: dict[Place, Field], count: int) -> Read:
        unusual = np.zeros(count, np.bool_)
        for place in fields.keys() & filled:
            unusual |= fields[place].spans.lengths == 0
        for before, after in pairs:
            if before in fields:
                unusual |= ~fields[before].spans.equals(fields[after].spans)
        columns = [fields[place] if direct[slot] else [values[slot]] * count for slot, place in enumerate(places)]
        return decide(mappings, columns, unusual)

    return Fitter(layout, decode, beside)
