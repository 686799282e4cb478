"""Input records between decoding and the log, as columns. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopcert.wire.spans import PADDING, Spans

# The rows of `Arrivals.numbers`. SENT is the record's timestamp in ms. START and LENGTH place the document's id in
# `text`. Any other arrival has its share of memory as its LENGTH.
ROWS = SENT, OFFSET, START, LENGTH, MATTER, CODE, TIME, REVISION = range(8)
# Codes for what is not a decision. The item is then a (matter, log record) pair, a dead letter, or None.
REQUEST, DEAD, FILTERED = -1, -2, -3


@dataclass(frozen=True, slots=True)
class Arrivals:
    """One column for each decision, or for a record that gave none."""

    numbers: NDArray[np.int64]
    items: NDArray[np.object_]
    # Ends in PADDING.
    text: bytes = PADDING

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, which: slice | NDArray[np.int64]) -> "Arrivals":
        numbers = self.numbers[:, which] if isinstance(which, slice) else self.numbers.take(which, axis=1)
        return Arrivals(numbers, self.items[which], self.text)

    @property
    def size(self) -> int:
        return int(self.numbers[LENGTH].sum()) + self.numbers.nbytes + self.items.nbytes

    def document_ids(self, rows: NDArray[np.int64]) -> Spans:
        """Of rows that are decisions."""
        return Spans(self.text, self.numbers[START].take(rows), self.numbers[LENGTH].take(rows))


def joined(pieces: Sequence[Arrivals]) -> Arrivals:
    """It keeps only the stretch of each one's text that is in use."""
    if len(pieces) == 1:
        return pieces[0]
    numbers = np.concatenate([np.zeros((len(ROWS), 0), np.int64), *(piece.numbers for piece in pieces)], axis=1)
    texts, column, size = [], 0, 0
    for piece in filter(None, pieces):
        starts = piece.numbers[START]
        first, last = int(starts.min()), (starts + piece.numbers[LENGTH] * (piece.numbers[CODE] >= 0)).max()
        texts.append(memoryview(piece.text)[first:last])
        numbers[START, column : column + len(piece)] += size - first
        column, size = column + len(piece), size + len(texts[-1])
    items = np.concatenate([np.zeros(0, np.object_), *(piece.items for piece in pieces)])
    return Arrivals(numbers, items, b"".join([*texts, PADDING]))


class MatterNumbers(dict[str, int]):
    """Gives each matter the number that stands for it in `Arrivals`."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def __missing__(self, matter_id: str) -> int:
        self[matter_id] = number = len(self.names)
        self.names.append(matter_id)
        return number
