"""What a stopping rule must say of itself, and what it is asked about."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from stopcert.core.rules.bounds import Recall, recall_at_stop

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


@dataclass(frozen=True, kw_only=True)
class Rule:
    # Its name in a report.
    title: str
    # False for a rule that stops on an estimate, which proves nothing.
    certifies: bool
    # How many positives the review must find; None if this sample can never stop it.
    required: Callable[[Look], int | None]
    # For a sample that can never stop the review, a number of positives that would; None if that is past the limit.
    positives_needed: Callable[[Look], int | None] = lambda _: 1
    # What else to tell the owner of such a sample.
    shortfall_note: Callable[[Look], str] = lambda _: ""
    # The bounds on recall once `required` positives are found.
    recall: Callable[[Look, int], Recall] = lambda look, required: recall_at_stop(
        look.positives, required, look.confidence
    )
    # Whether it needs the sizes of the sample and of the population.
    needs_sizes: bool = False
    # What its claim assumes beyond a blind simple random sample. Once released, these words never change.
    also_assumes: str = ""
    # The rank at which it estimates that recall reached the target, from the found positives' sorted ranks.
    estimate: Callable[[Look, Sequence[int]], Fraction] | None = None
