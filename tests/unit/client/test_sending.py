"""What `send` and `reconcile` publish, folded as the service would."""

import os
from collections import Counter
from itertools import count, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.client.matters.reconcile import Comparison, Difference, correction
from stopcert.client.matters.sending import events_of
from stopcert.core.entries import CLEARED, CODES, NOT_RELEVANT, RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.files.coding import open_coding
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import read_decisions
from stopcert.wire.decisions import MAX_REVISION
from stopcert.wire.times import checked_time, sending_order, to_micros
from tests.as_events import as_events

NOW = 1_780_000_000_000_000
DAY = "2026-03-02"
TIMED = ("document_id", "decision", "reviewed_at")
ROWS = st.lists(
    st.tuples(st.sampled_from("abc"), st.sampled_from(list(CODES)), st.sampled_from(["2026-03-01", DAY])),
    min_size=1,
    max_size=10,
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path, saved = tmp_path_factory.mktemp("sending") / "review.csv", count(1_775_000_000)

    def review(rows, header=TIMED):
        path.write_text("".join(",".join(map(str, row[: len(header)])) + "\n" for row in (header, *rows)))
        os.utime(path, (next(saved),) * 2)
        return read_decisions([open_coding(path, ReadOptions())], ReadOptions(), "m")

    return review


def sent(review, at=NOW):
    """The events of a send, with the revisions that intake gives them."""
    return [
        each.model_copy(update={"revision": sending_order(at // 1000, offset)}) if each.revision is None else each
        for offset, each in enumerate(events_of(review, "m"))
    ]


def fold(events, documents=None):
    documents = Documents() if documents is None else documents
    for event in events:
        row = event.document_id, CODES[event.decision], to_micros(event.reviewed_at), event.revision
        documents.decide(Decisions("m", *([cell] for cell in row)).effective())
    return documents


def codes(documents):
    current = documents.current()
    return dict(zip(current.document_ids, current.codes, strict=True))


def places(events):
    """The order in which the documents were first coded, with the last word on each that was recoded relevant."""
    events, first, last = list(events), {}, {}
    for place, each in enumerate(events):
        if each.decision in ("relevant", "not_relevant"):
            first.setdefault(each.document_id, place)
            last[each.document_id] = place
    stands = codes(fold(events))
    marks = [(place, each, "first") for each, place in first.items()]
    marks += [
        (last[each], each, "recoded")
        for each, place in first.items()
        if events[place].decision == "not_relevant" and stands[each] == RELEVANT
    ]
    return [mark[1:] for mark in sorted(marks)]


@settings(max_examples=60)
@given(ROWS, st.booleans())
def test_a_send_keeps_every_row_and_agrees_with_check_on_codes_and_order(read, rows, timed):
    review = read([(*row[:2], DAY) for row in rows], TIMED[: 2 + timed])
    events, checked = sent(review), as_events(review)
    assert codes(fold(events)) == codes(fold(checked))
    assert places(events) == places(checked)
    assert not Counter(row[:2] for row in rows) - Counter((each.document_id, each.decision) for each in events)


@settings(max_examples=60)
@given(ROWS, ROWS, st.booleans(), st.booleans(), st.integers(0, 20))
def test_a_history_sent_again_with_rows_in_front_leaves_what_stood(read, rows, front, timed, old, failed_at):
    first = read(rows, TIMED[: 2 + timed])
    documents = fold(as_events(first) if old else sent(first))
    stood = codes(documents)
    longer = read([*((f"new-{each}", *rest) for each, *rest in front), *rows], TIMED[: 2 + timed])
    for at in (NOW + 10**6, NOW + 2 * 10**6):
        for count_sent, (event, following) in enumerate(pairwise([*sent(longer, at), None])):
            if not stood.items() <= codes(fold([event], documents)).items():
                # Under a new date, a first coding that was overturned to relevant stands until the very next record.
                assert (timed, event.decision) == (False, "not_relevant")
                assert (following.document_id, following.decision) == (event.document_id, "relevant")
            elif count_sent >= failed_at and at == NOW + 10**6:
                break
    assert codes(documents) == codes(fold(as_events(longer)))


def test_a_coding_that_the_same_day_takes_back_never_counts_on_the_way(read):
    documents = Documents()
    for event in sent(read([("a", "relevant", DAY), ("b", "undecided", DAY), ("a", "cleared", DAY)])):
        assert fold([event], documents).counts.reviewed == 0


def test_an_overturn_in_a_second_file_of_the_same_day_stands(read):
    first = read([("a", "relevant", DAY), ("b", "relevant", DAY), ("c", "relevant", DAY)])
    for earlier in (sent(first), as_events(first)):
        assert codes(fold([*earlier, *sent(read([("c", "cleared", DAY)]), NOW + 1000)]))["c"] == CLEARED


def test_a_files_own_revisions_count_even_where_they_look_like_row_numbers(read):
    header = (*TIMED, "revision")
    assert [each.revision for each in sent(read([("a", 1, DAY, 1)], header))] == [1]
    events = sent(read([("a", 1, DAY, 1), ("a", 0, DAY, 7), ("a", "cleared", DAY, 3)], header))
    assert [(each.decision, each.revision) for each in events] == [("not_relevant", 7), ("relevant", 1), ("cleared", 3)]


@pytest.mark.parametrize("revision", [-(2**63), 0, 7, MAX_REVISION])
@pytest.mark.parametrize("moment", [0, NOW])
@pytest.mark.parametrize(("has", "wanted"), [(RELEVANT, CLEARED), (RELEVANT, NOT_RELEVANT), (CLEARED, RELEVANT)])
def test_a_correction_overrules_whatever_stands_and_no_more(has, wanted, moment, revision):
    documents = Documents()
    documents.decide(Decisions("m", ["a"], [has], [moment], [revision]))
    exported = (wanted, moment, 0) if wanted and moment else (wanted, -1, 0) if wanted else None
    event = correction("m", Difference("a", "recoded", (has, moment, revision), exported), NOW)
    checked_time(to_micros(event.reviewed_at), NOW)
    assert codes(fold([event], documents)) == {"a": wanted}
    if moment and revision in (0, 7):
        documents.decide(Decisions("m", ["a"], [has], [moment], [revision + 1]))
        assert codes(documents) == {"a": has}


@pytest.mark.parametrize(
    ("kind", "differing", "reviewed", "doubted"),
    [
        ("absent", 5, 30, False),
        ("absent", 6, 30, True),
        ("absent", 3, 3, True),
        ("absent", 101, 10**6, True),
        ("blank", 20, 30, False),
        ("blank", 21, 30, True),
        ("recoded", 100, 1000, False),
        ("recoded", 101, 1000, True),
        ("missing", 1000, 0, False),
    ],
)
def test_an_export_that_would_undo_much_of_a_review_is_doubted(kind, differing, reviewed, doubted):
    assert bool(Comparison([Difference("a", kind, None, None)] * differing, [], reviewed, 0).doubt) is doubted
