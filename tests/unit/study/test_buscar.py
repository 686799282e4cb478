from decimal import Decimal

import numpy as np
import pytest
from buscarpy import calculate_h0

from stopcert.study.curves import from_labels
from stopcert.study.rules import Prices, StudyTerms
from stopcert.study.simulate import audit, buscar


@pytest.mark.parametrize(
    ("seed", "target", "confidence", "batch"),
    [(0, "0.8", "0.95", 1), (1, "0.95", "0.95", 1), (2, "0.5", "0.99", 1), (3, "0.9", "0.3", 1), (4, "0.8", "0.9", 7)],
)
def test_it_stops_where_buscarpy_first_would(seed, target, confidence, batch):
    labels = np.random.default_rng(seed).random(150) < 0.8 * np.exp(-np.arange(150) / 30) + 0.05 * (seed % 2)
    stop = buscar.stop(from_labels(labels), StudyTerms("buscar", Decimal(target), Decimal(confidence), batch))
    chances = [calculate_h0(labels[:rank].astype(int), 150, float(target)) for rank in range(batch, stop + 1, batch)]
    assert stop < 150
    assert chances[-1] < 1 - float(confidence) <= min(chances[:-1])


def test_it_crosses_the_line_with_buscarpy_on_a_real_review(data_rows):
    labels = np.array([int(row["relevant"]) for row in data_rows("reviews/CD008803.csv")])
    stop = buscar.stop(from_labels(labels == 1), StudyTerms("buscar"))
    assert calculate_h0(labels[:stop], len(labels), 0.8) < 0.05 <= calculate_h0(labels[: stop - 1], len(labels), 0.8)


def test_it_misses_a_late_cluster_that_the_audit_finds():
    curve = from_labels([True] * 70 + [False] * 1500 + [True] * 30 + [False] * 400)
    unproved = buscar.simulate(curve, StudyTerms("buscar"), Prices())
    assert (unproved.certifies, unproved.miss_rate, unproved.mean_recall) == (False, 1, 0.7)
    assert audit.simulate([curve], StudyTerms("audit"), 30, 0, Prices()).miss_rate < 0.1
