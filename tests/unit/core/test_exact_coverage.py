"""Each proof of docs/experts/rules.md, checked over every possible sample.

The small cases send each sample through the fold. The larger ones count samples in whole numbers, and take every
`required` from the product. Each also has a floor, since a rule that stopped far too late would pass too.
"""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from math import comb

import pytest

from stopcert.core.rules.binomial import watchable_bound
from stopcert.core.sample import rank_positives
from stopcert.core.terms import Terms, plan, required_for
from tests import oracle
from tests.histories import History, kinds

TOP_UP = {"supersedes": "s1", "reason": "The planned top-up."}


def documents(count):
    return [f"d{number}" for number in range(count)]


def certified_rank(events):
    return events[-1].data.stop_rank if kinds(events)[-1] == "stop-certified" else None


@cache
def index_of(*order):
    history = History()
    history.code(order)
    return history.matter.documents


def reviewed(order):
    """A finished review. Its index is shared, so it may only meet samples."""
    history = History()
    history.matter.documents = index_of(*order)
    return history


# The last terms need the guard: the binomial sum alone would require 1 of 2, which misses 20% of the time at R = 10.
@pytest.mark.parametrize(
    ("target", "confidence"), [("0.8", "0.95"), ("0.05", "0.9"), ("0.5", "0.3"), ("0.101", "0.808")]
)
def test_qbcb_covers_every_number_of_relevant_documents(target, confidence):
    protocol, risk = Terms("qbcb", Decimal(target), Decimal(confidence)), 1 - Fraction(confidence)
    worst = max(
        oracle.miss_rate(positives, needed, target, relevant)
        for positives in range(1, 41)
        if (needed := required_for(positives, protocol))
        for relevant in range(positives, 150)
    )
    assert risk / 2 < worst <= risk


def test_replacing_samples_for_want_of_a_find_misses_too_often_but_within_the_stated_limit():
    order, terms, missed = documents(13), {"target": "0.7", "confidence": "0.75"}, []
    for sample in combinations(order, 4):
        history = History()
        history.code(order[:1])
        history.register(order[-4:], **terms)
        history.register(list(sample), "s2", **terms, supersedes="s1", reason="No find yet.")
        if history.standing.found:
            missed.append(certified_rank(history.code(order)) < 0.7 * 13)
    assert 0.25 < sum(missed) / len(missed) <= 0.25 / 0.7


def test_the_target_rule_claims_no_more_than_it_covers():
    order = documents(13)
    stops = [
        reviewed(order).register(list(sample), rule="target", target="0.7", confidence="0.75")[-1].data
        for sample in combinations(order, 4)
    ]
    assert {stop.recall.lower for stop in stops} == {0.7071}
    assert 0.15 < sum(stop.stop_rank < 0.7071 * 13 for stop in stops) / len(stops) <= 0.25


@pytest.mark.parametrize("relevant", range(1, 10))
def test_finite_covers_every_sample_of_a_small_population(relevant):
    order = documents(9)
    terms = {"rule": "qbcb-finite", "target": "0.6", "confidence": "0.8", "sample_size": 6, "population_size": 9}
    ranks = [
        certified_rank(reviewed(order).register([each for each in sample if each in order[:relevant]], **terms))
        for sample in combinations(order, 6)
    ]
    assert any(ranks) or relevant == 1
    assert sum(rank is not None and rank < Fraction("0.6") * relevant for rank in ranks) / len(ranks) <= 0.2


def endings(population, relevant, enough):
    """The chance of each (size, positives) at which drawing ends, which it does once `enough` of them."""
    drawing = {0: Fraction(1)}
    for size in range(1, population + 1):
        drawn, left = Counter(), population - size + 1
        for positives, chance in drawing.items():
            drawn[positives + 1] += chance * (relevant - positives) / left
            drawn[positives] += chance * (left - relevant + positives) / left
        drawing = {}
        for positives, chance in (+drawn).items():
            if size == population or enough(size, positives):
                yield size, positives, chance
            else:
                drawing[positives] = chance


DESIGNS = {
    "a fixed size": lambda size, positives: size == 45,
    "until 25 positives": lambda size, positives: positives >= 25,
    "in tens until 20 positives, up to 60": lambda size, positives: size == 60 or (size % 10 == 0 and positives >= 20),
}


@pytest.mark.parametrize(("target", "confidence"), [("0.8", "0.95"), ("0.5", "0.7")])
@pytest.mark.parametrize("design", DESIGNS)
def test_finite_and_its_bounds_cover_every_number_of_relevant_documents(design, target, confidence):
    population, risk = 70, 1 - Fraction(confidence)
    protocol = Terms("qbcb-finite", Decimal(target), Decimal(confidence))
    planned = cache(lambda size, positives: plan(positives, protocol, sample_size=size, population_size=population))
    worst = 0
    for relevant in range(1, population + 1):
        missed = under_lower = over_upper = 0
        for size, positives, chance in endings(population, relevant, DESIGNS[design]):
            stop = planned(size, positives)
            if needed := getattr(stop, "required", None):
                missed += chance * oracle.miss_rate(positives, needed, target, relevant)
                under_lower += chance * oracle.miss_rate(positives, needed, str(stop.recall.lower), relevant)
                just_over = Fraction(str(stop.recall.upper)) + Fraction(1, 10**9)
                if stop.recall.upper < 1:
                    over_upper += chance * (1 - oracle.miss_rate(positives, needed, just_over, relevant))
        assert max(missed, under_lower, over_upper) <= risk, relevant
        worst = max(worst, missed)
    assert worst > risk / 3


def test_the_watchable_bound_holds_at_every_moment_of_a_small_review():
    order, wrong = documents(11), []
    for sample in combinations(order, 3):
        history = History()
        history.register(list(sample), target="0.75", confidence="0.5")
        shown = []
        for document in order:
            history.code([document])
            shown.append(history.standing.watchable_bound or 0)
        wrong.append(any(bound > rank / 11 for rank, bound in enumerate(shown, start=1)))
    assert 0 < sum(wrong) / len(wrong) <= 0.5


@pytest.mark.parametrize(("relevant", "positives"), [(40, 14), (400, 30), (400, 129), (2000, 30)])
def test_the_watchable_bound_holds_at_every_moment_of_a_larger_review(relevant, positives):
    bounds = [Fraction(str(watchable_bound(positives, found, Decimal("0.95")))) for found in range(positives + 1)]
    first_true_at = [-(-bound * relevant // 1) for bound in bounds]
    # The ways to have met each number of positives so far, with the bound never yet above recall.
    ways = [1] + [0] * positives
    for seen in range(1, relevant + 1):
        ways = [1, *(ways[k] + ways[k - 1] if seen >= first_true_at[k] else 0 for k in range(1, positives + 1))]
    assert 0 < 1 - Fraction(ways[positives], comb(relevant, positives)) <= Fraction("0.05")


def test_a_top_up_covers_both_looks_of_every_pair_of_small_samples():
    order, terms = documents(9), {"target": "0.6", "confidence": "0.5", "top_up_positives": 6}
    false = []
    for second in combinations(order, 6):
        for first in combinations(second, 3):
            history = reviewed(order)
            ranks = [
                certified_rank(history.register(list(first), **terms)),
                certified_rank(history.register(list(second), "s2", **terms, **TOP_UP)),
            ]
            false.append(min(ranks) < 0.6 * 9)
    assert 0.1 < sum(false) / len(false) <= 0.5


def false_in_either_look(protocol, relevant):
    """At 34 positives, and then at 125."""
    first, second = required_for(34, protocol), required_for(125, protocol)
    early = -(-4 * relevant // 5) - 1
    late = relevant - early
    # The first sample has `a` early positives, and the 91 added have `b`.
    false = sum(
        comb(early, a) * comb(late, 34 - a) * comb(early - a, b) * comb(late - 34 + a, 91 - b)
        for a, b in product(range(max(0, 34 - late), 35), range(92))
        if a >= first or a + b >= second
    )
    return Fraction(false, comb(relevant, 34) * comb(relevant - 34, 91))


@pytest.mark.parametrize("relevant", [125, 202, 461, 100_001])
def test_the_top_up_from_34_to_125_covers_both_looks(relevant):
    protocol = Terms(top_up_positives=125)
    assert 0.005 < false_in_either_look(protocol, relevant) <= 0.05
    assert (required_for(34, protocol), required_for(125, protocol)) == (32, 109)


def test_the_same_two_looks_without_a_plan_miss_too_often():
    assert false_in_either_look(Terms(), 100_001) > 0.05


def test_certificates_for_a_growing_population_hold_singly_and_at_their_joint_confidence():
    order, terms = documents(9), {"target": "0.6", "confidence": "0.6"}
    false = []
    for first, second in product(combinations(order[:7], 2), combinations(order, 2)):
        history = reviewed(order[:7])
        before = certified_rank(history.register(list(first), population_size=7, **terms))
        history.matter.documents = index_of(*order)
        events = history.register(list(second), "s2", population_size=9, supersedes="s1", reason="Grown.", **terms)
        assert events[-1].data.joint_confidence == Decimal("0.2")
        false.append((before < 0.6 * 7, certified_rank(events) < 0.6 * 9))
    assert all(0 < sum(each) / len(false) <= 0.4 for each in zip(*false, strict=True))
    # Together they fail more often than either may alone.
    assert 0.4 < sum(map(any, false)) / len(false) <= 0.8


def test_a_cutoff_covers_every_sample_of_a_small_ranking():
    ranking = documents(30)
    relevant = [ranking[place] for place in (0, 1, 2, 4, 5, 8, 9, 13, 17, 22, 23, 29)]
    missed = []
    for sample in combinations(relevant[::-1], 5):
        ranks = rank_positives(ranking, sample)
        terms = {"ranking_digest": ranks.digest, "positive_ranks": ranks.ranks, "target": "0.55", "confidence": "0.7"}
        cutoff = certified_rank(History().register(list(sample), **terms))
        assert cutoff == oracle.stop_rank(ranking, sample, oracle.required(5, "0.55", "0.7"))
        missed.append(len(set(ranking[:cutoff]) & set(relevant)) < 0.55 * 12)
    assert 0.1 < sum(missed) / len(missed) <= 0.3
