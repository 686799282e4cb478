"""Hypergeometric tails, in floats. Their relative error is below TOLERANCE, which callers must allow for."""

from decimal import Decimal
from fractions import Fraction
from math import ceil

TOLERANCE = 1e-5
# Bounds the time and memory of worst_miss_rate, and with them its rounding error.
MAX_RELEVANT = 1_000_000

# Far below the least risk that a confidence can name, even summed over every term.
_NEGLIGIBLE = 1e-50
_TARGET_STEPS = 10**12


def tail(total: int, marked: int, drawn: int, at_least: int) -> float:
    """The chance that `drawn` of `total` documents include `at_least` of the `marked` ones."""
    mode = (drawn + 1) * (marked + 1) // (total + 2)
    spare = total - marked - drawn
    whole, part = 1.0, float(mode >= at_least)
    # Each term follows from its neighbour, and falls to 0 at the end of the support.
    count, term = mode, 1.0
    while term > _NEGLIGIBLE:
        term *= (marked - count) * (drawn - count) / ((count + 1) * (spare + count + 1))
        count += 1
        whole += term
        part += term * (count >= at_least)
    count, term = mode, 1.0
    while term > _NEGLIGIBLE:
        term *= count * (spare + count) / ((marked - count + 1) * (drawn - count + 1))
        count -= 1
        whole += term
        part += term * (count >= at_least)
    return part / whole


def miss_rate(positives: int, required: int, target: Decimal, relevant: int) -> float:
    """The chance that `required` positives are found while recall is still short of the target."""
    return tail(relevant, ceil(Fraction(target) * relevant) - 1, positives, required)


def worst_miss_rate(positives: int, required: int, target: Decimal, most_relevant: int) -> float:
    """The highest miss_rate for any number of relevant documents up to `most_relevant`. It is not monotone."""
    import numpy as np
    from scipy.special import gammaln

    relevant = np.arange(positives, most_relevant + 1)
    # Rounding the target up keeps this within 64 bits, and can only raise the result.
    early = (ceil(Fraction(target) * _TARGET_STEPS) * relevant - 1) // _TARGET_STEPS
    if early[0] >= required:
        return 1.0
    # One more relevant document displaces a given positive with chance 1 / (relevant + 1). An early one then
    # turns required - 1 early positives into a miss, and a late one undoes a miss with none to spare.
    rises = np.diff(early) == 1
    relevant, early = relevant[:-1], early[:-1]
    edge = required - rises
    possible = (edge <= early) & (positives - edge <= relevant - early)
    relevant, early, edge, rises = relevant[possible], early[possible], edge[possible], rises[possible]
    log_factorial = gammaln(np.arange(1, most_relevant + 2))
    log_ways = [
        log_factorial[among] - log_factorial[chosen] - log_factorial[among - chosen]
        for among, chosen in ((early, edge), (relevant - early, positives - edge), (relevant, np.int64(positives)))
    ]
    at_edge = np.exp(log_ways[0] + log_ways[1] - log_ways[2])
    steps = at_edge * np.where(rises, positives - edge, -edge) / (relevant + 1)
    return float(np.cumsum(steps).max(initial=0.0))
