"""The entries of a matter's log. Times are microseconds since the epoch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256
from itertools import compress
from typing import Literal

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

# In place of a matter's id, on an entry that is for them all. No matter's id is blank.
EVERY_MATTER = ""

Change = Literal["stop", "reinstatement", "withdrawal", "close", "draw"]
LossCause = Literal["expired", "position_expired", "compacted", "unreadable"]


@dataclass(frozen=True, slots=True)
class Decisions:
    """Decisions of one matter, in order of arrival, as columns."""

    matter_id: str
    document_ids: list[str] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    revisions: list[int] = field(default_factory=list)
    # Numbers that rise in the order of sending. Empty where the revisions are those numbers.
    sent: list[int] = field(default_factory=list)

    def part(self, start: int, stop: int) -> "Decisions":
        rows = slice(start, stop)
        return Decisions(self.matter_id, self.document_ids[rows], *(column[rows] for column in self._numbers))

    def effective(self) -> "Decisions":
        """Leaves out the decisions that change nothing: the undecided, and the sample's own coding."""
        kept = [code <= RELEVANT for code in self.codes]
        numbers = (list(compress(column, kept)) for column in self._numbers)
        return Decisions(self.matter_id, list(compress(self.document_ids, kept)), *numbers)

    def extend(self, more: "Decisions") -> None:
        if self.sent or more.sent:
            self.sent.extend(self.revisions[len(self.sent) :] + (more.sent or more.revisions))
        self.document_ids.extend(more.document_ids)
        self.codes.extend(more.codes)
        self.times.extend(more.times)
        self.revisions.extend(more.revisions)

    @property
    def _numbers(self) -> tuple[list[int], ...]:
        return self.codes, self.times, self.revisions, self.sent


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


@dataclass(frozen=True, slots=True)
class Switch:
    """From here on, the matter's verdict changes only at a Settled entry. Logs of 0.2.0 have none."""

    matter_id: str


@dataclass(frozen=True, slots=True)
class Settled:
    """Lets a change be made: all input that had been sent when it fell due is in the log before this entry.

    It counts only if the matter has had no setback since it had `setbacks` of them. With None, it counts as it comes.
    """

    matter_id: str
    time: int
    change: Change
    setbacks: int | None = None


@dataclass(frozen=True, slots=True)
class InputMissing:
    """Names the input topic that a due change waits for, or with None says that it is there again."""

    matter_id: str
    topic: str | None


@dataclass(frozen=True, slots=True)
class Loss:
    """Offsets of an input partition, some or all of whose records were never read."""

    topic: str
    topic_id: str
    partition: int
    cause: LossCause
    first: int
    last: int


@dataclass(frozen=True, slots=True)
class InputLost:
    matter_id: str
    loss: Loss


@dataclass(frozen=True, slots=True)
class Acknowledged:
    """Someone accepts these losses, so they no longer hold a certificate back."""

    matter_id: str
    time: int
    losses: list[Loss]
    reason: str


@dataclass(frozen=True, slots=True)
class PopulationPiece:
    """Some ids of a sorted list of `size`, from place `first` on. `digest` is the whole list's ids_digest."""

    matter_id: str
    time: int
    size: int
    digest: str
    first: int
    document_ids: list[str]


@dataclass(frozen=True, slots=True)
class AuditRequest:
    """Begins an audit or goes on with it: draws a round of `size`, if that is not 0, and sets what else it names."""

    matter_id: str
    time: int
    request_id: str
    size: int = 0
    seed: str | None = None
    target: Decimal | None = None
    confidence: Decimal | None = None
    load: int | None = None
    frame_digest: str | None = None
    hits: tuple[str, ...] = ()
    all_read: bool = False
    supersedes: str | None = None
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class LeftOut:
    """Stands, in a gold sample's evidence, for the population's lists and for refused requests for an audit.

    It holds what they had made of the matter's counts, and the warnings that they gave. No log has one.
    """

    matter_id: str
    setbacks: int
    sequence: int
    event_time: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Erased:
    """The matters that were erased, as hashes of their ids. Only the first record of the log's partition 0 is one."""

    matter_id: str = EVERY_MATTER
    digests: frozenset[str] = frozenset()

    def has(self, matter_id: str) -> bool:
        return bool(self.digests) and sha256(matter_id.encode()).hexdigest() in self.digests

    def adding(self, matter_ids: Iterable[str]) -> "Erased":
        return Erased(digests=self.digests.union(sha256(each.encode()).hexdigest() for each in matter_ids))


# What the evidence keeps beside the decisions and the samples.
Note = DeadLetters | Replayed | Switch | Settled | InputLost | Acknowledged | LeftOut
Entry = Decisions | Registration | Close | InputMissing | PopulationPiece | AuditRequest | Erased | Note


@dataclass(frozen=True, slots=True, eq=False)
class Packed:
    """Decisions as arrays: the form in which the fold takes them, and in which the log holds a backlog."""

    matter_id: str
    document_ids: Texts
    codes: NDArray[np.int8]
    times: Numbers
    revisions: Numbers
    sent: Numbers

    @classmethod
    def of(cls, entry: Decisions) -> "Packed":
        count = len(entry.document_ids)
        if not count == len(entry.codes) == len(entry.times) == len(entry.revisions) == len(entry.sent or entry.codes):
            raise ValueError("has columns that differ in length")
        times, revisions = (np.fromiter(column, np.int64, count) for column in (entry.times, entry.revisions))
        codes = np.frombuffer(bytes(entry.codes), np.int8)
        sent = np.fromiter(entry.sent, np.int64, count) if entry.sent else revisions
        return cls(entry.matter_id, Texts.of(entry.document_ids), codes, times, revisions, sent)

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
            np.concatenate([piece.sent for piece in pieces]),
        )

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def own_sent(self) -> Numbers:
        """`sent` as it is stored: empty where the revisions say the same."""
        return self.sent[:0] if np.array_equal(self.sent, self.revisions) else self.sent

    def unpacked(self) -> Decisions:
        numbers = (column.tolist() for column in (self.codes, self.times, self.revisions, self.own_sent))
        return Decisions(self.matter_id, self.document_ids.tolist(), *numbers)

    def where(self, kept: NDArray[np.bool_]) -> "Packed":
        if kept.all():
            return self
        ids = self.document_ids.where(kept)
        return Packed(self.matter_id, ids, self.codes[kept], self.times[kept], self.revisions[kept], self.sent[kept])

    def effective(self) -> "Packed":
        """Leaves out the decisions that change nothing: the undecided, and the sample's own coding."""
        return self.where(self.codes <= RELEVANT)
