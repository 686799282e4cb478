"""The bound against exact arithmetic, and its coverage summed over every sample that could be drawn."""

from decimal import Decimal
from fractions import Fraction
from itertools import product
from math import comb

import numpy as np
import pytest
from scipy.stats import betabinom, hypergeom

from stopcert.core.validation.draw import draw, frame_digest
from stopcert.core.validation.recall import (
    Tally,
    bounds,
    estimated_recall,
    joint_confidence,
    proved_recall,
    usual_interval,
)

USUAL = Decimal("0.95")
EXAMPLE = [Tally(15_000, 500, 450), Tally(20_000, 500, 15), Tally(265_000, 2000, 10)]


def ways(size, marked, drawn, seen):
    return comb(marked, seen) * comb(size - marked, drawn - seen)


def test_the_example_in_the_docs():
    assert bounds(EXAMPLE, USUAL) == [13_025, 1008, 2527]
    assert (estimated_recall(EXAMPLE), proved_recall([13_025, 1008, 2527])) == (
        Fraction(13_500, 15_425),
        Fraction(13_025, 16_560),
    )


@pytest.mark.parametrize(("size", "drawn"), [(1, 1), (9, 9), (37, 1), (60, 23)])
def test_each_bound_is_the_one_that_whole_numbers_give(size, drawn):
    def plausible(seen):
        tails = (Fraction(sum(ways(size, each, drawn, k) for k in seen), comb(size, drawn)) for each in range(size + 1))
        return [each for each, tail in enumerate(tails) if (1 - tail) ** 3 < Fraction(USUAL)]

    for seen in range(drawn + 1):
        most = max(plausible(range(seen + 1)))
        assert bounds([Tally(size, drawn, seen)] * 3, USUAL) == [min(plausible(range(seen, drawn + 1))), most, most]


def test_an_empty_stratum_costs_no_confidence_and_a_census_is_exact():
    assert bounds([*EXAMPLE, Tally(0, 0, 0)], USUAL) == [*bounds(EXAMPLE, USUAL), 0]
    census = [Tally(10, 10, 8), Tally(5, 5, 1), Tally(7, 7, 1)]
    assert proved_recall(bounds(census, USUAL)) == Fraction(4, 5)
    assert usual_interval(census, USUAL) == pytest.approx((0.8, 0.8))


def test_with_nothing_relevant_in_the_sample_nothing_is_claimed():
    nothing = [Tally(100, 10, 0), Tally(100, 10, 0)]
    assert (estimated_recall(nothing), proved_recall(bounds(nothing, USUAL))) == (None, 0)
    assert usual_interval(nothing, USUAL) == (0, 1)


@pytest.mark.parametrize(
    ("design", "confidence"),
    [
        ([(30, 12), (40, 15)], "0.95"),
        ([(14, 6), (10, 4), (20, 8)], "0.8"),
        ([(9, 4), (6, 3), (8, 3), (7, 2)], "0.5"),
    ],
)
def test_for_every_possible_truth_the_bound_is_false_no_more_often_than_stated(design, confidence):
    samples = list(product(*(range(drawn + 1) for _, drawn in design)))
    limits = np.array(
        [
            bounds([Tally(*each, k) for each, k in zip(design, seen, strict=True)], Decimal(confidence))
            for seen in samples
        ]
    )
    counts = [
        [np.array([ways(size, marked, drawn, k) for k in range(drawn + 1)]) for marked in range(size + 1)]
        for size, drawn in design
    ]
    worst = Fraction(0)
    for truth in product(*(range(size + 1) for size, _ in design)):
        weights = np.ones(1, np.int64)
        for stratum, marked in zip(counts, truth, strict=True):
            weights = np.outer(weights, stratum[marked]).ravel()
        false = limits[:, 0] * sum(truth) > truth[0] * limits.sum(axis=1)
        worst = max(worst, Fraction(int(weights[false].sum()), int(weights.sum())))
    assert 0 < worst <= 1 - Fraction(confidence)


def test_at_the_ordered_sizes_the_bound_is_false_no_more_often_than_stated():
    design, seen = [(15_000, 500), (20_000, 500), (265_000, 2000)], [np.arange(380, 501), *[np.arange(121)] * 2]
    # A stratum's bound depends on its own count alone.
    found, miscoded, missed = np.array(
        [
            bounds([Tally(*each, int(k)) for each, k in zip(design, row, strict=True)], USUAL)
            for row in zip(*seen, strict=True)
        ]
    ).T
    lower = found[:, None, None] / (found[:, None, None] + miscoded[None, :, None] + missed[None, None, :])
    worst = 0
    for truth in product((13_500, 15_000), (0, 600, 2000), range(0, 8001, 1000)):
        chances = [hypergeom.pmf(k, size, m, drawn) for k, (size, drawn), m in zip(seen, design, truth, strict=True)]
        # Every sample that is left out of the sum counts as false.
        worst = max(worst, 1 - (lower <= truth[0] / sum(truth)) @ chances[2] @ chances[1] @ chances[0])
    assert 0.001 < worst <= 0.05


@pytest.mark.parametrize("tallies", [EXAMPLE, [Tally(300, 40, 31), Tally(900, 40, 0), Tally(5000, 90, 1)]])
def test_the_usual_interval_is_what_simulating_the_posteriors_gives(tallies):
    chance = np.random.default_rng(1)
    totals = [
        each.relevant
        + betabinom.rvs(
            each.size - each.drawn,
            each.relevant + 0.5,
            each.drawn - each.relevant + 0.5,
            size=200_000,
            random_state=chance,
        )
        for each in tallies
    ]
    assert usual_interval(tallies, USUAL) == pytest.approx(
        np.quantile(totals[0] / sum(totals), [0.025, 0.975]), abs=3e-3
    )


def test_the_risks_of_several_looks_add_up():
    assert joint_confidence([USUAL, Decimal("0.99")]) == Decimal("0.94")
    assert joint_confidence([Decimal("0.4")] * 2) == 0


def test_one_seed_draws_afresh_for_any_other_frame_and_in_each_stratum():
    ids = [f"{number:04}" for number in range(2000)]
    frames = [
        frame_digest("m", None, None, [("a", 2000, 50)]),
        frame_digest("n", None, None, [("a", 2000, 50)]),
        frame_digest("m", "earlier", None, [("a", 2000, 50)]),
        frame_digest("m", None, "0.9", [("a", 2000, 50)]),
        frame_digest("m", None, None, [("b", 2000, 50)]),
        frame_digest("m", None, None, [("a", 2000, 51)]),
    ]
    drawn = [each for frame in frames for each, _ in draw(frame, "seed", [(ids, 50), (ids, 50)])]
    # 600 independent draws would leave about 524 distinct.
    assert len(set(drawn)) > 490
