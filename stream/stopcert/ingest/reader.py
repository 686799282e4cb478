"""Reads one mapped topic."""

from collections.abc import Sequence
from contextlib import suppress

from stopcert.core.errors import BadInputError, StopcertError
from stopcert.ingest.batches import read_batch
from stopcert.ingest.encodings import Decoder
from stopcert.ingest.envelopes import Opened
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.paths import ABSENT, Path
from stopcert.ingest.shortcuts import build_shortcut
from stopcert.ingest.tables import MappingTable, TopicTable
from stopcert.wire.columns import Read
from stopcert.wire.decisions import Decoded
from stopcert.wire.readers import Record, scavenge
from stopcert.wire.records import BadRecordError


class MappedReader:
    """An events.readers.Reader. A record that is bad for one mapping is bad for all, so none of it is applied."""

    def __init__(self, topic: TopicTable, tables: Sequence[MappingTable], decoder: Decoder) -> None:
        slots: dict[Path, int] = {}
        self.topic = topic
        self.mappings = [Mapping(table, topic.envelope, slots) for table in tables]
        self.paths = list(slots)
        if topic.envelope not in ("cloudevents", "debezium") and any(path.root == "$event" for path in slots):
            raise BadInputError("$event needs the envelope cloudevents or debezium.")
        self._avro = decoder if decoder.has_schemas else None
        self._steady = {slot for mapping in self.mappings for slot in mapping.placing_slots()}
        self._shortcut = build_shortcut(topic.envelope, self.paths, self._steady)

    def read_batch(self, records: Sequence[Record]) -> Read:
        shortcut = None if self._avro else self._shortcut
        return read_batch(records, shortcut or self._values, len(self.paths), self.mappings)

    def read(self, record: Record) -> list[Decoded]:
        """The definition of how a record is read."""
        opened = self.open(record)
        if opened.empty:
            return []
        sent_at = max(record.timestamp, 0) * 1000
        if opened.deleted:
            return list(filter(None, [mapping.deleted(opened, sent_at) for mapping in self.mappings]))
        decisions = list(filter(None, [mapping.decide(opened) for mapping in self.mappings]))
        # A row may pass from one mapping to another that feeds the same matter.
        decided = {decision[:2] for decision in decisions}
        undone = [mapping.deleted(before, sent_at) for mapping, before in self._left(opened)]
        return [each for each in undone if each and each[:2] not in decided] + decisions

    def _left(self, opened: Opened) -> list[tuple[Mapping, Opened]]:
        before = opened.before()
        return [(mapping, before) for mapping in self.mappings if mapping.left(before, opened)] if before else []

    def open(self, record: Record) -> Opened:
        return Opened(record, self.topic, self._avro, self.paths)

    def _values(self, record: Record) -> list[object]:
        """In place of a shortcut, where there is none."""
        opened = self.open(record)
        if opened.empty or opened.deleted or self._left(opened):
            raise ValueError
        return list(map(opened.__getitem__, range(len(self.paths))))

    def matters(self, record: Record) -> list[str]:
        named = []
        for mapping in self.mappings:
            try:
                opened = self.open(record)
                values = mapping.of_deleted(opened) if opened.deleted else opened
                if not mapping.rules_out(values):
                    named.append(mapping.matter_of(values))
            except StopcertError:
                with suppress(StopcertError):
                    named.append(mapping.matter_of(_Scavenged(record, self.paths)))
            with suppress(StopcertError):
                if (before := self.open(record).before()) and not mapping.rules_out(before):
                    named.append(mapping.matter_of(mapping.of_deleted(before)))
        return list(dict.fromkeys(named))

    def is_secret(self, record: Record) -> bool:
        """A bad record is cleared for showing only if it can be read far enough to see that it has no mark."""
        try:
            return any(self._may_be_sample(mapping, record) for mapping in self.mappings if mapping.table.sample)
        except StopcertError:
            return True

    def _may_be_sample(self, mapping: Mapping, record: Record) -> bool:
        opened = self.open(record)
        if any(map(mapping.marked_as_sample, filter(None, (opened, opened.before())))):
            return True
        marks = {path: opened[self.paths.index(path)] for path, _ in mapping.table.sample}
        # A delete may carry only its key, and in a record of another shape the mark may lie elsewhere.
        incomplete = opened.deleted or opened[self.paths.index(mapping.table.document_field)] is ABSENT
        text = (record.value or b"").lower()
        return any(
            (incomplete and not value) or (value is ABSENT and _last_name(path).lower().encode() in text)
            for path, value in marks.items()
        )


class _Scavenged:
    """Values from JSON that cannot be parsed, found by their fields' last names."""

    def __init__(self, record: Record, paths: Sequence[Path]) -> None:
        self._record, self._paths = record, paths

    def __getitem__(self, slot: int) -> object:
        path = self._paths[slot]
        names = [step for step in path.steps if isinstance(step, str)]
        if path.root != "data" or len(names) < len(path.steps):
            raise BadRecordError("invalid_id", f"{path} cannot be told.")
        return scavenge(self._record.value, names)


def _last_name(path: Path) -> str:
    return next((step for step in reversed(path.steps) if isinstance(step, str)), "")
