"""Decisions as a reader gives them for many records at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.spans import Spans

# In place of a time or a revision that the event does not give.
ABSENT = -(2**63)


@dataclass(frozen=True, slots=True)
class Columns:
    # The record that gave each decision, in order.
    rows: Numbers
    # A decision's matter is matter_ids[matters[n]].
    matter_ids: list[str]
    matters: Numbers
    document_ids: Spans
    codes: Numbers
    times: Numbers
    revisions: Numbers

    def where(self, kept: Flags) -> "Columns":
        if kept.all():
            return self
        at = kept.nonzero()[0]
        rest = self.codes[at], self.times[at], self.revisions[at]
        return Columns(self.rows[at], self.matter_ids, self.matters[at], self.document_ids[at], *rest)

    def among(self, rows: Numbers) -> "Columns":
        """For records that were these `rows` of a larger batch."""
        return replace(self, rows=rows[self.rows])


class Read(NamedTuple):
    """An unusual record gives no decision here, and is left to a slower way of reading."""

    parts: list[Columns]
    unusual: Flags


def usual_only(parts: list[Columns], unusual: Flags) -> Read:
    return Read([part.where(~unusual[part.rows]) for part in parts] if unusual.any() else parts, unusual)
