"""Gives ids to records that have none: made from title, year and authors, or for a simulation from the row's place.

Samples and logs keep made ids, so the recipe must never change. Another would need another prefix.
"""

import hashlib
import html
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.table import ScannedRow, Table

_HEADING = "document_id"
_PREFIX = "made1-"
_YEARS = ("year", "publication_year", "Published Year", "PY", "Y1", "Pub Year")
_AUTHORS = ("authors", "author", "first_authors", "AU", "A1", "Author Names", "Author(s)", "Authors, Primary")
_MARKUP = re.compile(r"</?[a-zA-Z][\w:]{0,20}/?>")
_ACCENTS = re.compile("[\u0300-\u036f]")
_WORD = re.compile(r"[^\W_]+")
_YEAR = re.compile(r"\d{4}")
_NO_TEXT = frozenset(("na", "nan", "none", "null", "notitleavailable", "noabstractavailable"))


def words(text: str) -> list[str]:
    """Splits a text into words, without the markup, accents and punctuation in which databases differ."""
    return _WORD.findall(_ACCENTS.sub("", unicodedata.normalize("NFKD", _MARKUP.sub("", html.unescape(text)))))


def letters(text: str) -> str:
    """Returns the words as one, in lower case, or nothing for a text that says that there is none."""
    joined = "".join(words(text)).casefold()
    return "" if joined in _NO_TEXT else joined


def made_id(title: str, year: str, authors: str) -> str:
    # Initials are left out, since they are written as A.B., AB and A B.
    names = {word.casefold() for word in words(authors) if len(word) > 2 or not word.isupper()} - _NO_TEXT - {"and"}
    recipe = "\n".join([letters(title), *_YEAR.findall(year)[:1], *sorted(names)])
    return _PREFIX + hashlib.sha256(recipe.encode()).hexdigest()[:20]


def with_made_ids(table: Table) -> Table:
    """Adds a column of made ids, unless the table has a `document_id`, as a coding sheet does."""
    if columns.called(table.header, _HEADING):
        return table
    parts = [columns.first_called(table.header, *names) for names in (columns.TITLES, _YEARS, _AUTHORS)]
    if not parts[0]:
        raise BadInputError(f"{table.path} has no title to make ids from. Export it with the titles.")
    sources = [at for part in parts for at in part]

    def make(line: int, cells: Sequence[str]) -> str:
        if not letters(cells[0]):
            raise table.error(line, "the record has no title to make an id from. Give it one, in every file.")
        given = iter(cells)
        return made_id(*(next(given) if part else "" for part in parts))

    return _with_ids(table, sources, lambda: make, " and ".join(repr(table.header[at]) for at in sources))


def with_row_numbers(table: Table) -> Table:
    """Takes each row for a document of its own."""

    def start() -> Callable[[int, Sequence[str]], str]:
        numbers = count(1)
        return lambda _line, _cells: f"row-{next(numbers)}"

    return _with_ids(table, columns.CODE.recognised(table.header)[:1] or [0], start, "the rows' numbers")


def _with_ids(
    table: Table, sources: list[int], start: Callable[[], Callable[[int, Sequence[str]], str]], made_from: str
) -> Table:
    """Adds a last column. Each scan takes a function from `start`, and gives it each row's line and `sources`."""

    def scan(indexes: Sequence[int]) -> Iterator[ScannedRow]:
        make, own = start(), len(sources)
        for line, cells, inside in table.scan([*sources, *indexes[1:]]):
            yield line, [make(line, cells), *cells[own:]], [["", *parts[own:]] for parts in inside]

    return replace(table, header=[*table.header, _HEADING], scan=scan, ids_made_from=made_from)
