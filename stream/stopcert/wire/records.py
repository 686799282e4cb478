"""From an input record's bytes to a model, or to the reason why not.

No message quotes the record, because a record may name a positive.
"""

import difflib
import json
import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from itertools import accumulate
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from pydantic import BaseModel, PlainValidator, ValidationError, WithJsonSchema

from stopcert.core.errors import BadInputError

MAX_DEPTH = 64
MAX_ID_LENGTH = 512
# What fits in a Kafka record at the default limit of 1 MiB, with room for a key and headers.
MAX_RECORD_BYTES = 900 * 1024

Reason = Literal[
    "null_value",
    "too_large",
    "not_utf8",
    "too_deep",
    "not_json",
    "invalid_id",
    "unknown_decision",
    "future_time",
    "invalid_field",
    "bad_envelope",
    "bad_framing",
    "unknown_schema",
    "not_avro",
    "not_protobuf",
    "unreadable_batch",
]

Model = TypeVar("Model", bound=BaseModel)

_ALL_BUT_OUTLINE = bytes(set(range(256)) - set(b'"[]{}'))
_SURROGATE = re.compile("[\ud800-\udfff]")
_SHOULD = re.compile(r"^\w+ should")
_ENCODER = msgspec.json.Encoder(decimal_format="number")


Headers = Sequence[tuple[str, bytes | None]]
# Stands for all of a record's headers if one's name is not UTF-8, since confluent-kafka then gives none of them.
UNREADABLE_HEADERS = (("\ufffd", b""),)


class Record(msgspec.Struct, frozen=True):
    """A Kafka record. Its timestamp is in milliseconds, and is -1 if it has none."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers

    @staticmethod
    def of(fields: Sequence[Any]) -> "Record":
        """Takes its fields in order, with None for headers that cannot be read."""
        topic, partition, offset, timestamp, key, value, headers = fields
        return Record(
            topic, partition, offset, timestamp, key, value, UNREADABLE_HEADERS if headers is None else headers
        )


class BadRecordError(BadInputError):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def checked_id(value: object) -> str:
    if type(value) is int:
        value = str(value)
    if not isinstance(value, str):
        raise ValueError("must be text or an integer")
    if not value.strip():
        raise ValueError("is empty")
    if len(value) > MAX_ID_LENGTH:
        raise ValueError(f"is longer than {MAX_ID_LENGTH} characters")
    if not value.isascii() and _SURROGATE.search(value):
        raise ValueError("is not valid Unicode")
    return value


Id = Annotated[
    str,
    PlainValidator(checked_id),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_LENGTH, "pattern": r"\S"}),
]


def to_json(model: BaseModel, *, exclude_none: bool = False) -> bytes:
    """Writes decimals as exact JSON numbers; pydantic's own encoder would quote them."""
    return _ENCODER.encode(model.model_dump(exclude_none=exclude_none))


def parse_object(value: bytes | None, max_bytes: int, *, unique_keys: bool = False) -> dict[str, Any]:
    """Parses one JSON object, with its decimals exact."""
    if value is None:
        raise BadRecordError("null_value", "The record has no value.")
    if len(value) > max_bytes:
        raise BadRecordError("too_large", f"The value has {len(value):,} bytes; the limit is {max_bytes:,}.")
    try:
        text = value.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise BadRecordError("not_utf8", f"The value is not UTF-8 at byte {error.start}.") from None
    check_depth(value)
    try:
        parsed = (_STRICT_PARSER if unique_keys else _PARSER).decode(text)
    except json.JSONDecodeError as error:
        problem = error.msg.removesuffix(" at")
        raise BadRecordError("not_json", f"The value is not JSON: {problem} at character {error.pos}.") from None
    if not isinstance(parsed, dict):
        raise BadRecordError("not_json", "The value is JSON, but not an object.")
    return parsed


def validate(model: type[Model], fields: dict[str, Any]) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        problem = error.errors(include_url=False, include_context=False, include_input=False)[0]
    name, *items = problem["loc"] or ("",)
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(name), model.model_fields, n=1)
        hint = f"Is it {close[0]}?" if close else f"The fields are {', '.join(model.model_fields)}."
        raise BadRecordError("invalid_field", f"A field is not known. {hint}")
    reason: Reason = "invalid_field"
    if name in ("matter_id", "document_id", "sample_id", "positive_ids", "negative_ids"):
        reason = "invalid_id"
    elif name == "decision":
        reason = "unknown_decision"
    place = f"{name}{''.join([f'[{item}]' for item in items])}"
    text = problem["msg"].removeprefix("Value error, ")
    text = "is missing" if problem["type"] == "missing" else _SHOULD.sub("must", text)
    raise BadRecordError(reason, f"{place} {text}.".lstrip())


def check_depth(value: bytes) -> None:
    """Refuses JSON that is nested too deeply for a recursive parser."""
    if value.count(b"{") + value.count(b"[") > MAX_DEPTH:
        outline = value.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _ALL_BUT_OUTLINE)
        if _depth(outline) > MAX_DEPTH:
            raise BadRecordError("too_deep", f"The value is nested more than {MAX_DEPTH} levels deep.")


# A topic whose records carry their schema repeats a few outlines.
@lru_cache(maxsize=16)
def _depth(outline: bytes) -> int:
    """Takes a value's brackets and unescaped quotes, and gives the depth of the brackets outside quotes."""
    brackets = b"".join(outline.split(b'"')[::2])
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0)


# A number too vast for Python must fail its field, not the record: it may lie in a field that we ignore.
def _integer(digits: str) -> int | Decimal:
    return int(digits) if len(digits) <= MAX_ID_LENGTH else Decimal(digits)


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        return Decimal("NaN")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) != len(pairs):
        raise BadRecordError("invalid_field", "A field is given twice.")
    return fields


_PARSER = json.JSONDecoder(parse_float=_decimal, parse_int=_integer)
_STRICT_PARSER = json.JSONDecoder(parse_float=_decimal, parse_int=_integer, object_pairs_hook=_without_repeats)
