"""How far an audit is from its target, in draws. No verdict rests on it."""

import math
from decimal import Decimal
from fractions import Fraction

from stopcert.core.audit.bound import UNIT, Bound, threshold


def clean_draws_needed(bound: Bound, target: Decimal) -> int | None:
    """Estimates the round, drawn from all that is unreviewed, that would reach the target if it had no hit.

    Returns None if the target is reached, if nothing is found, or while draws await their codes.
    """
    if bound.uncoded_draws or not bound.found or bound.certifies(target):
        return None
    # The fewest missed documents that would spoil the target.
    spoiling = left = math.floor(bound.found * (1 / Fraction(target) - 1)) + 1
    exposure = bound.found_exposure
    for each, count in bound.exposures:
        exposure, left = exposure + each * min(count, left), left - min(count, left)
    lacking = (threshold(bound.hits, bound.confidence) - exposure / UNIT) / spoiling
    # n draws from U add 1/U + ... + 1/(U - n + 1) to each exposure, which is close to log((U + 1/2) / (U - n + 1/2)).
    draws = math.ceil(-math.expm1(-lacking) * (bound.unreviewed + 0.5))
    return max(1, min(draws, bound.unreviewed - spoiling + 1))
