"""Chooses a table's id column by what it holds, and reads it.

An id column is filled, gives different documents different ids, and does not just number the rows.
"""

import logging
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import TypeVar

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns.cells import read_id, read_ids
from stopcert.files.columns.listings import Listing, differ
from stopcert.files.columns.made_ids import with_made_ids, with_row_numbers
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import MAX_COLUMNS_READ, Block, ScannedRow, Table, trimmed

log = logging.getLogger(__name__)

_Read = TypeVar("_Read")

# The choice rests on this many blocks. A fault further down is refused when it is read.
_BLOCKS_OF_EVIDENCE = 12
_PLACEHOLDERS = frozenset(
    spelt
    for word in (
        *("", "0", "NA", "N/A", "n.a.", "<NA>", "NaN", "null", "(null)", "\\N", "nil", "none", "undefined"),
        *("unknown", "missing", "not available", "(blank)", "TBD", "-", "--", "\u2013", "\u2014", "?", ".", "-1"),
        *("NR", "n.d.", "no ID", "not found", "not applicable", "not assigned", "not produced", "withheld", "-99"),
    )
    for spelt in (word, word.lower(), word.upper(), word.capitalize(), word.title())
)
# A public id, such as a DOI or a PMID, has a digit. Whatever has none, or only these, was typed in place of one.
_NO_PUBLIC_ID = re.compile(r"\D*|0+|-\d+|9{8,}")
# Tools number their rows under these headings. The others of the first two groups are a review platform's own ids.
_VAGUE = ("id", "record_id", "key")
_MOST_DIGITS_OF_A_ROW = 6
_FEWEST_TO_TELL = 3


def prepared(table: Table, options: ReadOptions) -> Table:
    """Drops the rows that a tool writes between documents, and adds made ids if they were asked for."""
    if dividers := {tool.divider for tool in columns.tools_of(table.header) if tool.divider}:
        every_row = table.scan

        def scan(indexes: Sequence[int]) -> Iterator[ScannedRow]:
            for line, cells, inside in every_row([*indexes, 0]):
                if cells[-1].strip() not in dividers:
                    yield line, cells[:-1], inside

        table = replace(table, scan=scan)
    return with_made_ids(table) if options.make_ids and not columns.has_named(table, options.id_columns) else table


def even_without_ids(table: Table, options: ReadOptions, read: Callable[[Table], _Read]) -> _Read:
    """Reads a table that is matched with no other. If its ids will not do, each row is taken for a document."""
    try:
        return read(table)
    except columns.NoIdsError:
        if options.id_columns or table.numbered or table.ids_made_from or _platforms(table):
            raise
    return read(with_row_numbers(table))


class Ids:
    """Reads a table's ids, and holds them to its titles and to the files that the command has read before."""

    def __init__(self, table: Table, options: ReadOptions, at: int | None = None) -> None:
        self._table, self._options = table, options
        self._named = columns.has_named(table, options.id_columns)
        self.at = _id_column(table, options) if at is None else at
        self.heading = table.header[self.at]
        self.source = table.ids_made_from or repr(self.heading)

    def blocks(self, others: Sequence[int] = ()) -> Iterator[Block]:
        """Yields the ids, and the columns `others`. The last checks come after the last block."""
        table, options = self._table, self._options
        listing = Listing(table, self.at, _witness(table, options, self.at))
        renumbered = next((tool for tool in _renumbering(table, self.at) if not self._named), None)
        for block in table.blocks([self.at, *others, *listing.witness]):
            if (row := _first_missing(block.columns[0], self.heading, named=self._named)) is not None:
                cell, place = block.columns[0][row], f"{table.unit} {block.lines[row]}: the document id"
                fault = f"is {cell!r}, which stands for none," if cell else "is empty"
                raise self._refusal(f"{place} {fault} under {self.heading!r}. Fill it in")
            ids = read_ids(table, block, self.heading)
            renumbered = renumbered if renumbered and _could_be_row_numbers(ids) else None
            listing.add(block.lines, ids, block.columns[-1])
            yield Block(block.lines, [ids, *block.columns[1 : 1 + len(others)]], block.lookalikes)
        if clash := listing.first_clash(options.listings):
            raise self._refusal(clash, "If they are the same document, make the two agree or give --no-titles.")
        if renumbered and not any(map(listing.shares_titles, options.listings)):
            raise self._refusal(
                f"has {renumbered}'s row numbers under {self.heading!r}, in place of any ids that were imported, and "
                f"no other file's titles show that they match. If they do, give --id-column {self.heading}",
            )
        listing.check_spelling(options.listings)
        options.listings.append(listing)

    def _refusal(self, problem: str, more: str = "") -> BadInputError:
        """Ends a sentence that has a first way out with the others."""
        table = self._table
        if table.ids_made_from:
            return columns.NoIdsError(f"{table.path} {problem}. {more}".rstrip())
        other = _likely_column(table, self.at)
        flag = "name another --id-column" if other is None else f"give --id-column {shlex.quote(table.header[other])}"
        return columns.NoIdsError(f"{table.path} {problem}, or {flag}.{columns.offer_of_ids(table)} {more}".rstrip())


def _witness(table: Table, options: ReadOptions, id_at: int | None = None) -> list[int]:
    """Returns the column, if any, that tells two documents with one id apart. Made ids hold the title already."""
    names = ("DOI", "abstract") if table.ids_made_from else columns.TITLES
    # Ids under a vague heading may be row numbers, which match another file's whatever the documents are.
    further = ("DOI", "Email Subject", "subject") if id_at in columns.called(table.header, *_VAGUE) else ()
    by_rows = table.ids_made_from and not options.make_ids
    return [] if options.no_titles or by_rows else columns.first_called(table.header, *names, *further)


def _renumbering(table: Table, at: int) -> list[str]:
    tools = columns.tools_of(table.header)
    return [tool.name for tool in tools if tool.renumbered and at in columns.called(table.header, tool.renumbered)]


def _platforms(table: Table) -> set[int]:
    """Returns the columns whose headings can only mean a document's id."""
    named = columns.called(table.header, *columns.ID.usual[0], *columns.ID.usual[1])
    return set(named).difference(columns.called(table.header, *_VAGUE))


def _ranked(table: Table) -> dict[int, int]:
    """Returns the columns with an id's heading, each with its precedence.

    Release 0.2.0 knew the headings as far as DOI. They stay in front, so that a review keeps its ids.
    """
    *released, others = columns.ID.usual
    groups = [*released, *([tool.id] for tool in columns.tools_of(table.header) if tool.id), others]
    return {at: rank for rank, names in enumerate(groups) for at in columns.called(table.header, *names)}


def _id_column(table: Table, options: ReadOptions) -> int:
    if table.ids_made_from:
        return len(table.header) - 1
    if columns.has_named(table, options.id_columns) or (options.id_columns and not options.shared):
        return columns.ID.find(table, options.id_columns, shared=options.shared)[0]
    ranked, tools = _ranked(table), columns.tools_of(table.header)
    ruled_out = columns.called(table.header, *(tool.not_id for tool in tools if tool.not_id))
    candidates = {at: rank for at, rank in ranked.items() if at not in ruled_out}
    if not candidates and not (table.numbered and len(table.header) <= 2):
        raise columns.NoIdsError(f"{columns.ID.missing(table, *options.id_columns[:1])}{columns.offer_of_ids(table)}")
    chosen, faults = _best(table, options, candidates) if len(candidates) > 1 else (next(iter(candidates), 0), {})
    passed = [at for at, rank in ranked.items() if at != chosen and rank <= ranked[chosen]]
    if options.published and passed:
        first, name = table.header[passed[0]], table.header[chosen]
        fault = (
            "is not the documents' id" if passed[0] in ruled_out else faults[passed[0]] or "is not the other files' id"
        )
        raise BadInputError(
            f"{table.path}: {first!r} {fault}, so the ids would be from {name!r}. If the matter's sample or earlier "
            f"decisions go by {first!r}, these would miss their documents. Name the column that they go by, such as "
            f"--id-column {shlex.quote(name)}."
        )
    _note_choice(table, options, chosen, passed, faults)
    return chosen


def _note_choice(
    table: Table, options: ReadOptions, chosen: int, passed: list[int], faults: dict[int, str | None]
) -> None:
    name, sound = table.header[chosen], [at for at, fault in faults.items() if not fault and at != chosen]
    if faults.get(chosen):
        log.warning("%s: %r %s. Make sure that it means the same in every file.", table.path, name, faults[chosen])
    elif faulty := list(filter(faults.get, passed)):
        log.warning(
            "%s: %r %s, so the ids are from %r. All of a review's files need the same ids: give each --id-column %s.",
            *(table.path, table.header[faulty[0]], faults[faulty[0]], name, shlex.quote(name)),
        )
    elif options.published and sound and chosen not in _platforms(table):
        # The whole population may have shown a fault in this column that a part of it does not.
        log.warning(
            "%s: the ids are from %r, not %r. Make sure that the sample's are too, and say so with --id-column.",
            *(table.path, name, table.header[sound[0]]),
        )


def _best(table: Table, options: ReadOptions, candidates: dict[int, int]) -> tuple[int, dict[int, str | None]]:
    """Chooses among several columns, and gives the fault of each.

    One that holds the ids of a file read before wins, and must then be sound.
    """
    witness, platforms = _witness(table, options), _platforms(table)
    cells = _top(table, [*candidates, *witness], _BLOCKS_OF_EVIDENCE)
    public = [at for at, rank in candidates.items() if rank > 1]
    merits, faults = {}, {}
    for at, rank in candidates.items():
        ids, heading = cells[at], table.header[at]
        if at in platforms:
            # A few gaps here are a fault of the export, and no reason to take other ids.
            unsound, doubt = None if any(ids) else "is empty", None
        else:
            unsound = _unsoundness(ids, heading, [cells[each] for each in witness])
            doubt = "numbers the rows" if _numbers_rows(table, at, ids) else None
            if not doubt and any(_clash(ids, cells[other], str.__ne__) for other in public):
                doubt = "gives different documents one id"
        faults[at] = unsound or doubt
        # Small numbers match by chance, so they cannot lift a column over one with a better heading.
        telling = not _could_be_row_numbers(ids) or (rank == min(candidates.values()) and not platforms)
        matches = telling and any(listing.has_any(ids) for listing in options.listings)
        as_before = any(ids) and not doubt and any(listing.is_headed(heading) for listing in options.listings)
        merits[at] = (not matches, not as_before, not any(ids), bool(unsound), bool(doubt), rank)
    best = min(merits.values())
    [chosen] = columns.ID.one(table, [at for at in candidates if merits[at] == best])
    return chosen, faults


def _top(table: Table, indexes: list[int], blocks: int) -> dict[int, list[str]]:
    cells: dict[int, list[str]] = {at: [] for at in indexes}
    for block in islice(table.blocks(list(cells)), blocks):
        for column, more in zip(cells.values(), block.columns, strict=True):
            column += trimmed(more)
    return cells


def _unsoundness(ids: list[str], heading: str, titles: Sequence[list[str]] = ()) -> str | None:
    if _first_missing(ids, heading) is not None:
        return "is not filled in for every row"
    try:
        for cell in ids:
            read_id(cell)
    except ValueError:
        return "holds cells that are no ids"
    return "gives different titles one id" if any(_clash(ids, each, differ) for each in titles) else None


def _clash(ids: list[str], others: list[str], unlike: Callable[[str, str], bool]) -> bool:
    first: dict[str, str] = {}
    pairs = ((first.setdefault(each, other), other) for each, other in zip(ids, others, strict=True) if other)
    return any(one != other and unlike(one, other) for one, other in pairs)


def _first_missing(cells: list[str], heading: str, *, named: bool = False) -> int | None:
    """Returns the first row that is blank or has a placeholder. 0 is one, unless the ids may count up from it."""
    missing = _PLACEHOLDERS.intersection(cells)
    if columns.called([heading], *(name for names in columns.ID.usual[2:] for name in names)):
        if len(typed := list(filter(_NO_PUBLIC_ID.fullmatch, cells))) < len(cells):
            missing = missing.union(typed[:1])
    elif "0" in missing:
        others = set(cells) - missing
        if named or not others or any(_could_be_row_numbers([each]) for each in others):
            missing -= {"0"}
    return min(map(cells.index, missing), default=None)


def _could_be_row_numbers(ids: list[str]) -> bool:
    return all(each.isdecimal() and len(each) <= _MOST_DIGITS_OF_A_ROW for each in ids)


def _numbers_rows(table: Table, at: int, ids: list[str]) -> bool:
    if not _could_be_row_numbers(ids):
        return False
    numbers = sorted(map(int, ids))
    counted = len(ids) >= _FEWEST_TO_TELL and numbers in (list(range(len(ids))), list(range(1, len(ids) + 1)))
    return counted or bool(_renumbering(table, at))


def _likely_column(table: Table, instead_of: int) -> int | None:
    """Returns a column to suggest: one whose first cells are all different, and look like ids."""
    with suppress(BadInputError):
        others = [at for at, heading in enumerate(table.header[: MAX_COLUMNS_READ - 1]) if heading and at != instead_of]
        cells = _top(table, [instead_of, *others], 1)
        for at in others:
            ids = cells[at]
            plain = all(" " not in each and not each.isalpha() and len(each) > 3 for each in ids)
            if plain and len(set(ids)) == len(ids) >= _FEWEST_TO_TELL and not _unsoundness(ids, table.header[at]):
                return at
    return None
