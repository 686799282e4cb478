from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from stopcert.core.rules.qbcb import qbcb_required
from stopcert.study.curves import from_labels, scaled, typical
from stopcert.study.plan import laws, make_plan, sizes
from stopcert.study.plan.costs import Pricing, cheapest
from stopcert.study.plan.question import Question
from stopcert.study.rules import Prices, Size, StudyTerms
from stopcert.study.simulate import simulate

TERMS = [("0.8", "0.95"), ("0.7", "0.9"), ("0.5", "0.99"), ("0.05", "0.95"), ("0.8", "0.5904"), ("0.6", "0.2")]


def test_the_table_is_the_papers(data_rows):
    rows, printed = sizes.table(Decimal("0.8"), Decimal("0.95")), data_rows("vectors/table1.csv")
    assert [(row.positives, row.required, row.certifies) for row in rows] == [
        (int(row["r"]), int(row["j"]), row["certifies"] == "true") for row in printed
    ]
    for row, right in zip(rows, printed, strict=True):
        for name in ("lower", "plug_in", "upper"):
            assert getattr(row.recall, name) == pytest.approx(float(right[name]), abs=1e-4)


def test_another_table_has_the_smallest_size_under_each_ceiling():
    target, confidence = Decimal("0.7"), Decimal("0.9")
    required = {r: j for r in range(1, 300) if (j := qbcb_required(r, target, confidence))}
    upper = {r: stats.beta.ppf(0.9, j + 1, r - j) for r, j in required.items() if j < r}
    smallest = {min(r for r in upper if upper[r] <= 1 - 0.015 * step) for step in range(1, 15)}
    rows = [row for row in sizes.table(target, confidence) if row.certifies]
    assert smallest <= {row.positives for row in rows}
    assert rows[-1].positives == max(smallest)
    assert all(row.required == required[row.positives] for row in rows)


@pytest.mark.parametrize(("target", "confidence"), TERMS)
def test_an_efficient_size_is_the_first_to_allow_that_many_unfound(target, confidence):
    target, confidence = Decimal(target), Decimal(confidence)
    allowed = {r: r - j for r in range(1, 100) if (j := qbcb_required(r, target, confidence))}
    first = [min(r for r in allowed if allowed[r] >= unfound) for unfound in range(8)]
    assert [sizes.efficient_size(unfound, target, confidence) for unfound in range(8)] == first


@pytest.mark.parametrize(
    ("positives", "better", "following"),
    [
        (14, None, None),
        (21, 14, 22),
        (22, None, None),
        (23, 22, 30),
        (29, 22, 30),
        (30, None, None),
        (2001, None, None),
    ],
)
def test_a_wasteful_size_is_told_the_better_one(positives, better, following):
    plan = make_plan(Question(StudyTerms(), Prices(), positives))
    assert (plan.better_positives, plan.next_positives) == (better, following)


@pytest.mark.parametrize("relevant", [None, 10**8])
def test_the_spread_in_a_large_population_is_that_of_the_beta_law(relevant):
    plan, law = make_plan(Question(StudyTerms(), Prices(), 30, relevant=relevant)), stats.beta(28, 3)
    assert (plan.spread.mean, plan.spread.p5, plan.spread.median, plan.miss_chance) == pytest.approx(
        (law.mean(), law.ppf(0.05), law.median(), law.cdf(0.8)), abs=5e-4
    )


@pytest.mark.parametrize(("k", "marked", "total"), [(1, 1, 9), (14, 14, 60), (5, 5, 5), (28, 30, 1000), (1, 99, 10**6)])
def test_the_law_of_a_position_is_beta_binomial(k, marked, total):
    law, right = laws.position(k, marked, total), stats.betabinom(total - marked, k, marked - k + 1, loc=k)
    assert law.mean == pytest.approx(k * (total + 1) / (marked + 1), rel=1e-3)
    assert right.cdf(law.quantile(0.95) * 1.002) >= 0.95 > right.cdf(law.quantile(0.95) * 0.998 - 1)


@pytest.mark.parametrize(
    ("name", "rule", "positives"),
    [
        ("CD011145", "qbcb", 30),
        ("CD009925", "pet", 14),
        ("CD011145", "qbcb-finite", 129),
        ("CD009786", "qbcb-finite", 9),
    ],
)
def test_the_forecast_is_what_simulation_finds(real_review, name, rule, positives):
    curve, prices = from_labels(relevant for _, relevant in real_review(name)), Prices(sample=3, review=2)
    forecast = Pricing(curve, StudyTerms(rule), prices).forecast(positives)
    result = simulate(curve, StudyTerms(rule), Size(positives), 40_000, 0, prices)
    assert forecast.expected_cost == pytest.approx(result.total_cost.mean, rel=0.005)
    assert forecast.worst_cost == pytest.approx(result.total_cost.p99, rel=0.02)
    assert forecast.mean_recall == pytest.approx(result.mean_recall, abs=0.002)


@pytest.mark.parametrize("sample_cost", [0.3, 1, 4])
def test_no_size_is_cheaper_than_those_that_the_search_finds(sample_cost):
    pricing = Pricing(typical(5000, 150), StudyTerms(), Prices(sample=sample_cost))
    assert cheapest(pricing.search()) == cheapest([pricing.forecast(positives) for positives in range(14, 151)])


def test_a_past_curve_keeps_its_shape_at_another_size():
    past = from_labels([True, False, True, False, False, False, True, False, False, False, False, True])
    assert scaled(past, 12, 4).rank_of(np.arange(1, 5)).tolist() == [1, 3, 7, 12]
    assert scaled(past, 808, 8).rank_of(np.arange(1, 9)).tolist() == [1, 2, 103, 104, 405, 406, 807, 808]


def test_the_assumed_curve_has_read_a_tenth_of_the_others_at_80_percent_recall():
    curve = typical(1_010_000, 10_000)
    assert curve.rank(8000) - 8000 == pytest.approx(100_000, rel=1e-3)
    assert curve.found_by(np.array([0, curve.rank(8000) - 1, curve.rank(8000), 1_010_000])).tolist() == [
        0,
        7999,
        8000,
        10_000,
    ]


@pytest.mark.parametrize(("rule", "size"), [("qbcb", 300), ("qbcb", 500), ("qbcb", 3500), ("qbcb-finite", 700)])
def test_a_size_in_documents_is_priced_over_every_number_of_positives(rule, size):
    question = Question(StudyTerms(rule), Prices(), sample_size=size, documents=20_000, relevant=600)
    chosen = make_plan(question).costs.chosen
    result = simulate(question.curve, question.terms, Size(size, "documents"), 20_000, 0, Prices())
    assert chosen.expected_cost == pytest.approx(result.total_cost.mean, rel=0.02)
    assert chosen.worst_cost == pytest.approx(result.total_cost.p99, rel=0.05)
    assert chosen.refusal_chance == pytest.approx(result.never_stops, abs=0.01)


def test_the_search_finds_the_sizes_that_only_qbcb_finite_makes_efficient():
    pricing = Pricing(typical(10_872, 202), StudyTerms("qbcb-finite"), Prices())
    assert cheapest(pricing.search()) == cheapest([pricing.forecast(positives) for positives in range(20, 52)])
