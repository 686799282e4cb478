"""Verdicts on settled input: the settled entry, reinstatement, ranks by time, and lost input."""

from dataclasses import replace
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.core.entries import Acknowledged, Close, DeadLetters, InputLost, InputMissing, Loss, Settled, Switch
from stopcert.core.settling import fold_history, interleaved
from stopcert.wire.announcements import announce
from tests import oracle
from tests.histories import POSITIVES, History, decisions, kinds, registration

LOSS = Loss("in", "id", 0, "expired", 5, 9)


def switched():
    history = History()
    history.fold(Switch("m"))
    return history


@pytest.fixture
def history():
    history = switched()
    history.register()
    return history


@pytest.fixture
def certified(history):
    history.code(["other", *POSITIVES[:28]])
    assert kinds(history.settle()) == ["stop-certified"]
    return history


def test_a_stop_waits_for_its_settled_entry_and_the_standing_says_so(history):
    assert history.code(POSITIVES[:28]) == []
    standing = history.standing
    assert (standing.state, standing.waiting_for, standing.watchable_bound) == ("reviewing", "input_to_settle", None)
    history.fold(InputMissing("m", "theirs"))
    assert history.standing.waiting_for == "missing_input"
    assert kinds(history.settle()) == ["stop-certified"]
    assert history.standing.waiting_for is None


def test_a_count_that_the_rest_of_a_backlog_undoes_is_never_certified(history):
    history.code(POSITIVES[:28])
    noted = history.note()
    history.code(["p0"], "cleared")
    assert history.fold(noted) == []
    assert (history.standing.state, history.matter.due) == ("reviewing", None)


def test_a_find_from_after_the_note_does_not_stand_in_for_one_that_the_backlog_undid(history):
    history.code(POSITIVES[:28])
    noted = history.note()
    history.code(["p28"])
    history.code(["p0"], "cleared")
    assert history.fold(noted) == []
    assert kinds(history.settle()) == ["stop-certified"]


def test_a_clearing_that_its_own_restoring_overtook_still_calls_for_a_new_pass(history):
    """The platform never holds 28: it clears p0, finds p27, clears p1 and restores p0. Both clearings lag."""
    history.code(POSITIVES[:27])
    history.fold(decisions([("p27", "relevant", 101, 0)]))
    noted = history.note()
    history.fold(decisions([("p0", "relevant", 103, 0), ("p0", "cleared", 100, 0)]))
    assert history.fold(noted) == []
    history.fold(decisions([("p1", "cleared", 102, 0)]))
    assert history.matter.due is None


def test_a_row_that_is_deleted_and_inserted_twice_withdraws_nothing_though_the_inserts_lag(certified):
    certified.fold(decisions([("p0", "cleared", 100, 0)]))
    noted = certified.note()
    certified.fold(decisions([("p0", "cleared", 102, 0), ("p0", "relevant", 101, 0)]))
    assert certified.fold(noted) == []


def test_an_overtaken_clearing_of_any_certified_document_makes_a_reinstatement_wait(certified):
    certified.code(["p0"], "cleared")
    certified.settle()
    certified.fold(decisions([("p0", "relevant", 101, 0)]))
    noted = certified.note()
    certified.fold(decisions([("other", "relevant", 103, 0), ("other", "cleared", 100, 0)]))
    assert certified.fold(noted) == []
    assert kinds(certified.settle()) == ["stop-certified"]


def test_a_note_on_one_sample_does_nothing_for_the_next():
    history = switched()
    history.register(population_size=100)
    history.code(POSITIVES)
    noted = history.note()
    history.register(POSITIVES[:29], "s2", population_size=200, supersedes="s1", reason="A new load.")
    assert history.fold(noted) == []


def test_a_row_that_is_deleted_and_inserted_withdraws_nothing(certified):
    certified.code(["p0"], "cleared")
    noted = certified.note()
    certified.code(["p0"])
    assert certified.fold(noted) == []
    assert (certified.standing.state, certified.matter.withdrawals) == ("certified", 0)


def test_a_certificate_returns_only_once_all_that_it_rested_on_is_found_again(certified):
    first = certified.events[-1]
    certified.code(["p0", "other"], "cleared")
    assert kinds(certified.settle()) == ["stop-withdrawn"]
    certified.code(["p0"])
    assert kinds(certified.settle()) == ["stop-advised"]
    certified.code(["other"], "not_relevant")
    [again] = certified.settle()
    assert (again.data.state, again.data.reinstates, again.data.stop_rank) == ("certified", first.id, 29)
    assert (again.id != first.id, again.data.joint_confidence) == (True, None)


def test_another_positive_in_place_of_the_cleared_one_only_advises(certified):
    certified.code(["p0"], "cleared")
    certified.settle()
    certified.code(POSITIVES[28:])
    assert kinds(certified.settle()) == ["stop-advised"]
    assert certified.matter.due is None


def test_a_superseded_certificate_never_returns(certified):
    events = certified.register(POSITIVES[:29], "s2", supersedes="s1", reason="Why not.") + certified.settle()
    assert kinds(events) == ["stop-withdrawn", "sample-registered", "stop-advised"]
    assert certified.matter.due is None


def test_a_certificate_that_an_old_log_withdrew_returns_only_after_the_switch():
    history = History()
    history.register()
    history.code(POSITIVES[:28])
    assert kinds(history.code(["p0"], "cleared") + history.code(["p0"])) == ["stop-withdrawn", "stop-advised"]
    history.fold(Switch("m"))
    assert kinds(history.settle()) == ["stop-certified"]


@pytest.mark.parametrize(("named", "state"), [(True, "reviewing"), (False, "closed")])
def test_a_close_does_not_overtake_a_clearing(certified, named, state):
    certified.fold(Close("m", 0, certified.events[-1].id if named else None))
    noted = certified.note()
    certified.code(["p0"], "cleared")
    assert certified.fold(noted) == []
    assert kinds(certified.settle() + certified.settle()) == ["stop-withdrawn"]
    assert (certified.standing.state, certified.standing.stop_rank) == (state, None)


def test_lost_input_holds_a_certificate_until_all_of_it_is_acknowledged(history):
    history.fold(InputLost("m", LOSS))
    history.code(POSITIVES[:28])
    assert (history.settle(), history.standing.waiting_for) == ([], "acknowledgement")
    history.fold(InputLost("m", replace(LOSS, first=10, last=12)))
    history.fold(Acknowledged("m", 0, [LOSS], "Seen before it grew."))
    assert history.settle() == []
    history.fold(Acknowledged("m", 0, [replace(LOSS, last=12)], "Reconciled."))
    history.fold(InputLost("m", LOSS))
    [event] = history.settle()
    assert event.data.warnings == list(history.standing.warnings)
    assert "the loss was acknowledged" in event.data.warnings[0]


def test_a_loss_in_a_remade_topic_is_not_covered_by_an_old_acknowledgement(history):
    for entry in (InputLost("m", LOSS), Acknowledged("m", 0, [LOSS], "r"), InputLost("m", replace(LOSS, topic_id="2"))):
        history.fold(entry)
    history.code(POSITIVES)
    assert history.settle() == []


def test_lost_input_holds_a_close_but_never_a_withdrawal(certified):
    certified.fold(InputLost("m", LOSS))
    certified.fold(Close("m", 0))
    certified.settle()
    assert (certified.standing.state, len(certified.standing.warnings)) == ("certified", 1)
    certified.code(["p0"], "cleared")
    assert kinds(certified.fold(Settled("m", 0, "withdrawal"))) == ["stop-withdrawn"]


def test_a_certificate_warns_of_dead_letters_and_of_more_documents_than_its_population():
    history = switched()
    history.register(population_size=40)
    history.fold(DeadLetters("m", "in", 0, [3]))
    history.code([*POSITIVES, *map(str, range(11))])
    letters, overflow = history.settle()[0].data.warnings
    assert letters.startswith("1 record of this matter could not be read.")
    assert overflow.startswith("More documents are reviewed (41) than the sample's population holds (40).")


# Three of these four positives certify, so short histories reach every kind of event.
FEW, TERMS, REQUIRED = ["a", "b", "c", "d"], {"target": "0.3", "confidence": "0.9"}, 3
found_whens = st.sampled_from(["reviewed", "coded_relevant"])
codes = st.sampled_from(["relevant", "relevant", "relevant", "not_relevant", "cleared", "undecided"])
# Each row's revision is its place in the order of sending.
reviews = st.lists(st.tuples(st.sampled_from([*FEW, "x", "y"]), codes, st.integers(1, 9)), min_size=5, max_size=40).map(
    lambda rows: [(*row, sent) for sent, row in enumerate(rows)]
)


def sealed(found_when):
    history = switched()
    history.fold(registration(FEW, found_when=found_when, **TERMS))
    return history


def rank_by_hand(rows, found_when):
    coded = sorted((row for row in rows if row[1] in ("relevant", "not_relevant")), key=lambda row: row[2:])
    first, last = {row[0]: row for row in reversed(coded)}, {row[0]: row for row in coded}
    reviewed = [first[name][2:] for name in oracle.found_set(rows, "reviewed")]
    finds = [
        (first if found_when == "reviewed" or first[name][1] == "relevant" else last)[name][2:]
        for name in oracle.found_set(rows, found_when) & set(FEW)
    ]
    return sum(key <= sorted(finds)[REQUIRED - 1] for key in reviewed) if len(finds) >= REQUIRED else None


@settings(max_examples=150)
@given(reviews, found_whens, st.data())
def test_the_stop_rank_and_its_time_do_not_depend_on_arrival(review, found_when, data):
    stops = []
    for rows in (review, data.draw(st.permutations(review + review[:5]))):
        history, cut = sealed(found_when), data.draw(st.integers(0, len(rows)))
        history.fold(decisions(rows[:cut]))
        history.fold(decisions(rows[cut:]))
        history.settle()
        assert history.standing.stop_rank == rank_by_hand(review, found_when)
        stops.append(history.matter.issued)
    assert stops[0] == stops[1]


@settings(max_examples=150)
@given(reviews, found_whens, st.sets(st.integers(0, 40), max_size=12))
def test_each_settled_verdict_is_the_one_that_the_found_sets_call_for(review, found_when, cuts):
    singly, batched, basis, spoilt, state = sealed(found_when), sealed(found_when), None, False, "reviewing"
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 40], strict=True):
        batched.fold(decisions(review[start:stop]))
        for row in review[start:stop]:
            singly.fold(decisions([row]))
        assert singly.settle() == batched.settle()
        found = oracle.found_set(review[:stop], found_when)
        if len(found & set(FEW)) < REQUIRED:
            state, spoilt = "reviewing", basis is not None
        elif spoilt and not found >= basis:
            state = "advised"
        else:
            state, spoilt, basis = "certified", False, basis or found
        assert (batched.standing.state, batched.matter.due) == (state, None)
        assert batched.matter == singly.matter


@settings(max_examples=150)
@given(reviews, found_whens, st.integers(1, 40))
def test_a_history_folds_as_if_it_had_settled_after_each_time(review, found_when, size):
    review.sort(key=lambda row: row[2])
    slow, quick, replayed = sealed(found_when), sealed(found_when), sealed(found_when)
    for _, rows in groupby(review, lambda row: row[2]):
        slow.fold(decisions(list(rows)))
        slow.settle()
    pieces = [decisions(review[start : start + size]) for start in range(0, len(review), size)]
    events, settled = fold_history(quick.matter, pieces)
    for entry in interleaved(pieces, settled):
        replayed.fold(entry)
    assert list(map(announce, events)) == slow.events[1:] == replayed.events[1:]
