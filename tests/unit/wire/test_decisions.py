import json
from itertools import permutations

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.core.entries import RELEVANT, SAMPLE_CODING
from stopcert.wire.decision_columns import decode_columns
from stopcert.wire.decisions import decode_with_model
from tests.bad_records import BAD_DECISIONS, decision, nested
from tests.columns import by_record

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
    assert decode_with_model(value) == expected
    assert shortcut([value]) in ([expected], [None])


def shortcut(values):
    """None for each value that it leaves to the model."""
    return [decisions and decisions[0] for decisions in by_record(decode_columns(values))]


def assert_agreement(values):
    for value, row in zip(values, shortcut(values), strict=True):
        assert row is None or row == decode_with_model(value)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)
usual = st.fixed_dictionaries(
    {
        "matter_id": st.text(min_size=1),
        "document_id": st.text(min_size=1) | st.integers() | st.sampled_from(["é" * 512, "é" * 513, "\u2003", "\x1f"]),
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


@st.composite
def values(draw):
    fields = draw(usual) | draw(st.dictionaries(names, anything, max_size=1))
    value = json.dumps(fields, ensure_ascii=draw(st.booleans())).encode(errors="surrogatepass")
    place = draw(st.integers(0, 999)) % (len(value) + 1)
    return value[:place] + draw(st.just(b"") | damage) + value[place:]


@settings(max_examples=600)
@given(st.lists(values(), min_size=1, max_size=4))
def test_the_shortcut_agrees_with_the_model(batch):
    assert_agreement(batch)


@pytest.mark.parametrize("fraction", ["", ".5", ".123", ".123456", ".123456789"])
@pytest.mark.parametrize("zone", ["", "Z", "+05:30", "-23:59"])
def test_the_shortcut_reads_every_usual_time_and_no_wrong_one(fraction, zone):
    days = ["2026-03-01", "2024-02-29", "2000-02-29", "1969-12-31", "0001-01-01", "9999-12-31"]
    times = [f"{day}T23:59:59{fraction}{zone}" for day in days]
    assert None not in shortcut([decision(reviewed_at=time) for time in times])
    changed = [time[:at] + new + time[at + 1 :] for time in times for at in range(len(time)) for new in "01369:-+ é"]
    assert_agreement([decision(reviewed_at=time) for time in [*times, *changed, ""]])


def test_the_shortcut_takes_the_neighbours_of_a_bad_record_and_never_joins_records():
    halves = [decision()[:20], decision()[20:], decision() + b"\n" + decision()]
    bad = [*(value or b"" for value, reason in BAD_DECISIONS if reason != "future_time"), *halves]
    rows = shortcut([value for each in bad for value in (each, decision(document_id=7))])
    assert rows == [None, ("m", "7", RELEVANT, None, None)] * len(bad)


@pytest.mark.parametrize("field", ["matter_id", "document_id"])
def test_blank_and_integer_ids_may_come_in_any_order(field):
    for ids in permutations([" ", 7, "x"]):
        rows = shortcut([decision(**{field: each}) for each in ids])
        assert [row is None for row in rows] == [each == " " for each in ids]


def test_msgspec_still_needs_utf8_checked_for_it():
    class Nothing(msgspec.Struct):
        pass

    assert msgspec.json.decode(b'{"skipped": "\xff"}', type=Nothing) == Nothing()
