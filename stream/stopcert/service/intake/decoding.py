"""Turns the records of one input partition into arrivals.

A decision is read in the quickest way that takes it: by its layout, by a parser, or alone by its definition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from stopcert.core.index.texts import Flags, Numbers, Texts
from stopcert.service.intake.arrivals import (
    CODE,
    DEAD,
    FILTERED,
    LENGTH,
    MATTER,
    OFFSET,
    REQUEST,
    REVISION,
    ROWS,
    SENT,
    START,
    TIME,
    Arrivals,
    MatterNumbers,
    joined,
)
from stopcert.service.intake.pieces import Piece
from stopcert.wire.columns import ABSENT, Columns, usual_only
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.decision_columns import decode_columns, read_plain_alike
from stopcert.wire.log import encode_entry
from stopcert.wire.readers import Headers, Reader, read_dated
from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError
from stopcert.wire.samples import decode_request
from stopcert.wire.spans import PADDING
from stopcert.wire.times import latest_allowed

# Arrays cost more to set up than this many records cost one at a time.
_FEW_RECORDS = 12
# What a dead letter or a request takes beside its bytes.
_ITEM_BYTES = 512


class _Placed(msgspec.Struct, frozen=True):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers


@dataclass(frozen=True)
class Decoding:
    """`now` is in microseconds."""

    topic: str
    partition: int
    matters: MatterNumbers
    now: int

    def decisions(self, piece: Piece, reader: Reader | None = None) -> Arrivals:
        """With no reader, the records are plain reviewed documents."""
        if len(piece.offsets) < _FEW_RECORDS:
            return self._one_by_one(self._placed(piece, np.arange(len(piece.offsets))), reader)
        parts, alone = self._usual(piece, reader)
        groups = [self._decided(piece, part) for part in parts if len(part.rows)]
        is_filtered = ~alone
        for part in parts:
            is_filtered[part.rows] = False
        if is_filtered.any():
            groups.append(_arrivals(piece, np.flatnonzero(is_filtered)))
        if alone.any():
            groups.append(self._one_by_one(self._placed(piece, np.flatnonzero(alone)), reader))
        together = joined(groups)
        return together if len(groups) == 1 else together[together.numbers[OFFSET].argsort(kind="stable")]

    def requests(self, piece: Piece) -> Arrivals:
        """For the samples topic."""
        rows = np.arange(len(piece.offsets))
        arrivals = _arrivals(piece, rows)
        for row, record in enumerate(self._placed(piece, rows)):
            try:
                arrivals.items[row] = matter_id, _ = self._request(record)
                arrivals.numbers[MATTER, row], arrivals.numbers[CODE, row] = self.matters[matter_id], REQUEST
            except BadRecordError as error:
                arrivals.items[row], arrivals.numbers[CODE, row] = DeadLetter.of(record, error, from_samples=True), DEAD
            arrivals.numbers[LENGTH, row] = _ITEM_BYTES + len(record.value or b"")
        return arrivals

    def _usual(self, piece: Piece, reader: Reader | None) -> tuple[list[Columns], Flags]:
        """Their decisions, with times and revisions filled in; and which records must be read alone."""
        parts: list[Columns] = []
        alone = np.ones(len(piece.offsets), np.bool_)
        if piece.raw is not None and not reader:
            parts, alone = read_plain_alike(piece.raw.values)
        # A few stragglers among records that are alike are mostly bad ones, which a parser would only pass on.
        if len(left := np.flatnonzero(alone)) >= max(_FEW_RECORDS, len(alone) / 50):
            records = piece.records(left)
            parsed = reader.read_batch(records) if reader else decode_columns([each.value or b"" for each in records])
            parts += [part.among(left) for part in parsed.parts]
            alone[left] = parsed.unusual
        latest = latest_allowed(self.now)
        parts = [_dated(piece, part, latest) for part in parts]
        ahead = [part.rows[part.times > latest] for part in parts]
        if not any(map(len, ahead)):
            return parts, alone
        alone[np.concatenate(ahead)] = True
        return usual_only(parts, alone)

    def _decided(self, piece: Piece, part: Columns) -> Arrivals:
        ids = part.document_ids.packed()
        arrivals = _arrivals(piece, part.rows, ids)
        matters = np.fromiter(map(self.matters.__getitem__, part.matter_ids), np.int64, len(part.matter_ids))
        numbers = arrivals.numbers
        numbers[MATTER], numbers[CODE] = matters.take(part.matters), part.codes
        numbers[TIME], numbers[REVISION] = part.times, part.revisions
        return arrivals

    def _one_by_one(self, records: Sequence[_Placed], reader: Reader | None) -> Arrivals:
        columns: list[tuple[int, ...]] = []
        letters: dict[int, DeadLetter] = {}
        text = bytearray()
        for record in records:
            place = record.timestamp, record.offset
            try:
                decisions = read_dated(record, reader, self.now)
            except BadRecordError as error:
                letters[len(columns)] = DeadLetter.of(record, error, reader)
                columns.append((*place, len(text), _ITEM_BYTES + len(record.value or b""), 0, DEAD, 0, 0))
                continue
            for matter_id, document_id, *rest in decisions:
                encoded = document_id.encode()
                columns.append((*place, len(text), len(encoded), self.matters[matter_id], *rest))
                text += encoded
            if not decisions:
                columns.append((*place, len(text), 0, 0, FILTERED, 0, 0))
        items = np.empty(len(columns), np.object_)
        for column, letter in letters.items():
            items[column] = letter
        return Arrivals(np.array(columns, np.int64).T.copy(), items, bytes(text + PADDING))

    def _request(self, record: _Placed) -> tuple[str, bytes]:
        entry = decode_request(record.value, min(max(record.timestamp, 0) * 1000, self.now))
        value = encode_entry(entry)
        if len(value) > MAX_RECORD_BYTES:
            detail = f"In the log the sample takes {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}."
            raise BadRecordError("too_large", detail)
        return entry.matter_id, value

    def _placed(self, piece: Piece, rows: Numbers) -> list[_Placed]:
        return [
            _Placed(self.topic, self.partition, each.offset, each.timestamp, each.key, each.value, each.headers)
            for each in piece.records(rows)
        ]


def _dated(piece: Piece, part: Columns, latest: int) -> Columns:
    """As events.readers.read_dated fills them in."""
    times, revisions = part.times, part.revisions
    if (lacking := times == ABSENT).any():
        # The upper limit only keeps the product in range.
        times = np.where(lacking, piece.timestamps.take(part.rows).clip(0, latest) * 1000, times)
    revisions = np.where(revisions == ABSENT, piece.offsets.take(part.rows), revisions)
    return replace(part, times=times, revisions=revisions)


def _arrivals(piece: Piece, rows: Numbers, ids: Texts | None = None) -> Arrivals:
    """As filtered records, until their other numbers are filled in."""
    numbers = np.zeros((len(ROWS), len(rows)), np.int64)
    numbers[SENT], numbers[OFFSET], numbers[CODE] = piece.timestamps.take(rows), piece.offsets.take(rows), FILTERED
    if ids is not None:
        numbers[START], numbers[LENGTH] = ids.lengths.cumsum() - ids.lengths, ids.lengths
    return Arrivals(numbers, np.empty(len(rows), np.object_), (ids.data if ids else b"") + PADDING)
