import hashlib
import json
from pathlib import Path

import pytest

from stopcert.wire.dead_letters import DeadLetter, decode_letter
from tests.arrivals import plain_reader
from tests.bad_records import decision
from tests.platforms import Sent

GOLDEN = Path(__file__).parents[2] / "golden"
SINCE = {"stopcert.order": "sending"}


def letter(value, secret=False, key=b"key"):
    key, value, headers = DeadLetter("t", 1, 2, 3, key, value, "not_json", "why", secret).record()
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
    ("value", "secret"),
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
def test_whatever_may_name_a_positive_is_withheld(value, secret):
    key, kept, headers = letter(value, secret)
    assert (key, kept, headers["kept"]) == (None, b"", "none")


def read_back(name, **changes):
    headers = json.loads((GOLDEN / name).read_text()) | changes
    return decode_letter(Sent(b"value", b"key", tuple((name, text.encode()) for name, text in headers.items())))


def test_a_letter_of_the_first_release_opens():
    filed = read_back("dead-letter-headers.v1.json")
    assert (filed.topic, filed.partition, filed.offset, filed.timestamp) == ("in", 1, 2, 3)
    assert (filed.matters, filed.mapped, filed.headers) == ((), False, [])
    assert (filed.by_offset, read_back("dead-letter-headers.v1.order.json").by_offset) == (True, False)
    with pytest.raises(ValueError, match="another version"):
        read_back("dead-letter-headers.v1.json", **{"stopcert.version": "2"})


def test_the_letter_of_an_unreadable_batch_is_stored_as_before():
    key, value, headers = DeadLetter.of_batch("in", 1, range(2, 402), ["acme"], mapped=True).record()
    name = "dead-letter-headers.v1.batch.json"
    assert (key, value) == (None, b"")
    assert {key: text.decode() for key, text in headers} == json.loads((GOLDEN / name).read_text()) | SINCE
    assert (read_back(name).offset, read_back(name).reason) == (2, "unreadable_batch")


def test_a_mapped_letter_is_stored_as_before_and_no_header_of_its_own_passes_for_ours():
    own = [("ce_type", b"coded"), ("stopcert.offset", b"99")]
    written = DeadLetter("in", 1, 2, 3, b"key", b"value", "not_json", "Why.", False, own, ("acme", "é"), True).record()
    name = "dead-letter-headers.v1.mapped.json"
    assert {key: text.decode() for key, text in written[2]} == json.loads((GOLDEN / name).read_text()) | SINCE
    filed = read_back(name)
    assert (filed.offset, filed.matters, filed.mapped, filed.headers) == (2, ("acme", "é"), True, own)


@pytest.mark.parametrize(
    ("value", "matters"),
    [
        (b'{"matter_id": "acme"}', ["acme"]),
        (b'{"matter_id": 12, "text": "\xff"}', ["12"]),
        (b'{"matter_id" : "a\\"b", "document_id": "D-', ['a"b']),
        (b'{"matter_id": 12', []),
        (b'{"matter_id": "\xff"}', []),
        (b'{"matter_id": " "}', []),
        (None, []),
    ],
)
def test_a_plain_record_names_its_matter_even_if_the_rest_is_broken(value, matters):
    assert plain_reader().matters(Sent(value)) == matters
