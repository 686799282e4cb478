"""The records of a few batches, in the form that is quickest for their number. No I/O."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from stopcert.core.index.texts import Numbers
from stopcert.service.intake import unpacking
from stopcert.service.intake.batches import Batch
from stopcert.wire.fitting import FEWEST_VALUES
from stopcert.wire.readers import Raw

# An events.readers.Record but for its topic and partition.
Record = Any


class Piece(Protocol):
    offsets: Numbers
    timestamps: Numbers
    # None where they do not lie in one buffer.
    raw: Raw | None

    def records(self, rows: Numbers) -> Sequence[Record]:
        """`rows` are in order."""


class Listed:
    def __init__(self, records: Sequence[Record]) -> None:
        # aiokafka gives None for a record from before version 2 that has no time, where version 2 has -1.
        self._records = records = [
            unpacking.Record(each.offset, -1, each.key, each.value, ()) if each.timestamp is None else each
            for each in records
        ]
        self.offsets = np.array([record.offset for record in records], np.int64)
        self.timestamps = np.array([record.timestamp for record in records], np.int64)
        self.raw: Raw | None = None

    def records(self, rows: Numbers) -> Sequence[Record]:
        return _picked(self._records, rows)


class _Raw:
    def __init__(self, batches: Sequence[Batch], bodies: Sequence[bytes | memoryview], *, opened: bool) -> None:
        self._unpacked = unpacking.unpack(batches, bodies)
        self.offsets, self.timestamps = self._unpacked.offsets, self._unpacked.timestamps
        self.raw: Raw | None = self._unpacked
        self._unopened = () if opened else batches

    def records(self, rows: Numbers) -> Sequence[Record]:
        # aiokafka parses a record five times as fast, but only along with all the others.
        if self._unopened and len(rows) > len(self.offsets) / 5:
            batches, self._unopened = self._unopened, ()
            if (records := _opened(batches)) is not None:
                return _picked(records, rows)
        return self._unpacked.records(rows)


def piece_of(batches: Sequence[Batch], bodies: Sequence[bytes | memoryview]) -> Piece:
    few = sum(batch.count for batch in batches) < FEWEST_VALUES
    if few and (records := _opened(batches)) is not None:
        return Listed(records)
    return _Raw(batches, bodies, opened=few)


def _picked(records: Sequence[Record], rows: Numbers) -> Sequence[Record]:
    return records if len(rows) == len(records) else [records[row] for row in rows.tolist()]


def _opened(batches: Sequence[Batch]) -> list[Record] | None:
    """None if a header's name is not UTF-8, for which aiokafka fails the whole batch."""
    records: list[Record] = []
    with suppress(UnicodeDecodeError):
        for batch in batches:
            records += batch.open()
        return records
    return None
