"""An audit in the service: its terms and its bound, which are kept so that a verdict needs no index."""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from itertools import chain, repeat

from stopcert.core.audit.bound import Bound, most_missed
from stopcert.core.audit.claim import joint_confidence
from stopcert.core.audit.population import Listed
from stopcert.core.index.documents import Documents
from stopcert.core.mass_edits import mass_edits
from stopcert.core.sample import Superseded


@dataclass(frozen=True, slots=True)
class AuditStanding:
    """An audit's terms and counts. `recall_bound` is found / (found + most_missed), rounded down.

    `counted` is the draws before the first that is uncoded, and `hits` the relevant ones among them.
    `joint_confidence` allows for a gold sample that the audit superseded, and is otherwise `confidence`.
    """

    target: float
    confidence: float
    joint_confidence: float
    rounds: int
    drawn: int
    uncoded_draws: int
    counted: int
    hits: int
    found: int
    unreviewed: int
    most_missed: int
    recall_bound: float


@dataclass(frozen=True, slots=True)
class AuditView:
    """An audit at one moment, as an event or a certificate states it."""

    digest: str
    target: Decimal
    bound: Bound
    rounds: int
    population_digest: str | None
    # The risk that the matter's gold samples took.
    other_risk: Decimal
    superseded: tuple[Superseded, ...]

    @property
    def positives(self) -> int:
        """The most relevant documents that there can be. So, as with a gold sample, a stop needs `required` found."""
        return self.bound.found + self.bound.most_missed

    @property
    def required(self) -> int:
        return max(math.ceil(Fraction(self.target) * self.positives), 1)

    def standing(self) -> AuditStanding:
        bound = self.bound
        return AuditStanding(
            target=float(self.target),
            confidence=float(bound.confidence),
            joint_confidence=float(joint_confidence(bound.confidence, self.other_risk)),
            rounds=self.rounds,
            drawn=bound.drawn,
            uncoded_draws=bound.uncoded_draws,
            counted=bound.counted,
            hits=bound.hits,
            found=bound.found,
            unreviewed=bound.unreviewed,
            most_missed=bound.most_missed,
            recall_bound=bound.recall,
        )


@dataclass(slots=True)
class LiveAudit:
    now: AuditView
    # As it was when the certificate that stands was issued.
    certified: AuditView | None = None
    # The codes that may be on documents that nobody read, and the most missed if those documents are unreviewed.
    doubted: int = 0
    most_missed_if_unread: int = 0
    # By cohort, how many such codes the keeper has vouched for.
    vouched: list[int] = field(default_factory=list)
    # How many codes had been given in bulk when the keeper last vouched.
    vouched_in_bulk: int = 0

    def refresh(self, listed: Listed, documents: Documents, *, vouch: bool = False) -> None:
        """Works out the bound afresh, at a cost that follows the draws and not the population."""
        bound = listed.audit.bound(documents, self.now.bound.confidence, listed.census)
        exposures, counts = listed.audit.doubted(documents, listed.census, bound.counted)
        if vouch:
            self.vouched, self.vouched_in_bulk = counts, coded_in_bulk(listed, documents)
        counts = [max(count - read, 0) for count, read in zip(counts, chain(self.vouched, repeat(0)), strict=False)]
        if_unread = sorted([*bound.exposures, *zip(exposures, counts, strict=True)])
        self.now, self.doubted = replace(self.now, bound=bound), sum(counts)
        self.most_missed_if_unread = most_missed(bound.hits, bound.confidence, bound.found_exposure, if_unread)

    @property
    def reached(self) -> bool:
        return self.now.bound.certifies(self.now.target)

    @property
    def needs_vouching(self) -> bool:
        """Whether codes that nobody gave could be why the target is reached, or why nothing is left to audit.

        The log cannot tell a decision's own time from its record's, so no code is spared for having a time to itself.
        """
        bound, target = self.now.bound, Fraction(self.now.target)
        spare = bound.found * (1 - target) / target - bound.unreviewed
        return self.reached and (0 <= spare < self.doubted or not self._shows(self.now.target))

    @property
    def undone(self) -> bool:
        """Whether a certificate stands that no longer holds, or that is for less than the target now is."""
        return self.certified is not None and not self._shows(max(self.certified.target, self.now.target))

    def _shows(self, target: Decimal) -> bool:
        return replace(self.now.bound, most_missed=self.most_missed_if_unread).certifies(target)


def coded_in_bulk(listed: Listed, documents: Documents) -> int:
    """Counts the undrawn documents that were coded not relevant in a mass edit."""
    return sum(mass_edits(documents.times(listed.audit.undrawn_negatives(documents))).values())
