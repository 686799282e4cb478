"""Numbers a matter's document ids in order of first sight, in 16 bytes beside each id's own. A dict takes 110.

A hash only says where to look, and the text decides. So no result depends on the hash.

A bit for each range of hashes, set where an id has one. It spares most new ids a search among millions.
"""

from array import array

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import HASH_BITS, PADDING, Flags, Numbers, Texts

# It starts with up to 4 bytes an id, and is full at 1.
_BITS_AN_ID, _FEWEST_BITS_AN_ID = 32, 8
_AT_ONCE = 2**16


class Sieve:
    __slots__ = ("_octets", "_shift", "capacity")

    def __init__(self, runs: list[Numbers]) -> None:
        """Of keys, whose upper 32 bits are a hash."""
        bits = min(32, (_BITS_AN_ID * sum(map(len, runs))).bit_length() - 1)
        self._octets = np.zeros(2**bits // 8, np.uint8)
        self._shift = 64 - bits
        self.capacity = 2**bits // _FEWEST_BITS_AN_ID if bits < 32 else 2**32
        for run in runs:
            for start in range(0, len(run), _AT_ONCE):
                self.add(run[start : start + _AT_ONCE])

    def add(self, keys: Numbers) -> None:
        places, masks = self._places(keys)
        # Of several writes to one byte only the last counts. Repeating the others is quicker than bitwise_or.at.
        while len(places):
            self._octets[places] = self._octets.take(places) | masks
            lost = (self._octets.take(places) & masks == 0).nonzero()[0]
            places, masks = places[lost], masks[lost]

    def may_hold(self, keys: Numbers) -> Flags:
        places, masks = self._places(keys)
        held: Flags = self._octets.take(places) & masks != 0
        return held

    def _places(self, keys: Numbers) -> tuple[Numbers, NDArray[np.uint8]]:
        bits = (keys.view(np.uint64) >> self._shift).view(np.int64)
        return bits >> 3, np.left_shift(1, bits.astype(np.uint8) & 7, dtype=np.uint8)


# A run is merged into the one before it unless it is this many times shorter.
_RUN_RATIO = 8
_SHORTEST_RUN = 4096
# Fewer ids are searched about as quickly as they are sieved.
_SIEVED_FROM = 2**16


class Ids:
    __slots__ = ("_bounds", "_runs", "_sieve", "_text")

    def __init__(self) -> None:
        self._text = bytearray(PADDING)
        # Id n is _text[_bounds[n]:_bounds[n + 1]].
        self._bounds = array("I", [0])
        # Sorted runs of keys, the longest first. A key is an id's hash above its number.
        self._runs: list[Numbers] = []
        self._sieve: Sieve | None = None

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ids) and (self._text, self._bounds) == (other._text, other._bounds)

    def find(self, ids: Texts) -> Numbers:
        """Each id's number, or -1."""
        numbers = np.full(len(ids), -1)
        sought = ids.by_hash
        if self._sieve:
            likely = self._sieve.may_hold(sought[0]).nonzero()[0]
            sought = sought[0][likely], sought[1][likely]
        for run in self._runs:
            hashes, places = sought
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
        """Each id's number, which is the next free one where the id is new."""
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
        keys = (hashes | numbers[places])[new[places]]
        if self._sieve:
            self._sieve.add(keys)
        self._append_run(keys)
        if len(self) >= (self._sieve.capacity if self._sieve else _SIEVED_FROM):
            self._sieve = Sieve(self._runs)
        return numbers

    def between(self, start: int, stop: int) -> Texts:
        """The ids with these numbers."""
        bounds = self._bounds[start : stop + 1]
        ends = np.frombuffer(bounds, bounds.typecode).astype(np.int64)
        return Texts(bytes(self._text[bounds[0] : bounds[-1]]), ends[1:] - ends[:-1])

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


def _repeats(ids: Texts, new: NDArray[np.bool_]) -> tuple[Numbers, Numbers]:
    """The places where a new id comes again, and where each came first."""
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
