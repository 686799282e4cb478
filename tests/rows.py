"""Standings rows as a worker writes them, from real histories."""

from dataclasses import replace

from stopcert.client.admin import Description
from stopcert.service.web.board import Board
from stopcert.wire.standing_row import encode_row, row_of
from tests.histories import POSITIVES, History

LOG = Description("log", 1)
# An id that tries to get out of a page, a metric's label and a query string.
AWKWARD = '<img src=x onerror="document.title=1">&amp; {{ 7*7 }} \\n "a"\n../?#%2F é'


def reviewed(found, sample=True, **fields):
    """A history in which every tenth document is a positive."""
    history = History()
    if sample:
        history.register(**fields)
    ids = [name for n in range(found) for name in (*(f"d{n}-{k}" for k in range(9)), POSITIVES[n])]
    history.code(ids)
    return history


def row(history, matter_id="m", position=1, log_id=LOG.topic_id):
    return encode_row(row_of(replace(history.matter, matter_id=matter_id), log_id, position))


def board_of(histories):
    """An up-to-date board, from histories by matter id."""
    board = Board(LOG, clock=lambda: 0)
    for matter_id, history in histories.items():
        board.take(0, matter_id.encode(), row(history, matter_id))
    board.compare({0: 0}, 0)
    return board
