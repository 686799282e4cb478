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
