"""Where /matters takes its answer from."""

import asyncio
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import TestClient, TestServer

from stopcert.client.admin import Description
from stopcert.service.metrics import Metrics
from stopcert.service.web import build_routes
from stopcert.service.web.board import Board
from stopcert.wire.standing_row import decode_row
from tests.rows import LOG, board_of, reviewed, row


def ask(path, board, owns=False, log=LOG):
    """The worker's own table holds the matter with 28 found."""
    table = row(reviewed(28))
    ledger = SimpleNamespace(
        log=log, owns=lambda _: owns, row=lambda _: decode_row(table), encoded_rows=lambda: [table] * owns
    )

    async def request():
        async with TestClient(TestServer(build_routes(lambda: ledger, lambda: board, Metrics(list)))) as client:
            response = await client.get(path)
            return await response.json() if response.ok else response.status

    return asyncio.run(request())


def test_only_the_owner_answers_from_its_table():
    board = board_of({"m": reviewed(5)})
    assert ask("/matters/m", board, owns=True)["found"] == 28
    assert ask("/matters/m", board)["found"] == 5
    assert ask("/matters/other", board) == 404
    assert (ask("/matters", board), ask("/matters?all=true", board)) == ([], [ask("/matters/m", board)])
    assert ask("/matters?all=maybe", board) == 400


@pytest.mark.parametrize("path", ["/matters/m", "/matters/unknown", "/matters?all=true"])
def test_standings_that_may_be_out_of_date_are_no_answer(path):
    behind = Board(LOG)
    behind.take(0, b"m", row(reviewed(5)))
    assert (ask(path, None), ask(path, behind)) == (503, 503)
    assert ask(path, board_of({"m": reviewed(5)}), log=Description("a new log", 1)) == 503
