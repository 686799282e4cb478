"""Reads a column of times. Day or month first is settled by the whole column or by the user, never guessed.

Times that differ only in their digits are matched once, and their digits are then read as arrays.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from stopcert.files.read_options import DateOrder
from stopcert.files.table import PADDING, Table
from stopcert.wire.decisions import parse_iso_time
from stopcert.wire.times import EARLIEST, FutureTimeError, checked_time, now_micros, stands_for_no_date, to_micros

Numbers = NDArray[np.int64]

_CLOCK = (
    r"(?:(?:T|[, ]+(?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?"
    r" *(?:(?P<half>[AP])\.?M\.?)? *(?:Z|UTC|GMT)? *(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<first>\d\d?)[/.-](?P<then>\d\d?)[/.-](?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)",
        r"(?P<day>\d\d?)(?: +|-)(?P<name>[a-z]{3,9})(?: +|-)(?P<year>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9}) +(?P<day>\d\d?),? +(?P<year>\d{4})",
    )
]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?")
_ZEROED = str.maketrans("123456789", "0" * 9)
_NO_TIME = np.iinfo(np.int64).min
_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)


class Times:
    """Takes a column block by block, and reads it both ways until one is ruled out. A time with no zone is UTC."""

    def __init__(self, table: Table, order: DateOrder | None) -> None:
        self._table = table
        self._readings: dict[DateOrder, list[Numbers]] = {each: [] for each in ([order] if order else _ORDERS)}
        self._doubt: tuple[int, str] | None = None

    def add(self, lines: Sequence[int], cells: list[str]) -> None:
        if not cells:
            return
        both = dict(zip(_ORDERS, _read(cells), strict=True))
        differ = both["day-first"] != both["month-first"]
        if self._doubt is None and differ.any():
            self._doubt = lines[differ.argmax()], cells[differ.argmax()]
        # Where both readings fail, the one that got further is the file's.
        failures = {each: np.flatnonzero(both[each] == _NO_TIME) for each in self._readings}
        if all(map(len, failures.values())):
            order = max(failures, key=lambda each: failures[each][0])
            row = failures[order][0]
            text = cells[row].strip(PADDING)
            problem = f"{text[:60]!r} is not a time" if text else "the row is coded, but has no time"
            fix = "Write the time like 2026-03-01 09:30:00, or leave the times out with --no-time."
            if not text:
                fix = f"A tick box exports as No for unread documents, so export only the reviewed rows. {fix}"
            elif _DAY_NUMBER.fullmatch(text):
                fix = f"If it is a spreadsheet's day number, format the column as dates. {fix}"
            raise self._table.error(lines[row], f"{problem}{f' when read {order}' if differ[row] else ''}. {fix}")
        for order, failed in failures.items():
            if len(failed):
                del self._readings[order]
            else:
                self._readings[order].append(both[order])

    @property
    def reading(self) -> str:
        """The order of day and month, worded for a note, if it made a difference."""
        return f" ({next(iter(self._readings))})" if self._doubt else ""

    def micros(self, lines: Numbers, *, gaps: bool) -> Numbers:
        """Returns the times of all the rows, which are on these lines, held to the same check as an event's.

        With `gaps`, a date that stands for none passes. It is then the only kind of time before EARLIEST.
        """
        if len(self._readings) > 1 and self._doubt:
            line, text = self._doubt
            fix = "Say which with --date-order day-first or --date-order month-first."
            raise self._table.error(line, f"{text!r} could have the day or the month first. {fix}")
        times = np.concatenate(next(iter(self._readings.values())))
        early, rows = np.unique(times[times < EARLIEST], return_index=True)
        wrong = (row for time, row in zip(early.tolist(), rows, strict=True) if not (gaps and stands_for_no_date(time)))
        first_wrong = [np.flatnonzero(times < EARLIEST)[row] for row in islice(wrong, 1)]
        for row in first_wrong or ([times.argmax()] if times.max() >= EARLIEST else []):
            try:
                checked_time(int(times[row]), now_micros())
            except ValueError as problem:
                shown = str(times[row].astype("M8[us]").astype("M8[m]")).replace("T", " ")
                why = f"is in the future: it {problem}" if isinstance(problem, FutureTimeError) else problem
                fix = "Correct it, or leave the times out with --no-time."
                raise self._table.error(lines[row], f"the time {shown} {why}. {fix}") from None
        return times


def _read(cells: list[str]) -> Numbers:
    """Returns two rows of microseconds: read with the day first, and with the month first."""
    joined = "\n".join(cells)
    if not joined.isascii() or joined.count("\n") != len(cells) - 1:
        tidy = (" ".join(unicodedata.normalize("NFKC", cell.strip(PADDING)).split()) for cell in cells)
        joined = "\n".join(tidy).encode("ascii", "replace").decode()
    shapes = joined.translate(_ZEROED).split("\n")
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    kinds = np.fromiter(map(numbers.__getitem__, shapes), np.int64, len(shapes))
    text = np.frombuffer(joined.encode(), np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(text == ord("\n")) + 1])
    times = np.full((2, len(cells)), _NO_TIME)
    for shape, number in numbers.items():
        rows = np.flatnonzero(kinds == number)
        start, end = len(shape) - len(shape.lstrip()), len(shape.rstrip())
        if match := next(filter(None, (spelling.fullmatch(shape, start, end) for spelling in _SPELLINGS)), None):
            times[:, rows] = _assemble(match, text, starts[rows])
            continue
        for row in rows:
            with suppress(ValueError):
                times[:, row] = to_micros(parse_iso_time(cells[row].strip(PADDING)))
    return times


def _assemble(match: re.Match[str], text: NDArray[np.uint8], starts: Numbers) -> list[Numbers]:
    """Reads, both ways, the times that begin at `starts` in the text. All have their digits where `match` has."""
    parts = match.groupdict("")

    def number(name: str) -> Numbers:
        value = np.zeros(len(starts), np.int64)
        for place in range(*match.span(name)):
            value = 10 * value + text[starts + place] - ord("0")
        return value

    hour, minute, second, zone_hour, zone_minute = map(number, ("hour", "minute", "second", "zone_hour", "zone_minute"))
    valid = (hour < 24) & (minute < 60) & (second < 60) & (zone_hour < 24) & (zone_minute < 60)
    if parts["half"]:
        valid &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + (12 if parts["half"].upper() == "P" else 0)
    zone = (60 * zone_hour + zone_minute) * (-1 if parts["sign"] == "-" else 1)
    fraction = number("fraction") * 10 ** (6 - len(parts["fraction"]))
    clock = ((60 * hour + minute - zone) * 60 + second) * 10**6 + fraction
    year = number("year") + (2000 if len(parts["year"]) == 2 else 0)

    def on(day: Numbers, month: Numbers) -> Numbers:
        months = (12 * (year - 1970) + month - 1).astype("M8[M]")
        first, following = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
        exists = valid & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        return np.where(exists, (first + day - 1) * 86_400 * 10**6 + clock, _NO_TIME)

    if "first" in parts:
        return [on(number("first"), number("then")), on(number("then"), number("first"))]
    if "name" in parts:
        name = parts["name"][:3].lower()
        return [on(number("day"), np.full_like(year, _MONTHS.index(name) + 1 if name in _MONTHS else 0))] * 2
    return [on(number("day"), number("month"))] * 2
