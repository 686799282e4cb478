"""What the user has said of a file. The rest is recognised."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from stopcert.wire.decisions import Decision

DateOrder = Literal["day-first", "month-first"]
Disagreement = Literal["latest", "not_relevant", "relevant"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    # Headings, in order of precedence.
    id_columns: tuple[str, ...] = ()
    code_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    codes: Mapping[str, Decision] = field(default_factory=dict)
    date_order: DateOrder | None = None
    encoding: str | None = None
    no_header: bool = False
    no_time: bool = False
    sheets: tuple[str, ...] = ()
    # (heading, value): a row that has one of these is the sample's own coding.
    sample_marks: tuple[tuple[str, str], ...] = ()
    disagreement: Disagreement = "latest"
    # Whether the ids in Rayyan's log get the prefix that they have in its other exports.
    rayyan_prefix: bool = True
    # The options serve several files, so each may lack some of the headings. The caller runs columns.check_named.
    shared: bool = False
    # Only warn of a second column of codes. Release 0.1 ignored one, and its commands must keep working.
    lenient: bool = False
