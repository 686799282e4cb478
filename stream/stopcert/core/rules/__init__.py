"""The table of stopping rules. A new rule is a file in this folder and a line here."""

from typing import TYPE_CHECKING, Literal

from stopcert.core.rules import pet, qbcb, qbcb_finite, qpet, target

RULES = {
    "qbcb": qbcb.RULE,
    "qbcb-finite": qbcb_finite.RULE,
    "target": target.RULE,
    "qpet": qpet.RULE,
    "pet": pet.RULE,
}

if TYPE_CHECKING:
    RuleName = str
else:
    # The decoders, the JSON Schemas and the flags take their choices from this.
    RuleName = Literal[tuple(RULES)]
