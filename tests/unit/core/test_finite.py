from decimal import Decimal
from fractions import Fraction
from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import hypergeom

from stopcert.core.errors import BadInputError
from stopcert.core.rules.hypergeometric import MAX_RELEVANT, TOLERANCE, miss_rate, tail, worst_miss_rate
from stopcert.core.rules.qbcb_finite import most_relevant
from stopcert.core.terms import Never, Terms, plan, required_for
from tests import oracle

FINITE = Terms("qbcb-finite")
proportions = st.decimals("0.01", "0.99", places=2)


def finite(positives, size, population, protocol=FINITE):
    return required_for(positives, protocol, sample_size=size, population_size=population)


@settings(max_examples=150)
@given(st.lists(st.integers(1, 45), min_size=3, max_size=3).map(sorted), proportions, proportions)
def test_required_agrees_with_the_definition(sizes, target, confidence):
    assert finite(*sizes, Terms("qbcb-finite", target, confidence)) == oracle.finite_required(
        *sizes, target, confidence
    )


def test_it_never_requires_less_than_knowing_the_total_would(data_rows):
    rows = data_rows("vectors/known_total.csv")
    assert len(rows) > 50
    for row in rows:
        positives, relevant, target = int(row["r"]), int(row["total_relevant"]), Decimal(row["target"])
        risk = 1 - float(row["confidence"])
        known = next(j for j in range(1, positives + 2) if miss_rate(positives, j, target, relevant) <= risk + 1e-12)
        assert known == int(row["j"]), row
        protocol = Terms("qbcb-finite", target, Decimal(row["confidence"]))
        assert (finite(positives, 10 * positives, 10 * relevant, protocol) or positives + 1) >= known, row


@given(st.integers(1, 30), st.integers(0, 60), proportions, st.data())
def test_the_worst_miss_rate_is_the_highest_of_all(positives, more, target, data):
    needed = data.draw(st.integers(1, positives))
    rates = [oracle.miss_rate(positives, needed, target, positives + extra) for extra in range(more + 1)]
    assert worst_miss_rate(positives, needed, target, positives + more) == pytest.approx(float(max(rates)), rel=1e-9)


@pytest.mark.parametrize(("positives", "needed"), [(30, 28), (100_000, 80_198), (1000, 930)])
def test_rounding_errors_stay_well_within_the_tolerance_at_the_limit(positives, needed):
    # At 0.8 the miss rate peaks once in every five totals, and these peaks rise.
    peak = max(miss_rate(positives, needed, Decimal("0.8"), MAX_RELEVANT - back) for back in range(5))
    assert worst_miss_rate(positives, needed, Decimal("0.8"), MAX_RELEVANT) == pytest.approx(
        peak, rel=TOLERANCE / 10, abs=0
    )


def test_a_far_tail_of_a_vast_population_keeps_its_precision():
    total, marked = 10**15, 10**14
    exact = Fraction(sum(comb(marked, k) * comb(total - marked, 60 - k) for k in range(42, 61)), comb(total, 60))
    assert tail(total, marked, 60, 42) == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_the_bound_is_the_last_total_that_the_sample_does_not_rule_out():
    most = most_relevant(129, 6943, 10872, Decimal("0.95"))
    assert hypergeom.cdf(129, 10872, most, 6943) > 0.001 >= hypergeom.cdf(129, 10872, most + 1, 6943)


def test_more_negatives_never_require_more():
    needed = [finite(129, size, 10872) for size in range(129, 10873, 97)]
    assert needed == sorted(needed, reverse=True)
    assert (needed[0], finite(129, 6943, 10872), finite(129, 10872, 10872)) == (111, 109, 104)


def test_a_population_of_any_size_gets_an_answer():
    assert [finite(1000, 100_000, population) for population in (200_000, 10**7, 10**15)] == [816, 822, 822]


def test_a_sample_too_small_is_told_a_size_that_would_do():
    assert plan(5, FINITE, sample_size=50, population_size=10**6) == Never(14)
    assert finite(14, 14, 10**9) == 14


@pytest.mark.parametrize(("size", "population"), [(None, 100), (50, None), (20, 100), (200, 100)])
def test_missing_or_impossible_sizes_are_refused(size, population):
    with pytest.raises(BadInputError, match="population"):
        finite(30, size, population)
