"""Layouts of Kafka's keys and headers, and the gaps that Avro shares with them: a text follows its length."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.layouts import Gap, Kind, Layout, Measure, Place, Role
from stopcert.wire.spans import PADDING, Spans
from stopcert.wire.varints import varint, varints

# No place in a value starts with None, since a value is an object.
KEY: Place = (None,)

_MAX_GAPS = 256
_POWERS = 10 ** np.arange(1, 19)


def header_place(name: str) -> Place:
    return None, name


class Cutter:
    """Goes through an example, and cuts gaps out of it. Raises ValueError if there are too many."""

    def __init__(self, example: bytes, start: int = 0) -> None:
        self._example = example
        self.at = start
        self._gaps: list[Gap] = []
        self._end = 0

    def number(self) -> int:
        number, self.at = varint(self._example, self.at)
        return number

    def counted(self) -> bytes | None:
        if (length := self.number()) < 0:
            return None
        self.at += length
        return self._example[self.at - length : self.at]

    def cut(self, start: int, measure: Measure, kind: Kind = "text", place: Place | None = None) -> None:
        """From `start` to here."""
        if len(self._gaps) == _MAX_GAPS:
            raise ValueError
        self._gaps.append(Gap(self._example[self._end : start], measure, kind, place))
        self._end = self.at

    def layout(self) -> Layout:
        return Layout(self._gaps, self._example[self._end :])


def key_layout() -> Layout:
    return Layout([Gap(b"", counted_texts, "text", KEY)], b"")


def headers_layout(example: bytes, role: Callable[[Place], Role]) -> Layout:
    """Raises ValueError if the example repeats a name."""
    cutter, places = Cutter(example), set()
    for _ in range(cutter.number()):
        place = header_place((cutter.counted() or b"").decode())
        if place in places:
            raise ValueError
        places.add(place)
        start = cutter.at
        if cutter.counted() is None or role(place) == "fixed":
            continue
        if role(place) == "read":
            cutter.cut(start, counted_texts, "text", place)
        else:
            cutter.cut(start, counted_bytes)
    return cutter.layout()


def counted_bytes(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    lengths, starts = _varints(data, at, fits)
    fits &= lengths >= 0
    lengths = lengths.clip(0, len(data))
    return starts + lengths - at, Spans(data, np.minimum(starts, len(data) - len(PADDING)), lengths)


def counted_texts(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    sizes, texts = counted_bytes(data, at, fits)
    fits &= texts.are_printable()
    return sizes, texts


def numbers_below(limit: int, *, shown_times: int = 0) -> Measure:
    """From 0 up. What a gap holds is the digits of `shown_times` its number, or nothing."""
    return partial(_numbers, limit, shown_times)


def _numbers(limit: int, scale: int, data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    numbers, ends = _varints(data, at, fits)
    fits &= (numbers >= 0) & (numbers < limit)
    return ends - at, _digits(numbers.clip(0, limit) * scale * fits) if scale else Spans(data, at, ends - at)


def any_numbers(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    _, ends = varints(octets := np.frombuffer(data, np.uint8), at)
    fits &= octets[ends - 1] < 0x80
    return ends - at, Spans(data, at, ends - at)


def of_size(size: int) -> Measure:
    def measure(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
        sizes = np.full(len(at), size)
        return sizes, Spans(data, at, sizes)

    return measure


def or_null(null_branch: int, other: Measure) -> Measure:
    """A union of two, which starts with the number of its branch."""

    def measure(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
        branches, present = np.frombuffer(data, np.uint8)[at], np.ones(len(at), np.bool_)
        sizes, _ = other(data, np.minimum(at + 1, len(data) - len(PADDING)), present)
        present &= branches == 2 * (1 - null_branch)
        fits &= present | (branches == 2 * null_branch)
        sizes = 1 + sizes * present
        return sizes, Spans(data, at, sizes)

    return measure


def _varints(data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Numbers]:
    numbers, ends = varints(np.frombuffer(data, np.uint8), at)
    # A tenth byte can hold more than 64 bits do.
    fits &= ends - at < 10
    return numbers, ends


def _digits(numbers: Numbers) -> Spans:
    lengths = _POWERS.searchsorted(numbers, "right") + 1
    width = int(lengths.max(initial=1))
    digits = np.empty((width, len(numbers)), np.uint8)
    for place in reversed(range(width)):
        rest = numbers // 10
        digits[place], numbers = numbers - rest * 10 + ord("0"), rest
    return Spans(digits.T.tobytes() + PADDING, np.arange(1, len(lengths) + 1) * width - lengths, lengths)
