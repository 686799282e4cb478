"""A file of review decisions."""

import logging
import re
from datetime import UTC, datetime
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.events.decisions import Purpose, ReviewedDocument
from stopcert.events.times import latest_allowed, now_micros, to_micros
from stopcert.files import columns
from stopcert.files.coding import Coded, Layout, read_coding
from stopcert.files.dates import read_times
from stopcert.files.table import Table

log = logging.getLogger(__name__)


def read_decisions(path: Path, matter_id: str, layout: Layout, as_of: datetime | None = None) -> list[ReviewedDocument]:
    """The coded rows, in review order."""
    table, all_rows = read_coding(path, layout)
    rows = [row for row in all_rows if row.decision]
    if len(rows) < len(all_rows):
        log.info("%s: %s rows with a blank code are not reviewed.", path, f"{len(all_rows) - len(rows):,}")
    time_at = columns.TIME.find(table, layout.time_column)
    if time_at is None:
        times = [_file_time(path, rows, as_of)] * len(rows)
    else:
        log.info("%s: review order from %r.", path, table.header[time_at])
        times = read_times(table, [(row.line, row.cells[time_at]) for row in rows], layout.date_order)

    purpose_at, matter_at, revision_at = (
        role.find(table) for role in (columns.PURPOSE, columns.MATTER, columns.REVISION)
    )
    latest = latest_allowed(now_micros())
    decisions = []
    for number, (row, time) in enumerate(zip(rows, times, strict=True), start=1):
        if to_micros(time) > latest:
            raise table.error(row.line, f"the time {time:%Y-%m-%d %H:%M} is in the future. Correct it.")
        if matter_at is not None and row.cells[matter_at] not in ("", matter_id):
            other = row.cells[matter_at][:60]
            raise table.error(row.line, f"the row is for matter {other!r}, not {matter_id!r}. Send one matter a file.")
        decisions.append(
            ReviewedDocument(
                matter_id=matter_id,
                document_id=row.document_id,
                decision=row.decision or "undecided",
                reviewed_at=time,
                revision=number if revision_at is None else _revision(table, row, revision_at),
                purpose="review" if purpose_at is None else _purpose(table, row, purpose_at),
            )
        )
    return sorted(decisions, key=lambda decision: decision.reviewed_at or datetime.min)


def _file_time(path: Path, rows: list[Coded], as_of: datetime | None) -> datetime:
    moment = as_of or datetime.fromtimestamp(path.stat().st_mtime, UTC)
    if to_micros(moment) > latest_allowed(now_micros()):
        raise BadInputError(f"{path} is dated {moment:%Y-%m-%d %H:%M}, in the future. Date it with --as-of.")
    log.info(
        "%s: no time column, so the rows are in review order, as of %s.",
        path,
        moment.isoformat(" ", "seconds"),
    )
    relevant = [row.decision == "relevant" for row in rows]
    ids = [row.document_id for row in rows]
    by_code = 5 <= sum(relevant) <= len(rows) - 5 and sorted(relevant) in (relevant, relevant[::-1])
    if by_code or (len(ids) >= 10 and ids == sorted(ids)):
        log.warning(
            "%s is sorted by %s. Unless it was reviewed in that order, stop_rank will not be the review's.",
            path,
            "code" if by_code else "id",
        )
    if as_of is None and len({(row.document_id, row.decision) for row in rows}) > len(set(ids)):
        log.warning(
            "%s recodes documents. If you send it again, give --as-of %s: under a new date its outdated rows "
            "would count again for a moment, which can withdraw a certificate.",
            path,
            moment.isoformat(),
        )
    return moment


def _revision(table: Table, row: Coded, at: int) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", row.cells[at]):
        raise table.error(
            row.line,
            f"the revision {row.cells[at][:60]!r} is not an integer. Correct it, or rename the column.",
        )
    return int(row.cells[at])


def _purpose(table: Table, row: Coded, at: int) -> Purpose:
    word = columns.plain(row.cells[at])
    if word not in ("", "review", "sample"):
        raise table.error(
            row.line,
            f"the purpose {row.cells[at][:60]!r} is not review or sample. Correct it, or rename the column.",
        )
    return "sample" if word == "sample" else "review"
