"""The layout of a JSON value. A text fits a gap only if it has no escape."""

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.layouts import MAX_DIGITS, Gap, Kind, Layout, Place, Role, run_lengths
from stopcert.wire.spans import Spans, unprintable

_TOKEN = re.compile(rb'"((?:[^"\\]|\\.)*+)"(\s*:)?|[-+.\deE]++|[{}\[\]]|true|false|null', re.DOTALL)
_WHOLE, _DECIMAL = re.compile(rb"\d+"), re.compile(rb"\d+(?:\.\d+)?")
# Past this, a parser is as quick.
_MAX_GAPS = 48


def json_layout(example: bytes, start: int, role: Callable[[Place], Role]) -> Layout | None:
    """For an example that is valid JSON from `start` on. None if it repeats or escapes a name, or is too large."""
    gaps: list[Gap] = []
    end = 0
    try:
        for place, token in _values(example, start):
            is_number, wanted = token[1] is None, role(place)
            number = _WHOLE if wanted == "read" else _DECIMAL
            if wanted == "fixed" or (is_number and not number.fullmatch(token[0])):
                continue
            first, last = token.span(0 if is_number else 1)
            measure = partial(_texts if not is_number else _whole if wanted == "read" else _decimals, last - first)
            kind: Kind = "number" if is_number else "text"
            gaps.append(Gap(example[end:first], measure, kind, place if wanted == "read" else None))
            end = last
    except ValueError:
        return None
    return Layout(gaps, example[end:]) if len(gaps) <= _MAX_GAPS else None


def _values(example: bytes, start: int) -> Iterator[tuple[Place, re.Match[bytes]]]:
    """All but objects and lists."""
    place: list[str | None] = []
    names: list[set[bytes]] = []
    for token in _TOKEN.finditer(example, start):
        if token[2]:
            if token[1] in names[-1] or b"\\" in token[1]:
                raise ValueError
            names[-1].add(token[1])
            place[-1] = token[1].decode()
        elif token[0] in (b"{", b"["):
            place.append(None)
            names.append(set())
        elif token[0] in (b"}", b"]"):
            del place[-1], names[-1]
        else:
            yield tuple(place), token


def _texts(usual: int, data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    lengths = run_lengths(data, at, _ends_text, usual, fits)
    return lengths, Spans(data, at, lengths)


def _whole(usual: int, data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    octets, lengths = np.frombuffer(data, np.uint8), run_lengths(data, at, _ends_digits, usual, fits)
    fits &= (lengths == 1) | ((lengths > 1) & (lengths <= MAX_DIGITS) & (octets[at] != ord("0")))
    return lengths, Spans(data, at, lengths)


def _decimals(usual: int, data: bytes, at: Numbers, fits: Flags) -> tuple[Numbers, Spans]:
    lengths, _ = _whole(usual, data, at, fits)
    if len(rows := np.flatnonzero(np.frombuffer(data, np.uint8)[at + lengths] == ord("."))):
        ended = fits[rows]
        fractions = run_lengths(data, (at + lengths + 1)[rows], _ends_digits, usual, ended)
        fits[rows] = ended & (fractions > 0)
        lengths[rows] += 1 + fractions
    return lengths, Spans(data, at, lengths)


def _ends_text(octets: NDArray[np.uint8]) -> Flags:
    marks = unprintable(octets)
    marks |= octets == ord('"')
    marks |= octets == ord("\\")
    return marks


def _ends_digits(octets: NDArray[np.uint8]) -> Flags:
    return octets - ord("0") > 9
