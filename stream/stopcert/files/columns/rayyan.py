"""Reads Rayyan's two exports: the articles, with decisions inside their notes, and the log of every click."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, UNDECIDED
from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns.cells import BLANK, CodeBook, Codes, plain_code
from stopcert.files.columns.dates import Numbers
from stopcert.files.read_options import Disagreement, ReadOptions
from stopcert.files.table import ScannedRow, Table, trimmed

NOTES = columns.Role("notes", "--code-column", (("notes",),))

_PREFIX = "rayyan-"
_MARK = "RAYYAN-INCLUSION"
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_VOTE = re.compile(rf'{_QUOTED}\s*=>\s*"(\w+)"')
_VOTES = re.compile(rf"{_MARK}:\s*\{{((?:\s*{_VOTE.pattern}\s*,?)*+)\s*\}}")
_LOOSE_VOTE = re.compile('=>\\s*"(?:In|Ex)cluded"')
_LOG_HEADINGS = ("article_id", "value", "created_at", "key")
_SCREENER = columns.Role("screener", "", (("user_email",), ("user_id",)))
# In the log 0 means Maybe, not excluded.
_LOG_VALUES = {"1": "Included", "-1": "Excluded", "0": "Maybe", "deleted": "cleared"}


def code_book(options: ReadOptions) -> CodeBook:
    return CodeBook({"Maybe": "undecided", **options.codes})


def read_notes(cell: str, book: CodeBook, rule: Disagreement) -> int:
    """Returns the code on which the screeners' votes in an article's notes settle, or BLANK."""
    if _MARK not in cell and not _LOOSE_VOTE.search(cell):
        return BLANK
    found = _VOTES.findall(cell)
    if len(found) != 1:
        raise ValueError(f"the notes must hold one whole {_MARK}. Export the file again.")
    return _settle([book.read(vote) for vote in _VOTE.findall(found[0][0])], rule)


def _settle(votes: Collection[int], rule: Disagreement) -> int:
    if decided := [vote for vote in votes if vote in (NOT_RELEVANT, RELEVANT)]:
        return max(decided) if rule == "relevant" else min(decided)
    return UNDECIDED if UNDECIDED in votes else BLANK


def is_log(table: Table) -> bool:
    return all(columns.called(table.header, heading) for heading in _LOG_HEADINGS)


def decisions_in_log(table: Table, options: ReadOptions) -> Table:
    """Returns the log's decisions alone, in four columns: id, code, time and screener."""
    wanted = [columns.called(table.header, heading)[0] for heading in _LOG_HEADINGS]
    screener = _SCREENER.find(table)
    if not screener:
        raise BadInputError(f"{table.path} has no user_email column to tell the screeners apart. Export it again.")

    def scan(indexes: Sequence[int]) -> Iterator[ScannedRow]:
        for line, cells, _ in table.scan([*wanted, *screener]):
            article, value, time, key, who = trimmed(cells)
            if columns.plain(key).rstrip(".") == "included":
                document_id = _PREFIX + article if options.rayyan_prefix and article.isdigit() else article
                row = (document_id, _LOG_VALUES.get(plain_code(value), f"value {value}"), time, who)
                yield line, [row[at] for at in indexes], ()

    header = [table.header[at] for at in (*wanted[:3], *screener)]
    return replace(table, kind=f"Rayyan's log, as {table.kind}", header=header, scan=scan)


def replay(ids: list[str], codes: Codes, times: Numbers, screeners: list[str], rule: Disagreement) -> Codes:
    """Returns the document's decision after each click. A click replaces only the same screener's last one."""
    votes: dict[str, dict[str, int]] = {}
    settled = codes.copy()
    for row in np.argsort(times, kind="stable").tolist():
        cast = votes.setdefault(ids[row], {})
        was = _settle(cast.values(), rule)
        cast[screeners[row]] = int(codes[row])
        now = _settle(cast.values(), rule)
        lost = was in (NOT_RELEVANT, RELEVANT) and now in (UNDECIDED, BLANK)
        settled[row] = CLEARED if lost else UNDECIDED if now == BLANK else now
    return settled
