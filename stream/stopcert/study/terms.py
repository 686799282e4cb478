"""What a plan or a simulation is asked. The commands import this to build their flags, so it stays light."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal, get_args

from stopcert.core import rules
from stopcert.core.rules import RuleName
from stopcert.core.terms import Terms

RepeatedRule = Literal["rpet-zero", "rpet-elusion", "rpet-recall"]
StudyRule = RuleName | Literal["qbcb-known", "countdown"] | RepeatedRule

LIVE_RULES: tuple[RuleName, ...] = get_args(RuleName)
REPEATED_RULES: tuple[RepeatedRule, ...] = get_args(RepeatedRule)
RULES: tuple[StudyRule, ...] = (*LIVE_RULES, "qbcb-known", "countdown", *REPEATED_RULES)
# These stop at a number of positives found. The others watch the review's own counts.
COUNTING_RULES: tuple[StudyRule, ...] = (*LIVE_RULES, "qbcb-known")
CERTIFYING_RULES = tuple(rule for rule in COUNTING_RULES if rule not in LIVE_RULES or rules.RULES[rule].certifies)

# numpy's hypergeometric draws take no more.
MAX_DOCUMENTS = 999_999_999
# The paper's worst case is the worst of 100 samples.
WORST_CASE = 0.99

_USUAL = Terms()


@dataclass(frozen=True, slots=True)
class StudyTerms:
    rule: StudyRule = _USUAL.rule
    target: Decimal = _USUAL.target
    confidence: Decimal = _USUAL.confidence
    # A simulated review stops only after a multiple of this many documents.
    batch: int = 1
    # For rpet: the documents reviewed between tests, and the bound on elusion.
    test_every: int | None = None
    elusion: Decimal = Decimal("0.01")

    def enough(self, relevant: int) -> int:
        """The fewest relevant documents that reach the target."""
        return math.ceil(Fraction(self.target) * relevant)

    def test_interval(self, documents: int) -> int:
        """By default a fiftieth of the population. Always whole batches."""
        wanted = self.test_every or math.ceil(documents / 50)
        return math.ceil(wanted / self.batch) * self.batch


@dataclass(frozen=True, slots=True)
class Size:
    """Documents are drawn until `count` of them are positives, or until there are `count` of them."""

    count: int
    unit: Literal["positives", "documents"] = "positives"


@dataclass(frozen=True, slots=True)
class Prices:
    """The cost of coding one document."""

    sample: float = 1.0
    review: float = 1.0
