"""What a standings row says of a matter's past, and of its way to a certificate."""

from decimal import Decimal

import pytest

from stopcert.core.entries import Close, Settled, Switch
from stopcert.core.history import MAX_MILESTONES
from stopcert.wire.standing_row import decode_row, encode_row, row_of
from tests.histories import POSITIVES, History, kinds, population_pieces


def background(history):
    return decode_row(encode_row(row_of(history.matter, "log", 0))).background


@pytest.fixture
def history():
    history = History()
    history.fold(Switch("m"))
    return history


@pytest.fixture
def certified(history):
    history.register()
    history.code(["a", "b", "c", *POSITIVES[:28]])
    history.code(["c"], "cleared")
    history.fold(Settled("m", 5000, "stop"))
    return history


def test_a_certificate_is_dated_by_its_issue_and_not_by_the_decision_that_earned_it(certified):
    assert (background(certified).latest("certified").time, certified.matter.issued.time) == (5000, 32)


@pytest.mark.parametrize("late", [False, True])
def test_a_log_with_no_settled_entry_does_not_say_when_a_certificate_was_issued(late):
    history = History()
    for step in (history.register, lambda: history.code(POSITIVES))[:: -1 if late else 1]:
        step()
    assert [(each.kind, each.time is None) for each in background(history).history] == [
        ("registered", False),
        ("certified", True),
    ]


def test_reversals_are_counted_from_the_certificate_on(certified):
    assert background(certified).reversals_since == 0
    certified.code(["a", "b"], "cleared")
    assert background(certified).reversals_since == 2


def test_a_withdrawal_counts_down_to_its_reinstatement_and_names_no_document(certified):
    certified.code(["a", "p0"], "cleared")
    certified.fold(Settled("m", 6000, "withdrawal"))
    now = background(certified)
    assert (now.latest("withdrawn").time, now.latest("withdrawn").cause) == (6000, "decision_changed")
    assert (now.to_find_again, now.reversals_since, now.risk_taken) == (2, None, Decimal("0.05"))
    assert b'"p0"' not in encode_row(row_of(certified.matter, "log", 0))
    certified.code(["p0"])
    certified.settle()
    assert (background(certified).to_find_again, background(certified).reversals_since) == (1, None)
    certified.code(["a"])
    certified.settle()
    certified.fold(Close("m", 0))
    certified.settle()
    now = background(certified)
    assert [each.kind for each in now.history[2:]] == ["withdrawn", "advised", "reinstated", "closed"]
    assert (now.to_find_again, now.reversals_since) == (None, 0)


def test_a_flood_of_refusals_leaves_the_row_small_and_the_withdrawal_in_it(certified):
    certified.code(["p0"], "cleared")
    certified.settle()
    for number in range(100):
        certified.register(sample_id=f"{number}" + "x" * 500)
    now = background(certified)
    assert [each.kind for each in now.history[:4]] == ["registered", "certified", "withdrawn", "refused"]
    assert (len(now.history), now.milestones_dropped) == (MAX_MILESTONES, 103 - MAX_MILESTONES)
    assert now.history[-1].sample_id.startswith("99x")
    assert len(encode_row(row_of(certified.matter, "log", 0))) < 4000


@pytest.mark.parametrize(("found", "first_round"), [(3, 0), (40, 0), (40, 30), (150, 10)])
def test_the_draws_that_an_audit_is_said_to_need_are_just_enough(history, found, first_round):
    def draw(size):
        history.ask(size)
        return [each for event in history.settle() for each in event.data.document_ids]

    ids = [f"d{number:03}" for number in range(900)]
    history.send(population_pieces(ids))
    history.code(ids[:found])
    drawn = draw(first_round + 1)
    assert background(history).clean_draws_needed is None
    history.code(drawn[:1])
    history.code(drawn[1:], "not_relevant")
    *most, last = draw(background(history).clean_draws_needed)
    history.code(most, "not_relevant")
    assert history.settle() == []
    history.code([last], "not_relevant")
    assert kinds(history.settle()) == ["stop-certified"]
    assert [each.round for each in background(history).history] == [1, 2, None]
