"""The benchmarks' own checks: a fast contender with a wrong answer must not get a figure."""

import json
from collections import Counter
from datetime import datetime

import pytest

from benchmarks.answers import CERTIFIED, Answers, BenchmarkError
from benchmarks.backlog import Timing
from benchmarks.bench import median_pair
from benchmarks.workload import PARTITIONS, REQUIRED, Workload, partition_of

WORKLOAD = Workload(6_000, matters=3)


def certificate(matter, reviewed, found):
    data = {"documents_reviewed": reviewed, "found": found}
    return json.dumps({"type": CERTIFIED, "subject": matter, "data": data}).encode()


def check(records, required=REQUIRED, remembers=True, reads_times=True, reads_recodes=True):
    """Does the job on the records, and gives the matters whose certificates are still awaited."""
    answers = Answers()
    answers.expect(WORKLOAD.reviewed)
    positives = {each for _, value in WORKLOAD.samples() for each in json.loads(value)["positive_ids"]}
    current, reviewed, found = {}, Counter(), Counter()
    for _, value in records:
        matter, document, decision, text = json.loads(value).values()
        time, counts = datetime.fromisoformat(text).timestamp(), decision != "cleared" or not reads_recodes
        latest, counted = current.get(document, (0, False)) if remembers else (0, False)
        if time < latest and reads_times:
            continue
        current[document] = time, counts
        reviewed[matter] += counts - counted
        if document in positives:
            found[matter] += counts - counted
            if counts > counted and found[matter] == required:
                answers.take(certificate(matter, reviewed[matter], found[matter]))
    return set(answers.awaited)


@pytest.mark.parametrize("last", range(PARTITIONS))
def test_no_certificate_comes_until_every_partition_is_read_to_its_end(last):
    records = sorted(WORKLOAD.records(), key=lambda record: partition_of(record[0]) == last)
    assert len(records) == WORKLOAD.events
    assert check(records[: -WORKLOAD.matters]) == set(WORKLOAD.matter_ids)
    assert check(records) == set()


@pytest.mark.parametrize(
    "fault",
    [
        {"required": REQUIRED - 1},
        {"remembers": False},
        {"reads_times": False},
        {"reads_recodes": False},
    ],
    ids=["certifies early", "counts repeats", "ignores times", "ignores recodes"],
)
def test_a_contender_that_cuts_a_corner_is_refused(fault):
    with pytest.raises(BenchmarkError, match="where the events give"):
        check(WORKLOAD.records(), **fault)


def test_a_certificate_that_is_not_due_is_refused():
    with pytest.raises(BenchmarkError, match="not due"):
        Answers().take(certificate("other", 1, REQUIRED))


@pytest.mark.parametrize(("turns", "chosen"), [([(1, 4), (9, 9), (3, 6)], (3, 6)), ([(1, 4), (9, 9)], (9, 9))])
def test_a_comparison_takes_the_median_turn_and_a_tie_goes_against_stopcert(turns, chosen):
    ours, theirs = ([Timing(1, seconds, 0, 0) for seconds in side] for side in zip(*turns, strict=True))
    assert tuple(timing.seconds for timing in median_pair(ours, theirs)) == chosen
