"""Parses and checks the [[input]] tables of the settings file."""

import difflib
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from stopcert.core.errors import BadInputError
from stopcert.ingest.encodings import ENCODINGS
from stopcert.ingest.paths import Path, Where, comparable, parse_path
from stopcert.wire.records import Id

Outcome = Literal["relevant", "not_relevant", "cleared", "undecided", "skip"]
Envelope = Literal["none", "cloudevents", "debezium", "debezium-flattened"]
TimeFormat = Literal["iso", "seconds", "milliseconds", "microseconds", "nanoseconds"]

_CONDITIONS = ("only", "skip", "sample", "cleared")

Table = TypeVar("Table", bound=BaseModel)


def _path(text: object) -> Path:
    if not isinstance(text, str):
        raise ValueError('must be a path in quotes, such as "doc.id"')
    return parse_path(text)


def _encoding(name: object) -> str:
    if not isinstance(name, str) or name not in ENCODINGS:
        *others, last = map(repr, ENCODINGS)
        raise ValueError(f"must be {', '.join(others)} or {last}")
    return name


def _conditions(table: object, prefix: str = "") -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Yields each path of a table of conditions, with the values that it may have, as text."""
    if not isinstance(table, dict):
        raise ValueError('must be a table of paths and values, such as { type = "coded" }')
    for key, wanted in table.items():
        # TOML reads a.b = 1 as a table within a table.
        if isinstance(wanted, dict) and wanted:
            yield from _conditions(wanted, f"{prefix}{key}.")
            continue
        values = wanted if isinstance(wanted, list) else [wanted]
        texts = [value if isinstance(value, str) else comparable(value) for value in values]
        if not texts or None in texts:
            raise ValueError(f"{prefix}{key} needs a value, or a list of values")
        yield parse_path(prefix + key), tuple(map(str, texts))


Field = Annotated[Path, PlainValidator(_path)]
Conditions = Annotated[tuple[tuple[Path, tuple[str, ...]], ...], PlainValidator(lambda table: (*_conditions(table),))]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", alias_generator=lambda name: name.replace("_", "-"))


class MappingTable(_Table):
    """How a record gives one decision."""

    matter: Id | None = None
    matter_field: Field | None = None
    matters: dict[str, Id] = {}
    matter_suffix: str = ""
    document_field: Field
    decision_field: Field
    codes: dict[str, Outcome] = {}
    other_codes: Outcome | None = None
    if_blank: Outcome | None = None
    if_absent: Outcome | None = None
    default_is_coded: bool = False
    time_field: Field | None = None
    time_format: TimeFormat = "iso"
    revision_field: Field | None = None
    only: Conditions = ()
    skip: Conditions = ()
    sample: Conditions = ()
    cleared: Conditions = ()

    def paths(self) -> list[Path]:
        fields = [self.matter_field, self.document_field, self.decision_field, self.time_field, self.revision_field]
        return [*filter(None, fields), *(path for name in _CONDITIONS for path, _ in getattr(self, name))]

    def field_names(self) -> set[str]:
        """Gives every name that its paths look for, at any depth."""
        steps = [step for path in self.paths() for step in path.steps if not isinstance(step, int)]
        return {name for step in steps for name in (step.steps if isinstance(step, Where) else [step])}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.matter is None) == (self.matter_field is None):
            raise ValueError("give either matter (a fixed id) or matter-field (a path)")
        if self.matters and self.matter_field is None:
            raise ValueError("matters renames the values of matter-field, which is not given")
        if self.time_format != "iso" and self.time_field is None:
            raise ValueError("time-format describes time-field, which is not given")
        meanings: dict[str | None, Outcome] = {}
        for code, outcome in self.codes.items():
            if not code.strip():
                raise ValueError("codes has a blank code; use if-blank")
            if meanings.setdefault(comparable(code), outcome) != outcome:
                raise ValueError(f"codes gives {code!r} two meanings; case and outer spaces do not count")
        return self


class TopicTable(_Table):
    """How a topic's records are encoded and wrapped."""

    topic: str
    encoding: Annotated[str, PlainValidator(_encoding)] = "json"
    envelope: Envelope = "none"
    tombstone: Literal["skip", "cleared"] | None = None
    schemas: dict[int, str] = {}


def parse_input(table: object, place: str) -> tuple[TopicTable, list[MappingTable]]:
    """Checks one [[input]] table, and gives its topic and its mappings. `place` starts each error's message."""
    shared = _kebab(table, place)
    parts = shared.pop("mapping", [{}])
    if not isinstance(parts, list) or not parts:
        raise BadInputError(f"{place}: write each mapping as [[input.mapping]], with two brackets.")
    own = {key: shared.pop(key) for key in TopicTable.model_fields if key in shared}
    topic = _checked(TopicTable, own, place)
    mappings: list[MappingTable] = []
    for number, part in enumerate(parts, 1):
        where = f"{place}, mapping {number}" if part else place
        mapping = _combined(shared, _kebab(part, where), where)
        if any(_aim(mapping) == _aim(other) for other in mappings):
            raise BadInputError(f"{where} feeds the same matter as another. Give it a matter or a matter-suffix.")
        mappings.append(mapping)
    return topic, mappings


def _combined(shared: dict[str, Any], part: dict[str, Any], place: str) -> MappingTable:
    """Builds one [[input.mapping]], which overrides the input's own keys and adds to its conditions."""
    replaced = ("matter-field", "matters") if "matter" in part else ("matter",) if "matter-field" in part else ()
    keys = {key: value for key, value in shared.items() if key not in replaced} | part
    mapping = _checked(MappingTable, keys, place)
    both = {name: shared[name] for name in _CONDITIONS if name in shared and name in part}
    outer = _checked(MappingTable, keys | both, place)
    return mapping.model_copy(update={name: getattr(outer, name) + getattr(mapping, name) for name in both})


def _aim(mapping: MappingTable) -> tuple[object, ...]:
    """Gives what settles which records a mapping takes, and to which matters."""
    filters = [[(path, *map(comparable, wanted)) for path, wanted in each] for each in (mapping.only, mapping.skip)]
    return mapping.matter, mapping.matter_field, mapping.matters, mapping.matter_suffix, filters


def _kebab(table: object, place: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise BadInputError(f"{place} must be a table.")
    return {key.replace("_", "-"): value for key, value in table.items()}


def _checked(model: type[Table], keys: dict[str, Any], place: str) -> Table:
    """Validates a table, and words its first problem for whoever wrote the settings."""
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better news.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = ".".join(map(str, problem["loc"][:2]))
    if problem["type"] == "extra_forbidden":
        if key in TopicTable.model_fields:
            raise BadInputError(f"{place}: {key} belongs to the [[input]] table, above its mappings.")
        known = [name.replace("_", "-") for name in (*MappingTable.model_fields, *TopicTable.model_fields, "mapping")]
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"Is it {close[0]}?" if close else "Settings such as bootstrap go above the first [[input]]."
        raise BadInputError(f"{place}: {key} is not a key of an input. {hint}")
    text = "is missing" if problem["type"] == "missing" else problem["msg"].removeprefix("Value error, ")
    text = re.sub(r"^\w+ should", "must", text).rstrip(".")
    raise BadInputError(f"{place}: {f'{key} {text}'.strip()}.")
