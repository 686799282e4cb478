"""Stretches of one buffer, so that numpy can read many fields where they lie, without a Python object for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Flags, Numbers, Texts, Words, cut_to

# The widest window. A buffer ends in this many bytes, so that a window can start at any byte before them.
WIDEST = 128
PADDING = bytes(WIDEST)

# Any large odd number mixes bits well enough: a collision costs time, and changes no result.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SLOT_BITS = 16


@dataclass(frozen=True, slots=True)
class Spans:
    # Ends in PADDING.
    data: bytes
    starts: Numbers
    lengths: Numbers

    @classmethod
    def of(cls, texts: Sequence[str] | Texts) -> "Spans":
        packed = texts if isinstance(texts, Texts) else Texts.of(texts)
        return cls(packed.data + PADDING, packed.lengths.cumsum() - packed.lengths, packed.lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Numbers | Flags | slice) -> "Spans":
        return Spans(self.data, self.starts[which], self.lengths[which])

    def one(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.starts[row] + self.lengths[row]]

    def tolist(self) -> list[bytes]:
        data, ends = self.data, self.starts + self.lengths
        return [data[start:end] for start, end in zip(self.starts.tolist(), ends.tolist(), strict=True)]

    def windows(self, width: int) -> NDArray[np.uint8]:
        return windows(self.data, self.starts, width)

    def packed(self) -> Texts:
        lengths = self.lengths
        longest = int(lengths.max(initial=0))
        if not 0 < longest <= WIDEST:
            return Texts(b"".join(self.tolist()), lengths)
        rows = self.windows(longest)
        if lengths.min() < longest:
            rows = rows[np.tri(longest + 1, longest, -1, np.bool_).take(lengths, axis=0)]
        return Texts(rows.tobytes(), lengths)

    def distinct(self) -> tuple[list[bytes], Numbers]:
        """Its texts, few of them more than once, and each span's place among those."""
        longest, own = int(self.lengths.max(initial=0)), np.arange(len(self))
        if not 0 < longest <= WIDEST:
            return self.tolist(), own
        words, hashes = self._words(longest), np.zeros(len(self), np.uint64)
        for word in words:
            hashes = (hashes ^ word ^ hashes >> 32) * _MIXER
        slots = (hashes >> 64 - _SLOT_BITS).view(np.int64)
        table = np.empty(2**_SLOT_BITS, np.int64)
        table[slots] = own
        twins = table[slots]
        alike = (words.take(twins, axis=1) == words).all(0) & (self.lengths[twins] == self.lengths)
        twins = np.where(alike, twins, own)
        leaders = np.flatnonzero(twins == own)
        own[leaders] = np.arange(len(leaders))
        return self[leaders].tolist(), own[twins]

    def equals(self, other: "Spans") -> Flags:
        """False too for those longer than WIDEST."""
        longest = min(int(self.lengths.max(initial=1)), WIDEST)
        same: Flags = (self._words(longest) == other._words(longest)).all(0)
        same &= (self.lengths == other.lengths) & (self.lengths <= longest)
        return same

    def are_printable(self) -> Flags:
        """False too for one that runs into the padding."""
        printable, rows = np.ones(len(self), np.bool_), np.arange(len(self))
        starts, lengths = self.starts, self.lengths
        while len(rows):
            # The last column only stops the search.
            width = min(WIDEST, int(lengths.max()) + 1)
            marks = unprintable(windows(self.data, starts, width))
            marks[:, -1] = True
            intact = marks.argmax(1) >= np.minimum(lengths, width - 1)
            printable[rows[~intact]] = False
            longer = intact & (lengths >= width)
            rows, starts, lengths = rows[longer], starts[longer] + width - 1, lengths[longer] - width + 1
        return printable

    def _words(self, longest: int) -> Words:
        """A column for each: its first 8-byte words, with zeros after its end."""
        words = self.windows(-(-longest // 8) * 8).view("<u8").T.copy()
        return cut_to(words, self.lengths - np.arange(0, longest, 8)[:, None])


def unprintable(octets: NDArray[np.uint8]) -> Flags:
    """As signed numbers, control characters and all that is not ASCII lie below the space."""
    return octets.view(np.int8) < ord(" ")


def windows(data: bytes, starts: Numbers, width: int) -> NDArray[np.uint8]:
    """A row for each start: this many bytes from it."""
    at_any_byte = np.ndarray(len(data) - width + 1, f"V{width}", data, strides=(1,))
    rows: NDArray[np.uint8] = at_any_byte[starts].view(np.uint8).reshape(-1, width)
    return rows
