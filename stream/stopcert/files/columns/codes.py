"""A table's codes, which may come from several columns, or from inside Rayyan's notes."""

import logging
import re
import shlex
from collections.abc import Callable

import numpy as np

from stopcert.core.entries import CODES, RELEVANT, UNDECIDED
from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns import rayyan
from stopcert.files.columns.cells import BLANK, CodeBook, Codes, by_value, swallowed
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import PADDING, Block, Table

log = logging.getLogger(__name__)

_WORDS = {code: name.replace("_", " ") for name, code in CODES.items()}
_MOST_LISTED = 8
# A coding sheet adds "(as exported)" to the headings that it copies.
_LIKE_A_CODE = re.compile(
    r"(?:responsive|relevan)(?!.*\(asexported\))|^(?:label|final)?included$"
    r"|^(?:qc|final|(?:first|second|1st|2nd)(?:pass|level))(?:decision|code|coding|call|label)$"
)
_SCORE = re.compile(r"-?\d*[.,]?\d+%?")


class CodeColumns:
    def __init__(self, table: Table, layout: ReadOptions, *, from_log: bool) -> None:
        self._table, self._layout = table, layout
        self._book = rayyan.code_book(layout) if from_log else CodeBook(layout.codes)
        self.chosen = [1] if from_log else self._choose()
        notes = rayyan.NOTES.recognised(table.header)
        self._votes = rayyan.code_book(layout)
        # A column of notes that the user names may hold plain codes.
        self._readers: list[Callable[[str], int]] = [
            self._read_notes if at in notes else self._book.read for at in self.chosen
        ]
        self.in_notes = False
        self._named = columns.has_named(table, layout.code_columns)
        # Columns that may hold codes too, each with the first line on which it disagrees. ASReview keeps imported
        # labels beside its own.
        self._rivals: dict[int, int | None] = {
            at: None
            for at, heading in enumerate(table.header)
            if _LIKE_A_CODE.search(columns.plain(heading)) and at not in self.chosen
            if not self._named and not columns.called(table.header, "asreview_label")
        }
        self.indexes = [*self.chosen, *self._rivals]

    @property
    def names(self) -> str:
        return ", then ".join(repr(self._table.header[at]) for at in self.chosen)

    @property
    def meanings(self) -> str:
        """The first few codes met, with what each was taken for."""
        met = [*self._book.met.items(), *self._votes.met.items()]
        listed = ", ".join(f"{cell[:40]!r} as {_WORDS[code]}" for cell, code in met[:_MOST_LISTED])
        return listed + (", and more" if len(met) > _MOST_LISTED else "")

    def read(self, block: Block, cells: dict[int, list[str]]) -> Codes:
        """The first column that decides. The block's second column is the first of ours."""
        for row, parts in block.lookalikes:
            if self._book.get(parts[1]) not in (None, BLANK):
                raise swallowed(self._table, block.lines[row])
        codes = np.full(len(block.lines), BLANK, np.int8)
        for at, read in zip(self.chosen, self._readers, strict=True):
            these = by_value(self._table, block, cells[at], read)
            codes = np.where((codes == BLANK) | ((codes == UNDECIDED) & (these != BLANK)), these, codes)
        for at, line in list(self._rivals.items()):
            values = (cell.strip(PADDING) for cell in set(cells[at]))
            if any(_SCORE.fullmatch(value) and self._book.get(value) is None for value in values):
                del self._rivals[at]
            elif line is None:
                other = by_value(self._table, block, cells[at], self._read_rival)
                differ = (other != codes) & (other != BLANK) & (other <= RELEVANT)
                self._rivals[at] = block.lines[differ.argmax()] if differ.any() else None
        return codes

    def check(self, codes: Codes) -> None:
        """Once the whole table is read."""
        table = self._table
        for at, line in self._rivals.items():
            if line is not None:
                flags = " ".join(f"--code-column {shlex.quote(table.header[each])}" for each in (at, *self.chosen))
                doubt = table.error(
                    line,
                    f"{table.header[at]!r} holds codes too, and differs from {self.names}. "
                    f"Name the one that counts, or both in order of precedence: {flags}.",
                )
                if not self._layout.lenient:
                    raise doubt
                log.warning("%s", doubt)
        if (codes == BLANK).all():
            if rayyan.NOTES.recognised(table.header) == self.chosen and not self._named:
                raise columns.CODE.missing(table, *self._layout.code_columns[:1])
            raise BadInputError(f"{table.path}: the column {self.names} holds no codes. Check --code-column.")

    def _choose(self) -> list[int]:
        table, layout = self._table, self._layout
        chosen = columns.CODE.find(table, layout.code_columns, shared=layout.shared) or rayyan.NOTES.find(table)
        if not chosen and not (table.numbered and len(table.header) == 2):
            raise columns.CODE.missing(table, *layout.code_columns[:1])
        return chosen or [1 - columns.id_column(table, layout)]

    def _read_rival(self, cell: str) -> int:
        """A choice such as "Needs review" says nothing, and must not hide the column's other codes."""
        codes = map(self._book.get, (cell, *cell.split(";")))
        return min((code for code in codes if code is not None and code != BLANK), default=BLANK)

    def _read_notes(self, cell: str) -> int:
        code = rayyan.read_notes(cell, self._votes, self._layout.disagreement)
        self.in_notes |= code != BLANK
        return (self._book.get(cell) or BLANK) if code == BLANK and self._named else code
