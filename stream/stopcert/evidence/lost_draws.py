"""Notices the sheet of a draw that an audit or validation file lacks, as one does after an older copy is put back."""

import logging
from collections.abc import Collection, Iterator, Sequence, Set
from contextlib import suppress
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns.cells import read_ids
from stopcert.files.population import open_list
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import Table, trimmed

log = logging.getLogger("stopcert.files")

# A larger file is taken for an export, since opening one reads all of it.
_MOST_BYTES = 32 * 2**20


def warn_of_lost_draws(
    out: Path, marks: Sequence[str], record: Path, drawn: Set[str], population: Sequence[Collection[str]]
) -> None:
    """Looks beside `out` for sheets of this population, in its parts, with documents that the record never drew.

    It does not refuse: nothing says that a file which the user did not name is this matter's.
    """
    for path, ids in _sheets_beside(out, marks):
        if (lost := ids - drawn) and not lost.difference(*population):
            log.warning(
                "Warning: %s is the sheet of a draw that %s lacks. If that is this matter's, put back the latest copy "
                "of %s: a result that leaves out a draw proves nothing.",
                *(path, record, record),
            )


def _sheets_beside(out: Path, marks: Sequence[str]) -> Iterator[tuple[Path, set[str]]]:
    """Yields each file of the same type and folder that has one of these columns, with the ids of its marked rows."""
    for path in sorted(out.parent.glob("*")):
        with suppress(BadInputError, OSError):
            if path.suffix == out.suffix and path.is_file() and path.stat().st_size <= _MOST_BYTES:
                table = open_list(path, ReadOptions())
                if marked := columns.called(table.header, *marks):
                    yield path, {each for _, each, _ in marked_rows(table, 0, marked[0])}


def marked_rows(table: Table, id_at: int, mark_at: int) -> Iterator[tuple[int, str, str]]:
    """Yields the line, the id and the mark of each row that has one. A platform exports an unticked mark as No."""
    for block in table.blocks([id_at, mark_at]):
        rows = zip(block.lines, read_ids(table, block, table.header[id_at]), trimmed(block.columns[1]), strict=True)
        yield from (row for row in rows if row[2].lower() not in ("", "no", "n", "false", "0"))
