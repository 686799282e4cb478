"""A matter's per-document index: each document's current decision, and when it became found.

Both meanings of "found" are tracked for every document, because the sample may come late. Decisions are taken
an array at a time, with the result that taking them one by one would have.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopcert.core.entries import CLEARED, RELEVANT, Decisions, Packed
from stopcert.core.index.texts import Flags, Ids, Numbers, Texts
from stopcert.core.terms import FoundWhen

# A rank is the count of documents reviewed when this one last became reviewed, or coded relevant.
# The last two say whether each of those was ever reversed.
_ROW = np.dtype(
    [
        ("time", "<i8"),
        ("revision", "<i8"),
        ("code", "u1"),
        ("reviewed_rank", "<u4"),
        ("relevant_rank", "<u4"),
        ("was_cleared", "?"),
        ("was_recoded", "?"),
    ]
)
_UNSEEN = np.array([(-(2**63), -(2**63), CLEARED, 0, 0, False, False)], _ROW).tobytes()
# numpy copies whole rows several times faster when it does not know their fields.
_OPAQUE_ROW = np.dtype((np.void, _ROW.itemsize))
_PART_ROWS = 100_000


@dataclass(slots=True)
class Counts:
    reviewed: int = 0
    reviewed_reversals: int = 0
    relevant_reversals: int = 0


@dataclass(frozen=True, slots=True)
class Part:
    """A piece of an index, for a cache: the ids that it adds, and the rows with these numbers."""

    text: bytes
    lengths: bytes
    numbers: bytes
    rows: bytes

    def __len__(self) -> int:
        return len(self.rows) // _ROW.itemsize


class Documents:
    __slots__ = ("_changed", "_ids", "_rows", "_taken", "_watched", "counts")

    def __init__(self, counts: Counts | None = None) -> None:
        self.counts = counts or Counts()
        self._ids = Ids()
        self._rows = bytearray()
        # A cache holds the rows before `_taken`, but for those in `_changed`.
        self._taken = 0
        self._changed: list[Numbers] = []
        self._watched: tuple[frozenset[str], Numbers] | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Documents):
            return NotImplemented
        return (self.counts, self._ids, self._rows) == (other.counts, other._ids, other._rows)

    def __len__(self) -> int:
        """Counts every document that has a row, reviewed or not."""
        return len(self._ids)

    def decide(self, entry: Decisions) -> None:
        packed = Packed.of(entry)
        self.apply(self.number(packed.document_ids), packed, slice(None))

    def number(self, document_ids: Texts) -> Numbers:
        """Returns each document's number. A new one is unreviewed until a decision is applied to it."""
        return self._ids.add(document_ids)

    def apply(self, numbers: Numbers, entry: Packed, part: slice) -> None:
        """Keeps for each document the latest time, then the highest revision, then the least favourable code."""
        numbers, codes, times, revisions = numbers[part], entry.codes[part], entry.times[part], entry.revisions[part]
        if not len(numbers):
            return
        rows = self._table()

        # `order` lists the decisions that take effect, by document and then by arrival.
        order = _overriding(rows, numbers, codes, times, revisions)
        if not len(order):
            return
        numbers, after = numbers[order], codes[order]
        last = _last_of_each(numbers)
        before = rows["code"][numbers]
        before[1:] = np.where(last[:-1], before[1:], after[:-1])

        was, now = before != CLEARED, after != CLEARED
        steps = np.zeros(len(codes), np.int64)
        steps[order] = now.view(np.int8) - was.view(np.int8)
        reviewed = self.counts.reviewed + steps.cumsum()
        ranks, counts = reviewed[order], self.counts
        counts.reviewed = int(reviewed[-1])
        counts.reviewed_reversals += _follow(rows["reviewed_rank"], rows["was_cleared"], numbers, was, now, ranks)
        was, now = before == RELEVANT, after == RELEVANT
        counts.relevant_reversals += _follow(rows["relevant_rank"], rows["was_recoded"], numbers, was, now, ranks)

        numbers, order = numbers[last], order[last]
        rows["time"][numbers], rows["revision"][numbers] = times[order], revisions[order]
        rows["code"][numbers] = after[last]
        if numbers[0] < self._taken:
            self._changed.append(numbers[numbers < self._taken])

    def current(self) -> Decisions:
        """Returns the decision that stands on each document that has had one, under no matter's id."""
        rows = self._table()
        decided = rows["time"] != -(2**63)
        columns = (rows[name][decided].tolist() for name in ("code", "time", "revision"))
        return Decisions("", self._ids.between(0, len(self)).where(decided).tolist(), *columns)

    def found_ranks(self, document_ids: list[str], found_when: FoundWhen) -> list[int]:
        """Returns, for each of these that is found, the count of documents reviewed when it last became so."""
        numbers = self._ids.find(Texts.of(document_ids))
        return self.ranks(numbers[numbers >= 0], found_when)

    def ranks(self, numbers: Numbers | list[int], found_when: FoundWhen) -> list[int]:
        """Returns the found_ranks of the documents with these numbers."""
        ranks = self._table()["reviewed_rank" if found_when == "reviewed" else "relevant_rank"][numbers]
        return list(filter(None, ranks.tolist()))

    def watch(self, document_ids: frozenset[str]) -> Numbers:
        """Returns these documents' numbers, sorted, and remembers them for the next call with the same set."""
        if self._watched is None or self._watched[0] is not document_ids:
            self._watched = document_ids, np.sort(self._ids.add(Texts.of(sorted(document_ids))))
        return self._watched[1]

    def reversals(self, found_when: FoundWhen) -> int:
        counts = self.counts
        return counts.reviewed_reversals if found_when == "reviewed" else counts.relevant_reversals

    def take_parts(self, *, whole: bool = False) -> Iterator[Part]:
        """Yields what has changed since the last call, or everything, in pieces of a few megabytes."""
        start, changed = (0, []) if whole else (self._taken, self._changed)
        self._taken, self._changed = len(self), []
        if changed:
            yield self._part(start, start, np.unique(np.concatenate(changed)))
        for first in range(start, len(self), _PART_ROWS):
            yield self._part(first, min(first + _PART_ROWS, len(self)), np.zeros(0, np.int64))

    def put_part(self, part: Part) -> None:
        """Restores one part. Parts must come back in the order in which they were taken."""
        numbers = np.frombuffer(part.numbers, "<u4")
        cut = len(numbers) * _ROW.itemsize
        self._ids.add(Texts(part.text, np.frombuffer(part.lengths, "<u4").astype(np.int64)))
        self._rows += part.rows[cut:]
        self._table().view(_OPAQUE_ROW)[numbers] = np.frombuffer(part.rows[:cut], _OPAQUE_ROW)
        self._taken = len(self)

    def _part(self, start: int, stop: int, changed: Numbers) -> Part:
        rows = self._table().view(_OPAQUE_ROW)
        values = rows[changed].tobytes() + rows[start:stop].tobytes()
        ids = self._ids.between(start, stop)
        return Part(ids.data, ids.lengths.astype("<u4").tobytes(), changed.astype("<u4").tobytes(), values)

    def _table(self) -> NDArray[np.void]:
        """Returns a view with a row for every id. Do not keep it: a bytearray cannot grow while it has one."""
        if missing := len(self._ids) - len(self._rows) // _ROW.itemsize:
            self._rows += _UNSEEN * missing
        return np.frombuffer(self._rows, _ROW)


def places_of(wanted: Numbers, numbers: Numbers) -> list[int]:
    """Returns the places in `numbers` that hold one of `wanted`, which must be sorted."""
    places: list[int] = (wanted.take(wanted.searchsorted(numbers), mode="clip") == numbers).nonzero()[0].tolist()
    return places


def _overriding(
    rows: NDArray[np.void], numbers: Numbers, codes: NDArray[np.int8], times: Numbers, revisions: Numbers
) -> Numbers:
    """Picks the decisions that outrank their document's row and every decision on it before them."""
    old_times = rows["time"][numbers]
    wins = times > old_times
    if len(ties := (times == old_times).nonzero()[0]):
        new, old = revisions[ties], rows["revision"][numbers[ties]]
        wins[ties] = (new > old) | ((new == old) & (codes[ties] < rows["code"][numbers[ties]]))
    order = wins.nonzero()[0]
    order = order[numbers[order].argsort(kind="stable")]

    contested = ~_last_of_each(numbers[order])
    if not contested.any():
        return order
    contested[1:] |= contested[:-1].copy()
    rivals = order[contested]
    # Strength rises with the document's number first, so one running maximum serves for all documents.
    strength = np.lexsort((-rivals, -codes[rivals], revisions[rivals], times[rivals], numbers[rivals])).argsort()
    kept = ~contested
    kept[contested] = strength == np.maximum.accumulate(strength)
    return order[kept]


def _follow(
    found_at: NDArray[np.uint32], reversed_once: Flags, numbers: Numbers, was: Flags, now: Flags, ranks: Numbers
) -> int:
    """Records who became found or stopped being so. Gives the count of documents reversed for the first time."""
    changes = (was != now).nonzero()[0]
    if not len(changes):
        return 0
    final = changes[_last_of_each(numbers[changes])]
    found_at[numbers[final]] = ranks[final] * now[final]
    lost = numbers[was > now]
    if not len(lost):
        return 0
    lost = lost[_last_of_each(lost) & ~reversed_once[lost]]
    reversed_once[lost] = True
    return len(lost)


def _last_of_each(numbers: Numbers) -> Flags:
    """Flags the last of each run of equal numbers."""
    last = np.empty(len(numbers), np.bool_)
    last[-1:] = True
    np.not_equal(numbers[1:], numbers[:-1], out=last[:-1])
    return last
