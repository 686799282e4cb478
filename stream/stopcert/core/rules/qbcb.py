"""QBCB (Lewis, Yang and Frieder, CIKM 2021): stop once a binomial bound on recall reaches the target."""

import math
from decimal import Context, Decimal
from fractions import Fraction

from stopcert.core.rules.binomial import EXACT, first_true, guess_below, tail_reaches
from stopcert.core.rules.rule import MAX_DECIMAL_PLACES, MAX_POSITIVES, Rule


def qbcb_required(positives: int, target: Decimal, confidence: Decimal) -> int | None:
    """The number of positives to find, or None if this many can never certify."""
    required = first_true(
        lambda j: tail_reaches(positives, j, target, confidence),
        low=1,
        high=positives + 1,
        guess=guess_below(positives, float(target), confidence),
    )
    if required < positives:
        # The paper's guard for tiny targets.
        required = max(required, math.ceil(positives * Fraction(target)) + 1)
    return required if required <= positives else None


def positives_needed(target: Decimal, confidence: Decimal, more_than: int = 0) -> int | None:
    """The fewest positives above `more_than` with which QBCB certifies, or None if that is past the limit."""
    positives = max(nearly_enough(target, confidence), more_than + 1)
    # At a very low confidence it is the guard that refuses, and it does so until ceil(rt) + 1 <= r.
    unguarded = math.ceil(1 / (1 - Fraction(target)))
    while positives <= MAX_POSITIVES:
        if qbcb_required(positives, target, confidence) is not None:
            return positives
        guarded = tail_reaches(positives, positives, target, confidence)
        positives = max(positives + 1, unguarded if guarded else 0)
    return None


def nearly_enough(target: Decimal, confidence: Decimal) -> int:
    """The number of positives r at which target^r = 1 - confidence, rounded down."""
    close = Context(prec=3 * MAX_DECIMAL_PLACES)
    return int(close.divide(close.ln(EXACT.subtract(1, confidence)), close.ln(target)))


RULE = Rule(
    title="QBCB (Lewis et al., 2021)",
    certifies=True,
    required=lambda look: qbcb_required(look.positives, look.target, look.confidence),
    positives_needed=lambda look: positives_needed(look.target, look.confidence, more_than=look.positives),
)
