"""Reads XLSX with calamine, once it is clear that the workbook will fit in memory.

calamine keeps a sheet as a full rectangle, and copies a shared string into every cell that uses it. A file of a few
kilobytes can thus ask for more memory than there is, which ends the process with no message.
"""

import logging
import re
import zipfile
import zlib
from array import array
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from stopcert.core.errors import BadInputError
from stopcert.files.formats.unread import check_archive
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import HeaderScore, Heading, ScannedRow, Table, find_heading
from stopcert.files.text import Source

log = logging.getLogger(__name__)

MAX_INFLATED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000
# Beyond this many, a workbook must have a byte for each cell that it spans. A filled cell has some thirty.
_FREE_CELLS = 5_000_000

# A spreadsheet keeps 15 digits of a number.
_EXACT_BELOW = 1e15
_CHUNK = 2**20
# A cell that has only a style is an empty element, which calamine skips.
_CELL = re.compile(rb"""r=["']([A-Za-z]++)(\d{1,12}+)["'][^<>/]*+>""")
_ANY_CELL = re.compile(rb"<(?:\w++:)?c[\s/>]")
_UNPLACED = re.compile(rb"<(?:\w++:)?c(?=[\s>])(?![^<>]*\sr=)")
_ROW = re.compile(rb"""<(?:\w++:)?row(?=[\s/>])(?:[^<>]*\sr=["'](\d{1,12}))?""")
_HIDDEN_ROW = re.compile(rb"""row\s[^<>]*?hidden=["'](?:1|true)""")
_STRING_END = re.compile(rb"<(?:/(?:\w++:)?si|(?:\w++:)?si/)>")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*+>\s*+<(?:\w+:)?v>(\d{1,12})<""")


def open_workbook(source: Source, score: HeaderScore, options: ReadOptions) -> Table:
    try:
        with source.open() as file:
            with zipfile.ZipFile(file) as archive:
                check_archive(source.path, archive.namelist())
                _check_inflation(source.path, archive)
            file.seek(0)
            with CalamineWorkbook.from_filelike(file) as book:
                sheet, heading = _choose(source, book, score, options)
    # zipfile raises RuntimeError for a password or an unusual compression, and OSError for an offset outside the file.
    except (zipfile.BadZipFile, zlib.error, EOFError, UnicodeError, CalamineError, RuntimeError, OSError) as error:
        raise BadInputError(f"{source.path} is not a workbook that can be read ({error}). Save it as CSV.") from None
    scan = partial(_scan, source, sheet, heading)
    kind = f"XLSX, sheet {sheet.name!r}"
    return Table(source, kind, heading.header, scan, unit="row", sheet=sheet.name, numbered=heading.numbered)


def _choose(
    source: Source, book: CalamineWorkbook, score: HeaderScore, options: ReadOptions
) -> tuple[CalamineSheet, Heading]:
    """Chooses the sheet that is named, or else the visible one whose headings score best."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [name for name in options.sheets if any(sheet.name == name for sheet in sheets)][:1]
    if options.sheets and not names and not options.shared:
        listed = ", ".join(repr(sheet.name) for sheet in sheets)
        raise BadInputError(f"{source.path} has no sheet {options.sheets[0]!r}. Give --sheet one of {listed}.")
    best: tuple[CalamineSheet, Heading] | None = None
    rivals: list[str] = []
    for name in names or [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]:
        sheet = book.get_sheet_by_name(name)
        rows = ((line, _cells(row)) for line, row in _rows(sheet))
        heading = find_heading(rows, score, options.no_header)
        if heading and (best is None or heading.score > best[1].score):
            best, rivals = (sheet, heading), [name]
        elif heading and best and heading.score == best[1].score and (heading.score or options.no_header):
            rivals.append(name)
    if best is None:
        raise BadInputError(f"{source.path} is empty.")
    if len(rivals) > 1:
        listed = " and ".join(map(repr, rivals))
        raise BadInputError(f"{source.path}: the sheets {listed} could each be the table. Choose one with --sheet.")
    return best


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """Numbers the rows. calamine gives them from row 1, and from the first column that holds anything."""
    return enumerate(sheet.iter_rows() if sheet.height else (), start=1)


def _scan(source: Source, sheet: CalamineSheet, heading: Heading, indexes: Sequence[int]) -> Iterator[ScannedRow]:
    id_at, others = indexes[0], indexes[1:]
    for line, values in islice(_rows(sheet), heading.line, None):
        # The other cells of a wide sheet are looked at only where the id leaves a doubt.
        id_cell = _cell(values[id_at])
        if heading.is_id(id_cell, id_at) or heading.is_data(_cells(values), id_at):
            if not isinstance(values[id_at], str) and _is_rewritten(values[id_at]):
                raise BadInputError(
                    f"{source.path} row {line}: the document id {id_cell!r} was rewritten as a number or a "
                    "date by a spreadsheet. Export the ids again, as text, or name another --id-column."
                )
            cells = [id_cell]
            for at in others:
                cells.append(_cell(values[at]))
            yield line, cells, ()


def _cells(values: list[Any]) -> list[str]:
    return values if values.count("") == len(values) else list(map(_cell, values))


def _is_rewritten(value: object) -> bool:
    return not value.is_integer() if isinstance(value, float) else isinstance(value, date | time | timedelta)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float | int) and not isinstance(value, bool):
        if abs(value) >= _EXACT_BELOW:
            return f"{value:.5E}"
        return str(int(value) if value % 1 == 0 else value)
    return value.isoformat() if isinstance(value, date) else str(value)


def _check_inflation(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuses a workbook past the limits. Warns of errors and hidden rows, of which calamine says nothing."""
    # zipfile fails on a part that is longer than it says, so reading the parts below holds them to these sizes.
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    _check(path, size := sum(part.file_size for part in parts), MAX_INFLATED_BYTES, "unpacks to {:,} bytes")
    strings = [part for part in parts if part.filename.lower().endswith("sharedstrings.xml")]
    lengths = array("q")
    for chunk in chain.from_iterable(_chunks(archive, part, b"si>") for part in strings):
        lengths.extend(map(len, _STRING_END.split(chunk)[:-1]))
    longest, cells, text, failed, hidden = max(lengths, default=0), 0, 0, 0, 0
    for part in parts:
        if part in strings:
            continue
        width = height = 0
        for chunk in _chunks(archive, part, b"c>"):
            width, height = _extent(chunk, width, height)
            failed += chunk.count(b' t="e"')
            hidden += len(_HIDDEN_ROW.findall(chunk)) if b" hidden=" in chunk else 0
        cells += width * height
        _check(path, cells, min(MAX_CELLS, _FREE_CELLS + size), "spans {:,} cells, counting the empty ones")
        if longest * (width * height or part.file_size) > MAX_INFLATED_BYTES:
            for chunk in _chunks(archive, part, b"c>"):
                text += sum(lengths[at] for at in map(int, _SHARED.findall(chunk)) if at < len(lengths))
                _check(path, text, MAX_INFLATED_BYTES, "holds at least {:,} bytes of text")
    if failed:
        log.warning("%s: %s cells show an error such as #N/A, and are read as blank.", path, failed)
    if hidden:
        log.warning(
            "Warning: %s has %s hidden rows, which are read like the others. If a filter hides documents that nobody "
            "has read, copy the visible rows to a new workbook.",
            *(path, f"{hidden:,}"),
        )


def _extent(chunk: bytes, width: int, height: int) -> tuple[int, int]:
    """Widens the counts of columns and rows to reach every filled cell in the chunk."""
    # Splitting makes one flat list, where findall would make a tuple for each cell.
    places = _CELL.split(chunk)
    for letters in set(places[1::3]):
        width = max(width, sum(26**at * (letter - ord("A") + 1) for at, letter in enumerate(letters.upper()[:8][::-1])))
    height = max(height, max(map(int, dict.fromkeys(places[2::3])), default=0))
    if chunk.count(b"<c r=") < chunk.count(b"c>") and _UNPLACED.search(chunk):
        # A cell or row that gives no place follows the one before it.
        rows = _ROW.split(chunk)
        numbers = [int(number) for number in rows[1::2] if number]
        width = max(width, *(len(_ANY_CELL.findall(row)) for row in rows[::2]))
        height = max([height, *numbers]) + len(rows[1::2]) - len(numbers)
    return width, height


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo, end: bytes) -> Iterator[bytes]:
    """Yields a part's bytes, cut only after a closing tag that ends in `end`."""
    closing = re.compile(rb"</(?:\w+:)?" + end)
    held: list[bytes] = []
    with archive.open(part) as file:
        while chunk := file.read(_CHUNK):
            if found := closing.search(chunk):
                yield b"".join([*held, chunk[: found.end()]])
                held, chunk = [], chunk[found.end() :]
            held.append(chunk)
    yield b"".join(held)


def _check(path: Path, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise BadInputError(f"{path} {what.format(amount)}; the limit for this workbook is {limit:,}. Save it as CSV.")
