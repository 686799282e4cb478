"""Tells whether compaction, which keeps only each key's last record, keeps each document's last decision.

Intake and `doctor` both ask here. The records that compaction has dropped cannot be seen, so a key counts only by
what it shows.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

from stopcert.ingest.envelopes import Opened
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.reader import MappedReader
from stopcert.ingest.values import identifier
from stopcert.wire.records import BadRecordError, Record

# Neither a letter nor a digit comes before, or after.
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"


class _Keyed(NamedTuple):
    key: str
    document: str
    matter_id: str
    # As the record spells it. None where the mapping's matter is fixed.
    matter: str | None
    # The values for which the mapping skips the record.
    skipped_for: list[str]


def keyed_by_document(reader: MappedReader, records: Sequence[Record], matter_ids: Iterable[str]) -> bool | None:
    """Tells whether each key stands for one document of one matter. Gives None if no record names a document.

    `matter_ids` are the service's matters, any of which may have had records under the same keys.
    Raises UnavailableError while a schema registry is out of reach.
    """
    keyed = [each for record in records for each in _read(reader, record)]
    if not keyed:
        return None
    if not all(_shows(each.key, each.document) for each in keyed):
        return False
    # A change's key is the primary key of a row, and its value is that whole row.
    if reader.topic.envelope.startswith("debezium"):
        matters = Counter(key for key, _ in {(each.key, each.matter_id) for each in keyed})
        return max(matters.values()) <= len(reader.mappings)
    if any(
        each.skipped_for and not any(_shows(each.key, each.document, v) for v in each.skipped_for) for each in keyed
    ):
        return False
    if all(each.matter is None or _shows(each.key, each.document, each.matter) for each in keyed):
        return True
    seen = {each.matter_id for each in keyed}
    return len(seen) <= len(reader.mappings) and seen.issuperset(matter_ids)


def skips_a_tombstone(reader: MappedReader, records: Sequence[Record]) -> bool:
    """Tells whether one of these is a tombstone that clears nothing, though it takes the place of a delete."""
    for record in records:
        with suppress(BadRecordError):
            if record.value is None and reader.open(record).empty:
                return True
    return False


def _read(reader: MappedReader, record: Record) -> Iterator[_Keyed]:
    for mapping in reader.mappings:
        with suppress(BadRecordError):
            if not (opened := reader.open(record)).empty:
                yield _keyed(record, opened, mapping)


def _keyed(record: Record, opened: Opened, mapping: Mapping) -> _Keyed:
    key = (record.key or b"").decode(errors="replace")
    with suppress(BadRecordError):
        key = "\n".join(map(str, opened.key.values() if isinstance(opened.key, dict) else [opened.key]))
    return _Keyed(
        key,
        identifier(opened[mapping.document], mapping.table.document_field),
        mapping.matter_of(opened),
        str(opened[mapping.matter[0]]) if mapping.matter else None,
        [str(opened[slot]) for slot, matches, keep in mapping.filters if matches[opened[slot]] != keep],
    )


def _shows(key: str, *values: str) -> bool:
    """Tells whether the key holds each of the values, in a place of its own, and not as a part of a longer word."""
    orders = (f"{_END}.*{_START}".join(map(re.escape, order)) for order in permutations(values))
    return any(re.search(f"{_START}{order}{_END}", key, re.DOTALL) for order in orders)
