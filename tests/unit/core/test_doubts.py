"""An overturn that loses only by the way in which it was dated or numbered holds a stop back."""

from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.client.matters.reconcile import Difference, correction
from stopcert.core.entries import CODES, Close, Decisions, Switch
from stopcert.evidence.format.contents import NotVerifiedError
from stopcert.evidence.gather import gather
from stopcert.wire.times import sending_order, to_micros
from tests.histories import POSITIVES, History, kinds, population_pieces

HOUR = 3600 * 10**6
MIDNIGHT = 1_772_323_200 * 10**6


def sent(hour, decision, at=None, revision=None, document="p0"):
    """A decision as intake logs it. `hour` is when it was sent, and `at` the hour that it states."""
    millis = int(MIDNIGHT + hour * HOUR) // 1000
    order, time = sending_order(millis, 7), millis * 1000 if at is None else int(MIDNIGHT + at * HOUR)
    return Decisions("m", [document], [CODES[decision]], [time], [order if revision is None else revision], [order])


# Each is a coding, and the overturn that followed it.
IN_DOUBT = {
    "date alone": (sent(9, "relevant", at=8.9), sent(10, "cleared", at=0)),
    "date alone, west of UTC": (sent(26, "relevant", at=25.9), sent(27, "cleared", at=0)),
    "local time, then no time": (sent(1, "relevant", at=10), sent(2, "cleared")),
    "local time, then UTC": (sent(1, "relevant", at=10), sent(2, "cleared", at=1.99)),
    "tomorrow's date, then no time": (sent(20, "relevant", at=24), sent(21, "cleared")),
    "a revision on the overturn alone": (sent(9, "relevant", at=0), sent(10, "cleared", at=0, revision=2)),
    "a retry with a revision and no time": (sent(11, "relevant", revision=1), sent(10, "cleared", revision=2)),
    "the same, over a timed overturn": (sent(11, "relevant", revision=1), sent(10, "cleared", 9.9, revision=2)),
}
# Each is a coding, and a clearing that is plainly the earlier.
PLAIN = {
    "sent late": (sent(9, "relevant", at=8.9), sent(10, "cleared", at=8)),
    "sent late in local time": (sent(1, "relevant", at=10), sent(2, "cleared", at=9)),
    "yesterday's date": (sent(20, "relevant", at=24), sent(21, "cleared", at=0)),
    "a date alone, sent first": (sent(9, "relevant", at=8.9), sent(8, "cleared", at=0)),
    "a date alone, two days before": (sent(49, "relevant", at=48.9), sent(50, "cleared", at=0)),
    "a higher revision, an earlier time": (sent(9, "relevant", 8.9, 1), sent(10, "cleared", 8, 2)),
    "a row that `send` means to lose": (sent(9, "relevant", at=0), sent(10, "cleared", at=0, revision=-1)),
    "a correction": (sent(10, "relevant", at=0), sent(9, "cleared", at=0, revision=sent(8, "cleared").sent[0])),
}


def one_short(**terms):
    history = History()
    history.fold(Switch("m"))
    history.register(**terms)
    history.code(POSITIVES[1:28])
    return history


def folded(history, entries):
    for entry in entries:
        history.fold(entry)
    return history


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("case", IN_DOUBT)
def test_a_stop_that_needs_a_doubted_coding_waits_in_either_order_of_arrival(case, step):
    history = folded(one_short(), IN_DOUBT[case][::step])
    standing = history.standing
    assert (history.settle(), standing.found, standing.waiting_for) == ([], 28, "reconciliation")
    assert (standing.watchable_bound, standing.warnings[0].startswith("For 1 document, the dates")) == (None, True)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("case", PLAIN)
def test_a_clearing_that_is_plainly_the_earlier_holds_nothing_back(case, step):
    history = folded(one_short(), PLAIN[case][::step])
    assert (kinds(history.settle()), history.standing.warnings) == (["stop-certified"], ())


def test_enough_other_positives_certify_and_the_certificate_needs_no_warning():
    history = folded(one_short(), IN_DOUBT["date alone"])
    history.code(["p28"])
    [event] = history.settle()
    assert (kinds([event]), event.data.warnings) == (["stop-certified"], None)


def test_a_recode_is_in_doubt_only_where_the_code_decides_what_is_found():
    pair = sent(9, "relevant", at=8.9), sent(10, "not_relevant", at=0)
    assert folded(one_short(), pair).standing.waiting_for == "input_to_settle"
    assert folded(one_short(found_when="coded_relevant"), pair).standing.waiting_for == "reconciliation"


@pytest.mark.parametrize(
    ("later", "waits_for"),
    [
        (sent(3, "relevant", at=12), "input_to_settle"),
        (sent(3, "relevant"), "input_to_settle"),
        (sent(3, "cleared", at=12), None),
        (sent(3, "relevant", at=10), "reconciliation"),
        (sent(30, "relevant", at=10), "reconciliation"),
        (sent(1.5, "relevant", at=10.5), "reconciliation"),
    ],
)
def test_a_later_decision_ends_the_doubt_but_a_repeat_or_an_earlier_one_does_not(later, waits_for):
    assert folded(one_short(), [*IN_DOUBT["local time, then no time"], later]).standing.waiting_for == waits_for


def test_no_order_of_arrival_certifies_over_the_last_decision():
    coding, overturn = IN_DOUBT["local time, then no time"]
    for entries in permutations([sent(0.5, "not_relevant", at=9.5), coding, coding, overturn]):
        assert folded(one_short(), entries).settle() == []


def reconciled(history, hour, decision):
    """Folds the correction that an undated export, taken at `hour`, makes to p0."""
    now, current = int(MIDNIGHT + hour * HOUR), history.matter.documents.current()
    at = current.document_ids.index("p0")
    standing = current.codes[at], current.times[at], current.revisions[at]
    doubt = next((each.overturn[:3] for each in history.matter.doubts.by_number.values()), None)
    exported = None if decision == "cleared" else (CODES[decision], standing[1], 0)
    event = correction("m", Difference("p0", "recoded", standing, exported, doubt), now)
    order = sending_order(now // 1000, 7)
    history.fold(Decisions("m", ["p0"], [CODES[decision]], [to_micros(event.reviewed_at)], [event.revision], [order]))
    return history


@pytest.mark.parametrize("case", IN_DOUBT)
@pytest.mark.parametrize(("decision", "events"), [("relevant", ["stop-certified"]), ("cleared", [])])
def test_reconciling_ends_every_doubt(case, decision, events):
    history = reconciled(folded(one_short(), IN_DOUBT[case]), 50, decision)
    assert (kinds(history.settle()), history.standing.warnings) == (events, ())


@pytest.mark.parametrize(("at", "hour"), [(8.9, 10), (18.1, 10), (0, 50)])
@pytest.mark.parametrize("decision", ["cleared", "not_relevant"])
def test_a_repeat_does_not_undo_a_correction_but_a_new_coding_does(at, hour, decision):
    history = folded(one_short(found_when="coded_relevant"), [sent(9, "relevant", at)])
    reconciled(history, hour, decision).fold(sent(hour + 1, "relevant", at))
    assert (history.settle(), history.standing.found, history.standing.warnings) == ([], 27, ())
    history.fold(sent(hour + 2, "relevant", at + hour - 8))
    assert kinds(history.settle()) == ["stop-certified"]


@pytest.mark.parametrize(("at", "revision"), [(0, None), (0, 1), (None, None), (None, 1)])
def test_a_new_coding_on_the_day_of_a_correction_counts(at, revision):
    history = reconciled(folded(one_short(), [sent(9, "relevant", at, revision)]), 10, "cleared")
    history.fold(sent(11, "relevant", at, revision and 3))
    assert kinds(history.settle()) == ["stop-certified"]


def test_an_overturn_that_loses_to_a_correction_of_its_own_time_is_in_doubt():
    confirmed = reconciled(folded(one_short(), IN_DOUBT["a revision on the overturn alone"]), 11, "relevant")
    confirmed.fold(sent(12, "cleared", at=0, revision=3))
    recoded = reconciled(folded(one_short(), [sent(9, "relevant", at=8.9)]), 11, "not_relevant")
    recoded.fold(sent(12, "cleared", at=8.9))
    for history in (confirmed, recoded):
        assert (history.settle(), history.standing.waiting_for) == ([], "reconciliation")
        assert (reconciled(history, 13, "cleared").standing.found, history.standing.warnings) == (27, ())


def test_a_retry_does_not_undo_the_correction_of_a_numbered_coding_with_no_time():
    history = reconciled(folded(one_short(), IN_DOUBT["a retry with a revision and no time"]), 12, "cleared")
    history.fold(sent(13, "relevant", revision=1))
    assert (history.settle(), history.standing.waiting_for) == ([], "reconciliation")


def test_a_certificate_in_doubt_is_neither_closed_nor_exported():
    coding, overturn = IN_DOUBT["date alone"]
    history = folded(one_short(), [coding])
    history.settle()
    folded(history, [overturn, Close("m", 1)]).settle()
    assert (history.standing.state, history.standing.waiting_for) == ("certified", "reconciliation")
    with pytest.raises(NotVerifiedError, match="stopcert reconcile"):
        gather(history.entries, "topics")
    history.fold(sent(11, "relevant", at=11))
    history.settle()
    assert (history.standing.state, history.standing.warnings) == ("closed", ())


def test_a_certificate_is_not_reinstated_on_a_doubted_document_that_is_no_positive():
    history = one_short()
    history.code(["p0", "other"])
    history.settle()
    history.code(["p0"], "cleared")
    history.settle()
    folded(history, [sent(9, "relevant", 8.9, document="other"), sent(10, "cleared", 0, document="other")])
    history.code(["p0"])
    assert (history.settle(), history.standing.waiting_for) == ([], "reconciliation")


def test_an_audit_waits_on_any_doubted_document():
    history, ids = History(), [f"d{number}" for number in range(60)]
    history.send(population_pieces(["p0", *ids]))
    history.code(ids[:55])
    history.ask(0)
    folded(history, IN_DOUBT["date alone"])
    assert kinds(history.settle()) == ["audit-amended"]
    assert (history.settle(), history.standing.waiting_for) == ([], "reconciliation")
    history.fold(sent(11, "relevant", at=11))
    assert kinds(history.settle()) == ["stop-certified"]


@settings(max_examples=150)
@given(
    st.lists(
        st.builds(
            sent,
            st.sampled_from([1, 2, 3, 20]),
            st.sampled_from(["cleared", "not_relevant", "relevant"]),
            st.sampled_from([None, 0, 1e-9, 0.5, 10, 24]),
            st.sampled_from([None, None, 1, 2, 2**62]),
            st.sampled_from(["p0", "x"]),
        ),
        max_size=8,
    )
)
def test_the_doubts_do_not_depend_on_how_decisions_were_cut_into_entries(entries):
    whole = Decisions("m")
    for entry in entries:
        whole.extend(entry)
    assert folded(one_short(), [whole]).matter.doubts == folded(one_short(), entries).matter.doubts
