"""A matter's state, with its progress curve, and the standing that sums it up."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from stopcert.core.audit.claim import sign_in_finds
from stopcert.core.audit.live import AuditStanding, LiveAudit
from stopcert.core.audit.population import Listed, PopulationStanding
from stopcert.core.entries import AuditRequest, Change, Close
from stopcert.core.gaps import Losses, Unread
from stopcert.core.index.documents import Documents
from stopcert.core.index.doubts import Doubts
from stopcert.core.rules.binomial import watchable_bound
from stopcert.core.sample import Population, Ranking, Superseded, statement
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
class Milestone:
    """One line of a matter's history. core/history.py lists the kinds, and the fields that each has."""

    kind: str
    # When it happened. A log that 0.2.0 wrote does not always say.
    time: int | None = None
    sample_id: str | None = None
    cause: str | None = None
    positives: int | None = None
    # Of a refused sample, the positives that would do.
    required: int | None = None
    stop_rank: int | None = None
    reversals: int | None = None
    round: int | None = None
    size: int | None = None
    frame_size: int | None = None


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
    """Where a matter stands. `positives` and `required` are null until a sample is sealed or an audit begins.

    `dead_letters` counts those that name the matter and have not been replayed. `watchable_bound` is the recall that
    can be claimed now, however often it is read; it is null from the stop on, and without a sample that can certify.
    `waiting_for` says what holds up a stop, a withdrawal, a draw or a close: `input_to_settle`, `missing_input`,
    `acknowledgement` of lost input, `reconciliation` of overturns that are in doubt, the rest of the `population`'s
    list, a `longer_population`, or `vouching` for codes. `warnings` belong beside the certificate wherever it is shown.
    `population_list` is null until one is sent, and `audit` until one has begun. In an audit, `found` counts all that
    are coded relevant, `positives` is the most relevant documents that there can be, `required` is the target's share
    of those, and the bound outlasts the stop.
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
    population_list: PopulationStanding | None = None
    audit: AuditStanding | None = None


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
    # And requests for an audit.
    registrations_seen: set[str] = field(default_factory=set)
    # The populations of every sample that has had a find. They are never forgotten, so a chain of
    # superseding samples cannot launder a second look.
    populations_looked_at: set[Population] = field(default_factory=set)
    # The risk of every sample that could certify and has had a find, added up.
    risk_taken: Decimal = Decimal(0)
    # Of certificates; withdrawn advice is not counted.
    withdrawals: int = 0
    history: tuple[Milestone, ...] = ()
    milestones_dropped: int = 0
    curve: CurvePoints = ()
    unread: Unread = field(default_factory=Unread)
    closed: bool = False
    # False until the log has a Switch. Until then the verdict is taken after each decision, as 0.2.0 took it.
    settles: bool = False
    # Counts what calls a due change into doubt: a decision, current or not, that does not find a positive or a part
    # of a withdrawn basis; in an audit a hit, or a code or find that is undone; a new sample, load or request for an
    # audit; lost input, and its acknowledgement.
    setbacks: int = 0
    basis: Basis | None = None
    closing: Close | None = None
    losses: Losses = field(default_factory=Losses)
    doubts: Doubts = field(default_factory=Doubts)
    missing_input: str | None = None
    listed: Listed | None = None
    # An audit takes the place of the seal, for good.
    audit: LiveAudit | None = None
    # Those that wait for the input to settle.
    requests: list[AuditRequest] = field(default_factory=list)
    # In a replay of evidence, what the population's lists warned of.
    left_out: tuple[str, ...] = ()

    @property
    def due(self) -> Change | None:
        """The change that the entries so far call for, and that has not been made."""
        if self.closed:
            return None
        change = self._called_for()
        if change and not self._lacks(change):
            return change
        return "close" if self.closing and not self.stop_in_doubt else None

    def _called_for(self) -> Change | None:
        seal, audit = self.seal, self.audit
        reached = audit.reached if audit else seal is not None and self.found >= seal.plan.required
        if audit.undone if audit else self.issued and not reached:
            return "withdrawal"
        if self.requests:
            return "draw"
        return "reinstatement" if self._reinstatable else "stop" if reached and not self.issued else None

    def _lacks(self, change: Change | None) -> str | None:
        """Says what the keeper must send before this change can fall due."""
        if change in ("stop", "reinstatement") and self._rests_on_doubts(reinstating=change == "reinstatement"):
            return "reconciliation"
        if self.listed is None or change in (None, "withdrawal"):
            return None
        if self.listed.arriving:
            return "population"
        if change == "draw":
            return None
        if self._outside:
            return "longer_population"
        return "vouching" if self.audit and self.audit.needs_vouching else None

    @property
    def stop_in_doubt(self) -> bool:
        return self.issued is not None and self._rests_on_doubts()

    def _rests_on_doubts(self, *, reinstating: bool = False) -> bool:
        """Tells whether the overturns that are in doubt could leave the target unreached."""
        doubted, seal = self._doubted(), self.seal
        if seal is None or reinstating:
            return bool(doubted)
        positives = len(seal.positive_ids.intersection(doubted))
        return positives > 0 and self.found - positives < seal.plan.required

    def _doubted(self) -> list[str]:
        # A cutoff rests on its ranking, whatever the review does.
        seal = self.seal
        return [] if seal and seal.ranking else self.doubts.about(seal.protocol.found_when if seal else None)

    @property
    def _outside(self) -> int:
        # A cutoff rests on its ranking, whatever the review does.
        return self.listed.outside(self.documents) if self.listed and not (self.seal and self.seal.ranking) else 0

    def replace_stop(self, issued: Issued | None) -> None:
        """A close that waits, and names the stop that stood, ends with it."""
        self.issued = issued
        if self.closing and self.closing.stop_id:
            self.closing = None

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
        if self.seal is None and self.audit is None:
            return "awaiting_sample"
        if self.issued is None:
            return "reviewing"
        return "advised" if self.seal and self.seal.advises else "certified"

    def standing(self) -> Standing:
        seal, audit, state, bound = self.seal, self.audit, self.state, None
        unsure = self.closed or self.losses.unacknowledged or self._lacks("stop")
        if seal and not seal.advises and state == "reviewing" and not (self.due or unsure):
            bound = watchable_bound(seal.positives, self.found, seal.protocol.look_confidence)
        elif audit and not unsure and self.due != "stop":
            bound = audit.now.bound.recall
        return Standing(
            matter_id=self.matter_id,
            state=state,
            positives=seal.positives if seal else audit.now.positives if audit else None,
            required=seal.plan.required if seal else audit.now.required if audit else None,
            found=audit.now.bound.found if audit else self.found,
            documents_reviewed=self.documents.counts.reviewed,
            stop_rank=self.issued.stop_rank if self.issued else None,
            dead_letters=self.unread.count,
            watchable_bound=bound,
            waiting_for=self._waiting_for(),
            warnings=(*self.warnings(), *self._doubt_warnings()),
            population_list=self.listed.standing(self.documents) if self.listed else None,
            audit=audit.now.standing() if audit else None,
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
        return (*said, *self.population_warnings())

    def _doubt_warnings(self) -> tuple[str, ...]:
        """These are on no certificate, since none is issued that they could change."""
        if not (count := len(self._doubted())):
            return ()
        return (
            f"For {count:,} document{'s' * (count > 1)}, the dates do not show whether a coding or its overturn came "
            "last. That may change this result: ask your administrator to reconcile the matter.",
        )

    def population_warnings(self) -> tuple[str, ...]:
        listed, seal, audit, said = self.listed, self.seal, self.audit, []
        if listed is None:
            return self.left_out
        if listed.arriving and self.issued:
            said.append("A new list of the population is not yet loaded. The certificate does not cover it.")
        if outside := self._outside:
            coded = "1 coded document is" if outside == 1 else f"{outside:,} coded documents are"
            said.append(f"{coded} outside the population's list. Nothing is proved about documents that it lacks.")
        # A registration may describe its population by a digest of another kind.
        digest = listed.digest if seal and (seal.population.digest or "").startswith("sha256:") else None
        if seal and listed.digest and seal.population.differs_from(Population(listed.size, digest)):
            said.append(
                f"The sample was not drawn from the population's list of {listed.size:,} documents. "
                "Nothing is proved about documents that the sample could not have drawn."
            )
        if audit and self.issued and audit.needs_vouching:
            said.append("Nearly every document now has a code. If some were not read, rely on the certificate alone.")
        if audit and (sign := sign_in_finds(audit.now.bound)):
            said.append(sign)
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
        if self.due is None and self.closing:
            return "reconciliation"
        if self.due is None:
            return None if self.closed else self._lacks(self._called_for())
        return "acknowledgement" if self.held else "missing_input" if self.missing_input else "input_to_settle"
