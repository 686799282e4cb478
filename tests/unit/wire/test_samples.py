import json
from decimal import Decimal

import pytest

from stopcert.core.terms import Terms
from stopcert.wire.records import BadRecordError, to_json
from stopcert.wire.samples import GoldSample, decode_request

SECRET = "SECRET-1"


def sample(**changes):
    return json.dumps({"matter_id": "m", "sample_id": "s", "positive_ids": [SECRET, 2]} | changes).encode()


def test_defaults():
    read = decode_request(sample(), 0).sample
    assert read.positive_ids == (SECRET, "2")
    assert read.protocol == Terms("qbcb", Decimal("0.8"), Decimal("0.95"), "reviewed")


def test_decimals_are_read_and_written_exactly():
    target = decode_request(sample(target=0.5).replace(b"0.5", b"0.80000000000000000001"), 0).sample.protocol.target
    assert target == Decimal("0.80000000000000000001")
    event = GoldSample(matter_id="m", sample_id="s", positive_ids=[], target=target)
    assert b'"target":0.80000000000000000001,' in to_json(event)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (sample(taget=0.9), "Is it target?"),
        (sample(**{SECRET: True}), "A field is not known"),
        (sample(positive_ids=[SECRET, "2", SECRET]), "positive_ids[2] repeats positive_ids[0]"),
        (sample(positive_ids=[SECRET, "2", 2]), "positive_ids[2] repeats positive_ids[1]"),
        (sample(negative_ids=[SECRET]), "negative_ids[0] repeats positive_ids[0]"),
        (sample(positive_ids=[SECRET, ""]), "positive_ids[1] is empty"),
        (sample(positive_ids=SECRET), "positive_ids must be a valid list"),
        (sample(positive_ids={SECRET: 1}), "positive_ids must be a valid list"),
        (sample(target=80), "target must lie between 0 and 1"),
        (sample(confidence=1), "confidence must lie between 0 and 1"),
        (sample(target=None), "target"),
        (sample(target=True), "target"),
        (sample(target=float("nan")), "target"),
        (sample(target=1e-300), "30 decimal places"),
        (sample(target=0.5).replace(b"0.5", b"1e-999999999999999999"), "target"),
        (sample(rule=SECRET), "rule must be 'qbcb'"),
        (sample(sample_size=1), "sample_size is less"),
        (sample(sample_size=9, population_size=8), "population_size is less"),
        (sample(reason=" "), "reason"),
        (sample(reason="\ud800"), "reason"),
        (sample(**{"\ud800": 1}), ""),
        (sample(target=0.9)[:-1] + b', "target": 0.5}', "given twice"),
        (sample()[:-3], "not JSON"),
    ],
    ids=range(23),
)
def test_a_bad_sample_is_explained_without_naming_a_positive(value, message):
    with pytest.raises(BadRecordError) as raised:
        decode_request(value, 0)
    assert message in str(raised.value)
    assert SECRET not in str(raised.value)
