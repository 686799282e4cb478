"""Warns of what in a Debezium topic may mislead stopcert and yet makes no dead letter."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from stopcert.client.doctor.cluster import Finding
from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT
from stopcert.core.errors import StopcertError
from stopcert.ingest.envelopes import Opened
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.reader import Dated, MappedReader
from stopcert.wire.records import Record

# A number of up to 12 bytes.
_BASE64 = re.compile(r"(?=.{4,16}$)([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")

# Each record that is no dead letter, with its decisions.
Read = Sequence[tuple[Record, list[Dated]]]


def debezium_doubts(topic: str, reader: MappedReader, read: Read, keyed_by_document: bool) -> Iterator[Finding]:
    changes = [reader.open(record) for record, _ in read]
    rows = [change for change in changes if not (change.deleted or change.empty)]
    texts = [
        f"{mapping.table.decision_field} may have a default, by which uncoded rows count as reviewed. Drop the "
        "default, or tell those rows by `cleared`. If it misleads no one, set default-is-coded = true."
        for mapping in reader.mappings
        if _may_have_default(mapping, rows)
    ]
    if not keyed_by_document:
        texts.append("the key is not the document. Keep one row for each document, under REPLICA IDENTITY FULL.")
    needs_before = not keyed_by_document or any(mapping.filters for mapping in reader.mappings)
    if needs_before and any(row.event.get("op") == "u" and not row.before() for row in rows):
        texts.append("updates do not show the old row, so a coding may outlive it. Set REPLICA IDENTITY FULL.")
    ids = [decision[1] for _, decisions in read for decision in decisions]
    if all(map(_BASE64.fullmatch, ids)) and any(re.search("=|[a-z].*[A-Z]", each) for each in ids):
        texts.append("the document ids look like Base64. If they are NUMERIC, set decimal.handling.mode=string.")
    if _a_change_loses(read):
        texts.append("a change is dated before the one that it follows, and so does not stand. Leave time-field out.")
    texts.append("a TRUNCATE goes unseen unless the connector has skipped.operations=none, which Kafka does not show.")
    return (Finding("records", "warning", f"{topic}: {text}") for text in dict.fromkeys(texts))


def _may_have_default(mapping: Mapping, rows: Sequence[Opened]) -> bool:
    """Without a schema, the only sign of one is that no row is uncoded."""
    if mapping.table.default_is_coded:
        return False
    codes = set()
    for row in rows:
        with suppress(StopcertError):
            decided = mapping.decide(row)
            codes.add(decided[2] if decided else CLEARED)
            if decided and decided[2] in (RELEVANT, NOT_RELEVANT) and mapping.holds_default(row, row.schema):
                return True
    return bool(codes) and CLEARED not in codes and not any(row.schema.fields for row in rows)


def _a_change_loses(read: Read) -> bool:
    latest: dict[tuple[int, str, str], tuple[int, int, int]] = {}
    for record, decisions in sorted(read, key=lambda each: each[0].offset):
        for matter, document, code, time, revision in (each for each in decisions if each[2] <= RELEVANT):
            place = record.partition, matter, document
            latest[place] = max(latest.get(place, (time, revision, code)), (time, revision, code))
            if latest[place][2] != code:
                return True
    return False
