"""Keeps what is sent about closed and erased matters out of the log, which holds every id for ever."""

import asyncio
import logging
from collections.abc import Callable, Iterator

import numpy as np
from msgspec.structs import replace

from stopcert.core.entries import Erased
from stopcert.core.errors import UnavailableError
from stopcert.ingest.arrivals import CODE, DEAD, MATTER, Arrivals
from stopcert.service.web.board import Board

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02


class Ended:
    def __init__(self, erased: Erased, board: Callable[[], Board | None]) -> None:
        """`board` gives the standings of this log, or None until they have been read."""
        self.erased = erased
        self._board = board
        self._whole: Board | None = None
        self._told: set[str] = set()

    async def sift(self, arrivals: Arrivals, matter_ids: list[str]) -> Arrivals:
        """Leaves out the decisions of closed and erased matters, and the dead letters of erased ones.

        A close is final, so standings that trail the log can only let through a decision that the fold ignores.
        """
        while self._whole is None:
            if (board := self._board()) and board.is_whole():
                self._whole = board
            else:
                await asyncio.sleep(_POLL_SECONDS)
        matters, codes = arrivals.numbers[MATTER], arrivals.numbers[CODE]
        present = np.flatnonzero(np.bincount(matters[codes >= 0])).tolist()
        ended = [number for number in present if self._has_ended(self._whole, matter_ids[number])]
        dropped = (codes >= 0) & np.isin(matters, ended)
        for row in np.flatnonzero(codes == DEAD).tolist() if self.erased.digests else ():
            letter = arrivals.items[row]
            kept = tuple(each for each in letter.matters if not self.erased.has(each))
            arrivals.items[row], dropped[row] = replace(letter, matters=kept), bool(letter.matters and not kept)
        return arrivals[~dropped] if dropped.any() else arrivals

    def matter_ids(self) -> Iterator[str]:
        """Yields every matter that has a standing, ended or not. Any thread may call it."""
        board = self._whole or self._board()
        if board is None or not board.is_whole():
            raise UnavailableError("The standings are still being read")
        yield from (row.brief.standing.matter_id for row in board.rows())

    def _has_ended(self, board: Board, matter_id: str) -> bool:
        erased, row = self.erased.has(matter_id), board.get(matter_id)
        if not erased and not (row and row.brief.standing.state == "closed"):
            return False
        if matter_id not in self._told:
            self._told.add(matter_id)
            log.warning("Ignoring the decisions of %s.", "an erased matter" if erased else f"{matter_id!r}, now closed")
        return True
