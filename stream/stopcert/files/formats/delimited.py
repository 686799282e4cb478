"""CSV, TSV and Concordance DAT.

Splits delimited text into cells.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from stopcert.core.errors import BadInputError
from stopcert.files.table import MAX_ROWS, PADDING, Block, HeaderScore, Heading, Table, check_rows, find_heading, pick
from stopcert.files.text import MAX_ROW_CHARACTERS, Text

THORN = "þ"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str = '"'


def split_regular(block: str, dialect: Dialect, width: int) -> list[list[str]] | None:
    """A shortcut for lines that each have `width` cells, all quoted or none. A property test holds it to the parser."""
    quotes, count = block.count(dialect.quote), block.count("\n")
    quote = dialect.quote if quotes else ""
    if quotes and not (quotes == 2 * width * count and block.startswith(quote) and block.endswith(quote + "\n")):
        return None
    between = quote + dialect.separator + quote
    # Each line's end becomes a cell, so that a short line cannot hide behind a long one.
    body = block[len(quote) : -len(quote) - 1].replace(f"{quote}\n{quote}", f"{between}\n{between}")
    cells = body.split(between)
    if len(cells) != (width + 1) * count - 1 or cells[width :: width + 1].count("\n") != count - 1:
        return None
    return [cells[at :: width + 1] for at in range(width)]


def split_lines(block: str, dialect: Dialect) -> list[list[str]] | None:
    """A lesser shortcut, for CSV with a row on each line."""
    if dialect.quote == THORN:
        return None
    lines = block.split("\n")[:-1]
    try:
        rows = list(_csv_reader(lines, dialect, strict=True))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def _csv_reader(lines: Iterable[str], dialect: Dialect, *, strict: bool) -> Any:
    return csv.reader(lines, delimiter=dialect.separator, strict=strict, skipinitialspace=True)


class Lines:
    """The lines of one block, and of the next ones for as long as a quoted cell runs on."""

    def __init__(self, block: str, later: Iterator[str]) -> None:
        self._count = block.count("\n")
        self._current = self._split(block)
        self._later = later
        self.taken = self.start = 0

    def rest(self) -> str:
        return "".join(self._current)

    def rows(self, dialect: Dialect, first: int, *, strict: bool) -> Iterator[Row]:
        reader = (
            _LoadFileReader(self._all(), dialect.separator)
            if dialect.quote == THORN
            else _csv_reader(self._all(), dialect, strict=strict)
        )
        self.start = first
        for cells in reader:
            yield self.start, cells
            self.taken = reader.line_num
            self.start = first + self.taken
            if self.taken >= self._count:
                return

    def _all(self) -> Iterator[str]:
        yield from self._current
        for block in self._later:
            self._current = self._split(block)
            yield from self._current

    @staticmethod
    def _split(block: str) -> Iterator[str]:
        return iter([line + "\n" for line in block.split("\n")[:-1]])


class _LoadFileReader:
    """Like csv.reader, but a quote is never doubled: it counts only at a cell's two ends."""

    def __init__(self, lines: Iterator[str], separator: str) -> None:
        self._lines, self._separator = lines, separator
        self.line_num = 0

    def __iter__(self) -> Iterator[list[str]]:
        cells: list[str] = []
        opened: list[str] = []
        size = 0
        for line in self._lines:
            self.line_num += 1
            for at, part in enumerate(line[:-1].split(self._separator)):
                bare = part.strip(PADDING)
                if opened and bare.startswith(THORN) and len(bare) > 1:
                    raise csv.Error("a cell opens inside another")
                if opened:
                    opened.append((self._separator if at else "\n") + part)
                elif bare.startswith(THORN):
                    bare = bare[1:]
                    opened.append(part.partition(THORN)[2])
                else:
                    cells.append(part)
                if opened and bare.endswith(THORN):
                    cells.append("".join(opened).rpartition(THORN)[0])
                    opened = []
            if not opened:
                yield cells
                cells, size = [], 0
            elif (size := size + len(line)) > MAX_ROW_CHARACTERS:
                raise csv.Error("past the limit")
        if opened:
            raise csv.Error("a cell never closes")


_SEPARATORS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "CSV with bars", "\x14": "Concordance DAT"}


def open_delimited(text: Text, top: str, score: HeaderScore, no_header: bool) -> Table:
    """`top` is the start of the text. The separator is the one under which the headings are best."""
    csv.field_size_limit(MAX_ROW_CHARACTERS)
    if load_file := re.search(f"^{THORN}[^{THORN}\n]*{THORN}(?:([\x14¶|,;\t]){THORN}|$)", top[:10_000], re.M):
        dialects = [Dialect(load_file[1] or "\x14", THORN)]
    else:
        dialects = [Dialect(separator) for separator in _SEPARATORS]
    if declared := re.match(r'"?sep=(.)"?[\s,;]*?\n', top):
        dialects, top = [Dialect(declared[1])], top[declared.end() - 1 :]
    choices = [
        (heading, dialect)
        for dialect in dialects
        if (heading := find_heading(_top_rows(top, dialect), score, no_header))
    ]
    if not choices or not top.strip(PADDING + ',;|"'):
        raise BadInputError(f"{text.path} is empty: it holds only separators.")
    heading, dialect = max(choices, key=lambda choice: choice[0].merit)
    if text.line_count > MAX_ROWS + heading.line:
        check_rows(text.path, _lines_outside_quotes(text, dialect) - heading.line)
    name = _SEPARATORS.get("\x14" if dialect.quote == THORN else dialect.separator, "CSV")
    scan = partial(_scan, text, dialect, heading)
    return Table(text.path, f"{name} in {text.encoding}", heading.header, scan, numbered=heading.numbered)


def _top_rows(top: str, dialect: Dialect) -> Iterator[Row]:
    lines = Lines(top, iter(()))
    with suppress(csv.Error):
        yield from lines.rows(dialect, 1, strict=False)


def _lines_outside_quotes(text: Text, dialect: Dialect) -> int:
    lines = inside = 0
    for block in text.blocks():
        parts = block.split(dialect.quote)
        lines += "".join(parts[inside::2]).count("\n")
        inside = (inside + len(parts) - 1) % 2
    return lines


def _scan(text: Text, dialect: Dialect, heading: Heading, indexes: Sequence[int]) -> Iterator[Block]:
    blocks, line, block = text.blocks(), 1, ""
    while block := block or next(blocks, ""):
        if columns := split_regular(block, dialect, len(heading.header)):
            count, block = len(columns[0]), ""
            picked = pick(range(line, line + count), columns, heading, indexes)
        elif rows := split_lines(block, dialect):
            count, block = len(rows), ""
            picked = _from_rows(text.path, range(line, line + count), rows, dialect, heading, indexes)
        else:
            lines = Lines(block, blocks)
            try:
                by_line = dict(lines.rows(dialect, line, strict=True))
            except csv.Error as error:
                raise _quote_error(text.path, lines.start, dialect, error) from None
            count, block = lines.taken, lines.rest()
            picked = _from_rows(text.path, list(by_line), list(by_line.values()), dialect, heading, indexes)
            picked = replace(picked, lookalikes=_lookalikes(picked, by_line, dialect, heading, indexes))
        line += count
        if dialect.quote == THORN:
            picked.columns[1:] = [_with_newlines(column) for column in picked.columns[1:]]
        yield picked


def _from_rows(
    path: Path, lines: Sequence[int], rows: list[list[str]], dialect: Dialect, heading: Heading, indexes: Sequence[int]
) -> Block:
    width = len(heading.header)
    if set(map(len, rows)) != {width}:
        for line, row in zip(lines, rows, strict=True):
            if line > heading.line and "".join(row[width:]).strip(PADDING):
                raise BadInputError(
                    f"{path} line {line}: {len(row)} cells under {width} headings. "
                    f"Put quotes around text that holds {dialect.separator!r}."
                )
        rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    cells = list(chain.from_iterable(rows))
    return pick(lines, [cells[at::width] for at in range(width)], heading, indexes)


def _lookalikes(
    block: Block, rows: dict[int, list[str]], dialect: Dialect, heading: Heading, indexes: Sequence[int]
) -> list[tuple[int, list[str]]]:
    """Two stray quotes make valid CSV, in which the rows between them are one cell."""
    return [
        (row, [parts[at].strip(PADDING) for at in indexes])
        for row, line in enumerate(block.lines)
        for cell in rows[line]
        if "\n" in cell
        for inner in cell.split("\n")[1:]
        if inner.count(dialect.separator) == len(heading.header) - 1
        for parts in [inner.split(dialect.separator)]
    ]


def _with_newlines(cells: list[str]) -> list[str]:
    return [cell.replace("®", "\n") for cell in cells] if "®" in "".join(cells) else cells


def _quote_error(path: Path, line: int, dialect: Dialect, error: csv.Error) -> BadInputError:
    if "limit" in str(error):
        problem = f"a cell runs past {MAX_ROW_CHARACTERS:,} characters, which is the limit. Close its quote, or cut it."
    else:
        fix = "Close it" if dialect.quote == THORN else "Close it, or double it if it is part of the text"
        problem = (
            f"a quote ({dialect.quote}) does not close at the end of its cell, and could swallow later rows. {fix}."
        )
    return BadInputError(f"{path} line {line}: {problem}")
