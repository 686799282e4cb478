"""Ids and codes, as spreadsheets and people write them."""

import re
from collections.abc import Mapping

from stopcert.events.decisions import Decision
from stopcert.events.records import checked_id
from stopcert.files.columns import plain

_SPELLINGS: dict[Decision, str] = {
    "relevant": "relevant responsive included include yes y true t 1 1.0 1.00 1,0 1,00",
    "not_relevant": (
        "notrelevant nonrelevant irrelevant notresponsive nonresponsive excluded exclude no n false f "
        "0 0.0 0.00 0,0 0,00"
    ),
    "cleared": "cleared",
    "undecided": "undecided",
}
_MANGLED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|\d+[.,]0{1,2}|\d{1,3}(?:[,\u00a0\u202f]\d{3})+")


def known_codes(extra: Mapping[str, Decision]) -> dict[str, Decision]:
    """Decisions by their plain spelling."""
    usual = {word: decision for decision, words in _SPELLINGS.items() for word in words.split()}
    return usual | {plain(word): decision for word, decision in extra.items()}


def read_id(cell: str) -> str:
    """Raises ValueError with the end of a sentence about the id."""
    # ="007" is how exports stop a spreadsheet from reading an id as a number.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if _MANGLED.fullmatch(cell):
        raise ValueError(f"{cell!r} was rewritten as a number by a spreadsheet. Export the ids again, as text")
    return checked_id(cell)
