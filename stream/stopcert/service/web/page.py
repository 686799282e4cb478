"""The status page: the matters that a request asks for, rendered with no outside assets."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Self
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from stopcert.core.matter import State
from stopcert.core.terms import percent
from stopcert.service.web.board import Board
from stopcert.wire.announcements import WAITS
from stopcert.wire.standing_row import StandingRow, decode_row
from stopcert.wire.times import from_micros

_PAGE_MATTERS = 50

_STATES: dict[State, str] = {
    "reviewing": "Reviewing",
    "certified": "Certified",
    "advised": "Advised",
    "awaiting_sample": "Awaiting a sample",
    "closed": "Closed",
}
# The plot's edges, in the units of card.html's SVG.
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 330, 16, 116


@dataclass(frozen=True)
class Plot:
    path: str
    # The ends of the axes, in documents and in positives.
    documents: int
    positives: int
    required_y: float
    stop_x: float | None


def plot(row: StandingRow) -> Plot | None:
    """Lays out positives found against documents reviewed. Returns None for a matter with no sample."""
    standing = row.standing
    if not standing.positives or not standing.required or standing.audit:
        return None
    positives, documents = standing.positives, max(row.curve[-1][0] if row.curve else 0, standing.stop_rank or 0)

    def x(reviewed: int) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * reviewed / max(documents, 1), 1)

    def y(found: int) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * found / positives, 1)

    # Steps, since a line between two points would show finds before they were made.
    path = f"M{x(0)} {y(0)}" + "".join(f"H{x(reviewed)}V{y(found)}" for reviewed, found in row.curve)
    stop_x = None if standing.stop_rank is None else x(standing.stop_rank)
    return Plot(path, documents, positives, y(standing.required), stop_x)


@cache
def page_headers() -> dict[str, str]:
    style, script = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in _style_and_script())
    return {
        "Content-Type": "text/html; charset=utf-8",
        "Cache-Control": "no-store",
        "Content-Security-Policy": (
            f"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; connect-src 'self'; "
            "img-src data:; form-action 'self'; base-uri 'none'"
        ),
    }


@dataclass(frozen=True)
class Wanted:
    """The query string: text that the id contains, a state, and a page number."""

    q: str = ""
    state: str = ""
    page: int = 1

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        state, page = query.get("state", ""), query.get("page", "")
        number = int(page) if re.fullmatch(r"[1-9][0-9]{0,8}", page) else 1
        return cls(query.get("q", "").strip(), state if state in _STATES else "", number)

    def link(self, *, state: str | None = None, page: int = 1) -> str:
        changed = replace(self, state=self.state if state is None else state, page=page)
        return "?" + urlencode({name: value for name, value in asdict(changed).items() if value not in ("", 1)})


def render(board: Board | None, wanted: Wanted) -> str:
    """Returns the page's HTML. `board` is None until the standings have been read once."""
    text, behind = wanted.q.casefold(), board.behind() if board else set()
    named = [row for row in board.rows() if text in row.brief.standing.matter_id.casefold()] if board else []
    chosen = [row for row in named if wanted.state in ("", row.brief.standing.state)]
    # By id, not by progress, so that no matter moves while someone is reading it.
    chosen.sort(key=lambda row: (row.brief.standing.state == "closed", row.brief.standing.matter_id))
    pages = max(1, -(-len(chosen) // _PAGE_MATTERS))
    wanted = replace(wanted, page=min(wanted.page, pages))
    shown = chosen[(wanted.page - 1) * _PAGE_MATTERS :][:_PAGE_MATTERS]
    return _template().render(
        loaded=board is not None,
        behind=bool(behind),
        wanted=wanted,
        pages=pages,
        counts=Counter(row.brief.standing.state for row in named),
        cards=[(row, each.partition in behind) for each in shown if (row := decode_row(each.encoded))],
    )


def _visible(text: str) -> str:
    """Spells out control characters, which would hide or reorder the text around them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _moment(micros: int) -> str:
    try:
        moment = from_micros(micros)
    except OverflowError:
        # The first day of year 1, a common stand-in for no date, is out of range once it has a zone east of UTC.
        return "before year 1"
    return f"{moment.date()} {moment:%H:%M} UTC"


def _style_and_script() -> list[str]:
    return [(files(__package__) / name).read_text("utf-8") for name in ("page.css", "page.js")]


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        visible=_visible, moment=_moment, number="{:,}".format, percent=lambda share: percent(Decimal(str(share)))
    )
    style, script = _style_and_script()
    environment.globals.update(style=style, script=script, states=_STATES, waits=WAITS, plot=plot)
    return environment.get_template("page.html")
