"""A table with an id column and a code column: what sample files and decisions files have in common."""

import logging
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.events.decisions import Decision
from stopcert.files import columns
from stopcert.files.cells import known_codes, plain_code, read_id
from stopcert.files.dates import DateOrder
from stopcert.files.table import Table, read_table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """What the user has said of a file; the rest is recognised."""

    id_column: str | None = None
    code_column: str | None = None
    codes: Mapping[str, Decision] = field(default_factory=dict)
    time_column: str | None = None
    date_order: DateOrder | None = None


@dataclass(frozen=True, slots=True)
class Coded:
    line: int
    document_id: str
    decision: Decision | None  # None where the code is blank
    cells: list[str]


def read_coding(path: Path, layout: Layout) -> tuple[Table, list[Coded]]:
    roles = ((columns.ID, layout.id_column), (columns.CODE, layout.code_column))
    table = read_table(path, lambda cells: sum(bool(role.matches(cells, named)) for role, named in roles))
    id_at, code_at = (role.require(table, named) for role, named in roles)
    if not table.rows:
        raise BadInputError(f"{path} is empty below its headings.")
    codes = known_codes(layout.codes)
    rows = []
    for line, cells in table.rows:
        _check_nothing_swallowed(table, line, cells, code_at, codes)
        try:
            document_id = read_id(cells[id_at])
        except ValueError as problem:
            raise table.error(line, f"the document id {problem}.") from None
        code = cells[code_at]
        decision = codes.get(plain_code(code))
        if code and decision is None:
            flag = shlex.quote(f"{code[:60]}=undecided")
            raise table.error(
                line,
                f"{code[:60]!r} is not a known code. Map it with --code {flag} (or relevant, not_relevant).",
            )
        rows.append(Coded(line, document_id, decision, cells))
    if not any(row.decision for row in rows):
        raise BadInputError(f"{path}: the column {table.header[code_at]!r} holds no codes. Check --code-column.")
    log.info("%s: ids from %r, codes from %r.", path, table.header[id_at], table.header[code_at])
    return table, rows


def _check_nothing_swallowed(
    table: Table, line: int, cells: list[str], code_at: int, codes: Mapping[str, Decision]
) -> None:
    """Two stray quotes make valid CSV, in which the rows between them are one cell."""
    for cell in cells:
        if "\n" in cell or "\r" in cell:
            for inner in re.split(r"[\r\n]+", cell)[1:]:
                parts = inner.split(table.separator)
                if len(parts) == len(cells) and plain_code(parts[code_at]) in codes:
                    raise table.error(line, 'a quote (") runs on over what look like further rows. Close it.')
