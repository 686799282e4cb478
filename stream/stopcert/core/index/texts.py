"""Many short texts in one buffer, so that numpy can hash and compare them without a Python object for each."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]

# A buffer ends in this, so that a word can be read at any of its bytes.
PADDING = bytes(8)
# The bits of a key that hold a hash. The rest hold a number.
HASH_BITS = -(2**32)

_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
# Python salts hash() afresh in each process, so nobody can choose texts that collide.
_SALTS = np.array([hash(f"salt {number}") | 1 for number in range(66)], np.int64).view(np.uint64)
# Texts are hashed and compared by this many words at a time, so that one long text costs only itself.
_WINDOW = 8


class Texts:
    def __init__(self, data: bytes, lengths: Numbers) -> None:
        """UTF-8, end to end, and each text's length in bytes."""
        self.data = data
        self.lengths = lengths

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Texts":
        joined = "".join(texts)
        lengths = map(len, texts) if joined.isascii() else map(len, map(str.encode, texts))
        return cls(joined.encode(), np.fromiter(lengths, np.int64, len(texts)))

    @classmethod
    def joined(cls, pieces: Sequence["Texts"]) -> "Texts":
        return cls(b"".join(piece.data for piece in pieces), np.concatenate([piece.lengths for piece in pieces]))

    def __len__(self) -> int:
        return len(self.lengths)

    def tolist(self) -> list[str]:
        return [self.data[start:end].decode() for start, end in pairwise([0, *self.lengths.cumsum().tolist()])]

    def where(self, kept: Flags) -> "Texts":
        if kept.all():
            return self
        lengths = self.lengths
        if lengths[0] and (lengths == lengths[0]).all():
            return Texts(np.frombuffer(self.data, f"V{lengths[0]}")[kept].tobytes(), lengths[kept])
        return Texts(np.frombuffer(self.data, np.uint8)[kept.repeat(lengths)].tobytes(), lengths[kept])

    def encoded(self, places: Numbers) -> list[bytes]:
        starts = self._starts[places]
        ends = starts + self.lengths[places]
        return [self.data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

    @cached_property
    def by_hash(self) -> tuple[Numbers, Numbers]:
        """The hashes in order, which makes searching for them quick, and the place of each one's text."""
        keys = self._hashes().view(np.int64) & HASH_BITS | np.arange(len(self))
        keys.sort()
        return keys & HASH_BITS, keys & ~HASH_BITS

    def match(self, places: Numbers, padded: bytearray, starts: Numbers, lengths: Numbers) -> Flags:
        """Whether the texts at these places are the ones that lie so in another buffer."""
        same: Flags = self.lengths[places] == lengths
        rows, skip = same.nonzero()[0], 0
        while len(rows):
            left = lengths[rows] - skip
            here = _words(self._padded, self._starts[places[rows]] + skip, left)
            same[rows] = (here == _words(padded, starts[rows] + skip, left)).all(0)
            rows, skip = rows[same[rows] & (left > 8 * _WINDOW)], skip + 8 * _WINDOW
        return same

    @cached_property
    def _starts(self) -> Numbers:
        starts: Numbers = self.lengths.cumsum() - self.lengths
        return starts

    @cached_property
    def _padded(self) -> bytes:
        return self.data + PADDING

    def _hashes(self) -> Words:
        hashes: Words = self.lengths.view(np.uint64) * _SALTS[-1]
        rows: Numbers | slice = slice(None)
        for skip in range(0, self.lengths.max(initial=0), 8 * _WINDOW):
            if skip:
                rows = np.flatnonzero(self.lengths > skip)
            words = _words(self._padded, self._starts[rows] + skip, self.lengths[rows] - skip)
            # A word of zeros stays zero, so a text's hash does not depend on its neighbours' lengths.
            words *= _SALTS[skip // 8 % 64 :][: len(words), None]
            words ^= words >> 32
            hashes[rows] += words.sum(0)
            hashes[rows] *= _SALTS[-2]
        return hashes


def _words(padded: bytes | bytearray, starts: Numbers, lengths: Numbers) -> Words:
    """A column for each text: its first few 8-byte words, with zeros after its end."""
    at_any_byte = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    skips = np.arange(0, min(lengths.max(), 8 * _WINDOW), 8)[:, None]
    return cut_to(at_any_byte[np.minimum(starts + skips, len(at_any_byte) - 1)], lengths - skips)


def cut_to(words: Words, lengths: Numbers) -> Words:
    """Zeroes, in place, each word's bytes from its length on."""
    words &= _FIRST_BYTES.take(lengths, mode="clip")
    return words
