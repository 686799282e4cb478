import json
from itertools import groupby

import pytest

from stopcert.core.entries import Decisions, Erased, Registration
from stopcert.ingest.arrivals import Arrivals, MatterNumbers
from stopcert.service.intake import dead_letters, log_records
from stopcert.service.intake.inputs import requests
from stopcert.wire.log import decode_entry
from stopcert.wire.records import Record
from tests import platforms
from tests.arrivals import NOW, in_batch, plain_reader
from tests.bad_records import BAD_DECISIONS, decision


def record(value, offset=0, timestamp=1000, topic="decisions"):
    return Record(topic, 0, offset, timestamp, None, value, ())


def sample(**fields):
    value = json.dumps({"matter_id": "m", "sample_id": "s", "positive_ids": ["p"]} | fields, separators=",:")
    return record(value.encode(), topic="samples")


def written(records, reader=None):
    matters, pieces, reader = MatterNumbers(), [], reader or plain_reader()
    for topic, run in groupby(records, lambda each: each.topic):
        own = list(run)
        pieces.append(
            requests(own, matters, Erased())
            if topic == "samples"
            else reader.finish(in_batch(reader, own), matters, NOW)
        )
    arrivals = Arrivals.joined(pieces)
    return [value for _, value in log_records(arrivals, matters.names)], dead_letters(arrivals)


def sort(records, reader=None):
    values, letters = written(records, reader)
    return [entry for entry in map(decode_entry, values) if isinstance(entry, Decisions | Registration)], letters


@pytest.mark.parametrize(("value", "reason"), BAD_DECISIONS, ids=range(len(BAD_DECISIONS)))
def test_a_bad_record_is_set_aside_and_its_neighbours_are_kept(value, reason):
    [entry], [letter] = sort(
        [record(decision(document_id="a")), record(value, 1), record(decision(document_id="b"), 2)]
    )
    assert entry.document_ids == ["a", "b"]
    assert (letter.offset, letter.reason, letter.value) == (1, reason, value)


def test_time_and_revision_default_to_the_records():
    [entry], _ = sort([record(decision(), offset=7, timestamp=5), record(decision(revision=0), offset=8)])
    assert (entry.times, entry.revisions) == ([5000, 1_000_000], [5 * 2**21 + 7, 0])


def test_a_record_timestamp_far_in_the_future_is_refused_too():
    assert sort([record(decision(), timestamp=NOW)])[1][0].reason == "future_time"


def test_a_batch_gives_one_log_record_a_matter():
    entries, _ = sort([record(decision(matter_id=matter)) for matter in "abab"])
    assert [(entry.matter_id, len(entry.codes)) for entry in entries] == [("a", 2), ("b", 2)]


def test_log_records_are_split_at_512_kib_and_keep_their_order():
    ids = [str(n) + "\x01" * (500 if n > 2500 else 0) for n in range(3000)]
    values, _ = written([record(decision(document_id=document_id)) for document_id in ids])
    assert max(map(len, values)) <= 512 * 1024
    assert [document_id for value in values for document_id in decode_entry(value).document_ids] == ids


def test_a_record_with_no_timestamp_is_refused():
    assert sort([record(decision(), timestamp=-(2**62))])[1][0].reason == "invalid_field"


def test_a_sample_keeps_its_place_among_the_decisions():
    a, b, c = (record(decision(document_id=document_id)) for document_id in "abc")
    entries, _ = sort([a, sample(), b, c])
    assert [e.document_ids if isinstance(e, Decisions) else e.sample_id for e in entries] == [["a"], "s", ["b", "c"]]


def test_a_sample_that_outgrows_a_record_in_the_log_is_set_aside():
    entries, [letter] = sort([sample(negative_ids=list(range(1_000_000, 1_110_000)))])
    assert (entries, letter.reason) == ([], "too_large")
    assert "In the log" in letter.detail


def test_a_mapped_record_feeds_each_of_its_matters_or_none():
    reader = platforms.reader(
        'time-field = "at"\nskip = { code = "other" }\n[[mapping]]\nmatter = "a"\n[[mapping]]\nmatter = "b"\n'
        '[[mapping]]\nmatter = "c"\nonly = { code = "No" }'
    )
    rows = [platforms.row("d", at="2999-01-01T00:00:00Z"), platforms.row(code="other"), platforms.row("d")]
    # A byte-order mark takes a record out of the batch.
    values = [*map(platforms.as_bytes, rows), b"bad", b"\xef\xbb\xbf" + platforms.as_bytes(platforms.row("e"))]
    entries, letters = sort([record(value, offset) for offset, value in enumerate(values)], reader)
    orders = [1000 * 2**21 + offset for offset in (2, 4)]
    assert entries == [Decisions(matter, ["d", "e"], [2, 2], [1_000_000] * 2, orders) for matter in "ab"]
    assert [(letter.offset, letter.reason) for letter in letters] == [(0, "future_time"), (3, "not_json")]
