"""One-sided bounds on recall, rounded outward to four decimals."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from stopcert.core.rules.binomial import first_true, guess_below, tail_reaches

STEPS = 10_000


@dataclass(frozen=True, slots=True)
class Recall:
    lower: float
    plug_in: float
    upper: float


def recall_at_stop(positives: int, required: int, confidence: Decimal) -> Recall:
    """Gives Clopper-Pearson bounds. They hold for `required`, which was fixed beforehand, and not for `found`."""
    return Recall(
        lower=_lower_steps(positives, required, confidence) / STEPS,
        plug_in=plug_in(positives, required),
        # An upper bound on the share found is a lower bound on the share missed.
        upper=(STEPS - _lower_steps(positives, positives - required, confidence)) / STEPS,
    )


def plug_in(positives: int, required: int) -> float:
    return round(Fraction(required * STEPS, positives)) / STEPS


def watchable_bound(positives: int, found: int, confidence: Decimal) -> float:
    """A lower bound on recall that holds at all moments of a review at once. docs/rules.md has the proof."""
    if found == 0:
        return 0.0
    # 1 / ((2^r / alpha)^(1/k) - 1), in a form that cannot overflow.
    ratio = math.exp((math.log(1 - confidence) - positives * math.log(2)) / found)
    # The factor outweighs the floats' error, so that they never round the bound up.
    return math.floor(ratio / (1 - ratio) * STEPS * (1 - 1e-12)) / STEPS


def _lower_steps(trials: int, successes: int, confidence: Decimal) -> int:
    """Gives the lower bound in STEPS, confirmed exactly so that no certificate depends on a machine's floats."""
    if successes == 0:
        return 0
    too_high = first_true(
        lambda steps: not tail_reaches(trials, successes, Decimal(f"{steps}e-4"), confidence),
        low=1,
        high=STEPS,
        guess=bisect_left(range(STEPS), True, key=lambda n: guess_below(trials, n / STEPS, confidence) > successes),
    )
    return too_high - 1
