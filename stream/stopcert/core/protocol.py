"""The terms that a sample is sealed under, and the plan that they lead to."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from stopcert.core.binomial import EXACT
from stopcert.core.bounds import Recall, recall_at_stop
from stopcert.core.rules import MAX_DECIMAL_PLACES, MAX_POSITIVES, positives_needed, qbcb_required

Rule = Literal["qbcb"]
FoundWhen = Literal["reviewed", "coded_relevant"]


@dataclass(frozen=True, slots=True)
class Protocol:
    rule: Rule = "qbcb"
    target: Decimal = Decimal("0.8")
    confidence: Decimal = Decimal("0.95")
    found_when: FoundWhen = "reviewed"


@dataclass(frozen=True, slots=True)
class Stop:
    """The review may stop once `required` positives are found."""

    required: int
    recall: Recall


@dataclass(frozen=True, slots=True)
class Never:
    """The sample is too small. `positives_needed` would do; None if no sample within the limit would."""

    positives_needed: int | None


def plan(positives: int, protocol: Protocol) -> Stop | Never:
    required = qbcb_required(positives, protocol.target, protocol.confidence)
    if required is None:
        return Never(positives_needed(protocol.target, protocol.confidence, more_than=positives))
    return Stop(required, recall_at_stop(positives, required, protocol.confidence))


def explain_never(positives: int, protocol: Protocol, never: Never) -> str:
    remedy = (
        f"No sample of up to {MAX_POSITIVES:,} positives can: lower the target or the confidence."
        if never.positives_needed is None
        else f"{never.positives_needed:,} positives would do."
    )
    return (
        f"A sample with {positives:,} positive{'' if positives == 1 else 's'} can never certify "
        f"{percent(protocol.target)} recall at {percent(protocol.confidence)} confidence. {remedy}"
    )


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
