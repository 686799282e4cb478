"""A column of times. Day or month first is settled by the whole column or by the user, never guessed."""

import re
from datetime import UTC, datetime
from typing import Literal

from stopcert.events.decisions import parse_iso_time
from stopcert.files.table import Table

DateOrder = Literal["day-first", "month-first"]

_CLOCK = r"(?:[, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[AP]M)?)?"
_SPELLINGS = [
    re.compile(date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<first>\d\d?)[/.-](?P<then>\d\d?)[/.-](?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)",
        r"(?P<day>\d\d?)[ -](?P<month>[a-z]{3,9})[ -](?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_times(table: Table, cells: list[tuple[int, str]], order: DateOrder | None) -> list[datetime]:
    """`cells` pairs a line with its text. A time with no zone is UTC."""
    parts = [_split(text) for _, text in cells]
    either = [(cell, found) for cell, found in zip(cells, parts, strict=True) if "first" in found]
    if order is None:
        if any(int(found["first"]) > 12 for _, found in either):
            order = "day-first"
        elif any(int(found["then"]) > 12 for _, found in either):
            order = "month-first"
        else:
            for (line, text), found in either:
                if int(found["first"]) != int(found["then"]):
                    fix = "Say which with --date-order day-first or --date-order month-first."
                    raise table.error(line, f"{text!r} could have the day or the month first. {fix}")
    times = []
    for (line, text), found in zip(cells, parts, strict=True):
        try:
            moment = _assemble(found, order) if found else parse_iso_time(text.replace(" UTC", "Z"))
        except ValueError:
            problem = f"{text[:60]!r} is not a time" if text else "the row is coded, but has no time"
            reading = f" when read {order}" if "first" in found else ""
            raise table.error(line, f"{problem}{reading}. Write it like 2026-03-01 09:30:00.") from None
        times.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    return times


def _split(text: str) -> dict[str, str]:
    text = " ".join(text.split())
    matches = (spelling.fullmatch(text) for spelling in _SPELLINGS)
    return next((match.groupdict("") for match in matches if match), {})


def _assemble(parts: dict[str, str], order: DateOrder | None) -> datetime:
    if "first" not in parts:
        day, month = parts["day"], parts["month"]
    elif order == "month-first":
        day, month = parts["then"], parts["first"]
    else:
        day, month = parts["first"], parts["then"]
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    second, _, fraction = parts["second"].partition(".")
    return datetime(
        int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0),
        int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1,
        int(day),
        hour,
        int(parts["minute"] or 0),
        int(second or 0),
        int(fraction[:6].ljust(6, "0")),
    )
