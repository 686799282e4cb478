"""How much exposure rules out a number of missed documents. docs/experts/audit.md has the rule and its proof."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache

from stopcert.core.rules.binomial import STEPS, first_true

# The weight and the θ of each bet. They are part of the method: a stored audit's bound depends on them.
BETS = ((Decimal("0.80"), Decimal("0.1")), (Decimal("0.15"), Decimal("0.5")), (Decimal("0.05"), Decimal("0.9")))

MILLION = 10**6
# Exposures are whole numbers of 1/UNIT, with each draw's share rounded down. So their sums are exact.
UNIT = 10**15

# The sum errs by far less than the margin, which counts against the claim.
_CLOSE = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)
_MARGIN = Decimal("1e-25")


@dataclass(frozen=True, slots=True)
class Bound:
    """What an audit shows at one moment. It counts the population's documents alone."""

    confidence: Decimal
    population: int
    reviewed: int
    found: int
    # Coded documents that no load lists.
    outside: int
    drawn: int
    # The draws before the first that awaits its code, and the hits among those.
    counted: int
    hits: int
    uncoded_draws: int
    found_exposure: int
    # The unreviewed documents, as (exposure, count), least exposed first.
    exposures: tuple[tuple[int, int], ...]
    most_missed: int

    @property
    def unreviewed(self) -> int:
        return self.population - self.reviewed

    @property
    def recall(self) -> float:
        """The lower bound on recall, rounded down to four decimals."""
        return self.found * STEPS // (self.found + self.most_missed) / STEPS if self.found else 0.0

    def certifies(self, target: Decimal) -> bool:
        return self.found > 0 and Fraction(self.found, self.found + self.most_missed) >= Fraction(target)


def most_missed(hits: int, confidence: Decimal, found_exposure: int, exposures: Iterable[tuple[int, int]]) -> int:
    """The most relevant documents among the unreviewed that the draws do not rule out. `exposures` is as in Bound."""
    lacking = threshold_millionths(hits, confidence) * (UNIT // MILLION) - found_exposure
    if lacking <= 0:
        return 0
    missed = 0
    for exposure, count in exposures:
        if exposure * count >= lacking:
            return missed + (lacking - 1) // exposure
        missed, lacking = missed + count, lacking - exposure * count
    return missed


def threshold(hits: int, confidence: Decimal) -> float:
    """The expected hits that this many actual hits rule out, rounded up to six decimals."""
    return threshold_millionths(hits, confidence) / MILLION


@lru_cache(maxsize=2**16)
def threshold_millionths(hits: int, confidence: Decimal) -> int:
    """Floats only supply the first guess, so every machine gives the same number."""

    def rules_out(millionths: int) -> bool:
        with localcontext(_CLOSE):
            expected = Decimal(millionths) / MILLION
            wealth = sum(weight * theta**hits * ((1 - theta) * expected).exp() for weight, theta in BETS)
            return wealth * (1 - confidence) >= 1 + _MARGIN

    goal = -math.log(1 - confidence)
    lines = [(math.log(weight) + hits * math.log(theta), float(1 - theta)) for weight, theta in BETS]
    # One bet alone reaches the goal here. The sum is convex, so Newton's steps fall from there to the answer.
    enough = guess = min((goal - start) / slope for start, slope in lines)
    for _ in range(8):
        terms = [(math.exp(start + slope * guess - goal), slope) for start, slope in lines]
        total = sum(term for term, _ in terms)
        guess -= math.log(total) * total / sum(term * slope for term, slope in terms)
    return first_true(rules_out, 0, math.ceil(enough + 1) * MILLION, math.ceil(guess * MILLION))
