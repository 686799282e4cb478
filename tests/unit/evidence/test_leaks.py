from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.evidence import warning_rate
from stopcert.evidence.verify.cautions import FALSE_ALARM, timing, unlikely_run
from tests.histories import decisions
from tests.unit.evidence.cases import ORDER, RELEVANT, SEED, drawn, evidence, review, sample, saved, verify

POSITIVES = [each for each in ORDER if each in RELEVANT and each in drawn()]
LEAKED = [*POSITIVES, *(each for each in ORDER if each not in POSITIVES)]


@pytest.mark.parametrize("read_on", [0, 0.1, 10], ids=["ends at the stop", "reads a little more", "reads all"])
@pytest.mark.parametrize("until_positives", [False, True])
def test_a_blind_review_is_warned_of_no_more_often_than_claimed(read_on, until_positives):
    runs = 500
    rate = warning_rate(runs, read_on=read_on, until_positives=until_positives)
    assert rate * runs <= binom.ppf(0.999, runs, FALSE_ALARM)


def test_over_every_sample_of_a_small_population_the_false_alarms_are_within_the_claim():
    population, size, relevant = 20, 4, 16
    samples = list(combinations(range(population), size))
    alarms = sum(timing(np.isin(range(relevant), each), True, size, population).looks_leaked for each in samples)
    assert 0 < alarms <= FALSE_ALARM * len(samples)


def test_a_review_that_is_drawn_to_the_sample_is_mostly_warned_of():
    assert warning_rate(200, read_on=0, pull=4) > 0.8


@pytest.mark.parametrize(
    "entries",
    [
        [sample(), review(LEAKED)],
        [sample(population_size=None, population_digest=None), review(LEAKED)],
        [sample(), review(POSITIVES)],
    ],
    ids=["the positives came first", "with no population", "nothing else was read"],
)
def test_a_leak_is_a_warning_in_counts_and_not_a_failure(tmp_path, entries):
    result = verify(saved(tmp_path, evidence(entries, seeds=[SEED])))
    assert (result.status, result.checks("warnings")) == (0, ["leak"])
    assert "DOC-" not in result.out


def test_review_order_is_by_time_and_not_by_arrival(tmp_path):
    rows = [(each, "relevant", ORDER.index(each), 0) for each in LEAKED if each in RELEVANT]
    contents = evidence([decisions(rows), sample(population_size=None)], seeds=[SEED])
    assert verify(saved(tmp_path, contents)).json["warnings"] == []


def test_the_samples_own_coding_is_no_leak(tmp_path):
    own = decisions([(each, "relevant", 0, 0) for each in POSITIVES], purpose="sample")
    assert verify(saved(tmp_path, evidence([own, sample(), review()], seeds=[SEED]))).json["warnings"] == []


def test_it_says_when_it_could_not_test(tmp_path):
    contents = evidence([review(), sample(population_size=None)], ordered=False)
    assert "Nothing here can test it" in verify(saved(tmp_path, contents)).text("on_trust")


def test_a_sheet_that_was_sent_as_decisions_is_warned_of(tmp_path):
    result = verify(saved(tmp_path, evidence([sample(), review(drawn())], seeds=[SEED])))
    assert result.checks("warnings") == ["leak", "sample_coding"]


@pytest.mark.parametrize("code", ["relevant", "not_relevant"])
def test_the_unfound_positives_in_a_row_at_the_end_are_warned_of(tmp_path, code):
    late = POSITIVES[::3]
    read = [(each, "relevant" if each in RELEVANT else "not_relevant") for each in ORDER if each not in late]
    rows = [(*row, at, 0) for at, row in enumerate([*read, *((each, code) for each in late)])]
    result = verify(saved(tmp_path, evidence([sample(), decisions(rows)], seeds=[SEED])))
    assert (result.json["strength"], "documents in a row" in result.text("warnings")) == ("suspect", True)


def test_a_run_is_unlikely_only_where_a_blind_review_has_one_in_ten_thousand_times():
    # A tenth of 2,000 documents: 2,000 places times 0.1 ** 8 is the first under 0.0001.
    assert [unlikely_run([False, *[True] * length, False, True], 200, 2000) for length in (7, 8)] == [None, 8]
