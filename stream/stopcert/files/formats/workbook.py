"""XLSX."""

import logging
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from functools import partial
from itertools import islice
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from stopcert.core.errors import BadInputError
from stopcert.files.formats.xlsx_limits import check_inflation
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import Block, HeaderScore, Heading, Table, find_heading, pick
from stopcert.files.text import Source

log = logging.getLogger(__name__)

_BLOCK_CELLS = 20_000
# A spreadsheet keeps 15 digits of a number.
_EXACT_BELOW = 1e15


def open_workbook(source: Source, score: HeaderScore, layout: ReadOptions) -> Table:
    try:
        with source.open() as file:
            with zipfile.ZipFile(file) as archive:
                if "xl/workbook.xml" not in archive.namelist():
                    raise BadInputError(
                        f"{source.path} is an archive, or a workbook that is not XLSX. Unzip it, or save it as XLSX."
                    )
                if failed := check_inflation(source.path, archive):
                    log.warning("%s: %s cells show an error such as #N/A, and are read as blank.", source.path, failed)
            file.seek(0)
            with CalamineWorkbook.from_filelike(file) as book:
                sheet, heading = _choose(source, book, score, layout)
    # zipfile raises RuntimeError for a password or an unusual compression, and OSError for an offset outside the file.
    except (zipfile.BadZipFile, zlib.error, EOFError, UnicodeError, CalamineError, RuntimeError, OSError) as error:
        raise BadInputError(f"{source.path} is not a workbook that can be read ({error}). Save it as CSV.") from None
    scan = partial(_scan, source, sheet, heading)
    kind = f"XLSX, sheet {sheet.name!r}"
    return Table(source.path, kind, heading.header, scan, unit="row", sheet=sheet.name, numbered=heading.numbered)


def _choose(
    source: Source, book: CalamineWorkbook, score: HeaderScore, layout: ReadOptions
) -> tuple[CalamineSheet, Heading]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [name for name in layout.sheets if any(sheet.name == name for sheet in sheets)][:1]
    if layout.sheets and not names and not layout.shared:
        listed = ", ".join(repr(sheet.name) for sheet in sheets)
        raise BadInputError(f"{source.path} has no sheet {layout.sheets[0]!r}. Give --sheet one of {listed}.")
    best: tuple[CalamineSheet, Heading] | None = None
    rivals: list[str] = []
    for name in names or [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]:
        sheet = book.get_sheet_by_name(name)
        rows = ((line, list(map(_cell, row))) for line, row in enumerate(_rows(sheet), start=1))
        heading = find_heading(rows, score, layout.no_header)
        if heading and (best is None or heading.score > best[1].score):
            best, rivals = (sheet, heading), [name]
        elif heading and best and heading.score == best[1].score and (heading.score or layout.no_header):
            rivals.append(name)
    if best is None:
        raise BadInputError(f"{source.path} is empty.")
    if len(rivals) > 1:
        listed = " and ".join(map(repr, rivals))
        raise BadInputError(f"{source.path}: the sheets {listed} could each be the table. Choose one with --sheet.")
    return best


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """From row 1, and from the first column that holds anything."""
    return sheet.iter_rows() if sheet.height else iter(())


def _scan(source: Source, sheet: CalamineSheet, heading: Heading, indexes: Sequence[int]) -> Iterator[Block]:
    rows, line = _rows(sheet), 1
    while chunk := list(islice(rows, _BLOCK_CELLS // sheet.width + 1)):
        values = list(zip(*chunk, strict=True))[: len(heading.header)]
        lines = range(line, line + len(chunk))
        line += len(chunk)
        if set(map(type, values[indexes[0]])) != {str}:
            for number, value in zip(lines, values[indexes[0]], strict=True):
                if number > heading.line and _is_rewritten(value):
                    raise BadInputError(
                        f"{source.path} row {number}: the document id {_cell(value)!r} was rewritten as a number or a "
                        "date by a spreadsheet. Export the ids again, as text, or name another --id-column."
                    )
        yield pick(lines, [_as_text(column) for column in values], heading, indexes)


def _is_rewritten(value: object) -> bool:
    return not value.is_integer() if isinstance(value, float) else isinstance(value, date | time | timedelta)


def _as_text(values: Sequence[Any]) -> Sequence[str]:
    kinds = set(map(type, values))
    if kinds == {str}:
        return values
    if kinds == {float}:
        texts = {value: _cell(value) for value in set(values)}
        return list(map(texts.__getitem__, values))
    return list(map(_cell, values))


def _cell(value: object) -> str:
    if isinstance(value, float | int) and not isinstance(value, bool):
        if abs(value) >= _EXACT_BELOW:
            return f"{value:.5E}"
        return str(int(value) if value % 1 == 0 else value)
    return value.isoformat() if isinstance(value, date) else str(value)
