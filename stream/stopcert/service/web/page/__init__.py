"""The status page: a list of matters, or one matter with its history. It uses no outside assets."""

import base64
import hashlib
import heapq
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, Self
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from stopcert.core.forecast import Forecast, NoForecast, forecast
from stopcert.service.web.board import Board
from stopcert.service.web.page import filters
from stopcert.service.web.page.names import Search
from stopcert.service.web.page.plot import plot
from stopcert.wire.announcements import WAITS
from stopcert.wire.standing_row import Brief, StandingRow, decode_row
from stopcert.wire.times import now_micros

_PAGE_MATTERS = 50

# The standing's states, with withdrawn matters taken out of those that are reviewing or advised.
_STATES = {
    "withdrawn": "Withdrawn",
    "reviewing": "Reviewing",
    "certified": "Certified",
    "advised": "Advised",
    "awaiting_sample": "Awaiting a sample",
    "closed": "Closed",
}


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
    """The query string: a search, a state and a page number; or the id of one matter."""

    q: str = ""
    state: str = ""
    page: int = 1
    matter: str = ""

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        # Bytes that are not UTF-8 arrive as surrogates, which no page can hold.
        text, state, page, matter = (query.get(name, "").encode(errors="replace").decode() for name in asdict(cls()))
        number = int(page) if re.fullmatch(r"[1-9][0-9]{0,8}", page) else 1
        return cls(matter=matter) if matter else cls(text.strip(), state if state in _STATES else "", number)

    def link(self, **changes: Any) -> str:
        """Returns a relative address, so that it works under a proxy's prefix."""
        changed = replace(replace(self, page=1, matter=""), **changes)
        return "?" + urlencode({name: value for name, value in asdict(changed).items() if value not in ("", 1)})


def render(board: Board | None, wanted: Wanted) -> str:
    """Returns the page's HTML. `board` is None until the standings have been read once."""
    if board is None:
        return _templates().get_template("page.html").render(wanted=wanted, loaded=False, behind=False)
    name, shown = ("matter.html", _matter(board, wanted)) if wanted.matter else ("list.html", _list(board, wanted))
    age = board.age()
    since = now_micros() - round(age * 1e6) if math.isfinite(age) else None
    return _templates().get_template(name).render(shown, loaded=True, since=since)


def _list(board: Board, wanted: Wanted) -> dict[str, Any]:
    search, behind, counts, chosen = Search(wanted.q), board.behind(), Counter[str](), []
    for posted in board.rows():
        if place := search.place(posted.brief.standing.matter_id, closed=posted.brief.standing.state == "closed"):
            counts[state := _shown_state(posted.brief)] += 1
            if wanted.state in ("", state):
                chosen.append((place, posted))
    pages = max(1, math.ceil(len(chosen) / _PAGE_MATTERS))
    page = min(wanted.page, pages)
    shown = heapq.nsmallest(page * _PAGE_MATTERS, chosen)[(page - 1) * _PAGE_MATTERS :]
    cards = [(row, each.partition in behind) for _, each in shown if (row := decode_row(each.encoded))]
    return {"wanted": replace(wanted, page=page), "behind": behind, "pages": pages, "counts": counts, "cards": cards}


def _matter(board: Board, wanted: Wanted) -> dict[str, Any]:
    posted = board.get(wanted.matter)
    row = decode_row(posted.encoded) if posted else None
    behind = not board.is_current(wanted.matter)
    return {"wanted": wanted, "behind": behind, "row": row, "forecast": _forecast(row) if row else None}


def _shown_state(row: Brief | StandingRow) -> str:
    return "withdrawn" if row.withdrawals and row.standing.state in ("reviewing", "advised") else row.standing.state


def _forecast(row: StandingRow) -> Forecast | NoForecast | None:
    """Returns None where more reading leads to no stop, or where the stop would bring a withdrawn matter nothing."""
    now, terms = row.standing, row.terms
    if terms is None or terms.ranking_digest or now.state != "reviewing" or (row.withdrawals and not terms.certifies):
        return None
    return forecast(
        positives=now.positives or 0,
        required=now.required or 0,
        found=now.found,
        reviewed=now.documents_reviewed,
        curve=row.curve,
        population=terms.population_size,
        found_when=terms.found_when,
    )


def _style_and_script() -> list[str]:
    return [(files(__package__) / name).read_text("utf-8") for name in ("page.css", "page.js")]


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(filters.BY_NAME)
    style, script = _style_and_script()
    environment.globals.update(
        style=style, script=script, states=_STATES, waits=WAITS, plot=plot, shown_state=_shown_state, home=Wanted()
    )
    return environment
