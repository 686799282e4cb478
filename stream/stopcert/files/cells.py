"""Ids and codes, as spreadsheets and people write them."""

import re
from collections.abc import Mapping

from stopcert.events.decisions import Decision
from stopcert.events.records import checked_id
from stopcert.files.columns import plain

_SPELLINGS: dict[Decision, str] = {
    "relevant": "relevant responsive included include yes y true t 1",
    "not_relevant": "notrelevant nonrelevant irrelevant notresponsive nonresponsive excluded exclude no n false f 0",
    "cleared": "cleared",
    "undecided": "undecided",
}
_PADDED_NUMBER = re.compile(r"(-?\d+)(?:[.,]0+)?(?:e[+-]?0+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_MANGLED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|\d+[.,]0{1,2}|\d{1,3}(?:[,\u00a0\u202f]\d{3})+")


def known_codes(extra: Mapping[str, Decision]) -> dict[str, Decision]:
    """Decisions by their plain spelling."""
    usual = {word: decision for decision, words in _SPELLINGS.items() for word in words.split()}
    return usual | {plain_code(word): decision for word, decision in extra.items()}


def plain_code(cell: str) -> str:
    """A whole number loses the decimals and exponent that a spreadsheet gave it: 1.00 and 1E+00 are 1."""
    word = plain(cell)
    number = _PADDED_NUMBER.fullmatch(word)
    return number[1] if number else word


def read_id(cell: str) -> str:
    """Raises ValueError with the end of a sentence about the id."""
    # ="007" is how exports stop a spreadsheet from reading an id as a number.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if _MANGLED.fullmatch(cell):
        raise ValueError(f"{cell!r} was rewritten as a number by a spreadsheet. Export the ids again, as text")
    if _CONTROL.search(cell):
        raise ValueError(f"{cell[:60]!r} holds a control character. Remove it")
    if cell.casefold().rstrip(":") in ("total", "totals", "grand total", "sum"):
        raise ValueError(f"{cell!r} marks a row of totals. Delete the row")
    return checked_id(cell)
