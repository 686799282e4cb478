"""Reads values that are laid out alike, a field at a time, without parsing each one.

One producer's events differ in little but their texts and numbers. A layout is a valid event with those cut out.
A value fits it if it has the same bytes elsewhere, and a text or a number in each gap. So it is valid, and of the same
structure. Values that fit no layout are left to a parser.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.spans import WIDEST, Spans, windows

# The names that lead to a value, with None for an item of a list.
Place = tuple[str | None, ...]
# What may differ from the example at a place: a value that is wanted, one that is not, or nothing.
Role = Literal["read", "free", "fixed"]
# A text is printable ASCII. A number is the digits of one below 10**19, and a time is a number of microseconds.
Kind = Literal["text", "number", "time"]
# Takes a buffer, where a gap starts in each value, and flags to clear for those that do not fit.
# Gives the gaps' sizes, and what they hold.
Measure = Callable[[bytes, Numbers, Flags], tuple[Numbers, Spans]]

MAX_DIGITS = 19
_LONGEST_GAP = 16 * WIDEST


@dataclass(frozen=True, slots=True)
class Field:
    """What many values hold at one place."""

    spans: Spans
    kind: Kind

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, which: Numbers | Flags) -> "Field":
        return Field(self.spans[which], self.kind)

    def distinct(self) -> tuple[list[str] | list[int], Numbers]:
        texts, places = self.spans.distinct()
        return list(map(bytes.decode, texts)) if self.kind == "text" else list(map(int, texts)), places

    def numbers(self) -> tuple[Numbers, Flags]:
        """And which of them fit in 63 bits."""
        lengths, total = self.spans.lengths, np.zeros(len(self), np.uint64)
        shortest = lengths.min(initial=MAX_DIGITS)
        for place, digits in enumerate(self.spans.windows(int(lengths.max(initial=1))).T - ord("0")):
            grown = total * 10 + digits
            total = grown if place < shortest else np.where(place < lengths, grown, total)
        return total.view(np.int64), total < 2**63


class Gap(NamedTuple):
    # The bytes between the last gap and this one.
    before: bytes
    measure: Measure
    kind: Kind
    # None unless it is read.
    place: Place | None


@dataclass(frozen=True)
class Layout:
    gaps: list[Gap]
    ending: bytes

    @property
    def kinds(self) -> dict[Place, Kind]:
        """The places that fit() gives."""
        return {gap.place: gap.kind for gap in self.gaps if gap.place is not None}

    def fit(self, values: Spans) -> tuple[Numbers, dict[Place, Field]]:
        """The values that fit, and their fields."""
        rows, at, ends = np.arange(len(values)), values.starts, values.starts + values.lengths
        fields: dict[Place, Field] = {}
        fits = np.ones(len(values), np.bool_)
        for gap in self.gaps:
            at = _pass_over(gap.before, values.data, at, ends, fits)
            if np.count_nonzero(fits) < 0.9 * len(fits):
                fields = {place: field[fits] for place, field in fields.items()}
                rows, at, ends, fits = rows[fits], at[fits], ends[fits], fits[fits]
            sizes, spans = gap.measure(values.data, np.minimum(at, ends), fits)
            if gap.place is not None:
                fields[gap.place] = Field(spans, gap.kind)
            at = at + sizes
        # The position only moves on, so a value that it ends with has had nothing but its own bytes read.
        at = _pass_over(self.ending, values.data, at, ends, fits)
        fits &= at == ends
        return (rows, fields) if fits.all() else (rows[fits], {place: field[fits] for place, field in fields.items()})


def _pass_over(literal: bytes, data: bytes, at: Numbers, ends: Numbers, fits: Flags) -> Numbers:
    """Clears `fits` where the bytes are others."""
    for first in range(0, len(literal), WIDEST):
        wanted = literal[first : first + WIDEST]
        found = windows(data, np.minimum(at + first, ends), len(wanted))
        differs = found.reshape(-1) != np.frombuffer(wanted * len(at), np.uint8)
        fits[differs.nonzero()[0] // len(wanted)] = False
    return at + len(literal)


def run_lengths(
    data: bytes, at: Numbers, ends: Callable[[NDArray[np.uint8]], Flags], usual: int, fits: Flags
) -> Numbers:
    """The bytes before the first that ends the run. The padding ends any run, so no window leaves the buffer."""
    width = min(WIDEST, (usual + 24) // 16 * 16)
    marks = ends(windows(data, at, width))
    lengths: Numbers = marks.argmax(1)
    rows = np.flatnonzero(lengths == 0)
    rows = rows[~marks[rows, 0]]
    for skip in range(width, _LONGEST_GAP, WIDEST):
        if not len(rows):
            break
        marks = ends(windows(data, at[rows] + skip, WIDEST))
        lengths[rows] = skip + marks.argmax(1)
        rows = rows[~marks.any(1)]
    fits[rows] = False
    return lengths
