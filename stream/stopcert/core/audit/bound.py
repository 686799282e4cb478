"""How much exposure rules out a number of missed documents. docs/rules.md has the rule and its proof."""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from functools import lru_cache

from stopcert.core.rules.binomial import first_true

# The weight and the θ of each bet. They are part of the method: a stored audit's bound depends on them.
BETS = ((Decimal("0.80"), Decimal("0.1")), (Decimal("0.15"), Decimal("0.5")), (Decimal("0.05"), Decimal("0.9")))

MILLION = 10**6

# The sum errs by far less than the margin, which counts against the claim.
_CLOSE = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)
_MARGIN = Decimal("1e-25")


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
