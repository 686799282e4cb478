from decimal import Decimal

import numpy as np
import pytest

from stopcert.core.audit.bound import UNIT
from stopcert.core.entries import NOT_RELEVANT, RELEVANT
from stopcert.study.advice import Progress, advise
from stopcert.study.curves import from_labels, typical
from stopcert.study.rules import Prices, StudyTerms
from stopcert.study.simulate import audit
from tests.unit.audit.reviews import Audited

CONFIDENCE = Decimal("0.95")


def ranked(documents, seed):
    """Relevant documents thin out, but never end."""
    return np.random.default_rng(seed).random(documents) < 0.7 * np.exp(-np.arange(documents) * 8 / documents) + 0.02


def code(review, ids, labels):
    review.code([each for each in ids if labels[each]], RELEVANT)
    review.code([each for each in ids if not labels[each]], NOT_RELEVANT)


def progress_of(review, target):
    bound = review.bound()
    counts = bound.population, bound.reviewed, bound.found, bound.hits, bound.counted, bound.uncoded_draws
    classes = [(exposure / UNIT, count) for exposure, count in bound.exposures]
    return Progress(*counts, bound.found_exposure / UNIT, classes, target, CONFIDENCE)


@pytest.mark.parametrize(("seed", "target"), [(1, "0.8"), (2, "0.9"), (3, "0.6")])
def test_the_simulator_keeps_the_books_of_the_real_audit_and_stops_with_it(seed, target):
    target, relevant = Decimal(target), ranked(600, seed)
    labels = {f"d{rank:03}": bool(each) for rank, each in enumerate(relevant)}
    review, replay = Audited(), audit.begin(from_labels(relevant), target, CONFIDENCE)
    review.load(list(labels))
    while not review.bound().certifies(target):
        assert advise(replay.progress).action != "stop"
        unreviewed = review.open()
        if replay.checks % 2:
            drawn = review.draw(min(15, len(unreviewed)))
            replay = replay.draw(np.array([unreviewed.index(each) for each in drawn]))
        else:
            drawn, replay = unreviewed[:20], replay.review(min(20, len(unreviewed)))
        code(review, drawn, labels)
        real, ours = progress_of(review, target), replay.progress
        assert (ours.reviewed, ours.found, ours.hits, ours.draws) == (real.reviewed, real.found, real.hits, real.draws)
        assert ours.found_exposure == pytest.approx(real.found_exposure)
        assert ours.unreviewed[0] == pytest.approx(real.unreviewed[0])
    assert advise(replay.progress).action == "stop"
    assert replay.progress.hits > 1


def test_advice_brings_a_new_load_level_and_leaves_the_old_one_alone():
    target, review = Decimal("0.8"), Audited()
    labels = {f"a{number:04}": number < 100 for number in range(3000)}
    review.load(list(labels))
    code(review, list(labels)[:800], labels)
    code(review, review.draw(advise(progress_of(review, target)).draw_size), labels)
    assert review.bound().certifies(target)
    review.load([f"b{number:04}" for number in range(1000)])
    advice = advise(progress_of(review, target))
    assert advice.catch_up
    # 26 missed must be ruled out, which takes an exposure of 3.52 / 26, or 127 draws of 1,000.
    assert 127 <= advice.draw_size <= 160
    review.code(review.draw(advice.draw_size, load=2), NOT_RELEVANT)
    assert review.bound().certifies(target)


@pytest.mark.parametrize(
    ("name", "target", "most"),
    [
        ("CD009925", "0.8", 2391),
        ("CD009925", "0.95", 4345),
        ("CD011145", "0.8", 3570),
        ("CD011145", "0.95", 8006),
        ("CD008803", "0.8", 1462),
        ("CD008803", "0.95", 3316),
    ],
)
def test_following_the_advice_costs_no_more_than_a_crude_rule_does_in_few_rounds(data_rows, name, target, most):
    curve = from_labels(row["relevant"] == "1" for row in data_rows(f"reviews/{name}.csv"))
    result = audit.simulate([curve], StudyTerms("audit", Decimal(target)), 100, 0, Prices())
    assert result.total_cost.mean <= most
    assert result.mean_rounds < 3.5


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(
    "labels",
    [[1], [0, 1], [1] * 40, [0] * 300 + [1], [0] * 200 + [1] * 30, [1] * 50 + [0] * 300 + [1] * 50, [1, 0, 0] * 100],
)
def test_the_advice_brings_any_review_to_an_end(labels, ordered):
    curve = from_labels(map(bool, labels))
    result = audit.simulate([curve], StudyTerms("audit"), 3, 0, Prices(), ordered=ordered)
    assert result.total_cost.p99 <= len(labels)
    assert result.mean_recall >= 0.8
    assert result.mean_checks < 25


@pytest.mark.parametrize("ordered", [True, False])
def test_a_huge_review_is_not_finished_by_drawing(ordered):
    curve = typical(10_000_000, 300_000)
    result = audit.simulate([curve], StudyTerms("audit"), 2, 0, Prices(), ordered=ordered)
    assert result.total_cost.mean < 1.5 * curve.rank(240_000)
    assert result.mean_rounds <= 10
