"""A matter's end of life, and its count of dead letters."""

from dataclasses import replace

import msgspec
import pytest

from stopcert.core.entries import Close, DeadLetters, Replayed
from stopcert.wire.standing_row import row_of
from tests.histories import POSITIVES, History, kinds


@pytest.fixture
def history():
    return History()


@pytest.fixture
def certified(history):
    history.register()
    history.code(["a", *POSITIVES[:28]])
    return history


def close(history, stop_id=None):
    assert history.fold(Close("m", 0, stop_id)) == []


def test_closing_keeps_the_certificate_and_the_standing_and_drops_every_id(certified):
    standing, row = certified.standing, row_of(certified.matter, "log", 0)
    close(certified, certified.events[-1].id)
    assert certified.standing == replace(standing, state="closed")
    closed = row_of(certified.matter, "log", 0)
    assert closed == msgspec.structs.replace(row, standing=certified.standing, background=closed.background)
    assert closed.background.history[:-1] == row.background.history
    assert certified.matter.documents.found_ranks(["a", *POSITIVES], "reviewed") == []
    assert certified.matter.seal.positive_ids == frozenset()


def test_nothing_reopens_a_closed_matter(certified):
    close(certified)
    row = row_of(certified.matter, "log", 0)
    assert certified.code(POSITIVES, "cleared") + certified.code(["b"]) + certified.register() == []
    close(certified)
    certified.fold(DeadLetters("m", "in", 0, [1]))
    assert row_of(certified.matter, "log", 0) == row


def test_a_closed_matter_refuses_a_new_sample_once(certified):
    close(certified)
    again = {"sample_id": "s2", "supersedes": "s1", "reason": "More.", "population_size": 900}
    [event] = certified.register(**again)
    assert (event.data.cause, event.data.state) == ("matter_closed", "closed")
    assert certified.register(**again) == []
    assert certified.standing.stop_rank == 29


def test_a_close_that_loses_the_race_with_a_withdrawal_never_takes_effect(certified):
    certificate = certified.events[-1]
    assert kinds(certified.code(["p0"], "cleared")) == ["stop-withdrawn"]
    close(certified, certificate.id)
    assert certified.standing.state == "reviewing"
    certified.code(["p0"])
    close(certified, certificate.id)
    assert certified.standing.state == "advised"


def test_a_matter_closed_without_a_certificate_never_gets_one(history):
    history.register()
    history.code(POSITIVES[:27])
    close(history)
    assert history.code(POSITIVES) == []
    standing = history.standing
    assert (standing.state, standing.found, standing.stop_rank, standing.watchable_bound) == ("closed", 27, None, None)


def test_a_close_that_comes_first_still_closes(history):
    close(history)
    history.code(["a"])
    assert (history.standing.state, history.standing.documents_reviewed) == ("closed", 0)
    assert history.register()[0].data.cause == "matter_closed"


def counts(history, *entries):
    return [history.fold(entry) or history.standing.dead_letters for entry in entries]


def test_a_dead_letter_counts_once_however_a_crash_cuts_the_batches(history):
    batches = [("in", 0, [0, 5]), ("in", 0, [0]), ("in", 0, [5, 9, 9]), ("in", 1, [0]), ("other", 0, [5])]
    assert counts(history, *(DeadLetters("m", *batch) for batch in batches)) == [2, 2, 3, 4, 5]


def test_a_replay_lowers_the_count_once_in_any_order_of_reasons(history):
    history.fold(DeadLetters("m", "in", 0, [3, 5, 7, 9]))
    late, early = Replayed("m", "in", 0, "future_time", [5, 9]), Replayed("m", "in", 0, "invalid_id", [3])
    again = DeadLetters("m", "in", 0, [3, 5, 7, 9])
    assert counts(history, late, late, early, early, again) == [2, 2, 1, 1, 1]
    assert row_of(history.matter, "log", 0).replayed_through == {"in:0": {"future_time": 9, "invalid_id": 3}}


def test_a_replay_of_what_was_never_counted_hides_no_other_letter(history):
    history.fold(DeadLetters("m", "in", 0, [3]))
    strays = [Replayed("m", "in", 1, "invalid_id", [3]), Replayed("m", "in", 0, "invalid_id", [4])]
    assert counts(history, *strays) == [1, 1]
