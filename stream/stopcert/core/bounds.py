"""Recall at the stop: one-sided Clopper-Pearson bounds, rounded outward to four decimals."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from stopcert.core.binomial import first_true, tail_reaches

_STEPS = 10_000


@dataclass(frozen=True, slots=True)
class Recall:
    lower: float
    plug_in: float
    upper: float


def recall_at_stop(positives: int, required: int, confidence: Decimal) -> Recall:
    """Takes `required`, never `found`: the rule fixed it beforehand, so its law is known."""
    return Recall(
        lower=_lower_steps(positives, required, confidence) / _STEPS,
        plug_in=round(Fraction(required * _STEPS, positives)) / _STEPS,
        # An upper bound on the share found is a lower bound on the share missed.
        upper=(_STEPS - _lower_steps(positives, positives - required, confidence)) / _STEPS,
    )


def _lower_steps(trials: int, successes: int, confidence: Decimal) -> int:
    """The bound is confirmed exactly, so that a certificate's bytes do not depend on scipy's build."""
    if successes == 0:
        return 0
    from scipy.special import betaincinv

    estimate = float(betaincinv(successes, trials - successes + 1, float(1 - confidence)))
    too_high = first_true(
        lambda steps: not tail_reaches(trials, successes, Decimal(f"{steps}e-4"), confidence),
        low=1,
        high=_STEPS,
        guess=int(estimate * _STEPS) + 1 if estimate >= 0 else 1,
    )
    return too_high - 1
