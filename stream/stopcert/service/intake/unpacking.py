"""Finds the records in Kafka batches of version 2, with numpy. No I/O.

A record is its length, an unused byte, its time and offset from the batch's, its key, its value and its headers.
Each number is a zigzag varint, and a length of -1 stands for null.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import decode_varint
from numpy.typing import NDArray

from stopcert.core.index.texts import Numbers
from stopcert.service.intake.batches import Batch
from stopcert.wire.spans import PADDING, Spans
from stopcert.wire.varints import varints

Octets = NDArray[np.uint8]


class Record(msgspec.Struct, frozen=True):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: tuple[tuple[str, bytes | None], ...]


class Unpacked(NamedTuple):
    """An events.readers.Raw."""

    offsets: Numbers
    timestamps: Numbers
    # A null value has no length.
    values: Spans
    keys: Spans
    headers: Spans

    def records(self, rows: Numbers) -> list[Record]:
        data = self.values.data
        keys, at = _fields(data, self.keys.starts[rows])
        values, at = _fields(data, at)
        headers = [_headers(data, start) if data[start] else () for start in at.tolist()]
        return list(map(Record, self.offsets[rows].tolist(), self.timestamps[rows].tolist(), keys, values, headers))


def unpack(batches: Sequence[Batch], bodies: Sequence[bytes | memoryview]) -> Unpacked:
    """Without the records before each batch's `start`."""
    data = b"".join([*bodies, PADDING])
    octets, size = np.frombuffer(data, np.uint8), len(data) - len(PADDING)
    counts = np.array([batch.count for batch in batches])
    bounds = _guess_bounds(octets, size)
    if bounds is None:
        bounds = _walk(data, size)
    body_ends = np.cumsum(list(map(len, bodies)))
    _require(len(bounds) - 1 == counts.sum() and np.array_equal(bounds[counts.cumsum()], body_ends))

    _, at = varints(octets, bounds[:-1])
    delays, at = varints(octets, at + 1)
    steps, keys = varints(octets, at)
    key_lengths, at = varints(octets, keys)
    at += key_lengths.clip(0, size)
    lengths, starts = varints(octets, at)
    lengths = lengths.clip(0, size)
    ends = starts + lengths
    _require((ends < bounds[1:]).all())
    parts = Spans(data, starts, lengths), Spans(data, keys, at - keys), Spans(data, ends, bounds[1:] - ends)

    heads = [(batch.base_offset, batch.start, batch.timestamp, not batch.is_stamped) for batch in batches]
    base_offsets, firsts, timestamps, has_own_time = np.array(heads).T.repeat(counts, axis=1)
    offsets, timestamps = base_offsets + steps, timestamps + delays * has_own_time
    kept = slice(None) if (offsets >= firsts).all() else offsets >= firsts
    return Unpacked(offsets[kept], timestamps[kept], *(part[kept] for part in parts))


def _guess_bounds(octets: Octets, size: int) -> Numbers | None:
    """Where each record starts, and the last one ends; None unless each of them leads to the next.

    The unused byte is zero, which is rare elsewhere, and what precedes it is then a length of one or two bytes.
    """
    zeros = np.flatnonzero(octets[1:size] == 0)
    last, first = octets.take(zeros).astype(np.int64), octets.take(zeros - 1).astype(np.int64)
    is_long = first >= 0x80
    doubled = np.where(is_long, first - 0x80 + (last << 7), last)
    likely = np.flatnonzero((last > 0) & (last < 0x80) & (doubled & 1 == 0))
    starts, ends = (zeros - is_long)[likely], (zeros + 1 + (doubled >> 1))[likely]
    for _ in range(3):
        if len(starts) and starts[0] == 0 and ends[-1] == size and np.array_equal(starts[1:], ends[:-1]):
            return np.append(starts, size)
        # A false start is seldom another's end.
        is_end = np.zeros(size + 1, np.bool_)
        is_end[0] = is_end[np.minimum(ends, size)] = True
        starts, ends = starts[is_end[starts]], ends[is_end[starts]]
    return None


def _walk(data: bytes, size: int) -> Numbers:
    """As _guess_bounds, for any records, and several times slower."""
    bounds, at = [0], 0
    while at < size:
        length, at = decode_varint(data, at)
        _require(length > 0)
        bounds.append(at := at + length)
    return np.array(bounds)


def _fields(data: bytes, at: Numbers) -> tuple[list[bytes | None], Numbers]:
    """As _bytes, for many."""
    lengths, starts = varints(np.frombuffer(data, np.uint8), at)
    spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
    return [None if end < start else data[start:end] for start, end in spans], starts + lengths.clip(0)


def _headers(data: bytes, at: int) -> tuple[tuple[str, bytes | None], ...]:
    count, at = decode_varint(data, at)
    headers = []
    for _ in range(count):
        name, at = _bytes(data, at)
        text, at = _bytes(data, at)
        # As Java's clients read a name that is not UTF-8.
        headers.append(((name or b"").decode(errors="replace"), text))
    return tuple(headers)


def _bytes(data: bytes, at: int) -> tuple[bytes | None, int]:
    length, at = decode_varint(data, at)
    return (None, at) if length < 0 else (data[at : at + length], at + length)


def _require(intact: object) -> None:
    if not intact:
        raise CorruptRecordException("A batch's records do not add up to its size")
