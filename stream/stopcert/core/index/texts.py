"""Many short texts in one buffer, and a table that numbers them.

numpy hashes and compares them with no Python object for each.
"""

from array import array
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
# A run is merged into the one before it unless it is this many times shorter.
_RUN_RATIO = 8
_SHORTEST_RUN = 4096
# Ids are gathered this many at a time, since each byte's place takes eight.
_GATHERED = 20_000


class Texts:
    """Texts in UTF-8, end to end, with each one's length in bytes."""

    def __init__(self, data: bytes, lengths: Numbers) -> None:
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
        return Texts(np.frombuffer(self.data, np.uint8)[kept.repeat(self.lengths)].tobytes(), self.lengths[kept])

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
        """Flags which of the texts at `places` equal the spans of `padded` with these starts and lengths."""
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
    """Returns a column for each text: its first few 8-byte words, with zeros after its end."""
    at_any_byte = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    skips = np.arange(0, min(lengths.max(), 8 * _WINDOW), 8)[:, None]
    return cut_to(at_any_byte[np.minimum(starts + skips, len(at_any_byte) - 1)], lengths - skips)


def cut_to(words: Words, lengths: Numbers) -> Words:
    """Zeroes, in place, each word's bytes from its length on."""
    words &= _FIRST_BYTES.take(lengths, mode="clip")
    return words


class Ids:
    """Numbers a matter's document ids in order of first sight, in 12 bytes beside each id's own. A dict takes 110.

    A hash only says where to look, and the text decides. So no result depends on the hash.
    """

    __slots__ = ("_bounds", "_runs", "_text")

    def __init__(self) -> None:
        self._text = bytearray(PADDING)
        # Id n is _text[_bounds[n]:_bounds[n + 1]].
        self._bounds = array("I", [0])
        # Sorted runs of keys, the longest first. A key is an id's hash above its number.
        self._runs: list[Numbers] = []

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ids) and (self._text, self._bounds) == (other._text, other._bounds)

    def find(self, ids: Texts) -> Numbers:
        """Returns each id's number, or -1 for one that is not here."""
        numbers = np.full(len(ids), -1)
        for run in self._runs:
            hashes, places = ids.by_hash
            at = run.searchsorted(hashes)
            # Each pass tries the next key with the same hash, for the ids that the last one did not settle.
            while len(at):
                keys = run.take(at, mode="clip")
                hits = ((keys & HASH_BITS == hashes) & (at < len(run))).nonzero()[0]
                if not len(hits):
                    break
                candidates = keys[hits] & ~HASH_BITS
                same = ids.match(places[hits], self._text, *self._spans(candidates))
                numbers[places[hits[same]]] = candidates[same]
                others = hits[~same]
                hashes, places, at = hashes[others], places[others], at[others] + 1
        return numbers

    def add(self, ids: Texts) -> Numbers:
        """Returns each id's number, giving the next free ones to ids that are new."""
        numbers = self.find(ids)
        new = numbers < 0
        if not new.any():
            return numbers
        repeats, firsts = _repeats(ids, new)
        new[repeats] = False
        fresh = ids.where(new)
        numbers[new] = np.arange(len(self), len(self) + len(fresh))
        numbers[repeats] = numbers[firsts]
        self._append_text(fresh)
        hashes, places = ids.by_hash
        self._append_run((hashes | numbers[places])[new[places]])
        return numbers

    def extend(self, ids: Texts) -> None:
        """Numbers ids that are known to be distinct and new, without the search that takes most of `add`'s time."""
        if len(ids):
            hashes, places = ids.by_hash
            self._append_run(hashes | (places + len(self)))
            self._append_text(ids)

    def between(self, start: int, stop: int) -> Texts:
        """Returns the ids numbered from `start` up to `stop`."""
        bounds = self._bounds[start : stop + 1]
        ends = np.frombuffer(bounds, bounds.typecode).astype(np.int64)
        return Texts(bytes(self._text[bounds[0] : bounds[-1]]), ends[1:] - ends[:-1])

    def at(self, numbers: Numbers) -> Texts:
        """Returns the ids with these numbers."""
        starts, lengths = self._spans(numbers)
        pieces = []
        for first in range(0, len(numbers), _GATHERED):
            here, sizes = starts[first : first + _GATHERED], lengths[first : first + _GATHERED]
            places = (here - (sizes.cumsum() - sizes)).repeat(sizes) + np.arange(sizes.sum())
            pieces.append(np.frombuffer(self._text, np.uint8)[places].tobytes())
        return Texts(b"".join(pieces), lengths)

    def _spans(self, numbers: Numbers) -> tuple[Numbers, Numbers]:
        bounds = np.frombuffer(self._bounds, self._bounds.typecode)
        starts = bounds[numbers].astype(np.int64)
        return starts, bounds[numbers + 1].astype(np.int64) - starts

    def _append_text(self, ids: Texts) -> None:
        ends = self._bounds[-1] + ids.lengths.cumsum()
        if ends[-1] >= 2**32 and self._bounds.typecode == "I":
            self._bounds = array("Q", self._bounds)
        self._text[-len(PADDING) :] = ids.data + PADDING
        self._bounds.frombytes(ends.astype(self._bounds.typecode).tobytes())

    def _append_run(self, run: Numbers) -> None:
        while self._runs and len(self._runs[-1]) < max(_SHORTEST_RUN, _RUN_RATIO * len(run)):
            longer = self._runs.pop()
            # In place, so that the longest run is never in memory twice.
            longer.resize(len(longer) + len(run), refcheck=False)
            longer[-len(run) :] = run
            longer.sort(kind="stable")
            run = longer
        self._runs.append(run)


def _repeats(ids: Texts, new: Flags) -> tuple[Numbers, Numbers]:
    """Returns the places where a new id comes again, and where each came first."""
    hashes, places = ids.by_hash
    twins = (hashes[1:] == hashes[:-1]).nonzero()[0]
    if not len(twins):
        return twins, twins
    shared = np.zeros(len(ids), np.bool_)
    shared[places[twins]] = shared[places[twins + 1]] = True
    suspects = (shared & new).nonzero()[0]
    seen: dict[bytes, int] = {}
    firsts = np.fromiter(map(seen.setdefault, ids.encoded(suspects), suspects.tolist()), np.int64, len(suspects))
    again = firsts != suspects
    return suspects[again], firsts[again]
