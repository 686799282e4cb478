"""Reads what a validation needs from users' files: the review's strata, and the expert's sheet."""

import logging
import re
from collections.abc import Iterator, Set
from dataclasses import dataclass
from pathlib import Path

from stopcert.core.entries import NOT_RELEVANT, RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.validation.draw import STRATA, StratumName
from stopcert.files import columns
from stopcert.files.coding import sample_in
from stopcert.files.columns.cells import unescaped
from stopcert.files.columns.ids import Ids
from stopcert.files.guards import check_not_respelt
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import Review
from stopcert.files.table import PADDING, Table, trimmed

log = logging.getLogger(__name__)

STRATUM = columns.Role("stratum", "--stratum-column", (("stratum", "strata", "subsample", "subcollection"),))
PRIVILEGE = columns.Role("privilege code", "", (("privileged", "privilege"),))
# A column of the sheets that `validate draw` writes, by which `check` and `register` know them.
MARK = "stopcert_validation"

_NAMES: dict[str, StratumName] = {
    columns.plain(word): name
    for name, words in zip(
        STRATA,
        (
            ("relevant", "responsive", "coded responsive"),
            ("not relevant", "not responsive", "non-responsive", "coded not responsive", "coded non-responsive"),
            ("not reviewed", "uncoded", "null set"),
            ("culled out",),
        ),
        strict=True,
    )
    for word in (name, *words)
}
_NUMBERED = re.compile(r"[cd]?\(?([1-4])(?:[.,]0+)?\)?")


@dataclass(frozen=True)
class ExpertSheet:
    table: Table
    relevant: dict[str, bool]
    # As the expert wrote it, if the sheet has such a column.
    privilege: dict[str, str]


def strata_of(population: Set[str], review: Review, culled: Set[str]) -> list[list[str]]:
    """Returns the sorted ids of each of STRATA. The population may hold the culled documents, or leave them out."""
    if outside := [each for each in review.ids if each not in population and each not in culled]:
        check_not_respelt(review, outside[0], population)
        raise BadInputError(
            f"{review.place(review.ids.index(outside[0]))}: {outside[0][:60]!r} is not in the population "
            f"(documents outside it: {len(set(outside)):,}). Give the list of every document, and check --id-column."
        )
    documents = Documents()
    for entry in review.entries(""):
        documents.decide(entry.effective())
    current = documents.current()
    relevant, not_relevant = (
        {each for each, code in zip(current.document_ids, current.codes, strict=True) if code == wanted}
        for wanted in (RELEVANT, NOT_RELEVANT)
    )
    if not relevant:
        raise BadInputError(f"No document is coded relevant in {review.names}. Check --code-column and --code.")
    left_out = set(culled) - relevant - not_relevant
    if coded := len(culled) - len(left_out):
        log.warning("%s culled documents were reviewed all the same, and are sampled by their codes.", f"{coded:,}")
    unreviewed = set(population) - relevant - not_relevant - left_out
    return [sorted(ids) for ids in (relevant, not_relevant, unreviewed, left_out)]


def check_hides_the_review(path: Path, headings: list[str], options: ReadOptions) -> None:
    """Refuses to copy to the expert's sheet a column that would tell how the review treated a document."""
    codes = [*options.code_columns, *options.time_columns]
    for heading in headings:
        if columns.called([heading], *codes) or any(
            role.recognised([heading]) for role in (columns.CODE, columns.TIME, STRATUM, PRIVILEGE)
        ):
            raise BadInputError(
                f"The column {heading!r} of {path} would show the expert how the review treated each document. "
                "Leave it out of --column."
            )


def read_expert_sheet(table: Table, options: ReadOptions) -> ExpertSheet:
    codes = sample_in(table, options)
    privilege = {each: cell for at in PRIVILEGE.find(table) for _, each, cell in _cells(table, at, options) if cell}
    return ExpertSheet(table, codes, privilege)


def read_strata(table: Table, options: ReadOptions, heading: str | None) -> dict[str, StratumName]:
    """Reads the stratum of each row of a sample that a platform drew."""
    found = STRATUM.find(table, [heading] if heading else [])
    if not found:
        raise STRATUM.missing(table)
    strata: dict[str, StratumName] = {}
    for line, document_id, cell in _cells(table, found[0], options):
        if not (name := stratum_named(cell)):
            raise table.error(
                line,
                f"{cell[:60]!r} is not a stratum. Write coded relevant, coded not relevant, unreviewed or culled, or "
                "number them 1 to 4.",
            )
        if strata.setdefault(document_id, name) != name:
            raise table.error(line, f"the document {document_id[:60]!r} is listed in two strata. Keep one.")
    return strata


def stratum_named(cell: str) -> StratumName | None:
    word = columns.plain(cell.strip(PADDING))
    return STRATA[int(numbered[1]) - 1] if (numbered := _NUMBERED.fullmatch(word)) else _NAMES.get(word)


def _cells(table: Table, at: int, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Yields each row's line, its id, and its cell in one column."""
    for block in Ids(table, options).blocks([at]):
        cells = [unescaped(cell) or cell for cell in trimmed(block.columns[1])]
        yield from zip(block.lines, block.columns[0], cells, strict=True)
