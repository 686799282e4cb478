"""What `send` and `reconcile` publish, folded as the service would."""

import os
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.client.reconcile import Comparison, Difference, correction
from stopcert.client.sending import events_of
from stopcert.core.entries import CLEARED, CODES, NOT_RELEVANT, RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.files.coding import open_coding
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import read_decisions
from stopcert.wire.decisions import MAX_REVISION
from stopcert.wire.times import checked_time, sending_order, to_micros

NOW = 1_780_000_000_000_000
DAY = "2026-03-02"
ROWS = st.lists(
    st.tuples(st.sampled_from("abc"), st.sampled_from(list(CODES)), st.sampled_from(["2026-03-01", DAY])),
    min_size=1,
    max_size=10,
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path, saved = tmp_path_factory.mktemp("sending") / "review.csv", count(1_775_000_000)

    def review(rows, header=("document_id", "decision", "reviewed_at")):
        path.write_text("".join(",".join(map(str, row[: len(header)])) + "\n" for row in (header, *rows)))
        os.utime(path, (next(saved),) * 2)
        return read_decisions([open_coding(path, ReadOptions())], ReadOptions(), "m")

    return review


def fold(events, documents=None):
    documents = Documents() if documents is None else documents
    for event in events:
        row = event.document_id, CODES[event.decision], to_micros(event.reviewed_at), event.revision
        documents.decide(Decisions("m", *([cell] for cell in row)).effective())
    return documents


def codes(documents):
    current = documents.current()
    return dict(zip(current.document_ids, current.codes, strict=True))


def first_coded(events):
    return list(dict.fromkeys(each.document_id for each in events if each.decision in ("relevant", "not_relevant")))


@settings(max_examples=60)
@given(ROWS)
def test_a_send_keeps_every_row_and_agrees_with_check_on_codes_and_order(read, rows):
    review = read(rows)
    sent, checked = list(events_of(review, "m", NOW)), list(review.events("m"))
    assert codes(fold(sent)) == codes(fold(checked))
    assert first_coded(sent) == first_coded(checked)
    by_revision = sorted(sent, key=lambda each: (each.reviewed_at, each.revision))
    assert [(each.document_id, each.decision) for each in by_revision] == [
        (each.document_id, each.decision) for each in checked
    ]


@settings(max_examples=60)
@given(ROWS, ROWS, st.booleans(), st.booleans(), st.integers(0, 20))
def test_a_history_sent_again_with_rows_in_front_never_changes_what_stood(read, rows, front, timed, old, failed_at):
    header = ("document_id", "decision", "reviewed_at")[: 2 + timed]
    first = read(rows, header)
    documents = fold(first.events("m") if old else events_of(first, "m", NOW))
    stood = codes(documents)
    longer = read([*((f"new-{each}", *rest) for each, *rest in front), *rows], header)
    halfway, repeated = (list(events_of(longer, "m", NOW + seconds * 10**6)) for seconds in (1, 2))
    for event in halfway[:failed_at] + repeated:
        assert stood.items() <= codes(fold([event], documents)).items()
    assert codes(documents) == codes(fold(longer.events("m")))


def test_an_overturn_on_the_same_day_stands_from_a_second_file_or_from_the_platform(read):
    first = read([("a", "relevant", DAY), ("b", "relevant", DAY), ("c", "relevant", DAY)])
    documents = fold(events_of(first, "m", NOW))
    [overturn] = events_of(read([("c", "cleared", DAY)]), "m", NOW + 1000)
    assert codes(fold([overturn], documents))["c"] == CLEARED
    later = overturn.model_copy(update={"decision": "relevant", "revision": sending_order(NOW // 1000 + 2, 0)})
    assert codes(fold([later], documents))["c"] == RELEVANT


def test_a_files_own_revisions_count_even_where_they_look_like_row_numbers(read):
    header = ("document_id", "decision", "reviewed_at", "revision")
    assert [each.revision for each in events_of(read([("a", 1, DAY, 1)], header), "m", NOW)] == [1]
    sent = events_of(read([("a", 0, DAY, 1), ("a", 1, DAY, 7), ("a", "cleared", DAY, 3)], header), "m", NOW)
    assert [(each.decision, each.revision) for each in sent] == [("relevant", 7), ("not_relevant", 1), ("cleared", 3)]


@pytest.mark.parametrize("revision", [-(2**63), 0, 7, MAX_REVISION])
@pytest.mark.parametrize("moment", [0, NOW])
@pytest.mark.parametrize(("has", "wanted"), [(RELEVANT, CLEARED), (RELEVANT, NOT_RELEVANT), (CLEARED, RELEVANT)])
def test_a_correction_overrules_whatever_stands_and_no_more(has, wanted, moment, revision):
    documents = Documents()
    documents.decide(Decisions("m", ["a"], [has], [moment], [revision]))
    exported = (wanted, moment, 0) if wanted and moment else (wanted, -1, 0) if wanted else None
    event = correction("m", Difference("a", "recoded", (has, moment, revision), exported))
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
