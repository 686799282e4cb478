"""Plain reviewed documents, which the default mapping reads."""

import json
from datetime import datetime
from itertools import permutations

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.core.entries import RELEVANT, SAMPLE_CODING
from tests.arrivals import outcome, plain_reader, read_together
from tests.bad_records import BAD_DECISIONS, decision, nested
from tests.platforms import Sent

PLAIN = plain_reader()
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
    assert PLAIN.read(Sent(value)) == [expected]
    in_batch([value])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"decision": "Relevant"}, "unknown_decision"),
        ({"decision": ["relevant"]}, "unknown_decision"),
        ({"purpose": "gold"}, "invalid_field"),
        ({"purpose": "Sample"}, "invalid_field"),
        ({"reviewed_at": ""}, "invalid_field"),
        ({"reviewed_at": " "}, "invalid_field"),
    ],
)
def test_the_default_mapping_is_as_strict_as_the_schema(fields, reason):
    assert (outcome(PLAIN, Sent(decision(**fields))), in_batch([decision(**fields)])) == (reason, [False])


def in_batch(values):
    return read_together(PLAIN, list(map(Sent, values)))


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
        "reviewed_at": (st.datetimes() | st.datetimes(datetime(1979, 1, 1), datetime(2026, 1, 1))).map(
            lambda moment: moment.isoformat()
        ),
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
def test_a_batch_agrees_with_the_definition(batch):
    in_batch(batch)


@pytest.mark.parametrize("fraction", ["", ".5", ".123", ".123456", ".123456789"])
@pytest.mark.parametrize("zone", ["", "Z", "+05:30", "-23:59"])
def test_a_batch_reads_every_usual_time_and_no_wrong_one(fraction, zone):
    days = ["2026-03-01", "2024-02-29", "2000-02-29", "1980-01-02", "2025-12-31"]
    times = [f"{day}T23:59:59{fraction}{zone}" for day in days]
    assert all(in_batch([decision(reviewed_at=time) for time in times]))
    changed = [time[:at] + new + time[at + 1 :] for time in times for at in range(len(time)) for new in "01369:-+ é"]
    for time in [*changed[::2], "", "17120112T00123", "2026-W01-1T00:00:00"]:
        in_batch([decision(reviewed_at=times[0]), decision(reviewed_at=time)])


def test_a_batch_takes_the_neighbours_of_a_bad_record_and_never_joins_records():
    halves = [decision()[:20], decision()[20:], decision() + b"\n" + decision()]
    for bad in [*(value for value, _ in BAD_DECISIONS if b'"document_id": true' not in (value or b"")), *halves]:
        assert in_batch([decision(document_id=7), bad, decision()]) == [True, False, True]


@pytest.mark.parametrize("field", ["matter_id", "document_id"])
def test_blank_and_integer_ids_may_come_in_any_order(field):
    for ids in permutations([" ", 7, "x"]):
        assert in_batch([decision(**{field: each}) for each in ids]) == [each != " " for each in ids]


def test_msgspec_still_needs_utf8_checked_for_it():
    class Nothing(msgspec.Struct):
        pass

    assert msgspec.json.decode(b'{"skipped": "\xff"}', type=Nothing) == Nothing()
