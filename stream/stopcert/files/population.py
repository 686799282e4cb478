"""Reads a list of documents: a population, a fixed ranking of it, or the text that a coder or a model needs."""

import logging
import re
from collections.abc import Container, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.coding import is_from_asreview
from stopcert.files.columns import rayyan
from stopcert.files.columns.cells import unescaped
from stopcert.files.columns.ids import Ids, even_without_ids, prepared
from stopcert.files.formats import open_table
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import Table, trimmed

log = logging.getLogger(__name__)

_USUAL_TEXTS = (*columns.TITLES, "subject", "Email Subject", "abstract", "text", "Extracted Text")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'\s][0-9]{3})*")


@dataclass(frozen=True)
class DocumentTexts:
    id_heading: str
    headings: list[str]
    rows: dict[str, list[str]]  # by id, in the file's order; one cell for each heading


def open_list(path: Path, options: ReadOptions) -> Table:
    table = open_table(path, columns.header_score(options, coded=False), options)
    if rayyan.is_log(table):
        raise BadInputError(f"{path} is Rayyan's log, which lists only what was screened. Give its articles.csv.")
    return prepared(table, options)


def read_population(path: Path, options: ReadOptions) -> list[str]:
    """Reads the distinct ids, in the file's order."""
    return list(population_in(open_list(path, options), options))


def population_in(table: Table, options: ReadOptions) -> Set[str]:
    ids = _listed_in(table, Ids(table, options))
    if is_from_asreview(table):
        log.warning(
            "%s is an ASReview export, which can leave records out. Use the file that you imported.", table.path
        )
    distinct = dict.fromkeys(ids).keys()
    if len(distinct) < len(ids):
        log.warning("%s: %s rows repeat an id. Each document counts once.", table.path, f"{len(ids) - len(distinct):,}")
    return distinct


def _listed_in(table: Table, column: Ids) -> list[str]:
    """Reads the id of every row, repeats included."""
    ids = [each for block in column.blocks() for each in block.columns[0]]
    log.info("%s (%s): %s ids from %s.", table.path, table.kind, f"{len(ids):,}", column.source)
    return ids


def read_texts(
    path: Path,
    options: ReadOptions,
    headings: Sequence[str] | None = None,
    only: Container[str] | None = None,
    *,
    flag: str = "--column",
) -> DocumentTexts:
    """Reads the named columns, or with None whichever of the usual ones there are, for `only` these ids.

    For the whole of a file with no usable ids, the keys are those that `read_review` gives.
    """
    # A workbook that was just read is still in memory, and a pipe cannot be read again.
    opened = (listing.table for listing in options.listings if listing.table.path == path)
    table = next(opened, None) or open_list(path, options)
    wanted = (
        columns.called(table.header, *_USUAL_TEXTS)
        if headings is None
        else columns.Role("text", flag).find(table, headings)
    )

    def read(table: Table) -> DocumentTexts:
        column, rows = Ids(table, options), dict[str, list[str]]()
        for block in column.blocks(wanted):
            for document_id, *cells in zip(*block.columns, strict=True):
                if (only is None or document_id in only) and document_id not in rows:
                    rows[document_id] = [unescaped(cell) or cell for cell in trimmed(cells)]
        return DocumentTexts(column.heading, [table.header[at] for at in wanted], rows)

    return even_without_ids(table, options, read) if only is None else read(table)


def ranking_in(table: Table, options: ReadOptions) -> list[str]:
    """Reads the ids in row order, best first. Refuses a column of ranks or scores that gives another order."""
    column, ranks = Ids(table, options), columns.called(table.header, "rank", "ranking", "score")
    for place, at in enumerate(ranks, start=1):
        blocks = table.blocks([column.at, *ranks])
        cells = [cell.strip() for block in blocks for cell in block.columns[place] if cell.strip()]
        # Some platforms call a score a rank, so a rank may run either way.
        may_rise = columns.plain(table.header[at]) != "score"
        steps = [np.diff(values) for values in _readings(cells)]
        if steps and all((each > 0).any() and ((each < 0).any() or not may_rise) for each in steps):
            raise BadInputError(f"{table.path} is not in order of {table.header[at]!r}. Sort it, best first.")
    return _listed_in(table, column)


def _readings(cells: list[str]) -> Iterator[list[float]]:
    """Reads the cells as decimals, and as whole numbers with grouped thousands: 1,000 may be either."""
    with suppress(ValueError):
        yield [float(cell.replace(",", ".")) for cell in cells]
    if not all(map(str.isdigit, cells)) and all(map(_GROUPED.fullmatch, cells)):
        yield [float("".join(filter(str.isdigit, cell))) for cell in cells]
