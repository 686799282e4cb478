import json

import pytest

from stopcert.client.admin import Description
from stopcert.service.web.board import Board, RestrictedBoard
from tests.rows import LOG, board_of, reviewed, row


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def board(clock):
    return Board(LOG, clock)


def found(board):
    return board.get("m").brief.standing.found


def test_a_stale_workers_older_row_never_replaces_a_newer_one(board):
    board.take(0, b"m", row(reviewed(5), position=9))
    board.take(0, b"m", row(reviewed(28), position=8))
    assert found(board) == 5
    board.take(0, b"m", row(reviewed(6), position=9))
    assert found(board) == 6


def test_rows_of_another_log_or_release_are_not_shown_and_do_not_make_it_current(board, clock):
    later = json.dumps(json.loads(row(reviewed(1), position=9)) | {"version": 99}).encode()
    for value in (row(reviewed(28), position=9, log_id="replaced"), later, b"\xff", b"{}"):
        board.take(0, b"m", value)
    board.compare({0: 1}, clock.now)
    assert (list(board.rows()), board.behind()) == ([], {0})


def test_a_deleted_row_gives_way_to_an_earlier_position(board, clock):
    board.take(0, b"m", row(reviewed(28), position=9))
    board.take(0, b"m", None)
    assert board.get("m") is None
    board.take(0, b"m", row(reviewed(2), position=3))
    board.compare({0: 4}, clock.now)
    assert (found(board), board.behind()) == (2, {0})


def test_it_is_behind_until_compared_and_again_when_kafka_goes_quiet(board, clock):
    assert not board.is_current("m")
    board.compare({0: 0}, clock.now)
    assert board.is_current("m")
    clock.now += 6
    assert not board.is_current("m")


@pytest.mark.parametrize(("lag", "current"), [(1, True), (4, True), (6, False), (100, False)])
def test_under_steady_load_it_is_current_if_the_owner_is_only_seconds_behind(board, clock, lag, current):
    for end in range(200, 400):
        clock.now += 1
        board.take(0, b"m", row(reviewed(0), position=end - lag))
        board.compare({0: end}, clock.now)
    assert board.is_current("m") == current
    board.take(0, b"m", row(reviewed(0), position=end))
    board.compare({0: end}, clock.now)
    assert board.is_current("m")


def test_a_dead_owner_puts_only_its_own_partition_behind(clock):
    board = Board(Description(LOG.topic_id, 2), clock)
    for number in (0, 1):
        board.take(number, b"m%d" % number, row(reviewed(0), f"m{number}", position=3))
    board.compare({0: 3, 1: 4}, clock.now)
    assert (board.behind(), board.age()) == ({1}, float("inf"))
    board.take(1, b"m1", row(reviewed(0), "m1", position=4))
    board.compare({1: 4}, clock.now)
    clock.now += 7
    board.compare({0: 3}, clock.now)
    assert (board.behind(), RestrictedBoard(board, bool).age()) == ({1}, 7)


def test_a_restricted_board_holds_only_the_matters_that_may_be_seen():
    whole = board_of({"m": reviewed(5), "other": reviewed(1)})
    view = RestrictedBoard(whole, "m".__eq__)
    assert (list(view.rows()), view.get("m"), view.get("other")) == ([whole.get("m")], whole.get("m"), None)
    assert (view.log, view.behind(), view.is_current("other")) == (LOG, set(), True)
    assert not RestrictedBoard(Board(LOG), bool).is_current("m")
