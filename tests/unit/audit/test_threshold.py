import math
from decimal import Decimal

import pytest
from scipy.special import logsumexp

from stopcert.core.audit.bound import threshold


def test_thresholds_match_the_vectors(data_rows):
    rows = data_rows("vectors/audit_thresholds.csv")
    assert rows
    for row in rows:
        got = threshold(int(row["hits"]), Decimal(row["confidence"]))
        assert got == pytest.approx(float(row["threshold"]), abs=1.1e-6)


@pytest.mark.parametrize("confidence", ["0.01", "0.5", "0.95", "0.999999999999999999999999999999"])
@pytest.mark.parametrize("hits", [0, 1, 4, 17, 300, 100_000])
def test_a_threshold_is_the_least_millionth_that_reaches_the_goal(hits, confidence):
    def log_wealth(expected):
        bets = [(0.8, 0.1), (0.15, 0.5), (0.05, 0.9)]
        return logsumexp([math.log(w) + hits * math.log(theta) + (1 - theta) * expected for w, theta in bets])

    got = threshold(hits, Decimal(confidence))
    assert log_wealth(got - 1e-6) < -math.log(1 - Decimal(confidence)) <= log_wealth(got)
