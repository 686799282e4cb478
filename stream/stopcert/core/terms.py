"""The terms that a sample is sealed under, and the plan that they lead to."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from stopcert.core.rules import RULES, RuleName
from stopcert.core.rules.binomial import EXACT
from stopcert.core.rules.bounds import Recall
from stopcert.core.rules.rule import MAX_DECIMAL_PLACES, MAX_POSITIVES, Look

FoundWhen = Literal["reviewed", "coded_relevant"]


@dataclass(frozen=True, slots=True)
class Terms:
    rule: RuleName = "qbcb"
    target: Decimal = Decimal("0.8")
    confidence: Decimal = Decimal("0.95")
    found_when: FoundWhen = "reviewed"
    # A planned top-up names the positives, or else the documents, that the sample will have at its second look.
    top_up_positives: int | None = None
    top_up_size: int | None = None

    @property
    def plans_top_up(self) -> bool:
        return self.top_up_positives is not None or self.top_up_size is not None

    @property
    def look_confidence(self) -> Decimal:
        """The confidence of one look at the sample. The two looks of a top-up share the risk equally."""
        return EXACT.multiply(EXACT.add(1, self.confidence), Decimal("0.5")) if self.plans_top_up else self.confidence

    def look(self, positives: int, sample_size: int | None = None, population_size: int | None = None) -> Look:
        return Look(positives, self.target, self.look_confidence, sample_size, population_size)


@dataclass(frozen=True, slots=True)
class Stop:
    """The review may stop once `required` positives are found."""

    required: int
    recall: Recall


@dataclass(frozen=True, slots=True)
class Never:
    """The sample is too small. `positives_needed` would do; None if no sample within the limit would."""

    positives_needed: int | None


def plan(
    positives: int, terms: Terms, *, sample_size: int | None = None, population_size: int | None = None
) -> Stop | Never:
    """Works out how many positives the review must find, and the bounds on recall that it will then have."""
    rule, look = RULES[terms.rule], terms.look(positives, sample_size, population_size)
    required = required_for(positives, terms, sample_size=sample_size, population_size=population_size)
    return Never(rule.positives_needed(look)) if required is None else Stop(required, rule.recall(look, required))


def required_for(
    positives: int, terms: Terms, *, sample_size: int | None = None, population_size: int | None = None
) -> int | None:
    """Gives what `plan` requires, without the cost of its bounds. None means never."""
    return RULES[terms.rule].required(terms.look(positives, sample_size, population_size)) if positives else None


def explain_never(positives: int, terms: Terms, never: Never) -> str:
    rule = RULES[terms.rule]
    if not rule.certifies:
        return "A sample with no positives can never advise a stop. Sample more documents."
    remedy = (
        f"No sample of up to {MAX_POSITIVES:,} positives can: lower the target or the confidence."
        if never.positives_needed is None
        else f"{never.positives_needed:,} positives would do."
    )
    return (
        f"A sample with {positives:,} positive{'' if positives == 1 else 's'} can never certify "
        f"{percent(terms.target)} recall at {percent(terms.confidence)} confidence"
        f"{', with half of the risk kept for a top-up' if terms.plans_top_up else ''}. "
        f"{remedy} {rule.shortfall_note(terms.look(positives))}"
    ).rstrip()


def checked_proportion(value: Decimal) -> Decimal:
    """A target or confidence in its one normal form, so that 0.80 and 0.8 seal the same sample."""
    if not value.is_finite() or not 0 < value < 1:
        raise ValueError("must lie between 0 and 1, such as 0.8")
    normal = value.normalize(EXACT)
    if -int(normal.as_tuple().exponent) > MAX_DECIMAL_PLACES:
        raise ValueError(f"must have at most {MAX_DECIMAL_PLACES} decimal places")
    return normal


def percent(proportion: Decimal) -> str:
    return f"{EXACT.multiply(proportion, 100).normalize(EXACT):f}%"
