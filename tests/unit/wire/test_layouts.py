"""A value that is read by its layout gives what the definition gives."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stopcert.wire.decision_columns import plain_fitter, read_plain_alike
from stopcert.wire.decisions import decode_with_model
from stopcert.wire.fitting import FEWEST_VALUES, read_alike
from tests.bad_records import BAD_DECISIONS, decision
from tests.columns import by_record, damaged, spans

EXAMPLES = [
    decision(),
    decision(matter_id=7, document_id=120, revision=10, purpose="review", reviewed_at="2026-03-01T09:30:00.25+01:00"),
    decision(purpose="sample", revision=None, score=0.25, tags=["a", 1, -2, 1e9, True], by={"decision": "cleared"}),
    decision(document_id="D" * 130, note="{[a]}").replace(b", ", b",").replace(b": ", b":"),
    json.dumps(json.loads(decision(decision="cleared", x="y" * 300)), indent=2).encode() + b"\r\n",
]


def by_layout(values, example):
    """None for each value that it leaves to a parser."""
    fitter = plain_fitter(example)
    return [decisions and decisions[0] for decisions in by_record(read_alike(spans(values), lambda _: fitter))]


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_no_small_change_to_a_value_is_misread(example):
    values = damaged(example)
    random.Random(1).shuffle(values)
    read = {value: row for value, row in zip(values, by_layout(values, example), strict=True) if row}
    assert read == {value: decode_with_model(value) for value in read}
    assert len(set(read.values())) > 10


def test_bad_records_are_left_and_their_neighbours_are_read():
    bad = [value or b"" for value, reason in BAD_DECISIONS if reason != "future_time"]
    rows = by_layout([value for each in bad for value in (each, *[decision()] * 10)], decision())
    assert rows == [None, *[decode_with_model(decision())] * 10] * len(bad)


def test_two_halves_of_a_value_are_never_joined():
    halves = [half for cut in range(1, len(decision())) for half in (decision()[:cut], decision()[cut:])]
    assert not any(by_layout(halves * 3, decision()))


@pytest.mark.parametrize("length", [1, 7, 8, 9, 15, 16, 17, 127, 128, 129, 144, 145, 512, 513, 2047, 5000])
def test_an_id_of_any_length_is_read_whole_or_left(length):
    values = [decision(matter_id="m" * (length - 1) + last, document_id="d" * length) for last in "ab" * FEWEST_VALUES]
    assert by_layout(values, decision()) == [decode_with_model(value) if length <= 512 else None for value in values]


def test_revisions_are_exact_up_to_their_limit():
    revisions = [0, 9, 10, 10**18, 2**63 - 1, 2**63, 10**19 - 1, 2**64 + 5] * FEWEST_VALUES
    rows = by_layout([decision(revision=revision) for revision in revisions], decision(revision=1))
    assert [row and row[4] for row in rows] == [revision if revision < 2**63 else None for revision in revisions]


@pytest.mark.parametrize(
    "example",
    [
        decision()[:-1] + b', "decision": "cleared"}',
        decision()[:-1] + b', "d\\u0065cision": "cleared"}',
        decision(revision=-1),
        decision(tags=list(range(100))),
    ],
    ids=["repeated name", "escaped name", "signed number", "many fields"],
)
def test_some_valid_values_give_no_layout(example):
    assert decode_with_model(example)
    assert plain_fitter(example) is None


def test_a_few_producers_layouts_are_all_found():
    values = EXAMPLES[:3] * FEWEST_VALUES
    assert by_record(read_plain_alike(spans(values))) == [[decode_with_model(value)] for value in values]


texts = st.sampled_from([b"", b"a", b"a\0", b"b", b"12345678", b"123456789", b"x" * 128, b"x" * 129]) | st.binary()


@given(st.lists(st.tuples(texts, texts)))
def test_spans_pack_group_and_compare_as_their_bytes_do(pairs):
    left, right = [first for first, _ in pairs], [second for _, second in pairs]
    distinct, places = spans(left).distinct()
    assert [distinct[place] for place in places] == left
    assert spans(left + right)[: len(left)].packed().data == b"".join(left)
    assert spans(left).equals(spans(right)).tolist() == [one == other and len(one) <= 128 for one, other in pairs]
