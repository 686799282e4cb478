"""PET (Lewis, Yang and Frieder, CIKM 2021): stop once the share of positives found reaches the target."""

import math
from fractions import Fraction

from stopcert.core.rules.rule import Rule

RULE = Rule(
    title="PET, an estimate",
    certifies=False,
    required=lambda look: math.ceil(look.positives * Fraction(look.target)),
    positives_needed=lambda _: 1,
)
