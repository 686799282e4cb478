"""Input records once they are read, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Flags, Numbers

# The rows of `Arrivals.numbers`. SENT is the record's timestamp, in milliseconds.
SENT, OFFSET, MATTER, CODE, TIME, REVISION = _ROWS = range(6)
# The codes of what is not a decision.
REQUEST, DEAD, FILTERED = -1, -2, -3


@dataclass(frozen=True, slots=True)
class Arrivals:
    """One column for each decision, and one for each record that gave none."""

    numbers: NDArray[np.int64]
    # A decision's document id, a request's log record, a DeadLetter, or None for a filtered record.
    items: NDArray[np.object_]

    @classmethod
    def filtered(cls, offsets: Sequence[int], timestamps: Sequence[int]) -> "Arrivals":
        """Returns one column for each record, marked as filtered until it is read."""
        numbers = np.zeros((len(_ROWS), len(offsets)), np.int64)
        numbers[SENT], numbers[OFFSET], numbers[CODE] = timestamps, offsets, FILTERED
        return cls(numbers, np.empty(len(offsets), np.object_))

    @classmethod
    def of(cls, columns: Sequence[tuple[Sequence[int], object]]) -> "Arrivals":
        """Takes each column's numbers and item."""
        numbers = np.array([numbers for numbers, _ in columns], np.int64).reshape(-1, len(_ROWS)).T
        return cls(numbers, np.fromiter((item for _, item in columns), np.object_, len(columns)))

    @classmethod
    def joined(cls, pieces: Sequence["Arrivals"], by: int | None = None) -> "Arrivals":
        """Puts the pieces end to end, and sorts them stably `by` one of the rows."""
        if len(pieces := [piece for piece in pieces if piece] or pieces[:1]) == 1:
            return pieces[0]
        numbers = np.concatenate([piece.numbers for piece in pieces], axis=1)
        together = cls(numbers, np.concatenate([piece.items for piece in pieces]))
        return together if by is None else together[numbers[by].argsort(kind="stable")]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, which: Numbers | Flags) -> "Arrivals":
        """Copies these columns. Unlike indexing, `take` leaves each row in one piece of memory."""
        columns = np.flatnonzero(which) if which.dtype == np.bool_ else which
        return Arrivals(self.numbers.take(columns, axis=1), self.items.take(columns))


class MatterNumbers(dict[str, int]):
    """Gives each matter the number that stands for it in `Arrivals`."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def __missing__(self, matter_id: str) -> int:
        self[matter_id] = number = len(self.names)
        self.names.append(matter_id)
        return number
