"""Overturns that lost to the coding that they may have been meant to undo.

Decisions have one total order, by time and then by revision. A feed that mixes its ways of dating or numbering can put
a later decision below an earlier one in that order, and nothing in the feed shows which is right. The order is kept,
and the document is in doubt until a later decision settles it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopcert.core.entries import NOT_RELEVANT, RELEVANT, Packed
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Numbers
from stopcert.core.terms import FoundWhen

# How a decision was dated and numbered, as bits. `reconcile` numbers a correction like an order of sending.
DATE_ALONE, AHEAD, UNDATED, NUMBERED, CORRECTION = 1, 2, 4, 8, 16

# An order of sending has the record's timestamp above this many bits.
_OFFSET_BITS = 21
# Rows of files and offsets, which stand in for it in `check` and in a log of 0.2.0, are far below this.
LEAST_SENDING = 2**61
_MILLISECOND = 1000
_MINUTE = 60 * 10**6
_DAY = 24 * 60 * _MINUTE
# From a date's midnight in UTC to the end of that day in the last time zone.
LONGEST_DAY = 36 * 60 * _MINUTE


class Decided(NamedTuple):
    code: int
    time: int
    revision: int
    manner: int

    def outranks(self, other: "Decided") -> bool:
        return (self.time, self.revision, -self.code) > (other.time, other.revision, -other.code)

    def may_undo(self, standing: "Decided", *, came_after: bool = False) -> bool:
        """Tells whether this decision, which `standing` outranks, is less favourable and may be the later."""
        corrected = standing.manner & ~self.manner & CORRECTION
        # A platform's own revision cannot be compared with an order of sending. A correction settles what came before.
        by_sending = not standing.manner & NUMBERED or (corrected and came_after)
        unlike = by_sending and self.manner & NUMBERED and self.revision < LEAST_SENDING
        if self.code >= standing.code or not (self.revision > standing.revision or unlike):
            return False
        gap, both = standing.time - self.time, self.manner & standing.manner
        if corrected and gap < _MILLISECOND:
            # It is dated just after the coding that it overruled.
            return True
        if gap == 0 or both & DATE_ALONE:
            return gap == 0
        return bool(
            (self.manner & DATE_ALONE and gap < LONGEST_DAY)
            or (standing.manner & ~self.manner & AHEAD and gap < _DAY)
            # Such a time is that of sending, which a retry changes.
            or (standing.manner & UNDATED and both & NUMBERED and not (self.manner ^ standing.manner) & CORRECTION)
        )


@dataclass(frozen=True, slots=True)
class Doubt:
    document_id: str
    overturn: Decided
    standing_code: int


def manners(entry: Packed, part: slice) -> NDArray[np.uint8]:
    """Returns how each decision was dated and numbered."""
    times, revisions, sent = entry.times[part], entry.revisions[part], entry.sent[part]
    sent_at = (sent >> _OFFSET_BITS) * 1000
    bits = (times % _DAY == 0).view(np.uint8) * DATE_ALONE
    bits |= (times > sent_at + _MINUTE).view(np.uint8) * AHEAD
    bits |= (times == sent_at).view(np.uint8) * UNDATED
    # `send` gives a negative revision to a row that is meant to lose.
    numbered = (revisions != sent) & (revisions >= 0)
    bits |= numbered.view(np.uint8) * NUMBERED
    bits |= (numbered & (revisions >= LEAST_SENDING)).view(np.uint8) * CORRECTION
    known: NDArray[np.uint8] = bits * (sent >= LEAST_SENDING)
    return known


@dataclass(slots=True)
class Doubts:
    by_number: dict[int, Doubt] = field(default_factory=dict)
    # The bits that some of the matter's decisions have had, and those that all have.
    some: int = 0
    every: int = 0xFF

    def follow(
        self, documents: Documents, numbers: Numbers, entry: Packed, part: slice, how: NDArray[np.uint8]
    ) -> None:
        """Takes the decisions that are about to be applied, with their manners."""
        self.some |= int(np.bitwise_or.reduce(how))
        self.every &= int(np.bitwise_and.reduce(how))
        mixed = self.some & ~self.every & (DATE_ALONE | AHEAD | NUMBERED | CORRECTION)
        if not (mixed or (self.some & UNDATED and self.some & NUMBERED)):
            return
        numbers, codes = numbers[part], entry.codes[part]
        distinct, counts = np.unique(numbers, return_counts=True)
        recoded = numbers[documents.decided(numbers) & (documents.codes(numbers) != codes)]
        contested = np.concatenate([distinct[counts > 1], recoded, np.fromiter(self.by_number, np.int64)])
        places = np.flatnonzero(np.isin(numbers, contested))
        standing = {number: Decided(*row) for number, row in documents.standing(numbers[places]).items()}
        columns = (each[places].tolist() for each in (numbers, codes, entry.times[part], entry.revisions[part], how))
        for number, *fields in zip(*columns, strict=True):
            new = Decided(*fields)
            standing[number] = self._weigh(documents, number, standing[number], new) if number in standing else new

    def _weigh(self, documents: Documents, number: int, old: Decided, new: Decided) -> Decided:
        """Ends or begins a doubt about one document, and returns the decision that now stands on it."""
        winner, loser = (new, old) if new.outranks(old) else (old, new)
        overturns = [loser] if loser.may_undo(winner, came_after=loser is new) else []
        if doubt := self.by_number.pop(number, None):
            earlier = doubt.overturn
            repeat = (new.code, new.time) == (old.code, old.time) and not new.manner & NUMBERED
            replaced = winner is new and not repeat and not earlier.may_undo(new)
            if not (replaced or (new.manner == earlier.manner and new.outranks(earlier))):
                overturns.append(earlier)
        if overturns:
            document_id = doubt.document_id if doubt else documents.ids(np.array([number])).tolist()[0]
            overturn = min(overturns, key=lambda each: (each.code, -each.revision))
            self.by_number[number] = Doubt(document_id, overturn, winner.code)
        return winner

    def about(self, found_when: FoundWhen | None) -> list[str]:
        """Returns the documents that are found only if their overturn is the earlier, or with None all in doubt."""
        least = NOT_RELEVANT if found_when == "reviewed" else RELEVANT
        return [
            each.document_id
            for each in self.by_number.values()
            if found_when is None or each.overturn.code < least <= each.standing_code
        ]
