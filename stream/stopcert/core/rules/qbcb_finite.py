"""qbcb-finite: the sample's negatives bound the number of relevant documents, and fewer of those allow an earlier stop.

docs/experts/rules.md has the proof. Every comparison of floats leans to the side that requires more.
"""

from bisect import bisect_left
from decimal import ROUND_FLOOR, Decimal

from stopcert.core.errors import BadInputError
from stopcert.core.rules.binomial import EXACT, STEPS, Recall, first_true, plug_in, recall_at_stop
from stopcert.core.rules.hypergeometric import MAX_RELEVANT, TOLERANCE, miss_rate, tail, worst_miss_rate
from stopcert.core.rules.qbcb import positives_needed, qbcb_required
from stopcert.core.rules.rule import Look, Rule

# The share of the risk that is spent on the bound. Changing it changes the rule, which then needs a new name.
_BOUND_SHARE = Decimal("0.02")


def given_bound(confidence: Decimal) -> Decimal:
    """The confidence that the stop must have, given that the bound on the number of relevant documents holds."""
    return EXACT.add(confidence, _bound_risk(confidence))


def most_relevant(positives: int, sample_size: int, population_size: int, confidence: Decimal) -> int | None:
    """An upper confidence bound on the number of relevant documents, or None if it is past MAX_RELEVANT."""
    negatives, risk = sample_size - positives, float(_bound_risk(confidence)) * (1 - TOLERANCE)
    possible = range(positives, min(population_size - negatives, MAX_RELEVANT + 1) + 1)

    def ruled_out(relevant: int) -> bool:
        return tail(population_size, population_size - relevant, sample_size, negatives) <= risk

    most = possible[bisect_left(possible, True, key=ruled_out) - 1]
    return most if most <= MAX_RELEVANT else None


def _most_relevant_in(look: Look) -> int | None:
    size, population_size = look.sample_size, look.population_size
    if size is None or population_size is None:
        raise BadInputError("The rule qbcb-finite needs the size of the sample and that of the population.")
    if not look.positives <= size <= population_size:
        raise BadInputError(
            f"A sample of {size:,} documents cannot hold {look.positives:,} positives and come from a population of "
            f"{population_size:,}."
        )
    return most_relevant(look.positives, size, population_size, look.confidence)


def _required(look: Look) -> int | None:
    positives, target, confidence, most = look.positives, look.target, look.confidence, _most_relevant_in(look)
    unbounded = qbcb_required(positives, target, given_bound(confidence))
    if most is None:
        return unbounded
    risk, enough = _stop_risk(confidence), unbounded or positives + 1
    required = first_true(
        lambda j: j == enough or _proves(positives, j, target, most, risk),
        low=1,
        high=enough,
        guess=bisect_left(range(enough), True, lo=1, key=lambda j: miss_rate(positives, j, target, most) <= risk),
    )
    return required if required <= positives else None


def _recall(look: Look, required: int) -> Recall:
    positives, target, confidence, most = look.positives, look.target, look.confidence, _most_relevant_in(look)
    if most is None:
        return recall_at_stop(positives, required, given_bound(confidence))
    risk = _stop_risk(confidence)
    # `required` may rest on the exact binomial sum, which proves the target where the floats just fail to.
    proved = int(EXACT.multiply(target, STEPS).to_integral_value(ROUND_FLOOR))
    return Recall(
        lower=max(proved, _lower_steps(positives, required, most, risk)) / STEPS,
        plug_in=plug_in(positives, required),
        upper=(STEPS - _lower_steps(positives, positives - required, most, risk)) / STEPS,
    )


def _lower_steps(positives: int, found: int, most: int, risk: float) -> int:
    """The highest target that `found` positives prove, in STEPS."""
    if found == 0:
        return 0
    targets = range(STEPS + 1)
    guess = bisect_left(targets, True, lo=1, key=lambda n: miss_rate(positives, found, _share(n), most) > risk)
    too_high = first_true(
        lambda n: n > STEPS or not _proves(positives, found, _share(n), most, risk), low=1, high=STEPS + 1, guess=guess
    )
    return too_high - 1


def _proves(positives: int, found: int, target: Decimal, most: int, risk: float) -> bool:
    # The first test is implied by the second, and far quicker.
    return miss_rate(positives, found, target, most) <= risk and worst_miss_rate(positives, found, target, most) <= risk


def _share(steps: int) -> Decimal:
    return Decimal(steps) / STEPS


def _bound_risk(confidence: Decimal) -> Decimal:
    return EXACT.multiply(EXACT.subtract(1, confidence), _BOUND_SHARE)


def _stop_risk(confidence: Decimal) -> float:
    return float(EXACT.subtract(1, given_bound(confidence))) * (1 - TOLERANCE)


RULE = Rule(
    title="QBCB for a finite population (qbcb-finite)",
    certifies=True,
    required=_required,
    # Enough whatever the sizes turn out to be.
    positives_needed=lambda look: positives_needed(look.target, given_bound(look.confidence), look.positives),
    recall=_recall,
    needs_sizes=True,
    also_assumes=(
        "that the sample's size was fixed beforehand, or that drawing went on until there were enough positives, "
        "and that every document drawn is counted"
    ),
)
