import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta, binom

from stopcert.core.rules.binomial import Recall, _reaches_exactly, first_true, guess_below, recall_at_stop, tail_reaches
from stopcert.core.rules.qbcb import positives_needed, qbcb_required
from stopcert.core.terms import Never, Terms, plan, required_for
from tests import oracle

T, C = Decimal("0.8"), Decimal("0.95")
proportions = st.decimals("0.01", "0.99", places=2)


def test_required_matches_every_vector(data_rows):
    rows = data_rows("vectors/rules.csv")
    assert len(rows) > 400
    for row in rows:
        positives = int(row["r"])
        required = {
            rule: required_for(positives, Terms(rule, Decimal(row["target"]), Decimal(row["confidence"])))
            for rule in ("qbcb", "qpet", "pet", "target")
        }
        assert required.pop("target") == (positives if int(row["binomial_j"]) <= positives else None), row
        for rule, needed in required.items():
            assert (needed or positives + 1) == int(row[f"{rule}_j"]), row


@given(st.decimals("0.01", "0.9", places=2), proportions)
def test_the_target_rule_names_the_fewest_positives_that_certify(target, confidence):
    fewest = next(r for r in range(1, 100) if Fraction(target) ** r <= 1 - confidence)
    assert plan(fewest - 1, Terms("target", target, confidence)) == Never(fewest)


def test_the_largest_sample_with_the_longest_target_needs_no_exact_sum(monkeypatch):
    monkeypatch.delattr("stopcert.core.rules.binomial._reaches_exactly")
    target = Decimal("0." + "8123456789" * 3)
    assert plan(100_000, Terms(target=target)).required == binom.ppf(0.95, 100_000, float(target)) + 1


def test_table_1_of_the_paper(data_rows):
    rows = data_rows("vectors/table1.csv")
    assert len(rows) == 26
    for row in rows:
        positives, j = int(row["r"]), int(row["j"])
        assert (qbcb_required(positives, T, C) == j) == (row["certifies"] == "true"), row
        recall = recall_at_stop(positives, j, C)
        assert recall.lower == float(Decimal(row["lower"]).quantize(Decimal("0.0001"), "ROUND_FLOOR")), row
        assert recall.upper == float(Decimal(row["upper"]).quantize(Decimal("0.0001"), "ROUND_CEILING")), row
        assert recall.plug_in == pytest.approx(float(row["plug_in"]), abs=0.000051), row


@pytest.mark.parametrize(("confidence", "required"), [("0.5904", 4), ("0.590400000000000000000000000001", None)])
def test_a_tie_certifies_and_the_least_bit_more_does_not(confidence, required):
    assert qbcb_required(4, T, Decimal(confidence)) == required


def test_bounds_are_rounded_outward():
    assert recall_at_stop(30, 28, C) == Recall(0.8046, 0.9333, 0.9881)


def test_a_bound_that_lies_on_the_grid_stays_there():
    assert recall_at_stop(4, 4, Decimal("0.5904")).lower == 0.8


@given(st.integers(0, 60), proportions, proportions)
def test_required_agrees_with_the_definition(positives, target, confidence):
    assert qbcb_required(positives, target, confidence) == oracle.required(positives, target, confidence)


@given(st.integers(2, 400), st.data(), proportions)
def test_bounds_enclose_clopper_pearson_closely(positives, data, confidence):
    j = data.draw(st.integers(1, positives - 1))
    recall = recall_at_stop(positives, j, confidence)
    assert -1e-9 <= beta.ppf(1 - float(confidence), j, positives - j + 1) - recall.lower <= 1e-4 + 1e-9
    assert -1e-9 <= recall.upper - beta.ppf(float(confidence), j + 1, positives - j) <= 1e-4 + 1e-9


@given(st.decimals("0.01", "0.9", places=2), proportions)
def test_positives_needed_is_the_fewest_that_can_certify(target, confidence):
    fewest = next(r for r in range(1, 100) if oracle.required(r, target, confidence))
    assert positives_needed(target, confidence) == fewest


def test_no_number_of_positives_is_offered_past_the_limit():
    assert positives_needed(Decimal("0." + "9" * 30), C) is None


def test_either_side_of_the_rounded_sum_agrees_with_the_exact_sum():
    chance = random.Random(0)
    for _ in range(300):
        trials, p = chance.randint(1, 300), Decimal(chance.randint(1, 999)) / 1000
        below = min(max(round(trials * p) + chance.randint(-9, 9), 1), trials)
        share = Fraction(p)
        total = sum(math.comb(trials, k) * share**k * (1 - share) ** (trials - k) for k in range(below))
        nearest = math.floor(total * 10**30)
        for level in (Decimal(f"{steps}e-30") for steps in (nearest, nearest + 1) if 0 < steps < 10**30):
            assert (
                tail_reaches(trials, below, p, level) == _reaches_exactly(trials, below, p, level) == (total >= level)
            )


@pytest.mark.parametrize("confidence", ["1e-30", "0.05", "0.5", "0.95", "0." + "9" * 30])
def test_the_guess_is_close_where_sums_are_long(confidence):
    level = Decimal(confidence)
    guess = guess_below(20_000, 0.8, level)
    assert [tail_reaches(20_000, guess + off, T, level) for off in (-3, 3)] == [False, True]


@given(st.integers(0, 50), st.integers(-10, 60))
def test_a_wrong_guess_does_not_change_the_answer(answer, guess):
    assert first_true(lambda n: n >= answer, 0, 50, guess) == answer
