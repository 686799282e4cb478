"""The sheet of drawn documents, and the checks on one that comes back."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.evidence.audit.record import Record
from stopcert.evidence.lost_draws import marked_rows
from stopcert.files import columns
from stopcert.files.columns.ids import Ids
from stopcert.files.guards import respellings
from stopcert.files.population import DocumentTexts
from stopcert.files.read_options import ReadOptions
from stopcert.files.sheets import Sheet, sheet_writer
from stopcert.files.table import Table, trimmed

log = logging.getLogger("stopcert.files")

_ROUND = "stopcert_round"
# The columns that mark drawn documents: a sheet's, and an overlay's.
MARKS = (_ROUND, "stopcert_audit")


@dataclass(frozen=True)
class _Drawn(Sheet):
    """Its codes are the review's own, so a round's number takes the place of the mark of a sample's coding."""

    rounds: Mapping[str, int]

    @property
    def header(self) -> list[str]:
        return [*super().header[:-1], _ROUND]

    def rest_of_row(self, document_id: str) -> list[str]:
        return [*super().rest_of_row(document_id)[:-1], str(self.rounds[document_id])]


def sheet_bytes(path: Path, rounds: Mapping[str, int], texts: DocumentTexts) -> bytes:
    """Writes these documents, in order, in the format of the path."""
    data = sheet_writer(path)(_Drawn(list(rounds), texts, {}, rounds))
    if path.suffix.lower() == ".dat":
        return data.replace("þstopcert_sampleþ\r\n".encode(), "þstopcert_auditþ\r\n".encode(), 1)
    return data


def is_sheet(table: Table) -> bool:
    return bool(columns.called(table.header, _ROUND))


def worth_reading(table: Table, options: ReadOptions, record: Record, audit_file: Path) -> bool:
    """Refuses a file that marks a draw which the audit lacks. Returns False for a sheet that nobody has begun."""
    drawn = {each for stored in record.rounds for each in stored.drawn}
    for mark_at in columns.called(table.header, *MARKS):
        for line, each, _ in marked_rows(table, Ids(table, options).at, mark_at):
            if each not in drawn:
                for cause in (cause for one in drawn for other, cause in respellings(one) if other == each):
                    problem = f"the id {each[:60]!r} would match a drawn document's but for {cause}."
                    raise table.error(line, f"{problem} Put back the ids as they were written, as text.")
                raise table.error(
                    line,
                    f"{table.header[mark_at]!r} says that a round drew {each[:60]!r}, but {audit_file} has no such "
                    "draw. Give the latest copy of the audit file: an audit that loses a round proves nothing.",
                )
    code_at = columns.CODE.find(table, options.code_columns, shared=True) if is_sheet(table) else []
    begun = not code_at or any(any(trimmed(column)) for block in table.blocks(code_at) for column in block.columns)
    if not begun:
        log.info("%s has no codes yet.", table.path)
    return begun


def check_free(path: Path, data: bytes) -> None:
    if path.is_file() and path.stat().st_size and (path.stat().st_size != len(data) or path.read_bytes() != data):
        raise BadInputError(f"{path} exists and differs, and may have been coded. Give --out another name.")
