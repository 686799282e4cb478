"""QPET (Lewis, Yang and Frieder, CIKM 2021): stop at the target's quantile of the positives' ranks."""

import math
from collections.abc import Sequence
from fractions import Fraction

from stopcert.core.rules.rule import Look, Rule


def quantile_place(look: Look) -> Fraction:
    """The place, from 1, of the target's quantile among the positives. It can lie between two of them."""
    return (look.positives - 1) * Fraction(look.target) + 1


def _estimate(look: Look, ranks: Sequence[int]) -> Fraction:
    place = quantile_place(look)
    below, above = ranks[math.floor(place) - 1], ranks[math.ceil(place) - 1]
    return below + place % 1 * (above - below)


RULE = Rule(
    title="QPET, an estimate",
    certifies=False,
    required=lambda look: math.ceil(quantile_place(look)),
    estimate=_estimate,
)
