"""Finds which column holds what. Where two could, the user says which."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from stopcert.core.errors import BadInputError
from stopcert.files.columns.tools import TOOLS, Tool
from stopcert.files.read_options import ReadOptions, is_named
from stopcert.files.table import MAX_COLUMNS, HeaderScore, Table

_LONGEST_HEADING = 500
_BETWEEN_NAMES = re.compile("[,;]")

TITLES = ("title", "primary_title", "Article Title", "Document Title", "TI", "Item Title", "Title Primary")


class NoIdsError(BadInputError):
    """No column tells the table's documents apart."""


def plain(text: str) -> str:
    """Returns a heading or code without the case, spaces and punctuation in which people differ."""
    return _plain(text[:_LONGEST_HEADING])


@lru_cache(2 * MAX_COLUMNS)
def _plain(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).strip().casefold().replace("\u2212", "-")
    return re.sub(r"(?<=\w)[\s_\u2010-\u2015-]+(?=\w)|[?:]$", "", folded)


def called(header: list[str], *names: str) -> list[int]:
    """Returns the indexes of the headings that have any of these names. An exact match of a single name wins."""
    if len(names) == 1 and names[0] in header:
        return [index for index, heading in enumerate(header) if heading == names[0]]
    wanted = set(map(plain, names))
    return [index for index, heading in enumerate(header) if plain(heading) in wanted]


def first_called(header: list[str], *names: str) -> list[int]:
    """Returns the index of the first heading with the first of these names that is there, or none."""
    return next(filter(None, (called(header, name) for name in names)), [])[:1]


def tools_of(header: list[str]) -> list[Tool]:
    headings = set(map(plain, header))
    return [tool for tool in TOOLS if len(headings.intersection(map(plain, tool.marks))) >= min(2, len(tool.marks))]


def offer_of_ids(table: Table) -> str:
    titled = first_called(table.header, *TITLES)
    return " If the records have no ids, --make-ids makes them from title, year and authors." if titled else ""


@dataclass(frozen=True)
class Role:
    """What a column is for, with the flag that names it and the headings by which it is recognised."""

    noun: str
    flag: str
    # A heading of a later group is taken only where the table has none of an earlier one.
    usual: tuple[tuple[str, ...], ...] = ()

    def recognised(self, header: list[str]) -> list[int]:
        return next(filter(None, (called(header, *names) for names in self.usual)), [])

    def find(self, table: Table, names: Sequence[str] = (), *, shared: bool = False) -> list[int]:
        """Returns the columns with these names, in their order, or else the one that is recognised, or none."""
        names = [part for name in names for part in _parts(table, name)]
        named = [self.one(table, _answering(table, name)) for name in names]
        if not shared and [] in named:
            raise self.missing(table, names[named.index([])])
        return [at for found in named for at in found] or self.one(table, self.recognised(table.header))

    def missing(self, table: Table, name: str | None = None) -> BadInputError:
        problem = f"is called {name!r}" if name else f"looks like the {self.noun}, such as {self.usual[0][0]!r}"
        if table.numbered:
            fix = f"Give its number, from 1 to {len(table.header)}, with {self.flag}"
        else:
            headings = ", ".join(repr(heading[:40]) for heading in table.header[:20])
            headless = "" if name or _is_header(table.header) else ", or give --no-header if the first row is data"
            fix = f"Name it with {self.flag}{headless}. The headings are {headings}"
        return BadInputError(f"{table.path}: no column {problem}. {fix}.")

    def one(self, table: Table, found: list[int]) -> list[int]:
        if len(found) > 1:
            headings = [table.header[index] for index in found[:5]]
            fix = f"Choose one with {self.flag}" if self.flag and len(set(headings)) > 1 else "Rename one"
            raise BadInputError(
                f"{table.path}: {' and '.join(map(repr, headings))} could each be the {self.noun}. {fix}."
            )
        return found


ID = Role(
    "document id",
    "--id-column",
    (
        ("document_id", "DocID", "Control Number", "BegBates", "Artifact ID", "id"),
        ("Begin Bates", "Bates Begin", "Bates Number", "BegDoc", "Document Number", "Control No", "record_id", "key"),
        ("article_id", "accession_number", "PMID", "pubmed_id"),
        ("DOI",),
        ("openalex_id", "Lens ID", "CENTRAL ID", "Embase Accession ID", "PUI", "NCT Number"),
    ),
)
CODE = Role(
    "code",
    "--code-column",
    (
        ("relevant", "relevance", "decision", "responsive", "responsiveness", "asreview_label"),
        ("included", "label_included", "final_included"),
    ),
)
TIME = Role(
    "review time",
    "--time-column",
    (("reviewed_at", "Date Reviewed", "Review Date", "asreview_time"),),
)
MARK = Role("mark of the sample's own coding", "--sample-coding")

# A file of events has these too. Ignoring them would count the sample's coding, or another matter's.
PURPOSE = Role("purpose", "", (("purpose",),))
MATTER = Role("matter", "", (("matter_id",),))
REVISION = Role("revision", "", (("revision",),))


def _is_header(cells: list[str]) -> bool:
    return bool(ID.recognised(cells) or tools_of(cells) or called(cells, *TITLES))


def _answering(table: Table, name: str) -> list[int]:
    return called(table.header, name) or called(table.header, table.aliases.get(name.upper(), name))


def has_named(table: Table, names: Sequence[str]) -> bool:
    return any(_answering(table, _parts(table, name)[0]) for name in names)


def _parts(table: Table, name: str) -> list[str]:
    """Splits a name that lists several headings, unless it is itself a heading."""
    parts = [part.strip() for part in _BETWEEN_NAMES.split(name)]
    return parts if not _answering(table, name) and all(_answering(table, part) for part in parts) else [name]


def header_score(options: ReadOptions, *, coded: bool) -> HeaderScore:
    """Scores a row as headings. A code's counts only beside an id's, since data can hold the word Responsive."""

    def has(role: Role, names: Sequence[str], cells: list[str]) -> bool:
        # Without headings a name is a number, which any row might hold.
        named = [name for name in names if not (options.no_header and name.isdigit())]
        return bool(called(cells, *named) or role.recognised(cells))

    def score(cells: list[str]) -> int:
        if has(ID, options.id_columns, cells) or any(tool.id for tool in tools_of(cells)):
            return 2 + (coded and has(CODE, options.code_columns, cells))
        return not options.no_header and len(cells) > 1 and bool(called(cells, *TITLES))

    return score


def check_named(options: ReadOptions, tables: Sequence[Table], others: Sequence[Table] = ()) -> None:
    """Refuses a name that no table has, since a misspelt one would leave another column in its place.

    Times and marks are read from `tables` alone, so they count for nothing in the `others`.
    """
    every, marks = [*tables, *others], [heading for heading, _ in options.sample_marks]
    # The name is for the user's exports, and is given to every command. Some read only a sheet that stopcert wrote.
    only_sheets = all(table.header[:2] == ["document_id", "relevant"] and "purpose" in table.header for table in every)
    for role, names, holders in (
        (ID, () if only_sheets else options.id_columns, every),
        (CODE, options.code_columns, every),
        (TIME, options.time_columns, tables),
        (MARK, marks, tables),
    ):
        for at, name in enumerate(names):
            overridden = at and role in (ID, TIME) and all(has_named(table, names[:at]) for table in holders)
            if not overridden and not any(has_named(table, [name]) for table in holders):
                raise role.missing(every[0], name)
    for path in options.file_codes:
        if sum(is_named(each, path) for each in {table.path for table in tables}) != 1:
            raise BadInputError(f"--file-code names {path}, which must be exactly one of the files of decisions.")
    for name in options.sheets:
        if not any(table.sheet == name for table in every):
            raise BadInputError(f"No file was read from a sheet called {name!r}. Check --sheet.")
