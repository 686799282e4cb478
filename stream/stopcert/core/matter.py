"""A matter's state, with its progress curve, and the standing that sums it up."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from stopcert.core.entries import Change, Close
from stopcert.core.gaps import Losses, Unread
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


@dataclass(slots=True)
class Basis:
    """What was found when a sample first certified. A withdrawn certificate returns once all of it is found again."""

    certificate_id: str
    # A bit for each document's number, lowest first.
    found: bytes
    # How many of those are not found now. None while the certificate stands.
    missing: int | None = None


@dataclass(frozen=True, slots=True)
class Standing:
    """Where a matter stands. `positives` and `required` are null until a sample is sealed.

    `dead_letters` counts those that name the matter and have not been replayed. `watchable_bound` is the recall that
    can be claimed now, however often it is read; it is null from the stop on, and without a sample that can certify.
    `waiting_for` says what holds up a stop, a withdrawal or a close that is due: `input_to_settle`, `missing_input` or
    `acknowledgement` of lost input. `warnings` belong beside the certificate wherever it is shown.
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
    waiting_for: str | None = None
    warnings: tuple[str, ...] = ()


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
    # False until the log has a Switch. Until then the verdict is taken after each decision, as 0.2.0 took it.
    settles: bool = False
    # Counts what calls a due change into doubt: a decision, current or not, that does not find a positive or a part
    # of a withdrawn basis; a new sample; lost input, and its acknowledgement.
    setbacks: int = 0
    basis: Basis | None = None
    closing: Close | None = None
    losses: Losses = field(default_factory=Losses)
    missing_input: str | None = None

    @property
    def due(self) -> Change | None:
        """The change that the entries so far call for, and that has not been made."""
        if self.closed:
            return None
        if self.seal and (self.found >= self.seal.plan.required) != bool(self.issued):
            if self.issued:
                return "withdrawal"
            if not self._reinstatable:
                return "stop"
        return "reinstatement" if self._reinstatable else "close" if self.closing else None

    @property
    def _reinstatable(self) -> bool:
        return self.settles and self.basis is not None and self.basis.missing == 0

    @property
    def held(self) -> bool:
        """Whether lost input holds back the change that is due. Nothing holds back a withdrawal."""
        return bool(self.losses.unacknowledged) and self.due not in (None, "withdrawal")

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
        if seal and not seal.advises and state == "reviewing" and not (self.due or self.losses.unacknowledged):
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
            waiting_for=self._waiting_for(),
            warnings=self.warnings(),
        )

    def warnings(self) -> tuple[str, ...]:
        """Says what may make a certificate of this matter wrong, though the fold cannot tell."""
        letters, said = self.unread.count, []
        if letters:
            records = "1 record of this matter" if letters == 1 else f"{letters:,} records of this matter"
            said.append(f"{records} could not be read. That may change this result: ask your administrator.")
        if overflow := self.overflow():
            said.append(overflow)
        if self.losses.unacknowledged:
            said.append("Input was lost before it was read. That may change this result: ask your administrator.")
        elif self.losses.accepted:
            said.append("Input was lost before it was read, and the loss was acknowledged. The evidence says why.")
        return tuple(said)

    def overflow(self) -> str | None:
        """Says so if more documents are reviewed than the sample was drawn from."""
        reviewed, population = self.documents.counts.reviewed, self.seal and self.seal.population.size
        if not population or reviewed <= population:
            return None
        return (
            f"More documents are reviewed ({reviewed:,}) than the sample's population holds ({population:,}). "
            "Nothing is proved about documents that the sample could not have drawn."
        )

    def _waiting_for(self) -> str | None:
        if self.due is None:
            return None
        return "acknowledgement" if self.held else "missing_input" if self.missing_input else "input_to_settle"
