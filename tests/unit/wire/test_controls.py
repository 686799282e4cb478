import pytest

from stopcert.core.entries import Close, DeadLetters, Replayed
from stopcert.wire.log import decode_entry, encode_entry
from stopcert.wire.records import BadRecordError, to_json
from stopcert.wire.samples import CloseMatter, GoldSample, decode_request
from tests.histories import POSITIVES, registration

REPLAYED = {"matter_id": "m", "topic": "in", "partition": 2, "reason": "not_json", "offsets": [4, 8]}


@pytest.mark.parametrize(
    ("record", "entry"),
    [
        (CloseMatter(matter_id="m", stop_id="abc"), Close("m", 5, "abc")),
        (GoldSample(matter_id="m", sample_id="s1", positive_ids=POSITIVES), registration(time=5)),
    ],
)
def test_each_record_of_the_samples_topic_becomes_its_entry(record, entry):
    assert decode_request(to_json(record, exclude_none=True), 5) == entry


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (b'{"action": "close", "matter_id": "m", "stopid": "abc"}', "Is it stop_id"),
        (b'{"action": "close"}', "matter_id is missing"),
        (b'{"action": ["close"], "matter_id": "m"}', "action must be"),
        (b'{"action": "close", "matter_id": "m", "sample_id": "s", "positive_ids": []}', "not known"),
        (b'{"matter_id": "m"}', "sample_id is missing"),
    ],
)
def test_a_doubtful_record_closes_nothing(value, message):
    with pytest.raises(BadRecordError, match=message):
        decode_request(value, 5)


@pytest.mark.parametrize(
    ("entry", "version"),
    [
        (registration(), 1),
        (registration(rule="pet"), 2),
        (registration(rule="target"), 2),
        (registration(top_up_positives=125), 2),
        (registration(top_up_size=900, sample_size=400), 2),
        (registration(ranking_digest="R", positive_ranks=list(range(1, 31))), 2),
        (Close("m", 5), 2),
        (DeadLetters("m", "in", 2, [4]), 2),
        (Replayed(**REPLAYED), 2),
    ],
)
def test_the_log_marks_what_the_first_release_would_misread(entry, version):
    record = encode_entry(entry)
    assert b'"version":%d,' % version in record
    assert decode_entry(record) == entry


def test_an_unknown_kind_of_a_later_version_asks_for_the_later_release():
    with pytest.raises(ValueError, match="format version 4"):
        decode_entry(b'{"kind":"new","version":4}')
