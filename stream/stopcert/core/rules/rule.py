"""What a stopping rule must say of itself, and what it is asked about."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from stopcert.core.rules.binomial import Recall, recall_at_stop

# These two bound the cost of the exact arithmetic.
MAX_POSITIVES = 100_000
MAX_DECIMAL_PLACES = 30


@dataclass(frozen=True, slots=True)
class Look:
    """One look at a sample. Under a planned top-up, `confidence` is that of this look alone."""

    positives: int
    target: Decimal
    confidence: Decimal
    sample_size: int | None = None
    population_size: int | None = None
    # The number of relevant documents in the population. Only a study knows it, so no live rule may use it.
    relevant: int | None = None


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A rule that stops a review once it has found some number of the sample's positives."""

    # Its name in a report.
    title: str
    # False for a rule that stops on an estimate, which proves nothing.
    certifies: bool
    # How many positives the review must find; None if this sample can never stop it.
    required: Callable[[Look], int | None]
    # For a sample that can never stop the review, a number of positives that would; None if that is past the limit.
    positives_needed: Callable[[Look], int | None]
    # What else to tell the owner of such a sample.
    shortfall_note: Callable[[Look], str] = lambda _: ""
    # The bounds on recall once `required` positives are found.
    recall: Callable[[Look, int], Recall] = lambda look, required: recall_at_stop(
        look.positives, required, look.confidence
    )
    # Whether it needs the sizes of the sample and of the population. As the sample's size grows, `required` must then
    # never return to a value that it has left: the planner and the simulator skip the sizes between equal answers.
    needs_sizes: bool = False
    # What its claim assumes beyond a blind simple random sample. Once released, these words never change.
    also_assumes: str = ""
    # For a rule that estimates where recall reached the target: that place among the positives, counted from 1.
    quantile_place: Callable[[Look], Fraction] | None = None

    def estimate(self, look: Look, ranks: Sequence[int]) -> int | None:
        """Interpolates the rank at `quantile_place` from the found positives' sorted ranks, if the rule has one."""
        if self.quantile_place is None:
            return None
        place = self.quantile_place(look)
        below, above = ranks[math.floor(place) - 1], ranks[math.ceil(place) - 1]
        return round(below + place % 1 * (above - below))
