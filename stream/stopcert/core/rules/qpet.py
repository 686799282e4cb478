"""QPET (Lewis, Yang and Frieder, CIKM 2021): stop at the target's quantile of the positives' ranks."""

import math
from fractions import Fraction

from stopcert.core.rules.rule import Look, Rule


def _quantile_place(look: Look) -> Fraction:
    return (look.positives - 1) * Fraction(look.target) + 1


RULE = Rule(
    title="QPET, an estimate",
    certifies=False,
    required=lambda look: math.ceil(_quantile_place(look)),
    positives_needed=lambda _: 1,
    quantile_place=_quantile_place,
)
