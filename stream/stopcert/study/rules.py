"""The table of rules that can be planned and simulated, and the terms of a study.

Every live rule is in the table by itself. A rule that is for study only is one entry. The commands build their flags
from this module, so it imports nothing heavy.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from stopcert.core.rules import RULES
from stopcert.core.rules.binomial import STEPS, Recall, first_true, plug_in
from stopcert.core.rules.hypergeometric import TOLERANCE, miss_rate, tail
from stopcert.core.rules.qbcb_finite import given_bound
from stopcert.core.rules.rule import Look, Rule
from stopcert.core.terms import Terms, percent

_USUAL = Terms()
# These two take no sample of a set size, so they are not in the table. The second is for study only.
AUDIT, BUSCAR = "audit", "buscar"


@dataclass(frozen=True, slots=True)
class StudyTerms:
    rule: str = _USUAL.rule
    target: Decimal = _USUAL.target
    confidence: Decimal = _USUAL.confidence
    # A simulated review stops only after a multiple of this many documents.
    batch: int = 1
    # For rpet: the documents reviewed between tests, and the bound on elusion.
    test_every: int | None = None
    elusion: Decimal = Decimal("0.01")
    # The shares of the other documents that a sample's coder calls relevant, and of the relevant ones that they miss.
    false_positives: Decimal = Decimal(0)
    false_negatives: Decimal = Decimal(0)

    @property
    def method(self) -> "Method":
        return STUDY_RULES[self.rule]

    @property
    def sized(self) -> bool:
        """Whether the rule takes a sample's size, and so has a `method`."""
        return self.rule in STUDY_RULES

    @property
    def certifies(self) -> bool:
        if not self.sized:
            return self.rule == AUDIT
        return isinstance(self.method, Counting) and self.method.rule.certifies

    @property
    def coder_errs(self) -> bool:
        return bool(self.false_positives or self.false_negatives)

    def enough(self, relevant: int) -> int:
        """The fewest relevant documents that reach the target."""
        return math.ceil(Fraction(self.target) * relevant)

    def test_interval(self, documents: int) -> int:
        """The documents between two tests, in whole batches. By default it is a fiftieth of the population."""
        wanted = self.test_every or math.ceil(documents / 50)
        return math.ceil(wanted / self.batch) * self.batch


@dataclass(frozen=True, slots=True)
class Size:
    """A sample's size: documents are drawn until `count` of them are positives, or until there are `count` of them."""

    count: int
    unit: Literal["positives", "documents"] = "positives"


@dataclass(frozen=True, slots=True)
class Prices:
    """The cost of coding one document."""

    sample: float = 1.0
    review: float = 1.0


@dataclass(frozen=True)
class Counting:
    """Stops once the review has found some number of the sample's positives, as every live rule does."""

    rule: Rule
    needs_relevant: bool = False
    # It requires every positive. Only its smallest size is then worth drawing, and it can be simulated at a size that
    # proves too little for the service, such as the classical 10.
    finds_all: bool = False
    # On a small share of the population it requires what QBCB does at this confidence. That shortens the search.
    qbcb_confidence: Callable[[Decimal], Decimal] | None = None

    def required(self, look: Look) -> int | None:
        return self.rule.required(look) if look.positives else None


@dataclass(frozen=True)
class Countdown:
    """Stops once the review has coded some number of documents relevant."""

    # That number, from the target and the sample's estimate of how many are relevant, which is above 0.
    relevant_required: Callable[[Fraction, Fraction], int]

    def required(self, target: Decimal, positives: int, sample_size: int, documents: int) -> int | None:
        estimate = Fraction(documents * positives, sample_size)
        return self.relevant_required(Fraction(target), estimate) if positives else None


@dataclass(frozen=True, slots=True)
class Trial:
    """One test of `tested` of the `unreviewed` documents, made when the review has met `found` relevant ones."""

    terms: StudyTerms
    tested: int
    unreviewed: int
    found: int


def _few_in_words(terms: StudyTerms, allowed: int | None) -> str:
    return f"at most {allowed:,} of them are relevant." if allowed else "none of them is relevant."


@dataclass(frozen=True)
class Repeated:
    """Tests a fresh sample of the unreviewed documents at intervals, and stops at the first test that passes."""

    # The most positives with which a test passes; -1 if it cannot.
    allowed: Callable[[Trial], int]
    # Ends a plan's sentence "... and stop when", given that number.
    in_words: Callable[[StudyTerms, int | None], str] = _few_in_words


Method = Counting | Countdown | Repeated


def _known_required(look: Look, positives: int) -> int | None:
    """QBCB where the number of relevant documents is known. It is not monotone in that number: no bound will do."""
    target, relevant, risk = look.target, look.relevant or 0, 1 - Fraction(look.confidence)

    def proves(found: int) -> bool:
        estimate = miss_rate(positives, found, target, relevant)
        if math.isclose(estimate, risk, rel_tol=TOLERANCE):
            return _exact_miss_rate(positives, found, target, relevant) <= risk
        return estimate < risk

    found = first_true(proves, low=1, high=positives + 1, guess=int(positives * target) + 1)
    return found if found <= positives else None


def _known_positives_needed(look: Look) -> int:
    # A census always certifies.
    return first_true(lambda positives: _known_required(look, positives) is not None, 1, look.relevant or 0, guess=1)


def _known_recall(look: Look, found: int) -> Recall:
    """Gives one-sided bounds by the hypergeometric law, rounded outward."""
    positives, target, confidence, relevant = look.positives, look.target, look.confidence, look.relevant or 0

    def met(level: float) -> int:
        return bisect_left(range(relevant), True, key=lambda early: tail(relevant, early, positives, found) > level)

    # The floats may fall just short of the target, which `found` proves exactly.
    lower = max(met(float(1 - confidence) * (1 - TOLERANCE)), math.ceil(Fraction(target) * relevant))
    upper = met(float(confidence))
    return Recall(lower * STEPS // relevant / STEPS, plug_in(positives, found), -(-upper * STEPS // relevant) / STEPS)


def _exact_miss_rate(positives: int, found: int, target: Decimal, relevant: int) -> Fraction:
    early = math.ceil(Fraction(target) * relevant) - 1
    late = relevant - early
    first = max(found, positives - late)
    ways, term = 0, math.comb(early, first) * math.comb(late, positives - first) if first <= positives else 0
    for count in range(first, min(positives, early) + 1):
        ways += term
        term = term * (early - count) * (positives - count) // ((count + 1) * (late - positives + count + 1))
    return Fraction(ways, math.comb(relevant, positives))


def _recall_allowed(trial: Trial) -> int:
    """Solves found / (found + unreviewed * positives / tested) >= target for the most positives."""
    target = Fraction(trial.terms.target)
    allowed = math.floor(trial.found * (1 - target) * trial.tested / (target * trial.unreviewed))
    return min(trial.tested, allowed) if trial.found else -1


def _recall_in_words(terms: StudyTerms, allowed: int | None) -> str:
    there = "" if allowed is None else f"\nWhere the review reaches the target, that allows {allowed:,} relevant."
    return f"the recall that their elusion implies is at least {percent(terms.target)}.{there}"


_KNOWN = Rule(
    title="QBCB for a known number of relevant documents",
    certifies=True,
    required=lambda look: _known_required(look, look.positives),
    positives_needed=_known_positives_needed,
    recall=_known_recall,
)

STUDY_RULES: dict[str, Method] = {
    **{name: Counting(rule) for name, rule in RULES.items()},
    # A live rule needs a line here only to say more of itself than its Rule does.
    "qbcb-finite": Counting(RULES["qbcb-finite"], qbcb_confidence=given_bound),
    "target": Counting(RULES["target"], finds_all=True),
    # For study only.
    "qbcb-known": Counting(_KNOWN, needs_relevant=True, qbcb_confidence=lambda confidence: confidence),
    "countdown": Countdown(lambda target, estimate: math.ceil(target * estimate)),
    "rpet-zero": Repeated(lambda trial: 0),
    "rpet-elusion": Repeated(lambda trial: math.ceil(Fraction(trial.terms.elusion) * trial.tested) - 1),
    "rpet-recall": Repeated(_recall_allowed, _recall_in_words),
}
