"""Writes coding sheets: a workbook or a CSV file for a coder, or a DAT overlay for a review platform."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns.cells import escaped, read_id
from stopcert.files.population import DocumentTexts

# What Excel can hold. A longer cell in a CSV file spills into rows of its own.
_CELL_LIMIT = 32_767
_ROW_LIMIT = 1_048_575
_CUT = " [...]"
_CODES = {True: "Yes", False: "No", None: ""}


@dataclass(frozen=True)
class Sheet:
    """The documents in the order drawn, with the codes that they already have."""

    ids: Sequence[str]
    texts: DocumentTexts
    codes: Mapping[str, bool]

    @property
    def header(self) -> list[str]:
        # `purpose` keeps a sheet that is sent as decisions by mistake from counting as a review.
        return ["document_id", "relevant", *map(_unmistakable, self.texts.headings), "purpose"]

    def rest_of_row(self, document_id: str) -> list[str]:
        return [_CODES[self.codes.get(document_id)], *map(_fitted, self.texts.rows[document_id]), "sample"]


def sheet_writer(path: Path) -> Callable[[Sheet], bytes]:
    match path.suffix.lower():
        case ".xlsx":
            return _workbook
        case ".dat":
            return _overlay
        case ".tsv" | ".tab":
            return lambda sheet: _delimited(sheet, "\t")
        case ".csv" | ".txt" | "":
            return lambda sheet: _delimited(sheet, ",")
    raise BadInputError(f"Cannot tell what kind of sheet {path} is to be. End its name in .xlsx, .csv, .tsv or .dat.")


def _delimited(sheet: Sheet, separator: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    for row in (sheet.header, *([each, *sheet.rest_of_row(each)] for each in sheet.ids)):
        writer.writerow(map(escaped, row))
    # Excel takes UTF-8 for what it is only after a byte order mark, which plain ASCII can do without.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _workbook(sheet: Sheet) -> bytes:
    import xlsxwriter

    if len(sheet.ids) > _ROW_LIMIT:
        raise BadInputError(f"A workbook holds at most {_ROW_LIMIT:,} documents. Write the sheet as .csv.")
    data, header = io.BytesIO(), sheet.header
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        # A fixed date, so that the same draw gives the same bytes.
        book.set_properties({"created": datetime(2000, 1, 1)})
        page = book.add_worksheet("Sample")
        text = {"num_format": "@", "valign": "top", "text_wrap": True}
        plain, bold = book.add_format(text), book.add_format(text | {"bold": True, "bottom": 1})
        rows = [header, *([_as_read_back(each), *sheet.rest_of_row(each)] for each in sheet.ids)]
        for column, cells in enumerate(zip(*rows, strict=True)):
            page.set_column(column, column, min(max(map(len, cells)) + 4, 70), plain)
            for row, cell in enumerate(cells):
                _write_text(page, row, column, cell, plain if row else bold)
        page.freeze_panes(1, 2)
        page.data_validation(1, 1, len(sheet.ids), 1, {"validate": "list", "source": ["Yes", "No"]})
        page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    return data.getvalue()


def _write_text(page: Any, row: int, column: int, cell: str, style: Any) -> None:
    if cell.startswith("<r>") and cell.endswith("</r>"):
        # XlsxWriter takes such a string for its own markup, and would write it unescaped.
        page.write_rich_string(row, column, cell[:1], cell[1:2], cell[2:], style)
    elif cell:
        page.write_string(row, column, cell, style)


def _overlay(sheet: Sheet) -> bytes:
    """Writes a DAT file with no apostrophes or text: a platform matches ids exactly, and has the text already."""
    for each in sheet.ids:
        if "þ" in each or "®" in each:
            raise BadInputError(f"The id {each!r} holds þ or ®, which a DAT file cannot. Write the sheet as .xlsx.")
    rows = [
        (sheet.texts.id_heading, "relevant", "stopcert_sample"),
        *((each, _CODES[sheet.codes.get(each)], "Yes") for each in sheet.ids),
    ]
    return "".join("\x14".join(f"þ{cell}þ" for cell in row) + "\r\n" for row in rows).encode("utf-8-sig")


def _as_read_back(document_id: str) -> str:
    """Escapes an id in a workbook's text cell only if our own reader would take it for something else."""
    try:
        return document_id if read_id(document_id) == document_id else escaped(document_id)
    except ValueError:
        return escaped(document_id)


def _unmistakable(heading: str) -> str:
    """Renames a copied column that would be taken for one of the sheet's own when it is read back."""
    roles = (columns.ID, columns.CODE, columns.TIME, columns.PURPOSE, columns.MATTER, columns.REVISION)
    return f"{heading} (as exported)" if any(role.recognised([heading]) for role in roles) else heading


def _fitted(cell: str) -> str:
    """Cuts text to fit a cell, with room for an apostrophe. Excel counts a character past the basic plane as two."""
    units = cell.encode("utf-16-le", errors="replace")
    if len(units) < 2 * _CELL_LIMIT:
        return cell
    return units[: 2 * (_CELL_LIMIT - len(_CUT) - 1)].decode("utf-16-le", errors="ignore") + _CUT
