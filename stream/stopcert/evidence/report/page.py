"""Fills the template of a report or a paper. Every text stays text, and the page loads nothing."""

import re
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from stopcert.core.escapes import escaped

_FLAG = re.compile(r"(?<![\w-])(--[a-z][a-z-]{1,20})")


def fill(template: str, *, title: str, matter_id: str | None, certified: bool = False, **values: object) -> str:
    """`template` is a path from stopcert/evidence."""
    pages = Environment(
        loader=PackageLoader("stopcert.evidence", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    pages.filters |= {"count": "{:,}".format, "in_a_list": _in_a_list, "around_flags": _FLAG.split}
    frame = {"title": title, "matter_id": matter_id, "certified": certified, "release": version("stopcert")}
    return pages.get_template(template).render(frame | values)


def day(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _in_a_list(texts: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _shown(value: object) -> object:
    """Spells out control characters in every text of the page. What a macro returns is Markup, and is done already."""
    return escaped(value) if type(value) is str else value
