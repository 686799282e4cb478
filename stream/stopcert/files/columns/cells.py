"""Reads ids and codes as spreadsheets and people write them, and keeps text as text in a sheet that we write.

An apostrophe goes before whatever a spreadsheet would run as a formula, or rewrite as a number, a date or a truth
value. It survives being saved, and readers take it off. Any other apostrophe is part of the text.
"""

import re
import shlex
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from stopcert.core.entries import CODES, NOT_RELEVANT, UNDECIDED
from stopcert.files.columns import plain
from stopcert.files.table import PADDING, Block, Table
from stopcert.wire.decisions import Decision
from stopcert.wire.records import checked_id

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# Up to 11 digits with no leading zero are shown, and so saved, as they were typed.
_AT_RISK = re.compile(
    rf"""'*\s*(?:
        [=+\-@\uff1d\uff0b\uff0d\uff20].*
        | (?![1-9]\d{{0,10}}\Z|0\Z) [$€£(.]* \d [\d\s.,:/%)$€£+-]* (?:e[+-]?\d+|[ap]m?)?
        | [\d\s./-]* {_MONTH} [\d\s.,/-]*
        | true | false | \#[\w/]+[!?]? | (?:grand\ )?totals?:? | sum:?
    )""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


# Beside the codes of core.entries: the row has none.
BLANK = -1
Codes = NDArray[np.int8]

# What R, pandas and databases write for an empty cell, in lower case.
NULLS = frozenset(("na", "<na>", "nan", "nat", "null", "(null)", "\\n"))

_SPELLINGS: dict[Decision, str] = {
    "relevant": "relevant responsive included include yes y true t 1",
    "not_relevant": "notrelevant nonrelevant irrelevant notresponsive nonresponsive excluded exclude no n false f 0",
    "cleared": "cleared",
    "undecided": "undecided",
}
_PADDED_NUMBER = re.compile(r"(-?\d+)(?:[.,]0+)?(?:e[+-]?0+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
# What stands in a column of ids but is no id, by the name of its group.
_NO_ID = re.compile(
    r"(?P<number>\d(?:[.,]\d+)?[Ee]\+\d+|\d++[.,]0{1,2}|\d{1,3}+(?:[,\u00a0\u202f]\d{3})+)"
    r"|(?P<error>#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|#+))|(?P<fence>```.*)|(?P<totals>(?i:(?:grand )?totals?|sum):*)"
)
# Each of those starts with a digit or one of these.
_STARTS_OF_NO_ID = "#`gtsGTS"
_WHY_NO_ID = {
    "number": "was rewritten as a number by a spreadsheet. Export the ids again, as text, or name another --id-column",
    "error": "is what a spreadsheet shows in place of a value. Export the ids again, as text",
    "fence": "is a Markdown fence. Delete the row",
    "totals": "marks a row of totals. Delete the row",
}
_DIGITS = re.compile(r"\d+")


def escaped(text: str) -> str:
    return f"'{text}" if _AT_RISK.fullmatch(text) else text


def unescaped(cell: str) -> str | None:
    """Returns the text that `escaped` protected, or None if this cell is not its work."""
    return cell[1:] if cell.startswith("'") and _AT_RISK.fullmatch(cell, 1) else None


def read_id(cell: str) -> str:
    """Returns the id that a cell holds, or raises ValueError with the end of a sentence about it."""
    first = cell[:1]
    if first == "'" and (protected := unescaped(cell)) is not None:
        cell = protected
    else:
        # ="007" is how exports stop a spreadsheet from reading an id as a number.
        if first == "=" and cell.startswith('="') and cell.endswith('"'):
            cell, first = cell[2:-1], cell[2]
        if (first in _STARTS_OF_NO_ID or first.isdigit()) and (found := _NO_ID.fullmatch(cell)):
            raise ValueError(f"{cell[:60]!r} {_WHY_NO_ID[str(found.lastgroup)]}")
    if not cell.isprintable() and _CONTROL.search(cell):
        raise ValueError(f"{cell[:60]!r} holds a control character. Remove it")
    return checked_id(cell)


def read_ids(table: Table, block: Block, heading: str) -> list[str]:
    """Reads the block's first column, which is called `heading`, as ids."""
    cells = block.columns[0]
    for row, parts in block.lookalikes:
        if _DIGITS.search(parts[0]) and _shape(parts[0]) == _shape(cells[row]) and not parts[0].isdigit():
            raise swallowed(table, block.lines[row])
    ids: list[str] = []
    try:
        # extend() keeps what it had appended, which tells the row that failed.
        ids.extend(map(read_id, cells))
    except ValueError as problem:
        fix = "" if ". " in str(problem) else f" Correct {heading!r}, or name another --id-column."
        raise table.error(block.lines[len(ids)], f"the document id {problem}.{fix}") from None
    return ids


def _shape(document_id: str) -> str:
    return _DIGITS.sub("0", document_id)


def swallowed(table: Table, line: int) -> Exception:
    return table.error(line, 'a quote (") runs on over what look like further rows. Close it.')


def by_value(table: Table, block: Block, cells: list[str], read: Callable[[str], int]) -> Codes:
    """Maps a column to small numbers, reading each distinct cell once. `read` raises ValueError with a sentence."""
    values = dict.fromkeys(cells, 0)
    for cell in values:
        try:
            values[cell] = read(cell.strip(PADDING))
        except ValueError as problem:
            raise table.error(block.lines[cells.index(cell)], str(problem)) from None
    return np.fromiter(map(values.__getitem__, cells), np.int8, len(cells))


class CodeBook:
    """The usual spellings of codes and the user's own. `met` collects those that were read."""

    def __init__(self, extra: Mapping[str, Decision | None]) -> None:
        usual = {word: decision for decision, words in _SPELLINGS.items() for word in words.split()}
        spelt = usual | {plain_code(word): decision for word, decision in extra.items()}
        self._codes = dict.fromkeys(("", *NULLS), BLANK)
        self._codes |= {word: CODES[decision] if decision else BLANK for word, decision in spelt.items()}
        self.met: dict[str, int] = {}
        self._zero_is_given = "0" in map(plain_code, extra)
        self._lows: set[str] = set()

    def get(self, cell: str) -> int | None:
        return self._codes.get(plain_code(cell))

    def read(self, cell: str) -> int:
        """Returns the code of a cell, in which a platform may have put several choices between semicolons."""
        parts = cell.split(";") if self.get(cell) is None else [cell]
        codes = {self._known(part.strip()) for part in parts} - {BLANK}
        if len(codes - {UNDECIDED}) > 1:
            raise ValueError(f"{cell[:60]!r} holds codes that disagree. {_how_to_map(cell)}")
        return min(codes, default=BLANK)

    def _known(self, cell: str) -> int:
        if (code := self.get(cell)) is None:
            raise ValueError(f"{cell[:60]!r} is not a known code. {_how_to_map(cell)}")
        if code != BLANK and cell not in self.met:
            self.met[cell] = code
            word = plain_code(cell)
            if (word == "0" and not self._zero_is_given) or (word, code) == ("-1", NOT_RELEVANT):
                self._lows.add(word)
            if len(self._lows) > 1:
                raise ValueError(f"beside 1 and -1, the code '0' often means Maybe. {_how_to_map('0')}")
        return code


def _how_to_map(cell: str) -> str:
    # After a space, argparse would take -1=undecided for a flag.
    between = "=" if cell.startswith("-") else " "
    return f"Map it with --code{between}{shlex.quote(f'{cell[:60]}=undecided')} (or relevant, not_relevant)."


def plain_code(cell: str) -> str:
    """Like `plain`, and drops the decimals and exponent that a spreadsheet gave a whole number: 1.00E+00 is 1."""
    word = plain(cell)
    number = _PADDED_NUMBER.fullmatch(word)
    return number[1] if number else word
