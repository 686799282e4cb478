import math
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from stopcert.core.rules import RULES
from stopcert.core.rules.rule import Look
from stopcert.study.curves import from_labels
from stopcert.study.rules import STUDY_RULES, StudyTerms, Trial
from stopcert.study.simulate import required_at, required_by_size

EIGHTY, NINETY_FIVE = Decimal("0.8"), Decimal("0.95")
KNOWN, COUNTDOWN = STUDY_RULES["qbcb-known"], STUDY_RULES["countdown"]


def known_required(positives, relevant, target, confidence):
    return KNOWN.required(Look(positives, target, confidence, relevant=relevant))


def test_a_known_total_requires_what_the_vectors_say(data_rows):
    for row in data_rows("vectors/known_total.csv"):
        positives = int(row["r"])
        found = known_required(
            positives, int(row["total_relevant"]), Decimal(row["target"]), Decimal(row["confidence"])
        )
        assert (found or positives + 1) == int(row["j"]), row


def test_a_known_total_decides_a_tie_exactly():
    # One positive lies among the first 2 of 5 with a chance of exactly 0.4.
    assert known_required(1, 5, Decimal("0.5"), Decimal("0.6")) == 1
    assert known_required(1, 5, Decimal("0.5"), Decimal("0.600000000000000000001")) is None
    # Three of 4 lie among the first 4 of 10 in 25 of 210 samples, which is 0.119047...
    assert known_required(4, 10, Decimal("0.5"), Decimal("0.880952380952380952")) == 3
    assert known_required(4, 10, Decimal("0.5"), Decimal("0.880952380952380953")) == 4


@pytest.mark.parametrize("positives", range(3, 12))
def test_a_known_total_stops_as_early_as_its_coverage_allows_and_its_bounds_hold(positives):
    target, confidence, samples = Decimal("0.6"), Decimal("0.8"), list(combinations(range(1, 12), positives))
    found = known_required(positives, 11, target, confidence)

    def share(k, holds):
        return Fraction(sum(holds(sample[k - 1] / 11) for sample in samples), len(samples))

    assert share(found, lambda recall: recall < 0.6) <= Fraction(1, 5) < share(found - 1, lambda recall: recall < 0.6)
    bounds = KNOWN.rule.recall(Look(positives, target, confidence, relevant=11), found)
    assert bounds.lower >= 0.6
    assert share(found, lambda recall: recall < bounds.lower) <= Fraction(1, 5)
    assert share(found, lambda recall: recall > bounds.upper) <= Fraction(1, 5)
    assert share(found, lambda recall: recall > bounds.upper - 0.01) >= Fraction(1, 5)


def test_countdown_stops_when_its_estimate_first_reaches_the_target():
    assert COUNTDOWN.required(Decimal("0.55"), 30, 300, 1000) == 55
    assert COUNTDOWN.required(Decimal("0.55"), 30, 299, 1000) == 56
    assert COUNTDOWN.required(EIGHTY, 0, 300, 1000) is None


@pytest.mark.parametrize(
    ("rule", "passes"),
    [
        ("rpet-zero", lambda positives, tested, found: positives == 0),
        ("rpet-elusion", lambda positives, tested, found: Fraction(positives, tested) < Fraction(1, 100)),
        (
            "rpet-recall",
            lambda positives, tested, found: found and found / (found + Fraction(800 * positives, tested)) >= EIGHTY,
        ),
    ],
)
def test_an_rpet_test_passes_as_its_form_defines(rule, passes):
    for tested in (1, 100, 101, 200):
        for found in (0, 31, 32, 64, 10_000):
            passing = [positives for positives in range(tested + 1) if passes(positives, tested, found)]
            assert passing == list(range(STUDY_RULES[rule].allowed(Trial(StudyTerms(rule), tested, 800, found)) + 1))


@pytest.mark.parametrize("rule", [name for name, rule in RULES.items() if rule.needs_sizes])
def test_halving_over_sample_sizes_gives_what_asking_for_each_would(rule):
    curve, terms, sizes = from_labels([True] * 12 + [False] * 188), StudyTerms(rule), np.arange(200, 11, -1)
    each = [required_at(curve, terms, 12, size) for size in sizes.tolist()]
    assert required_by_size(curve, terms, 12, sizes).tolist() == each
    assert len(set(each)) > 2 or rule != "qbcb-finite"


def test_rpet_is_tested_only_at_the_end_of_a_batch():
    assert StudyTerms().test_interval(10_001) == math.ceil(10_001 / 50)
    assert StudyTerms(batch=200, test_every=250).test_interval(10_000) == 400
