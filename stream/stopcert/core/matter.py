"""A matter's state, with its progress curve and its count of dead letters, and the standing that sums it up."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from stopcert.core.entries import DeadLetters, Replayed
from stopcert.core.index.documents import Documents
from stopcert.core.rules.binomial import watchable_bound
from stopcert.core.sample import Population, Ranking, statement
from stopcert.core.terms import Stop, Terms

State = Literal["awaiting_sample", "reviewing", "certified", "advised", "closed"]
AdviceCause = Literal["certificate_withdrawn", "superseded_after_find", "advisory_rule"]
# Evenly spaced finds, each as (documents reviewed, positives found).
CurvePoints = tuple[tuple[int, int], ...]

# Leaves room for one more, the present.
_MAX_POINTS = 49


def curve_of(ranks: list[int], positives: int) -> CurvePoints:
    """Picks the curve's points from the ranks of all found positives."""
    step, ranks = -(-positives // _MAX_POINTS), sorted(ranks)
    return tuple((ranks[found - 1], found) for found in range(step, len(ranks) + 1, step))


@dataclass(slots=True)
class _Marks:
    """The dead letters of one input partition."""

    count: int = 0
    counted_through: int = -1
    # By reason, since the letters of one reason can be replayed ahead of earlier ones of another.
    replayed_through: dict[str, int] = field(default_factory=dict)


@dataclass(slots=True)
class Unread:
    """Counts a matter's dead letters. High-water marks make repeats harmless, and keep the state small."""

    count: int = 0
    partitions: dict[str, _Marks] = field(default_factory=dict)

    def add(self, entry: DeadLetters) -> None:
        marks = self.partitions.setdefault(_place(entry), _Marks())
        if new := {offset for offset in entry.offsets if offset > marks.counted_through}:
            marks.counted_through = max(new)
            marks.count += len(new)
            self.count += len(new)

    def remove(self, entry: Replayed) -> None:
        if (marks := self.partitions.get(_place(entry))) is None:
            return
        through = marks.replayed_through.get(entry.reason, -1)
        if new := {offset for offset in entry.offsets if through < offset <= marks.counted_through}:
            marks.replayed_through[entry.reason] = max(new)
            gone = min(len(new), marks.count)
            marks.count -= gone
            self.count -= gone


def _place(entry: DeadLetters | Replayed) -> str:
    return f"{entry.topic}:{entry.partition}"


@dataclass(frozen=True, slots=True)
class Superseded:
    sample_id: str
    sample_digest: str
    reason: str


@dataclass(frozen=True, slots=True)
class Seal:
    """A registered sample. `advises` says why it cannot certify, and is None if it can."""

    sample_id: str
    digest: str
    positives: int
    # Emptied when the matter closes.
    positive_ids: frozenset[str]
    protocol: Terms
    plan: Stop
    sample_size: int | None
    population: Population
    superseded: tuple[Superseded, ...]
    advises: AdviceCause | None
    # With the ranks of the required positives alone, sorted: the last is the cutoff.
    ranking: Ranking | None
    # The risk that the samples of earlier populations took, added up.
    earlier_risk: Decimal

    def stated(self) -> dict[str, Any]:
        return statement(self.protocol, self.sample_size, self.population, self.ranking)


@dataclass(frozen=True, slots=True)
class Issued:
    """The certificate or advice that stands."""

    event_id: str
    stop_rank: int
    time: int


@dataclass(frozen=True, slots=True)
class Standing:
    """Where a matter stands. `positives` and `required` are null until a sample is sealed.

    `dead_letters` counts those that name the matter and have not been replayed. `watchable_bound` is the recall that
    can be claimed now, however often it is read; it is null from the stop on, and without a sample that can certify.
    """

    matter_id: str
    state: State
    positives: int | None
    required: int | None
    found: int
    documents_reviewed: int
    stop_rank: int | None
    dead_letters: int = 0
    watchable_bound: float | None = None


@dataclass(slots=True)
class Matter:
    matter_id: str
    documents: Documents = field(default_factory=Documents)
    seal: Seal | None = None
    found: int = 0
    issued: Issued | None = None
    # The sequence and time of the latest event.
    sequence: int = 0
    event_time: int = 0
    last_decision_time: int | None = None
    registrations_seen: set[str] = field(default_factory=set)
    # The populations of every sample that has had a find. They are never forgotten, so a chain of
    # superseding samples cannot launder a second look.
    populations_looked_at: set[Population] = field(default_factory=set)
    # The risk of every sample that could certify and has had a find, added up.
    risk_taken: Decimal = Decimal(0)
    # Of certificates; withdrawn advice is not counted.
    withdrawals: int = 0
    curve: CurvePoints = ()
    unread: Unread = field(default_factory=Unread)
    closed: bool = False

    @property
    def state(self) -> State:
        if self.closed:
            return "closed"
        if self.seal is None:
            return "awaiting_sample"
        if self.issued is None:
            return "reviewing"
        return "advised" if self.seal.advises else "certified"

    def standing(self) -> Standing:
        seal, state, bound = self.seal, self.state, None
        if seal and not seal.advises and state == "reviewing":
            bound = watchable_bound(seal.positives, self.found, seal.protocol.look_confidence)
        return Standing(
            matter_id=self.matter_id,
            state=state,
            positives=seal.positives if seal else None,
            required=seal.plan.required if seal else None,
            found=self.found,
            documents_reviewed=self.documents.counts.reviewed,
            stop_rank=self.issued.stop_rank if self.issued else None,
            dead_letters=self.unread.count,
            watchable_bound=bound,
        )
