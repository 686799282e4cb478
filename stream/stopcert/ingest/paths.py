"""Paths to a record's fields, and the values that they lead to."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import takewhile
from typing import Any, Literal
from uuid import UUID

import msgspec

from stopcert.wire.records import BadRecordError, check_depth

# No such field, which is not the same as a null one.
ABSENT = msgspec.UNSET
# Stands for an object, or anything else that cannot be an id or a code.
UNUSABLE = object()
# What Debezium writes in place of a large value that did not change, and of an array of text, integers or UUIDs.
UNCHANGED = "__debezium_unavailable_value"
_UNCHANGED_ARRAYS = (UNCHANGED,), tuple(UNCHANGED.encode()), ("b68a35a7-17ad-35b3-af2a-ae46edb4545a",)

Root = Literal["data", "$key", "$headers", "$event"]

_ROOTS: dict[str, Root] = {"$key": "$key", "$headers": "$headers", "$event": "$event"}
_STEP = re.compile(
    r"""(?:^|(?<=.)\.)(?P<name>[^.\[\]]+)
      | \.?\[(?: (?P<index>-?[0-9]{1,9}) | (?P<quote>["'])(?P<quoted>.*?)(?P=quote)
               | (?P<field>[^=\[\]]+)=(?P<value>[^\[\]]*) )\]""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Where:
    """Picks the item of a list whose field has this value."""

    steps: tuple[str, ...]
    value: str


Step = str | int | Where


@dataclass(frozen=True)
class Path:
    root: Root
    steps: tuple[Step, ...]
    text: str = field(compare=False)

    def __str__(self) -> str:
        return self.text

    @property
    def names(self) -> tuple[str, ...]:
        """The path's steps as far as the first list."""
        return tuple(map(str, takewhile(lambda step: isinstance(step, str), self.steps)))


def parse_path(text: str) -> Path:
    steps: list[Step] = []
    position = 0
    while position < len(text) or not steps:
        step = _STEP.match(text, position)
        if step is None:
            raise ValueError(f"{text!r} is not a path, such as doc.id, tags[0] or fields[name=Responsive].value")
        position = step.end()
        if step["index"]:
            steps.append(int(step["index"]))
        elif step["field"]:
            steps.append(Where(tuple(step["field"].strip().split(".")), comparable(step["value"].strip("\"' ")) or ""))
        else:
            steps.append(step["name"] or step["quoted"])
    if not text.startswith("$"):
        return Path("data", tuple(steps), text)
    first, *rest = steps
    if first == "$" and rest:
        return Path("data", tuple(rest), text)
    root = _ROOTS.get(str(first))
    if root is None or not (rest or root == "$key"):
        raise ValueError(f"{text!r} must be $key, or start with $key., $headers. or $event.")
    # A header's name may hold dots.
    return Path(root, (".".join(map(str, rest)),) if root == "$headers" else tuple(rest), text)


def follow(value: Any, steps: tuple[Step, ...]) -> Any:
    for step in steps:
        if type(value) is not dict:
            if is_unchanged(value):
                return UNCHANGED
            value = from_json_text(value)
        if isinstance(step, str):
            value = value.get(step, ABSENT) if isinstance(value, dict) else _dead_end(value)
        elif not isinstance(value, list):
            value = _dead_end(value)
        elif isinstance(step, int):
            value = value[step] if -len(value) <= step < len(value) else ABSENT
        else:
            keys = [comparable(follow(item, step.steps)) for item in value]
            if None in keys:
                # The item that cannot be read may be the one that is meant.
                return UNUSABLE
            items = [item for item, key in zip(value, keys, strict=True) if key == step.value]
            if len(items) > 1:
                raise BadRecordError("invalid_field", f"Several items of a list have the same {step.steps[-1]}.")
            value = items[0] if items else ABSENT
    return value


def is_unchanged(value: object) -> bool:
    return tuple(value) in _UNCHANGED_ARRAYS if isinstance(value, list | tuple) else value == UNCHANGED


def from_json_text(value: object) -> Any:
    """Parses text that holds a JSON object, list, string or null, as a jsonb column does. Leaves any other value."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[", '"', "null")):
        with suppress(ValueError, ArithmeticError, BadRecordError):
            check_depth(value.encode())
            return json.loads(value, parse_float=Decimal)
    return value


def _dead_end(value: object) -> object:
    """Gives the field of what has none: null for a null, as when a coding is taken back, and unusable for text."""
    return value if value is None or value is ABSENT else UNUSABLE


def hashable(value: Any) -> Any:
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, list):
        return tuple(UNUSABLE if isinstance(item, list) else hashable(item) for item in value)
    if isinstance(value, dict) or (isinstance(value, Decimal) and not value.is_finite()):
        return UNUSABLE
    return str(value) if isinstance(value, UUID) else value


def comparable(value: object) -> str | None:
    """Gives a single value as text without case or outer spaces, and None for any other. 1, 1.0 and true give "1"."""
    if isinstance(value, str):
        text = value.strip().casefold()
        return {"true": "1", "false": "0"}.get(text, text)
    if isinstance(value, int | float | Decimal) and Decimal(value).is_finite() and -1e30 < value < 1e30:
        return str(int(value) if value == int(value) else value)
    return "" if value is None or value is ABSENT else None
