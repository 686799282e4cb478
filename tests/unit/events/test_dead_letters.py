import hashlib

import pytest

from stopcert.events.dead_letters import DeadLetter
from tests.bad_records import decision


def letter(value, from_samples=False, key=b"key"):
    key, value, headers = DeadLetter("t", 1, 2, 3, key, value, "not_json", "why", from_samples).record()
    return key, value, {name.removeprefix("stopcert."): text.decode() for name, text in headers}


@pytest.mark.parametrize(
    "value",
    [
        None,
        b"\xff",
        decision(purpose="review"),
        decision(purpose=None),
        decision(business_purpose="audit"),
        decision(text="the purpose: a sample"),
    ],
)
def test_the_original_bytes_are_kept(value):
    key, kept, headers = letter(value)
    assert (key, kept, headers["kept"]) == (b"key", value, "whole")


def test_one_too_large_to_forward_keeps_a_prefix_and_a_digest():
    value = b"x" * 2_000_000
    _, kept, headers = letter(value)
    assert (kept, headers["kept"]) == (value[:4096], "prefix")
    assert headers["digest"] == "sha256:" + hashlib.sha256(value).hexdigest()


@pytest.mark.parametrize(
    ("value", "from_samples"),
    [
        (b"anything", True),
        (b'{"positive_ids": ["p"]}', False),
        (decision(purpose="sample", reviewed_at="soon"), False),
        (b'{"sample_id": "s", "positives": ["p"]}', False),
        (decision(purpose="Gold"), False),
        (decision(purpose="sample").decode().encode("utf-16"), False),
        (b"{'purpose': 'sample'}", False),
        (b'"{\\"purpose\\": \\"sample\\"}"', False),
    ],
)
def test_whatever_may_name_a_positive_is_withheld(value, from_samples):
    key, kept, headers = letter(value, from_samples)
    assert (key, kept, headers["kept"]) == (None, b"", "none")
