"""Reads a table's ids, codes and times, for a review's decisions, a gold sample's sheet or a finished review."""

import logging
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from stopcert.core.entries import CODES, NOT_RELEVANT, RELEVANT, UNDECIDED
from stopcert.core.errors import BadInputError
from stopcert.files import columns
from stopcert.files.columns import rayyan
from stopcert.files.columns.cells import BLANK, CodeBook, Codes, by_value, swallowed
from stopcert.files.columns.dates import Numbers, Times
from stopcert.files.columns.ids import Ids, even_without_ids, prepared
from stopcert.files.formats import open_table
from stopcert.files.read_options import ReadOptions
from stopcert.files.table import PADDING, Block, Table
from stopcert.wire.times import EARLIEST

log = logging.getLogger(__name__)

# With fewer of either kind, a real review could well come out sorted.
_FEWEST_TO_TELL = 5
_WORDS = {code: name.replace("_", " ") for name, code in CODES.items()}
_MOST_LISTED = 8
_FEWEST_SORTED = 10
# As it comes back in the notes or tags of a reference manager.
_ASREVIEW_LABEL = re.compile(r"ASReview_(relevant|irrelevant|not_seen)")
# A coding sheet adds "(as exported)" to the headings that it copies.
_LIKE_A_CODE = re.compile(
    r"(?:responsive|relevan)(?!.*\(asexported\))|^(?:label|final)?included$"
    r"|^(?:qc|final|(?:first|second|1st|2nd)(?:pass|level))(?:decision|code|coding|call|label)$"
)
_SCORE = re.compile(r"-?\d*[.,]?\d+%?")


@dataclass(frozen=True)
class Coding:
    """The rows that have a code, in the file's order."""

    table: Table
    lines: Numbers
    ids: list[str]
    codes: Codes
    times: Numbers | None
    # The rows with a blank code.
    uncoded_lines: list[int]
    uncoded_ids: list[str]
    # Why the order of the rows is not the review's, if that shows.
    disorder: str | None
    # The documents that are relevant in one column of codes, which an earlier column overrules.
    overruled_ids: list[str]


def open_coding(path: Path, options: ReadOptions) -> Table:
    table = open_table(path, columns.header_score(options, coded=True), options)
    return table if rayyan.is_log(table) else prepared(table, options)


def read_coding(
    table: Table,
    options: ReadOptions,
    *,
    timed: bool,
    gaps: bool = False,
    others: Sequence[int] = (),
    take_others: Callable[[Block], None] | None = None,
) -> Coding:
    """Reads every row. `take_others` is given the columns `others` of the coded ones, block by block.

    With `gaps`, a row may have a date that stands for none. If all do, the table has no times.
    """
    from_log = rayyan.is_log(table)
    rows = rayyan.decisions_in_log(table, options) if from_log else table
    id_column = Ids(rows, options, 0 if from_log else None)
    codes = _CodeColumns(rows, options, id_column.at, from_log=from_log, of_review=timed)
    time_at = [2] if from_log else _time_column(table, options, codes.chosen) if timed else []
    wanted = [id_column.at, *codes.indexes, *time_at, *([3] if from_log else others)]

    times = Times(table, options.date_order)
    ids: list[str] = []
    screeners: list[str] = []
    lines, values = [], []
    uncoded_lines: list[int] = []
    uncoded_ids: list[str] = []
    for block in id_column.blocks(wanted[1:]):
        these = codes.read(block, dict(zip(wanted, block.columns, strict=True)))
        if (blank := these == BLANK).any():
            uncoded_lines += compress(block.lines, blank.tolist())
            uncoded_ids += compress(block.columns[0], blank.tolist())
            block, these = block.only((~blank).tolist()), these[~blank]
        cells = dict(zip(wanted, block.columns, strict=True))
        ids += block.columns[0]
        lines.append(np.array(block.lines, np.int64))
        values.append(these)
        if time_at:
            times.add(block.lines, cells[time_at[0]])
        if from_log:
            screeners += cells[3]
        elif take_others:
            take_others(Block(block.lines, [cells[at] for at in others]))
    coded, coded_lines = np.concatenate(values), np.concatenate(lines)
    codes.check(coded)
    micros = times.micros(coded_lines, gaps=gaps and not from_log) if time_at else None
    if micros is not None and micros.max() < EARLIEST:
        micros, time_at = None, []
    if from_log and micros is not None:
        coded = rayyan.replay(ids, coded, micros, screeners, options.disagreement)

    order = f", review order from {rows.header[time_at[0]]!r}{times.reading}" if time_at else ""
    log.info("%s (%s): ids from %s, codes from %s%s.", table.path, rows.kind, id_column.source, codes.names, order)
    log.info("%s: took %s.", table.path, codes.meanings)
    if from_log or codes.in_notes:
        _note_screeners(table, coded, options)
    disorder = None if from_log else codes.disorder or _disorder(coded)
    return Coding(table, coded_lines, ids, coded, micros, uncoded_lines, uncoded_ids, disorder, codes.overruled_ids)


def is_from_asreview(table: Table) -> bool:
    return any(tool.name == "ASReview" for tool in columns.tools_of(table.header))


def is_sorted(ids: list[str]) -> bool:
    """Whether the ids rise or fall, as text or as numbers, and are too many to do so by chance."""
    orders: tuple[Callable[[str, str], bool], ...] = (str.__le__, lambda a, b: (len(a), a) <= (len(b), b))
    return len(ids) >= _FEWEST_SORTED and any(
        all(before(*pair) for pair in pairwise(way(ids))) for before in orders for way in (iter, reversed)
    )


def _time_column(table: Table, options: ReadOptions, code_at: list[int]) -> list[int]:
    if options.no_time:
        return []
    # Where each screener's column has a time of the same name, it stands to the right.
    for name in options.time_columns[:1] if len(code_at) == 1 else ():
        if code_at[0] + 1 in columns.called(table.header, name):
            return [code_at[0] + 1]
    return columns.TIME.find(table, options.time_columns, shared=options.shared)[:1]


def _note_screeners(table: Table, codes: Codes, options: ReadOptions) -> None:
    winner = "Included" if options.disagreement == "relevant" else "Excluded"
    log.info("%s: where Rayyan's screeners disagree, %s stands (--disagreement).", table.path, winner)
    if maybes := np.count_nonzero(codes == UNDECIDED):
        log.info("%s: Maybe is not a review (%s rows). To count it, give --code Maybe=relevant.", table.path, maybes)


def _disorder(codes: Codes) -> str | None:
    relevant = codes[(codes == RELEVANT) | (codes == NOT_RELEVANT)] == RELEVANT
    mixed = _FEWEST_TO_TELL <= np.count_nonzero(relevant) <= len(relevant) - _FEWEST_TO_TELL
    return "the rows are sorted by code" if mixed and np.count_nonzero(np.diff(relevant)) == 1 else None


def read_sample(path: Path, options: ReadOptions) -> dict[str, bool]:
    """Reads whether each sampled document is relevant."""
    return sample_in(open_coding(path, options), options)


def sample_in(table: Table, options: ReadOptions) -> dict[str, bool]:
    return _labels(read_coding(table, options, timed=False))


def read_review(path: Path, options: ReadOptions, *, ordered: bool = True) -> dict[str, bool]:
    """Reads whether each document is relevant, in review order. If `ordered`, warns where that order is unknown."""
    table = open_coding(path, options)
    coding = even_without_ids(table, options, lambda table: read_coding(table, options, timed=True))
    by_id = coding.table is table and is_sorted(coding.ids)
    if ordered and coding.times is None and coding.disorder:
        log.warning("Warning: %s has no review order: %s. Its stops and costs are not real.", path, coding.disorder)
    elif ordered and coding.times is None and by_id:
        log.warning("Warning: %s is sorted by id. Unless that was the review's order, its costs are not real.", path)
    return _labels(coding)


def _labels(coding: Coding) -> dict[str, bool]:
    """Gives each document one label. With times, it keeps its first place and last code; without, it must have one."""
    ids, codes, lines = coding.ids, coding.codes, coding.lines
    if coding.times is not None:
        order = np.argsort(coding.times, kind="stable")
        latest = {ids[row]: row for row in order.tolist()}
        rows = list(latest.values())
        ids, codes, lines = list(latest), codes[rows], lines[rows]
    open_lines = [*coding.uncoded_lines, *lines[(codes != RELEVANT) & (codes != NOT_RELEVANT)].tolist()]
    if open_lines:
        more = f" Uncoded rows in all: {len(open_lines):,}." if len(open_lines) > 1 else ""
        problem = f"the document is not coded relevant or not relevant. Code it: it cannot be left out.{more}"
        raise coding.table.error(min(open_lines), problem)
    labels = dict(zip(ids, (codes == RELEVANT).tolist(), strict=True))
    if len(labels) < len(ids):
        first: dict[str, int] = {}
        for row, document_id in enumerate(ids):
            if codes[earlier := first.setdefault(document_id, row)] != codes[row]:
                problem = f"{coding.table.unit} {lines[earlier]} codes the same document the other way. Keep one."
                raise coding.table.error(lines[row], problem)
    return labels


class _CodeColumns:
    """A table's codes, which may come from several columns, from inside notes, or from --file-code."""

    def __init__(self, table: Table, options: ReadOptions, id_at: int, *, from_log: bool, of_review: bool) -> None:
        self._table, self._options, self._tools = table, options, columns.tools_of(table.header)
        spellings = {word: code for tool in self._tools for word, code in tool.codes.items()}
        self._book = rayyan.code_book(options) if from_log else CodeBook({**spellings, **options.codes})
        self._whole = None if from_log else options.file_code(table.path)
        self.chosen = [1] if from_log else [] if self._whole else self._choose(id_at)
        # Why the rows are not in review order, where the codes or the tool show that.
        self.disorder = next((tool.disorder for tool in self._tools if tool.disorder), None)
        if self._whole:
            self.disorder = "one code for a whole list gives no review order"
            if own := columns.CODE.recognised(table.header):
                log.warning("%s: --file-code overrides the column %r.", table.path, table.header[own[0]])
        notes = rayyan.NOTES.recognised(table.header)
        self._votes = rayyan.code_book(options)
        # A column of notes that the user names may hold plain codes.
        self._readers: list[Callable[[str], int]] = [
            self._read_notes if at in notes else self._read_code for at in self.chosen
        ]
        self.in_notes = False
        self.overruled_ids: list[str] = []
        self._named = columns.has_named(table, options.code_columns)
        # Columns that may hold codes too, each with the first line on which it disagrees. ASReview keeps imported
        # labels beside its own.
        self._rivals: dict[int, int | None] = {
            at: None
            for at, heading in enumerate(table.header)
            if _LIKE_A_CODE.search(columns.plain(heading)) and at not in self.chosen
        }
        if self._named or self._whole or columns.called(table.header, "asreview_label"):
            self._rivals = {}
        # Where a tool's own column is blank, nobody read the record in it, whatever code came in with the import.
        self._tools_own = columns.called(table.header, *(tool.code for tool in self._tools if tool.code and of_review))
        self.indexes = [*self.chosen, *self._rivals]

    @property
    def names(self) -> str:
        return ", then ".join(repr(self._table.header[at]) for at in self.chosen) or "--file-code"

    @property
    def meanings(self) -> str:
        """The first few codes met, with what each was taken for."""
        if self._whole:
            return f"every row as {_WORDS[CODES[self._whole]]}"
        met = [*self._book.met.items(), *self._votes.met.items()]
        listed = ", ".join(f"{cell[:40]!r} as {_WORDS[code]}" for cell, code in met[:_MOST_LISTED])
        return listed + (", and more" if len(met) > _MOST_LISTED else "")

    def read(self, block: Block, cells: dict[int, list[str]]) -> Codes:
        """Takes each row's code from the first chosen column that decides. Those start at the block's second."""
        if self._whole:
            return np.full(len(block.lines), CODES[self._whole], np.int8)
        for row, parts in block.lookalikes:
            if self._book.get(parts[1]) not in (None, BLANK):
                raise swallowed(self._table, block.lines[row])
        codes = np.full(len(block.lines), BLANK, np.int8)
        for at, read in zip(self.chosen, self._readers, strict=True):
            these = by_value(self._table, block, cells[at], read)
            overruled = (these == RELEVANT) & (codes != BLANK) & (codes < RELEVANT)
            self.overruled_ids += (block.columns[0][row] for row in np.flatnonzero(overruled))
            codes = np.where((codes == BLANK) | ((codes == UNDECIDED) & (these != BLANK)), these, codes)
        for at, line in list(self._rivals.items()):
            values = (cell.strip(PADDING) for cell in set(cells[at]))
            if any(_SCORE.fullmatch(value) and self._book.get(value) is None for value in values):
                del self._rivals[at]
            elif line is None:
                other = by_value(self._table, block, cells[at], self._read_rival)
                differ = (other != codes) & ((other != BLANK) | (at in self._tools_own)) & (other <= RELEVANT)
                self._rivals[at] = block.lines[differ.argmax()] if differ.any() else None
        return codes

    def check(self, codes: Codes) -> None:
        """Once the whole table is read, refuses it if it has no codes or another column contradicts them."""
        table = self._table
        for at, line in self._rivals.items():
            if line is not None:
                flags = " ".join(f"--code-column {shlex.quote(table.header[each])}" for each in (at, *self.chosen))
                fix = f"Name the one that counts, or both in order of precedence: {flags}"
                if at in self._tools_own:
                    fix = f"Name the one that counts. The tool's own is --code-column {shlex.quote(table.header[at])}"
                problem = f"{table.header[at]!r} holds codes too, and differs from {self.names}. {fix}."
                doubt = table.error(line, problem)
                if not self._options.lenient:
                    raise doubt
                log.warning("%s", doubt)
        if (codes == BLANK).all():
            if rayyan.NOTES.recognised(table.header) == self.chosen and not self._named:
                raise self._advised(columns.CODE.missing(table, *self._options.code_columns[:1]))
            raise self._advised(f"{table.path}: the column {self.names} holds no codes. Check --code-column.")

    def _advised(self, problem: object) -> BadInputError:
        return BadInputError(" ".join([str(problem), *(tool.uncoded for tool in self._tools if tool.uncoded)]))

    def _choose(self, id_at: int) -> list[int]:
        table, options = self._table, self._options
        chosen = (
            columns.CODE.find(table, options.code_columns, shared=options.shared)
            or columns.first_called(table.header, *(tool.code for tool in self._tools if tool.code))
            or rayyan.NOTES.find(table)
        )
        if not chosen and not (table.numbered and len(table.header) == 2):
            raise self._advised(columns.CODE.missing(table, *options.code_columns[:1]))
        return chosen or [1 - id_at]

    def _read_code(self, cell: str) -> int:
        labels = set(_ASREVIEW_LABEL.findall(cell)) if self._book.get(cell) is None else ()
        if len(labels) > 1:
            raise ValueError("the cell holds several of ASReview's labels. Keep one.")
        for label in labels:
            self.disorder = "ASReview's labels have no review order"
            return BLANK if label == "not_seen" else self._book.read(label)
        return self._book.read(cell)

    def _read_rival(self, cell: str) -> int:
        """Reads a cell's known codes alone, so that a choice such as "Needs review" cannot hide the others."""
        codes = map(self._book.get, (cell, *cell.split(";")))
        return min((code for code in codes if code is not None and code != BLANK), default=BLANK)

    def _read_notes(self, cell: str) -> int:
        code = rayyan.read_notes(cell, self._votes, self._options.disagreement)
        if code != BLANK:
            self.in_notes, self.disorder = True, "Rayyan does not export in review order"
        elif _ASREVIEW_LABEL.search(cell):
            return self._read_code(cell)
        return (self._book.get(cell) or BLANK) if code == BLANK and self._named else code
