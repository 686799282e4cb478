"""The batches of one input partition that have been fetched and not yet opened. No I/O."""

from collections import deque

from stopcert.service.intake.batches import Batch
from stopcert.service.intake.pieces import Listed, Piece, piece_of

# Records are decoded about this many at a time, so that they stay in the processor's cache.
_PIECE_RECORDS = 6000
_PIECE_BYTES = 1024 * 1024


class Backlog:
    def __init__(self) -> None:
        self._batches: deque[Batch] = deque()
        self._fetch_starts: tuple[int, ...] = ()
        # The offset after the last batch that was added.
        self.end = 0

    def __len__(self) -> int:
        """In offsets."""
        return self.end - self._batches[0].start if self._batches else 0

    def add(self, fetch: list[Batch]) -> None:
        self._batches += fetch
        self._fetch_starts = (*self._fetch_starts[-1:], fetch[0].start)
        self.end = fetch[-1].next_offset

    def is_full(self) -> bool:
        """It holds more than its last two fetches."""
        return bool(self._batches) and self._batches[0].start < self._fetch_starts[0]

    def next_piece(self) -> Piece | None:
        """None only if the backlog is empty."""
        while self._batches:
            piece = Listed(self._batches.popleft().open()) if self._batches[0].is_legacy else self._take()
            if len(piece.offsets):
                return piece
        return None

    def _take(self) -> Piece:
        batches, bodies, count, size = [], [], 0, 0
        while self._batches and not self._batches[0].is_legacy and count < _PIECE_RECORDS and size < _PIECE_BYTES:
            batches.append(self._batches.popleft())
            bodies.append(batches[-1].body())
            count, size = count + batches[-1].count, size + len(bodies[-1])
        return piece_of(batches, bodies)
