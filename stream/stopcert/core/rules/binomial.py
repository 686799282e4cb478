"""Exact comparisons of binomial tails, and the one-sided bounds on recall that follow from them.

Floats get ties wrong, so they only supply first guesses. Bounds are rounded outward to four decimals.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal, Inexact, localcontext
from fractions import Fraction
from functools import lru_cache
from statistics import NormalDist

# Sums and products of decimals are exact at this precision; the trap makes sure of it.
EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[Inexact])

# A sum of chances at this precision errs by far less than _TIE, which alone needs exact arithmetic.
_CLOSE = Context(prec=57, Emax=MAX_EMAX, Emin=MIN_EMIN)
_TIE = Decimal("1e-45")

STEPS = 10_000


def tail_reaches(trials: int, below: int, p: Decimal, level: Decimal) -> bool:
    """Whether P(Binomial(trials, p) < below) >= level, for 0 < level < 1."""
    if below <= 0:
        return False
    if below > trials or p == 0:
        return True
    if p == 1:
        return False
    with localcontext(_CLOSE):
        # The side with fewer terms is summed.
        rest = trials + 1 - below
        total = _sum_below(trials, below, p, 1 - p) if below <= rest else 1 - _sum_below(trials, rest, 1 - p, p)
        if abs(total - level) > _TIE:
            return total > level
    return _reaches_exactly(trials, below, p, level)


def guess_below(trials: int, p: float, level: Decimal) -> int:
    """Guesses the least `below` for which tail_reaches holds.

    The guess is the normal quantile, with Cornish and Fisher's term for skew. It is poor only where one side has few
    terms, and there a wrong guess is cheap.
    """
    # The smaller tail is taken, because a float cannot tell a level near 1 from 1.
    z = math.copysign(NormalDist().inv_cdf(float(min(level, 1 - level))), 2 * level - 1)
    return math.ceil(trials * p + z * math.sqrt(trials * p * (1 - p)) + (1 - 2 * p) * (z * z - 1) / 6 + 0.5)


def _sum_below(trials: int, below: int, p: Decimal, q: Decimal) -> Decimal:
    odds = p / q
    total = term = q**trials
    for count in range(1, below):
        term = term * odds * (trials + 1 - count) / count
        total += term
    return total


def _reaches_exactly(trials: int, below: int, p: Decimal, level: Decimal) -> bool:
    with localcontext(EXACT):
        q = 1 - p

        # Term k+1 is term k times (trials-k)p / ((k+1)q). Binary splitting sums them without dividing.
        def split(start: int, stop: int) -> tuple[Decimal, Decimal, Decimal]:
            if stop - start == 1:
                return (trials - start) * p, stop * q, stop * q
            middle = (start + stop) // 2
            top_a, bottom_a, sum_a = split(start, middle)
            top_b, bottom_b, sum_b = split(middle, stop)
            return top_a * top_b, bottom_a * bottom_b, sum_a * bottom_b + top_a * sum_b

        _, bottom, total = split(0, below)
        return q**trials * total >= level * bottom


def first_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """The least n in low..high for which a monotone `holds` is true, given that it is true at `high`.

    A right guess costs two calls; a wrong one costs time, never correctness.
    """
    guess = min(max(guess, low), high)
    # Steps away from the guess double until they pass the answer.
    step = 1
    if holds(guess):
        while guess - step >= low and holds(guess - step):
            guess, step = guess - step, 2 * step
        low, high = max(low, guess - step + 1), guess
    else:
        while guess + step < high and not holds(guess + step):
            guess, step = guess + step, 2 * step
        low, high = guess + 1, min(high, guess + step)
    return low + bisect_left(range(low, high), True, key=holds)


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
    """A lower bound on recall that holds at all moments of a review at once. docs/experts/rules.md has the proof."""
    if found == 0:
        return 0.0
    # 1 / ((2^r / alpha)^(1/k) - 1), in a form that cannot overflow.
    ratio = math.exp((math.log(1 - confidence) - positives * math.log(2)) / found)
    # The factor outweighs the floats' error, so that they never round the bound up.
    return math.floor(ratio / (1 - ratio) * STEPS * (1 - 1e-12)) / STEPS


@lru_cache(maxsize=1024)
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
