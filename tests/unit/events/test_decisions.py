import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.core.entries import RELEVANT, SAMPLE_CODING
from stopcert.events.decisions import decode_decision, decode_with_model
from stopcert.events.records import BadRecordError
from tests.bad_records import decision, nested

MARCH = 1772357400_000000


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (decision(), ("m", "d", RELEVANT, None, None)),
        (decision(matter_id=7, document_id=10**30), ("7", "1" + "0" * 30, RELEVANT, None, None)),
        (decision(reviewed_at="2026-03-01T09:30:00Z", revision=3), ("m", "d", RELEVANT, MARCH, 3)),
        (decision(reviewed_at="2026-03-01T10:30:00.000001999+01:00"), ("m", "d", RELEVANT, MARCH + 1, None)),
        (decision(reviewed_at="2026-03-01 09:30"), ("m", "d", RELEVANT, MARCH, None)),
        (decision(purpose="sample"), ("m", "d", RELEVANT + SAMPLE_CODING, None, None)),
        (decision(purpose=None, revision=None, reviewed_at=None), ("m", "d", RELEVANT, None, None)),
        (b"\xef\xbb\xbf" + decision(custodian={"name": "[" * 500}), ("m", "d", RELEVANT, None, None)),
        (decision(score=0).replace(b"0", b"1e99999999999999999999"), ("m", "d", RELEVANT, None, None)),
        (nested(64), ("m", "d", RELEVANT, None, None)),
    ],
    ids=range(10),
)
def test_valid_decisions(value, expected):
    assert decode_decision(value) == decode_with_model(value) == expected


def outcome(decode, value):
    try:
        return decode(value)
    except BadRecordError as error:
        return error.reason, str(error)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)
usual = st.fixed_dictionaries(
    {
        "matter_id": st.text(min_size=1),
        "document_id": st.text(min_size=1) | st.sampled_from(["é" * 512, "é" * 513, "\u2003", "\x1f"]),
        "decision": st.sampled_from(["relevant", "not_relevant", "cleared", "undecided"]),
    },
    optional={
        "reviewed_at": st.datetimes().map(lambda moment: moment.isoformat()),
        "revision": st.integers(-(2**63) - 1, 2**63 + 1) | st.sampled_from([2**63 - 1, -(2**63), 1.0]),
        "purpose": st.sampled_from(["review", "sample"]),
        "extra": anything,
    },
)
names = st.sampled_from(["matter_id", "document_id", "decision", "reviewed_at", "revision", "purpose"])
damage = st.sampled_from([b"\xff", b"\x00", b"\n", b"\\", b'"', b",", b"}", b"-", b"0", b"e", b".", b"\\ud800", b"\\u"])


@settings(max_examples=1500)
@given(usual, st.dictionaries(names, anything, max_size=1), st.booleans(), st.none() | damage, st.integers(0, 999))
def test_the_shortcut_agrees_with_the_model(fields, changes, escaped, inserted, place):
    value = json.dumps(fields | changes, ensure_ascii=escaped).encode(errors="surrogatepass")
    if inserted:
        place %= len(value) + 1
        value = value[:place] + inserted + value[place:]
    assert outcome(decode_decision, value) == outcome(decode_with_model, value)


def test_msgspec_still_needs_utf8_checked_for_it():
    class Nothing(msgspec.Struct):
        pass

    assert msgspec.json.decode(b'{"skipped": "\xff"}', type=Nothing) == Nothing()
