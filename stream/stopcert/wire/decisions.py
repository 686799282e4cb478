"""The reviewed-document event."""

import re
from datetime import datetime
from typing import Annotated, Literal, cast

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from stopcert.core.entries import CODES
from stopcert.wire.records import Id

MAX_DECISION_BYTES = 512 * 1024

Decision = Literal["relevant", "not_relevant", "cleared", "undecided"]
DECISIONS = {code: cast(Decision, name) for name, code in CODES.items()}
Purpose = Literal["review", "sample"]

MAX_REVISION = 2**63 - 1
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[Tt ]|$)", re.ASCII)


def parse_iso_time(text: str) -> datetime:
    # fromisoformat alone would read the epoch time "1712011200123" as a day in 1712.
    if _ISO_DATE.match(text):
        try:
            return datetime.fromisoformat(text.upper())
        except ValueError:
            pass
    raise ValueError("must be an ISO 8601 time, such as 2026-03-01T09:30:00Z")


def _time(value: object) -> datetime | None:
    if value is None or isinstance(value, datetime):
        return value
    return parse_iso_time(value if isinstance(value, str) else "")


class ReviewedDocument(BaseModel):
    """One decision on one document. Unknown fields are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    matter_id: Id
    document_id: Id
    decision: Decision = Field(description="`cleared` takes the coding back; `undecided` changes nothing.")
    reviewed_at: Annotated[datetime | None, BeforeValidator(_time)] = Field(
        default=None,
        description="Defaults to the record's timestamp, as do 1970-01-01 and year 1. A time with no zone is UTC.",
    )
    revision: Annotated[int, Field(strict=True, ge=-MAX_REVISION, le=MAX_REVISION)] | None = Field(
        default=None, description="Orders decisions made at one time. Defaults to the order of sending."
    )
    purpose: Annotated[Purpose, BeforeValidator(lambda value: "review" if value is None else value)] = Field(
        default="review", description="Coding the gold sample is `sample`, and never counts as a review."
    )
