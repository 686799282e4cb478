"""One mapping: from the values of a record's fields to one matter's decision."""

from collections.abc import Set
from contextlib import suppress
from typing import Any, Protocol

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.ingest.connect import Schema
from stopcert.ingest.envelopes import Wrapping
from stopcert.ingest.paths import Path, comparable, hashable, parse_path
from stopcert.ingest.tables import MappingTable, TimeFormat
from stopcert.ingest.values import (
    SKIP,
    Clock,
    Memo,
    decision_codes,
    identifier,
    is_blank,
    mark_matcher,
    matcher,
    matter_ids,
    revision,
)
from stopcert.wire.dead_letters import HiddenOverturnError
from stopcert.wire.records import BadRecordError

# The matter, the document, the code, the time and the revision. The last two are None where the record has none.
Decided = tuple[str, str, int, int | None, int | None]

# The decision's time unless the record gives its own. Debezium's source.ts_ms will not do: a snapshot's row can have
# a later one than the change that follows it. A flattened row goes by its timestamp, as the tombstones beside it must.
_ENVELOPE_TIMES: dict[Wrapping, tuple[str, TimeFormat]] = {
    "cloudevents": ("$event.time", "iso"),
    "debezium": ("$event.ts_ms", "milliseconds"),
}


class Values(Protocol):
    """A record's value at each of the topic's paths, by the path's slot."""

    def __getitem__(self, slot: int, /) -> Any: ...


class _KeyOnly:
    """Reads 0, false and 1970 as null: NOT NULL columns show those in a deleted row that holds only its key."""

    def __init__(self, values: Values) -> None:
        self._values = values

    def __getitem__(self, slot: int) -> Any:
        value = self._values[slot]
        return None if str(value).startswith(("1970-01-01T00:00:00", "1970-01-01 00:00:00")) else value or None


class Mapping:
    def __init__(self, table: MappingTable, envelope: Wrapping, slots: dict[Path, int]) -> None:
        """Adds this mapping's paths to `slots`, which numbers those of all of a topic's mappings."""

        def slot(path: Path) -> int:
            return slots.setdefault(path, len(slots))

        self.table = table
        filters = [(path, wanted, True) for path, wanted in table.only]
        filters += [(path, wanted, False) for path, wanted in table.skip]
        # The envelope's come first, since the data of an event that they rule out may not even be JSON.
        filters.sort(key=lambda each: each[0].root == "data")
        self.filters = [(slot(path), matcher(path, wanted), keep) for path, wanted, keep in filters]
        self.sample = [(slot(path), mark_matcher(path, wanted)) for path, wanted in table.sample]
        self.cleared = [(slot(path), matcher(path, wanted)) for path, wanted in table.cleared]
        named = table.matter_field
        self.matter = (slot(named), matter_ids(table, named), named) if named else None
        self.fixed_matter = (table.matter or "") + table.matter_suffix
        self.document, self.decision = slot(table.document_field), slot(table.decision_field)
        # A changed row is the document's whole state, so a blank code means that it has none.
        self.codes = decision_codes(table, table.if_blank or ("cleared" if envelope.startswith("debezium") else None))
        times = [(table.time_field, table.time_format)] if table.time_field else []
        if envelope in _ENVELOPE_TIMES:
            text, time_format = _ENVELOPE_TIMES[envelope]
            times.append((parse_path(text), time_format))
        self.times = [(slot(path), Clock(path, time_format)) for path, time_format in times]
        # An update, or a row with no code, is dated no earlier than its change. The row's own time may be stale, or
        # only a day, and would then lose to an undated row that a snapshot read before it.
        self.operation = slot(parse_path("$event.op")) if envelope == "debezium" and table.time_field else None
        # With a condition, the mapping may be telling uncoded rows by another column.
        self.refuses_default = not (table.default_is_coded or self.filters or self.cleared)
        ids = {path for path in (table.document_field, named) if path}
        self._id_columns = {path.steps[0] for path in ids if path.root != "$headers" and len(path.steps) == 1}
        self._other_columns = {slot(path) for path, *_ in filters if path.root == "data" and path not in ids}
        self.revision = (slot(table.revision_field), table.revision_field) if table.revision_field else None

    def decide(self, values: Values) -> Decided | None:
        """Gives the record's decision, or None if it is not one."""
        if not self._admits(values):
            return None
        code = CLEARED if _any_match(self.cleared, values) else self.codes[values[self.decision]]
        return None if code == SKIP else self._decision(values, code)

    def coded_default(self, schema: Schema) -> object:
        """Gives the default of the decision's column if it reads as a review, and otherwise None."""
        name, *deeper = (path := self.table.decision_field).steps or ("",)
        if schema.fields and path.root == "data" and not deeper:
            default = hashable(schema.defaults().get(str(name)))
            with suppress(BadRecordError):
                return default if self.codes[default] in (RELEVANT, NOT_RELEVANT) else None
        return None

    def holds_default(self, values: Values, schema: Schema) -> bool:
        default = self.coded_default(schema)
        return default is not None and comparable(values[self.decision]) == comparable(default)

    def _admits(self, values: Values) -> bool:
        return all(matches[values[slot]] == keep for slot, matches, keep in self.filters)

    def left(self, before: Values, after: Values) -> bool:
        """Whether an update took a coded row from its document or matter, or out of the filters."""
        try:
            was = None if is_blank(before[self.decision]) else self._place(before)
        except BadRecordError:
            return False
        return was is not None and was != self._place(after)

    def _place(self, values: Values) -> tuple[str, str] | None:
        if not self._admits(values):
            return None
        return self.matter_of(values), identifier(values[self.document], self.table.document_field)

    def placing_slots(self) -> set[int]:
        """Gives the slots whose change can take a row from its document or matter, or out of the filters."""
        return {self.document, *(each[0] for each in (*self.filters, self.matter) if each)}

    def _decision(self, values: Values, code: int) -> Decided:
        code += SAMPLE_CODING * self.marked_as_sample(values)
        document = identifier(values[self.document], self.table.document_field)
        times = (clock.micros(values[slot]) for slot, clock in self.times)
        given = (time for time in times if time is not None)
        is_latest = self.operation is not None and (code == CLEARED or values[self.operation] == "u")
        time = max(given, default=None) if is_latest else next(given, None)
        number = revision(values[self.revision[0]], self.revision[1]) if self.revision else None
        return self.matter_of(values), document, code, time, number

    def restated(self, decided: Decided, values: Values, key: Set[str]) -> Decided | None:
        """Gives an inserted row's decision again as of its insert, so that it outranks a delete just before it.

        Only a table that is keyed by document is sure to hold no later coding in another row.
        """
        slot, clock = self.times[-1]
        changed_at = clock.micros(values[slot]) or 0
        if self.is_own_key(key) and changed_at > (decided[3] or 0):
            return *decided[:3], changed_at, decided[4]
        return None

    def is_own_key(self, key: Set[str]) -> bool:
        """Tells whether a primary key of these columns allows only one row for each document of a matter."""
        return bool(key) and key <= self._id_columns

    def matter_of(self, values: Values) -> str:
        if not self.matter:
            return self.fixed_matter
        slot, ids, path = self.matter
        return ids[identifier(values[slot], path)]

    def known_matters(self) -> list[str]:
        return [name + self.table.matter_suffix for name in self.table.matters.values()]

    def deleted(self, values: Values, sent_at: int, key: Set[str] = frozenset()) -> Decided | None:
        """Takes the coding back. The row's own time is that of the coding, so the latest of all times is used.

        `key` names the row's primary key, where no schema tells whether its other columns hold mere defaults.
        """
        # The document's only row is gone, whatever those columns show.
        unsure = self._other_columns if self.is_own_key(key) and not values[self.decision] else set()
        values = self.of_deleted(values)
        if self.rules_out(values, unsure):
            return None
        try:
            decision = self._decision(values, CLEARED)
        except BadRecordError as error:
            if error.reason != "invalid_id":
                raise
            hint = "A delete must carry the ids: in PostgreSQL, set the table's REPLICA IDENTITY to FULL."
            ids = [values[self.document], *([values[self.matter[0]]] if self.matter else [])]
            kind = HiddenOverturnError if any(map(is_blank, ids)) else BadRecordError
            raise kind(error.reason, f"{error} {hint}") from None
        times = [clock.micros(values[slot]) for slot, clock in self.times]
        changed_at = times[-1] if len(times) > bool(self.table.time_field) else None
        return *decision[:3], max(decision[3] or 0, changed_at or sent_at), decision[4]

    def of_deleted(self, values: Values) -> Values:
        return values if values[self.decision] else _KeyOnly(values)

    def rules_out(self, values: Values, unsure: Set[int] = frozenset()) -> bool:
        """Applies the filters to a record that may be incomplete, where only a field that it has can rule it out."""
        for slot, matches, keep in self.filters:
            with suppress(BadRecordError):
                if slot not in unsure and not is_blank(values[slot]) and matches[values[slot]] is not keep:
                    return True
        return False

    def marked_as_sample(self, values: Values) -> bool:
        return _any_match(self.sample, values)


def _any_match(tests: list[tuple[int, Memo[bool]]], values: Values) -> bool:
    return any(matches[values[slot]] for slot, matches in tests)
