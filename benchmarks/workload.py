"""Seeded synthetic decisions, and the answers that they must lead to.

The last record of each matter in each partition is a positive, and the matter needs all of those to certify. So its
certificate cannot come before all of its events are counted, and must state the final count.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import NDArray

PARTITIONS = 4
# QBCB at 80% recall and 95% confidence.
POSITIVES, REQUIRED = 30, 28
RECODES, REPEATS = 0.03, 0.02

_CODES = _NOT_RELEVANT, _RELEVANT, _CLEARED = range(3)
_START = np.datetime64("2024-03-01T09:30:00")
_SCRAMBLE = 3**18
_DIGITS = np.array([b"%03d" % number for number in range(1000)])
_CHUNK = 10_000

Record = tuple[bytes, bytes]
Column = NDArray[np.int64]


@dataclass(frozen=True)
class Shape:
    """How an event is written."""

    # With places for the matter, the document, the decision and the time.
    template: bytes
    # The words for not relevant, relevant and cleared.
    decisions: tuple[bytes, bytes, bytes]
    headers: tuple[tuple[str, bytes], ...] = ()
    # Whether each of the four follows its length, as in Avro.
    counted: bool = False


PLAIN = Shape(
    b'{"matter_id":"%b","document_id":"%b","decision":"%b","reviewed_at":"%bZ"}',
    (b"not_relevant", b"relevant", b"cleared"),
)


def partition_of(key: bytes) -> int:
    """Returns the partition that librdkafka chooses for a key."""
    return zlib.crc32(key) % PARTITIONS


def document_id(number: int) -> bytes:
    """Returns a scrambled id, since a review does not go in the order of its ids."""
    return b"DOC-%09d" % (number * _SCRAMBLE % 10**9)


def _document_ids(numbers: Column) -> NDArray[np.bytes_]:
    """Does what document_id does, for a whole column."""
    scrambled = numbers * _SCRAMBLE % 10**9
    return b"DOC-" + _DIGITS[scrambled // 10**6] + _DIGITS[scrambled // 1000 % 1000] + _DIGITS[scrambled % 1000]


def _stamps(times: Column) -> NDArray[np.bytes_]:
    """Formats times in milliseconds. That is slow, so each second is formatted once."""
    seconds, places = np.unique(times // 1000, return_inverse=True)
    return ((_START + seconds.astype("timedelta64[s]")).astype("S19") + b".")[places] + _DIGITS[times % 1000]


@dataclass(frozen=True)
class Workload:
    events: int
    matters: int = 20
    # Once it has seen this many documents, it only recodes and repeats.
    most_documents: int | None = None
    shape: Shape = PLAIN
    name: str = "matter"

    @cached_property
    def matter_ids(self) -> list[str]:
        return [f"{self.name}-{number:05d}" for number in range(self.matters)]

    def samples(self, **more: int) -> Iterator[Record]:
        for matter_id, numbers in zip(self.matter_ids, self._positives.tolist(), strict=True):
            ids = [document_id(number).decode() for number in numbers]
            sample = {"matter_id": matter_id, "sample_id": "s1", "positive_ids": ids, **more}
            yield matter_id.encode(), json.dumps(sample).encode()

    def records(self) -> Iterator[Record]:
        """Keys and values, in the order of sending."""
        names, decisions, matters = np.array(self.matter_ids, "S"), np.array(self.shape.decisions), self.matters
        *texts, ending = self.shape.template.split(b"%b")
        for start in range(0, self.events, _CHUNK):
            numbers, codes, times = (column[start : start + _CHUNK] for column in self._columns)
            keys, values = _document_ids(numbers), np.array(b"")
            fields = (names[numbers % matters], keys, decisions[codes], _stamps(times))
            for text, field in zip(texts, fields, strict=True):
                length = (2 * np.strings.str_len(field)).astype(np.uint8).view("S1") if self.shape.counted else b""
                values = values + (text + length + field)
            yield from zip(keys.tolist(), (values + ending).tolist(), strict=True)

    @cached_property
    def reviewed(self) -> dict[str, int]:
        """For each matter, the documents whose latest decision is not `cleared`."""
        numbers, codes, times = self._columns
        latest = np.full(numbers.max() + 1, -1)
        np.maximum.at(latest, numbers, times * len(_CODES) + codes)
        coded = np.flatnonzero((latest >= 0) & (latest % len(_CODES) != _CLEARED))
        return dict(zip(self.matter_ids, np.bincount(coded % self.matters).tolist(), strict=True))

    @cached_property
    def _positives(self) -> Column:
        """A row for each matter: first a positive for each partition. Those past REQUIRED are never found."""
        rows = []
        for matter in range(self.matters):
            # A document's matter is its number modulo the matters. No other document has a number this high.
            unused = count((self.events // self.matters + 1) * self.matters + matter, self.matters)
            partitions = [(matter + step) % PARTITIONS for step in range(PARTITIONS)]
            last = [next(n for n in unused if partition_of(document_id(n)) == each) for each in partitions]
            rows.append(last + [next(unused) for _ in range(POSITIVES - PARTITIONS)])
        return np.array(rows)

    @cached_property
    def _columns(self) -> tuple[Column, Column, Column]:
        """Each event's document number, decision's code, and time in milliseconds."""
        random = np.random.default_rng(0)
        size = self.events - REQUIRED * self.matters
        kind = random.random(size)
        new = kind >= RECODES + REPEATS
        new[0] = True
        if self.most_documents:
            new &= np.cumsum(new) <= self.most_documents
        seen = np.cumsum(new)
        numbers = np.where(new, seen - 1, random.integers(seen))
        codes = np.where(random.random(size) < 0.1, _RELEVANT, _NOT_RELEVANT)
        codes = np.where(new, codes, random.integers(len(_CODES), size=size))
        times = np.arange(size) * 37
        # A repeat is a document's first event again, so it must not undo a recode.
        repeats = np.flatnonzero((kind < REPEATS) & ~new)
        originals = np.flatnonzero(new)[numbers[repeats]]
        codes[repeats], times[repeats] = codes[originals], times[originals]

        early = random.permutation(self._positives[:, PARTITIONS:REQUIRED].ravel())
        last = self._positives[:, :PARTITIONS].T.ravel()
        places = np.concatenate([np.sort(random.integers(size, size=len(early))), np.full(len(last), size)])
        return (
            np.insert(numbers, places, np.concatenate([early, last])),
            np.insert(codes, places, _RELEVANT),
            np.insert(times, places, places * 37),
        )
