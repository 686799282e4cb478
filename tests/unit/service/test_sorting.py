import json
from types import SimpleNamespace

import pytest

from stopcert.core.entries import Decisions
from stopcert.events.log import decode_entry
from stopcert.service.sorting import sort_batch
from tests.bad_records import BAD_DECISIONS, decision

NOW = 1_800_000_000_000_000


def record(value, offset=0, timestamp=1000, topic="decisions"):
    return SimpleNamespace(topic=topic, partition=0, offset=offset, timestamp=timestamp, key=None, value=value)


def sample(**fields):
    value = json.dumps({"matter_id": "m", "sample_id": "s", "positive_ids": ["p"]} | fields, separators=",:")
    return record(value.encode(), topic="samples")


def sort(records):
    batch = sort_batch(records, "samples", NOW)
    return [decode_entry(value) for _, value in batch.log_records], batch.dead_letters


@pytest.mark.parametrize(("value", "reason"), BAD_DECISIONS, ids=range(len(BAD_DECISIONS)))
def test_a_bad_record_is_set_aside_and_its_neighbours_are_kept(value, reason):
    [entry], [letter] = sort([record(decision(document_id="a")), record(value, 1), record(decision(document_id="b"))])
    assert entry.document_ids == ["a", "b"]
    assert (letter.offset, letter.reason, letter.value) == (1, reason, value)


def test_time_and_revision_default_to_the_records():
    [entry], _ = sort([record(decision(), offset=7, timestamp=5), record(decision(revision=0), offset=8)])
    assert (entry.times, entry.revisions) == ([5000, 1_000_000], [7, 0])


def test_a_record_timestamp_far_in_the_future_is_refused_too():
    assert sort([record(decision(), timestamp=NOW)])[1][0].reason == "future_time"


def test_a_batch_gives_one_log_record_a_matter():
    entries, _ = sort([record(decision(matter_id=matter)) for matter in "abab"])
    assert [(entry.matter_id, len(entry.codes)) for entry in entries] == [("a", 2), ("b", 2)]


def test_log_records_are_split_at_512_kib_and_keep_their_order():
    ids = [str(n) + "\x01" * (500 if n > 2500 else 0) for n in range(3000)]
    batch = sort_batch([record(decision(document_id=document_id)) for document_id in ids], "samples", NOW)
    values = [value for _, value in batch.log_records]
    assert max(map(len, values)) <= 512 * 1024
    assert [document_id for value in values for document_id in decode_entry(value).document_ids] == ids


def test_a_record_with_no_timestamp_is_older_than_any_other():
    assert sort([record(decision(), timestamp=-(2**62))])[0][0].times == [0]


def test_a_sample_keeps_its_place_among_the_decisions():
    a, b, c = (record(decision(document_id=document_id)) for document_id in "abc")
    entries, _ = sort([a, sample(), b, c])
    assert [e.document_ids if isinstance(e, Decisions) else e.sample_id for e in entries] == [["a"], "s", ["b", "c"]]


def test_a_sample_that_outgrows_a_record_in_the_log_is_set_aside():
    entries, [letter] = sort([sample(negative_ids=list(range(1_000_000, 1_110_000)))])
    assert (entries, letter.reason) == ([], "too_large")
    assert "In the log" in letter.detail
