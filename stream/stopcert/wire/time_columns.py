"""Reads many ISO 8601 times at once. Whatever is not plainly valid is left for events.decisions to judge."""

import re

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.spans import Spans

_TIME = re.compile(rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d|)")
_SHORTEST, _LONGEST = 19, 35


def decode_times(texts: Spans) -> tuple[Numbers, Flags]:
    """In microseconds, and which of them were read."""
    shortest, longest = texts.lengths.min(initial=_LONGEST + 1), texts.lengths.max(initial=0)
    if _SHORTEST <= shortest == longest <= _LONGEST:
        return _of_one_length(texts.windows(int(longest)))
    times, valid = np.zeros(len(texts), np.int64), np.zeros(len(texts), np.bool_)
    for length in np.bincount(texts.lengths.clip(0, _LONGEST + 1)).nonzero()[0].tolist():
        if _SHORTEST <= length <= _LONGEST:
            rows = np.flatnonzero(texts.lengths == length)
            times[rows], valid[rows] = _of_one_length(texts[rows].windows(length))
    return times, valid


def _of_one_length(texts: NDArray[np.uint8]) -> tuple[Numbers, Flags]:
    """Reads those that are laid out as the first well-formed one is."""
    layout = next(filter(None, (_TIME.fullmatch(text.tobytes()) for text in texts)), None)
    if layout is None:
        return np.zeros(len(texts), np.int64), np.zeros(len(texts), np.bool_)
    model = np.frombuffer(layout[0], np.uint8)
    is_digit = model - ord("0") < 10
    # One row a place in the text, so that each step below runs over contiguous memory.
    digits = texts.T.copy()
    digits -= np.where(is_digit, ord("0"), model)[:, None]
    valid = (digits <= 9 * is_digit.view(np.uint8)[:, None]).all(0)

    def number(start: int, length: int) -> NDArray[np.int32]:
        result: NDArray[np.int32] = digits[start].astype(np.int32)
        for place in range(start + 1, start + length):
            result *= 10
            result += digits[place]
        return result

    year, month, day = number(0, 4), number(5, 2), number(8, 2)
    hour, minute, second = number(11, 2), number(14, 2), number(17, 2)
    months = (year - 1970) * 12 + month - 1
    months[~valid] = months[valid.argmax()]
    firsts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
    months -= months.min()
    days = firsts.take(months) + day - 1
    valid &= (year > 0) & (month > 0) & (month < 13) & (day > 0) & (days < firsts[1:].take(months))
    valid &= (hour < 24) & (minute < 60) & (second < 60)
    minutes = hour * 60 + minute
    if len(layout[2]) > 1:
        zone_hours, zone_minutes = number(layout.start(2) + 1, 2), number(layout.start(2) + 4, 2)
        valid &= (zone_hours < 24) & (zone_minutes < 60)
        minutes -= (zone_hours * 60 + zone_minutes) * (1 if layout[2].startswith(b"+") else -1)
    times = (days * 86_400 + (minutes * 60 + second)) * 1_000_000
    if layout[1]:
        length = min(6, len(layout[1]))
        times += number(20, length) * 10 ** (6 - length)
    return times, valid
