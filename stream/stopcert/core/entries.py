"""The entries of a matter's log. Times are microseconds since the epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Numbers, Texts
from stopcert.core.sample import Sample
from stopcert.core.terms import Never, Stop

# Decision codes, as the log stores them. The first three are ordered from least to most favourable,
# which breaks ties. Any higher code changes nothing.
CLEARED = 0
NOT_RELEVANT = 1
RELEVANT = 2
UNDECIDED = 3
SAMPLE_CODING = 4  # added to a code whose purpose is "sample"

CODES = {"cleared": CLEARED, "not_relevant": NOT_RELEVANT, "relevant": RELEVANT, "undecided": UNDECIDED}


@dataclass(frozen=True, slots=True)
class Decisions:
    """Decisions of one matter, in order of arrival, as columns."""

    matter_id: str
    document_ids: list[str] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    revisions: list[int] = field(default_factory=list)

    def part(self, start: int, stop: int) -> "Decisions":
        rows = slice(start, stop)
        return Decisions(
            self.matter_id, self.document_ids[rows], self.codes[rows], self.times[rows], self.revisions[rows]
        )

    def effective(self) -> "Decisions":
        """Leaves out the decisions that change nothing: the undecided, and the sample's own coding."""
        kept = [code <= RELEVANT for code in self.codes]
        numbers = (list(compress(column, kept)) for column in (self.codes, self.times, self.revisions))
        return Decisions(self.matter_id, list(compress(self.document_ids, kept)), *numbers)


@dataclass(frozen=True, slots=True)
class Registration:
    """A request to seal a sample. It carries its digest and plan, so an upgrade cannot rewrite them."""

    matter_id: str
    sample_id: str
    sample: Sample
    digest: str
    plan: Stop | Never
    time: int
    supersedes: str | None = None
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Close:
    """A request to close a matter. With a `stop_id`, only if that certificate or advice still stands."""

    matter_id: str
    time: int
    stop_id: str | None = None


@dataclass(frozen=True, slots=True)
class DeadLetters:
    """Records of one input partition that name the matter, and were dead-lettered. They come in offset order."""

    matter_id: str
    topic: str
    partition: int
    offsets: list[int]


@dataclass(frozen=True, slots=True)
class Replayed:
    """Dead letters, by their first place and their reason, that have been replayed or dismissed."""

    matter_id: str
    topic: str
    partition: int
    reason: str
    offsets: list[int]


Entry = Decisions | Registration | Close | DeadLetters | Replayed


@dataclass(frozen=True, slots=True, eq=False)
class Packed:
    """Decisions as arrays: the form in which the fold takes them, and in which the log holds a backlog."""

    matter_id: str
    document_ids: Texts
    codes: NDArray[np.int8]
    times: Numbers
    revisions: Numbers

    @classmethod
    def of(cls, entry: Decisions) -> "Packed":
        count = len(entry.document_ids)
        if not count == len(entry.codes) == len(entry.times) == len(entry.revisions):
            raise ValueError("has columns that differ in length")
        times, revisions = (np.fromiter(column, np.int64, count) for column in (entry.times, entry.revisions))
        codes = np.frombuffer(bytes(entry.codes), np.int8)
        return cls(entry.matter_id, Texts.of(entry.document_ids), codes, times, revisions)

    @classmethod
    def joined(cls, pieces: Sequence["Packed"]) -> "Packed":
        """Joins pieces of one matter's decisions, in order."""
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            pieces[0].matter_id,
            Texts.joined([piece.document_ids for piece in pieces]),
            np.concatenate([piece.codes for piece in pieces]),
            np.concatenate([piece.times for piece in pieces]),
            np.concatenate([piece.revisions for piece in pieces]),
        )

    def __len__(self) -> int:
        return len(self.codes)

    def unpacked(self) -> Decisions:
        numbers = (column.tolist() for column in (self.codes, self.times, self.revisions))
        return Decisions(self.matter_id, self.document_ids.tolist(), *numbers)

    def where(self, kept: NDArray[np.bool_]) -> "Packed":
        if kept.all():
            return self
        ids = self.document_ids.where(kept)
        return Packed(self.matter_id, ids, self.codes[kept], self.times[kept], self.revisions[kept])

    def effective(self) -> "Packed":
        """Leaves out the decisions that change nothing: the undecided, and the sample's own coding."""
        return self.where(self.codes <= RELEVANT)
