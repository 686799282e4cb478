"""How the page's templates write names, numbers, times and commands."""

import re
import shlex
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from markupsafe import Markup, escape

from stopcert.core.escapes import escaped
from stopcert.core.terms import percent
from stopcert.wire.times import from_micros


def _name(text: str) -> Markup:
    """Shows a name as typed, but for control characters, and keeps its direction from spreading."""
    return Markup("<bdi>{}</bdi>").format(escaped(text))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _percent(share: float | Decimal) -> str:
    return percent(max(Decimal(str(share)), Decimal(0)))


def _moment(micros: int, clock: str = "%H:%M:%S") -> str:
    try:
        moment = from_micros(micros)
    except OverflowError:
        # The first day of year 1, a common stand-in for no date, is out of range once it has a zone east of UTC.
        return "before year 1"
    return f"{moment.date()} {moment:{clock}} UTC"


def _flag(value: str, name: str) -> str:
    """Writes a flag that can be pasted into a shell. A value that cannot be shown as it is gets a placeholder."""
    if escaped(value) != value:
        return f"--{name} ID"
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def _with_code(sentence: str) -> Markup:
    """Sets the commands in one of the service's own sentences as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(sentence))))


BY_NAME: dict[str, Callable[..., Any]] = {
    "name": _name,
    "visible": escaped,
    "number": "{:,}".format,
    "counted": _counted,
    "percent": _percent,
    "moment": _moment,
    "minute": lambda micros: _moment(micros, "%H:%M"),
    "flag": _flag,
    "with_code": _with_code,
}
