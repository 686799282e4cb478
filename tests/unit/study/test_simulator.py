from collections import Counter
from dataclasses import astuple
from decimal import Decimal
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from docs.experts.findings.experiments import pet_closed_form
from stopcert.core.rules import RULES
from stopcert.core.rules.hypergeometric import miss_rate
from stopcert.study.curves import evenly_miscoded, from_labels
from stopcert.study.plan.costs import Pricing
from stopcert.study.rules import Prices, Size, StudyTerms
from stopcert.study.simulate import draw, simulate, stops_of
from stopcert.study.simulate.results import interval
from tests.histories import History, decisions, registration

LABELS = (np.random.default_rng(1).random(400) < np.linspace(0.9, 0, 400) ** 4).tolist()
CURVE = from_labels(LABELS)


def run(curve, rule, size, replications=20_000, seed=0, prices=None, **terms):
    size = size if isinstance(size, Size) else Size(size)
    return simulate(curve, StudyTerms(rule, **terms), size, replications, seed, prices or Prices())


def near(rate, exact, trials=20_000):
    return abs(rate - exact) <= 4 * (exact * (1 - exact) / trials) ** 0.5


@pytest.mark.parametrize("size", [Size(33), Size(250, "documents")], ids=["until", "fixed"])
@pytest.mark.parametrize("rule", RULES)
def test_the_simulator_stops_where_the_fold_does(rule, size):
    review = decisions(
        [(f"d{rank}", "relevant" if yes else "not_relevant", 0, 0) for rank, yes in enumerate(LABELS, 1)]
    )
    relevant_ids = [f"d{rank}" for rank, yes in enumerate(LABELS, 1) if yes]
    ranks = []
    for samples in draw(CURVE, size, 25, (7,)):
        stops = stops_of(CURVE, StudyTerms(rule), samples)
        places = np.array([samples.place(k) for k in range(1, samples.positives + 1)]).T
        for number, sample in enumerate(places):
            history, sizes = History(), {"sample_size": int(samples.sizes[number]), "population_size": len(LABELS)}
            history.fold(registration([relevant_ids[place - 1] for place in sample], rule=rule, **sizes))
            stop = history.fold(review)[-1].data
            assert (stop.stop_rank, stop.required) == (stops.rank[number], stops.required[number])
            if RULES[rule].quantile_place:
                assert stop.quantile_estimate == pytest.approx(stops.quantile_estimate[number], abs=0.501)
            ranks.append(stop.stop_rank)
    assert len(ranks) == 25
    assert len(set(ranks)) > 1


def test_every_sample_is_equally_likely():
    (samples,) = draw(from_labels([True] * 7 + [False] * 5), Size(3), 35_000, (0,))
    counts = Counter(zip(*(samples.place(k).tolist() for k in (1, 2, 3)), strict=True))
    assert set(counts) == set(combinations(range(1, 8), 3))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001
    # The negatives drawn before the third positive.
    expected = 35_000 * stats.nhypergeom.pmf(range(6), 12, 5, 3)
    assert stats.chisquare(np.bincount(samples.sizes - 3), expected).pvalue > 0.001


def test_a_sample_is_the_same_whichever_positive_is_asked_for_first():
    (first,), (second,) = (draw(CURVE, Size(30), 50, (3,)) for _ in range(2))
    first.place(2)
    assert first.place(28).tolist() == second.place(28).tolist()


def test_a_seed_repeats_a_result_and_another_does_not():
    assert run(CURVE, "qbcb", 30, 500) == run(CURVE, "qbcb", 30, 500) != run(CURVE, "qbcb", 30, 500, seed=1)


@pytest.mark.parametrize("name", ["CD009925", "CD011145", "CD008803"])
def test_miss_rates_on_the_real_reviews_are_the_exact_ones(real_review, name):
    curve = from_labels(relevant for _, relevant in real_review(name))
    for rule, positives, required in (("qbcb", 30, 28), ("qpet", 11, 9), ("pet", 30, 24), ("target", 10, 10)):
        result = run(curve, rule, positives)
        assert (result.required, result.certifies) == (required, rule == "qbcb")
        assert near(result.miss_rate, miss_rate(positives, required, Decimal("0.8"), curve.relevant))


@pytest.mark.parametrize("positives", [2, 10, 40])
def test_pet_has_the_bias_of_the_closed_form(positives):
    result = run(from_labels([True] * 50), "pet", positives, 50_000, target=Decimal("0.5"))
    assert result.mean_recall == pytest.approx(float(pet_closed_form(50, positives)), abs=0.004)


def test_countdown_agrees_with_shuffling_the_documents():
    chance, labels, ranks = np.random.default_rng(0), np.array(LABELS), []
    found = np.cumsum(labels)
    for _ in range(5000):
        size = np.flatnonzero(chance.permutation(labels))[9] + 1
        reached = np.flatnonzero(5 * found * size >= 4 * len(labels) * 10)
        ranks.append(reached[0] + 1 if len(reached) else len(labels))
    result = run(CURVE, "countdown", 10)
    assert result.stop_rank.mean == pytest.approx(np.mean(ranks), abs=5 * stats.sem(ranks))
    assert result.never_stops > 0.1


def test_rpet_pays_for_every_test_and_stops_at_the_first_that_passes():
    # After 10 documents, 2 of the 20 left are relevant; after 20, none is.
    curve = from_labels([True] * 3 + [False] * 7 + [True] * 2 + [False] * 18)
    result, passes = run(curve, "rpet-zero", Size(5, "documents"), test_every=10), 15 * 14 / (20 * 19)
    assert near(result.miss_rate, passes)
    assert result.stop_rank.mean == pytest.approx(20 - 10 * result.miss_rate)
    assert result.mean_sample_size == pytest.approx(10 - 5 * result.miss_rate)


def test_a_census_stops_at_the_target_and_costs_what_can_be_counted():
    curve = from_labels([True, False, True, True, False, False, True, False, True, False])
    result = run(curve, "qbcb-known", Size(10, "documents"), 10, prices=Prices(sample=3, review=2))
    # Recall of exactly 4 in 5 is no miss.
    assert (result.miss_rate, result.stop_rank.p99) == (0, 7)
    assert astuple(result.cost) == (15, 15, 8, 6)
    assert result.total_cost.mean == 44


def test_batches_move_the_stop_to_the_next_end_and_never_past_the_last_document():
    (samples,) = draw(CURVE, Size(14), 500, (0,))
    exact = stops_of(CURVE, StudyTerms(), samples).rank
    assert stops_of(CURVE, StudyTerms(batch=50), samples).rank.tolist() == [-(-rank // 50) * 50 for rank in exact]
    assert set(stops_of(CURVE, StudyTerms(batch=999), samples).rank) == {400}


@pytest.mark.parametrize(("rule", "size"), [("qbcb", Size(13)), ("qbcb", Size(1, "documents"))])
def test_a_sample_that_cannot_stop_reads_everything(rule, size):
    result = run(CURVE, rule, size, 100)
    assert (result.never_stops, result.mean_recall, result.certifies, result.required) == (1, 1, False, None)


@pytest.mark.parametrize("misses", [0, 7, 200])
def test_the_interval_is_clopper_pearson(misses):
    assert interval(misses, 200) == pytest.approx(tuple(stats.binomtest(misses, 200).proportion_ci()))


def test_a_coder_who_errs_is_simulated_as_one_who_codes_each_sampled_document():
    chance, labels = np.random.default_rng(0), np.arange(1500) < 150
    labels[:400] = chance.permutation(labels[:400])
    stops, sizes = [], []
    for _ in range(1500):
        order = chance.permutation(1500)
        called = np.flatnonzero(chance.random(1500) < np.where(labels[order], 0.7, 0.02))[:30]
        stops.append(np.sort(order[called])[27] + 1)
        sizes.append(called[-1] + 1)
    terms = StudyTerms(false_positives=Decimal("0.02"), false_negatives=Decimal("0.3"))
    result = simulate(from_labels(labels), terms, Size(30), 2000, 0, Prices())
    assert result.stop_rank.mean == pytest.approx(np.mean(stops), rel=0.05)
    assert result.mean_sample_size == pytest.approx(np.mean(sizes), rel=0.03)
    planned = Pricing(evenly_miscoded(from_labels(labels), 0.7, 0.02), terms, Prices()).forecast(30)
    assert planned.expected_cost == pytest.approx(np.mean(stops) + np.mean(sizes), rel=0.05)
