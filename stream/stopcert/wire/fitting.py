"""Finds the few layouts that most of a batch's values share, and reads the values that fit them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.columns import Columns, Read
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.layouts import Field, Layout, Place
from stopcert.wire.records import MAX_ID_LENGTH
from stopcert.wire.spans import Spans

# Fitting a layout costs about as much as parsing this many values.
FEWEST_VALUES = 300
_EXAMPLES = 6


class Fitter(NamedTuple):
    layout: Layout
    # Takes the fields of the values that fit, and how many those are.
    decode: Callable[[dict[Place, Field], int], Read]
    # The keys or the headers, each with the layout that it must fit as well.
    beside: Sequence[tuple[Spans, Layout]] = ()


def read_alike(values: Spans, fitter_for: Callable[[int], Fitter | None]) -> Read:
    """`fitter_for` takes an example's row, and gives None if it is not usual."""
    parts: list[Columns] = []
    unusual, untried = np.ones(len(values), np.bool_), values.lengths <= MAX_DECISION_BYTES
    rare = 0
    for attempt in range(_EXAMPLES):
        left = np.flatnonzero(untried)
        if len(left) < FEWEST_VALUES:
            break
        # The steps are uneven, so that they do not keep landing on one kind in a repeating series.
        example = left[int(len(left) * (0.5 + 0.382 * attempt)) % len(left)]
        if (fitter := fitter_for(int(example))) is None:
            continue
        rows, fields = _fit([(values, fitter.layout), *fitter.beside], left)
        if len(rows):
            read = fitter.decode(fields, len(rows))
            parts += [part.among(rows) for part in read.parts]
            unusual[rows], untried[rows] = read.unusual, False
        # Two rare layouts suggest that there is no common one.
        if (rare := rare + (len(rows) < len(left) / 8)) == 2:
            break
    return Read(parts, unusual)


def _fit(parts: Sequence[tuple[Spans, Layout]], rows: Numbers) -> tuple[Numbers, dict[Place, Field]]:
    fields: dict[Place, Field] = {}
    for spans, layout in parts:
        fitting, found = layout.fit(spans if len(rows) == len(spans) else spans[rows])
        if len(fitting) < len(rows):
            rows, fields = rows[fitting], {place: field[fitting] for place, field in fields.items()}
        fields |= found
    return rows, fields


def unusual_ids(ids: Spans) -> Flags:
    """Of a Field. Only an id that starts with a space can be blank."""
    unusual: Flags = np.frombuffer(ids.data, np.uint8)[ids.starts] == ord(" ")
    unusual |= (ids.lengths == 0) | (ids.lengths > MAX_ID_LENGTH)
    return unusual
