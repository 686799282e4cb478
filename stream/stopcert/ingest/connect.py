"""What the schema says that Kafka Connect's JSON converter writes beside a row: its decimals and its defaults."""

import base64
import re
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

from stopcert.ingest.paths import UNUSABLE

_DECIMALS = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_MAX_DIGITS = 1000
_ZERO = re.compile(r"0(\.0+)?|1970-01-01[T ]00:00:00.*")


class Schema(msgspec.Struct, frozen=True):
    field: str = ""
    name: str | None = None
    default: Any = None
    parameters: dict[str, Any] = {}
    fields: "tuple[Schema, ...]" = ()
    items: "Schema | None" = None

    @staticmethod
    def of(written: object) -> "Schema":
        """Takes what is no schema as one that says nothing."""
        try:
            return msgspec.convert(written, Schema)
        except ValueError:
            return Schema()

    def defaults(self) -> dict[str, Any]:
        """Gives the default of each column that has one, in a change or in a flattened row."""
        row = next((each for each in self.fields if each.field == "after" and each.fields), self)
        return {each.field: each.decoded(each.default) for each in row.fields if each.default is not None}

    def has_decimals(self, names: Collection[object], named: bool = False) -> bool:
        """Tells whether a field with one of these names, at any depth, is or holds a decimal."""
        named = named or self.field in names
        parts = filter(None, (*self.fields, self.items))
        return (named and self.name in _DECIMALS) or any(each.has_decimals(names, named) for each in parts)

    def decoded(self, value: Any) -> Any:
        """Turns decimals from Base64 into the text that Debezium writes under decimal.handling.mode=string."""
        if self.name in _DECIMALS and isinstance(value, str):
            return _decimal(value, self.parameters.get("scale"))
        if self.name in _DECIMALS and isinstance(value, dict):
            return _decimal(value.get("value"), value.get("scale"))
        if isinstance(value, dict):
            return value | {each.field: each.decoded(value[each.field]) for each in self.fields if each.field in value}
        return list(map(self.items.decoded, value)) if self.items and isinstance(value, list) else value


def unwrapped(fields: dict[str, Any]) -> tuple[Any, Schema]:
    """Gives the payload and the schema of a key or a value. With schemas off, all of it is the payload."""
    if fields.keys() != {"schema", "payload"} or not isinstance(fields["payload"], dict | None):
        return fields, Schema()
    schema = Schema.of(fields["schema"])
    return schema.decoded(fields["payload"]), schema


def is_filler(value: object, default: object = None) -> bool:
    """Tells what Debezium may put for a column that a delete does not carry: null, its type's zero, or its default."""
    return not value or value == default or (isinstance(value, str) and bool(_ZERO.fullmatch(value)))


def base64_forms(number: int) -> set[str]:
    """Gives a whole number as the converter writes it for a NUMERIC column, at each usual scale."""
    unscaled = (number * 10**scale for scale in range(19))
    return {base64.b64encode(n.to_bytes((n + (n < 0)).bit_length() // 8 + 1, signed=True)).decode() for n in unscaled}


def _decimal(encoded: Any, scale: Any) -> object:
    with suppress(ValueError, TypeError, ArithmeticError):
        if len(encoded) <= _MAX_DIGITS and abs(int(scale)) <= _MAX_DIGITS:
            unscaled = int.from_bytes(base64.b64decode(encoded, validate=True), signed=True)
            return format(Decimal(f"{unscaled}e{-int(scale)}"), "f")
    return UNUSABLE
