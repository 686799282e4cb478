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

# The current decision, with its manner (see doubts.py); the count of documents reviewed when, in order of arrival, this
# one last became reviewed, or coded relevant; whether each of those was ever reversed; and its earliest coding.
_ROW = np.dtype(
    [
        ("time", "<i8"),
        ("revision", "<i8"),
        ("code", "u1"),
        ("manner", "u1"),
        ("reviewed_rank", "<u4"),
        ("relevant_rank", "<u4"),
        ("was_cleared", "?"),
        ("was_recoded", "?"),
        ("first_time", "<i8"),
        ("first_sent", "<i8"),
        ("first_code", "u1"),
    ]
)
_UNSEEN = np.array([(-(2**63), -(2**63), CLEARED, 0, 0, 0, False, False, 2**63 - 1, 0, CLEARED)], _ROW).tobytes()
# numpy copies whole rows several times faster when it does not know their fields.
_OPAQUE_ROW = np.dtype((np.void, _ROW.itemsize))
_PART_ROWS = 100_000
_RANKED_ROWS = 500_000


@dataclass(slots=True)
class Counts:
    reviewed: int = 0
    reviewed_reversals: int = 0
    relevant_reversals: int = 0


@dataclass(frozen=True, slots=True)
class Moves:
    """The numbers of the documents that became found, and that stopped being so, once for each time."""

    gained: Numbers
    lost: Numbers


_NO_MOVES = Moves(np.zeros(0, np.int64), np.zeros(0, np.int64))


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

    def ids(self, numbers: Numbers) -> Texts:
        return self._ids.at(numbers)

    def codes(self, numbers: Numbers | NDArray[np.uint32] | slice = slice(None)) -> NDArray[np.uint8]:
        """Returns the current code of each of these documents, or of all, by number."""
        return np.array(self._table()["code"][numbers])

    def times(self, wanted: Flags) -> Numbers:
        """Returns the time of the current decision on each document that is flagged, by number."""
        times: Numbers = self._table()["time"][wanted]
        return times

    def decided(self, numbers: Numbers | slice = slice(None)) -> Flags:
        """Flags those of these documents, or of all, that have had a decision."""
        decided: Flags = self._table()["time"][numbers] != -(2**63)
        return decided

    def standing(self, numbers: Numbers) -> dict[int, tuple[int, int, int, int]]:
        """Returns the code, time, revision and manner of the current decision on each of these that has had one."""
        numbers = numbers[self.decided(numbers)]
        rows = self._table()[numbers][["code", "time", "revision", "manner"]]
        return dict(zip(numbers.tolist(), rows.tolist(), strict=True))

    def apply(
        self, numbers: Numbers, entry: Packed, part: slice, manners: NDArray[np.uint8] | None = None
    ) -> dict[FoundWhen, Moves]:
        """Keeps for each document the latest time, then the highest revision, then the least favourable code."""
        numbers, codes, times, revisions = numbers[part], entry.codes[part], entry.times[part], entry.revisions[part]
        rows = self._table()
        self._touch(_keep_earliest(rows, numbers, codes, times, entry.sent[part]))

        # `order` lists the decisions that take effect, by document and then by arrival.
        order = _overriding(rows, numbers, codes, times, revisions)
        if not len(order):
            return {"reviewed": _NO_MOVES, "coded_relevant": _NO_MOVES}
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
        reviews = _follow(rows["reviewed_rank"], numbers, was, now, ranks)
        relevance = _follow(rows["relevant_rank"], numbers, before == RELEVANT, after == RELEVANT, ranks)
        counts.reviewed_reversals += _mark_reversed(rows["was_cleared"], reviews.lost)
        counts.relevant_reversals += _mark_reversed(rows["was_recoded"], relevance.lost)

        numbers, order = numbers[last], order[last]
        rows["time"][numbers], rows["revision"][numbers] = times[order], revisions[order]
        rows["code"][numbers], rows["manner"][numbers] = after[last], 0 if manners is None else manners[order]
        self._touch(numbers)
        return {"reviewed": reviews, "coded_relevant": relevance}

    def current(self) -> Decisions:
        """Returns the decision that stands on each document that has had one, under no matter's id."""
        rows, decided = self._table(), self.decided()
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

    def found(self, found_when: FoundWhen) -> Flags:
        """Flags, by number, the documents that are found."""
        return is_found(self._table()["code"], found_when)

    def ranks_by_time(self, numbers: Numbers, found_when: FoundWhen) -> list[int]:
        """Returns the rank of each of these that is found, which does not depend on the order of arrival.

        The documents now reviewed are ranked by their earliest coding's time, and then by its sending. One that became
        relevant only by a recode is found where its current decision falls among them.
        """
        table = self._table()
        rows = table[numbers]
        rows = rows[is_found(rows["code"], found_when)]
        late = ~is_found(rows["first_code"], found_when)
        late &= (rows["time"] > rows["first_time"]) | (rows["revision"] > rows["first_sent"])
        times = np.where(late, rows["time"], rows["first_time"])
        sent = np.where(late, rows["revision"], rows["first_sent"])
        ranks = np.zeros(len(rows), np.int64)
        for start in range(0, len(table) if len(rows) else 0, _RANKED_ROWS):
            part = table[start : start + _RANKED_ROWS]
            reviewed = part["code"] != CLEARED
            ranks += _count_up_to(times, sent, part["first_time"][reviewed], part["first_sent"][reviewed])
        return list(ranks.tolist())

    def decided_at(self, numbers: Numbers, found_when: FoundWhen | None = None) -> list[int]:
        """Returns the time of the current decision on each of these documents, or on each that is found."""
        rows = self._table()[numbers]
        return list(rows["time"][is_found(rows["code"], found_when) if found_when else slice(None)].tolist())

    def in_review_order(self, numbers: Numbers) -> Numbers:
        """Sorts the reviewed among these documents by their earliest coding."""
        rows = self._table()
        numbers = numbers[rows["code"][numbers] != CLEARED]
        ordered: Numbers = numbers.take(np.lexsort((rows["first_sent"][numbers], rows["first_time"][numbers])))
        return ordered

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
        self._ids.extend(Texts(part.text, np.frombuffer(part.lengths, "<u4").astype(np.int64)))
        self._rows += part.rows[cut:]
        self._table().view(_OPAQUE_ROW)[numbers] = np.frombuffer(part.rows[:cut], _OPAQUE_ROW)
        self._taken = len(self)

    def _touch(self, numbers: Numbers) -> None:
        """Notes that the rows with these sorted numbers have changed."""
        if len(numbers) and numbers[0] < self._taken:
            self._changed.append(numbers[numbers < self._taken])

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


def is_found(codes: NDArray[np.uint8 | np.int8], found_when: FoundWhen) -> Flags:
    found: Flags = codes != CLEARED if found_when == "reviewed" else codes == RELEVANT
    return found


def _count_up_to(times: Numbers, sent: Numbers, all_times: Numbers, all_sent: Numbers) -> Numbers:
    """Counts, for each pair of a time and a sending, the pairs of `all_times` and `all_sent` that are not after it."""
    known_times, known_sent = np.unique(times), np.unique(sent)

    def merged(times: Numbers, sent: Numbers) -> Numbers:
        """Turns pairs into single numbers that compare with the known pairs as the pairs do."""
        places = known_times.searchsorted(times)
        tied = known_times.take(places, mode="clip") == times
        keys: Numbers = places * (len(known_sent) + 1) + known_sent.searchsorted(sent) * tied
        return keys

    return np.sort(merged(all_times, all_sent)).searchsorted(merged(times, sent), "right")


def _keep_earliest(
    rows: NDArray[np.void], numbers: Numbers, codes: NDArray[np.int8], times: Numbers, sent: Numbers
) -> Numbers:
    """Records each document's earliest coding, even one that is overridden. Gives the numbers changed, sorted."""
    old_times = rows["first_time"][numbers]
    earlier = times < old_times
    if len(ties := (times == old_times).nonzero()[0]):
        new, old = sent[ties], rows["first_sent"][numbers[ties]]
        earlier[ties] = (new < old) | ((new == old) & (codes[ties] < rows["first_code"][numbers[ties]]))
    order = (earlier & (codes != CLEARED)).nonzero()[0]
    order = order[numbers[order].argsort(kind="stable")]
    if (contested := _contested(numbers[order])).any():
        rivals = order[contested]
        order[contested] = rivals[np.lexsort((~codes[rivals], ~sent[rivals], ~times[rivals], numbers[rivals]))]
        order = order[_last_of_each(numbers[order])]
    changed: Numbers = numbers[order]
    rows["first_time"][changed], rows["first_sent"][changed] = times[order], sent[order]
    rows["first_code"][changed] = codes[order]
    return changed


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

    contested = _contested(numbers[order])
    if not contested.any():
        return order
    rivals = order[contested]
    # Strength rises with the document's number first, so one running maximum serves for all documents.
    strength = np.lexsort((-rivals, -codes[rivals], revisions[rivals], times[rivals], numbers[rivals])).argsort()
    kept = ~contested
    kept[contested] = strength == np.maximum.accumulate(strength)
    return order[kept]


def _follow(found_at: NDArray[np.uint32], numbers: Numbers, was: Flags, now: Flags, ranks: Numbers) -> Moves:
    """Records who became found or stopped being so."""
    changes = (was != now).nonzero()[0]
    final = changes[_last_of_each(numbers[changes])]
    found_at[numbers[final]] = ranks[final] * now[final]
    return Moves(numbers[now > was], numbers[was > now])


def _mark_reversed(reversed_once: Flags, lost: Numbers) -> int:
    """Gives the count of these documents, which are sorted, that are reversed for the first time."""
    if not len(lost):
        return 0
    lost = lost[_last_of_each(lost) & ~reversed_once[lost]]
    reversed_once[lost] = True
    return len(lost)


def _contested(numbers: Numbers) -> Flags:
    """Flags each of these sorted numbers that comes more than once."""
    repeated = ~_last_of_each(numbers)
    repeated[1:] |= repeated[:-1].copy()
    return repeated


def _last_of_each(numbers: Numbers) -> Flags:
    """Flags the last of each run of equal numbers."""
    last = np.empty(len(numbers), np.bool_)
    last[-1:] = True
    np.not_equal(numbers[1:], numbers[:-1], out=last[:-1])
    return last
