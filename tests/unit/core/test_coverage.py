import random
from itertools import accumulate, combinations
from math import sqrt

import pytest

from tests import oracle
from tests.histories import History, decisions, registration

SAMPLES = 2000


def reviewed(review):
    history = History()
    history.fold(decisions([(d, "relevant" if relevant else "not_relevant", 0, 0) for d, relevant in review]))
    return history.matter.documents


def stop_rank(documents, positives, **terms):
    """What the fold certifies when this sample meets the finished review."""
    history = History()
    history.matter.documents = documents
    return history.fold(registration(positives, **terms))[-1].data.stop_rank


@pytest.mark.parametrize("name", ["CD009925", "CD011145", "CD008803"])
def test_recall_at_the_stop_misses_the_target_in_at_most_5_percent_of_samples(real_review, name):
    review = real_review(name)
    relevant = [document for document, is_relevant in review if is_relevant]
    found_by_rank = list(accumulate(is_relevant for _, is_relevant in review))
    documents, chance = reviewed(review), random.Random(name)
    found = [found_by_rank[stop_rank(documents, chance.sample(relevant, 30)) - 1] for _ in range(SAMPLES)]
    miss_rate = sum(5 * count < 4 * len(relevant) for count in found) / SAMPLES
    print(f"{name}: miss rate {miss_rate:.2%}, mean recall {sum(found) / SAMPLES / len(relevant):.1%}")
    # Above zero, since a rule that stopped far too late would pass too.
    assert 0 < miss_rate <= 0.05 + 2 * sqrt(0.05 * 0.95 / SAMPLES)


def test_coverage_holds_over_every_possible_sample_of_a_small_review():
    order = [f"d{number}" for number in range(15)]
    documents = reviewed([(document, True) for document in order])
    samples = [list(sample) for sample in combinations(order, 7)]
    ranks = [stop_rank(documents, sample, target="0.5", confidence="0.9") for sample in samples]
    assert ranks == [oracle.stop_rank(order, sample, oracle.required(7, "0.5", "0.9")) for sample in samples]
    assert 0 < sum(rank < 7.5 for rank in ranks) / len(samples) <= 0.1
