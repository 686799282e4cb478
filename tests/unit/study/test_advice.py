from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from stopcert.study.advice import Progress, advise

# 98 finds that thin out, and none in the last 400 of 1,200.
CODES = np.isin(np.arange(1200), np.cumsum(np.geomspace(1, 30, 98).round()))
LONE = Progress(5220, 1200, 98, 0, 0, 0, 0.0, [(0.0, 4020)], Decimal("0.95"), Decimal("0.95"), CODES)


def after(progress, draws):
    """The progress after a round with no hit."""
    ((exposure, count),) = progress.unreviewed
    more = sum(1 / (count - each) for each in range(draws))
    return replace(
        progress,
        reviewed=progress.reviewed + draws,
        draws=progress.draws + draws,
        unreviewed=[(exposure + more, count - draws)],
    )


@pytest.mark.parametrize("codes", [CODES, None])
def test_the_lone_reviewer_is_done_after_one_round_of_1800_with_no_hit(codes):
    progress = replace(LONE, codes=codes)
    assert advise(progress).draw_size == 1800
    assert advise(after(progress, 1800)).action == "stop"
    assert advise(after(progress, 1780)).action != "stop"


def test_a_review_that_still_finds_much_goes_on():
    advice = advise(replace(LONE, reviewed=200, found=60, unreviewed=[(0.0, 5020)], codes=np.arange(200) % 10 < 3))
    assert advice.action == "review"
    assert advice.sentence.startswith(f"Review about {advice.size:,} more in the usual order")
    assert advice.size <= advice.low <= advice.expected <= advice.high <= 5020


def test_drawn_documents_are_coded_before_anything_else():
    advice = advise(replace(LONE, uncoded=7))
    assert (advice.action, advice.size) == ("code_drawn", 7)


def test_a_few_documents_that_no_round_covered_are_read_and_not_drawn_for():
    done = after(LONE, 1800)
    advice = advise(replace(done, population=5223, unreviewed=[*done.unreviewed, (0.0, 3)]))
    assert (advice.action, advice.size, advice.catch_up) == ("review", 3, False)
    assert advice.draw_size > 300


def test_reading_the_rest_is_advised_where_draws_would_save_next_to_nothing():
    advice = advise(replace(LONE, population=300, reviewed=200, found=3, unreviewed=[(0.0, 100)], codes=None))
    assert advice.sentence == "Reading the rest is cheaper: 100 documents."


def test_any_state_gets_advice_that_can_be_followed():
    chance = np.random.default_rng(0)
    for _ in range(150):
        reviewed, old, new = (int(10 ** chance.uniform(0, 6.5)) - 1 for _ in range(3))
        found, draws, uncoded = (int(each * chance.random() ** 4) for each in (reviewed, reviewed, old))
        hits, exposure = int(min(found, draws, 3000) * chance.random() ** 4), 3 * chance.random() ** 3 * (draws > 0)
        codes = np.arange(reviewed - draws) < found - hits if chance.random() < 0.5 else None
        target, confidence = (Decimal(chance.choice(["0.01", "0.5", "0.95", "0.999999"])) for _ in range(2))
        counts = reviewed + old + new, reviewed, found, hits, draws, uncoded
        progress = Progress(*counts, hits * exposure / 2, [(exposure, old), (0.0, new)], target, confidence, codes)
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            advice = advise(progress)
        assert 0 <= advice.size <= advice.low <= advice.expected <= advice.high <= old + new
        assert (advice.size == 0) == (advice.action == "stop")
        assert min(old + new - uncoded, 1) <= advice.draw_size <= old + new - uncoded
