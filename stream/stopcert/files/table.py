"""Rows of cells as people lay them out: with titles above the headings, blank rows, and the headings again.

The one shape that every format is read into: headings, and rows that stream by in blocks of columns.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice, repeat
from pathlib import Path

from stopcert.core.errors import BadInputError

MAX_ROWS = 10_000_000
PADDING = " \t\r\n\u00a0\u200b\u200e\u200f\u202f\u2060\u3000\ufeff\x1a\0"

# How much a row looks like the headings; 0 is not at all.
HeaderScore = Callable[[list[str]], int]


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]  # where each row starts
    columns: list[list[str]]
    # Lines inside a quoted cell that split like a row, each with the index of the row that holds it.
    lookalikes: Sequence[tuple[int, list[str]]] = ()

    def only(self, kept: list[bool]) -> "Block":
        return Block(list(compress(self.lines, kept)), [list(compress(column, kept)) for column in self.columns])


@dataclass(frozen=True)
class Table:
    path: Path
    kind: str  # for the user, such as "Concordance DAT in cp1252"
    header: list[str]
    # Gives the columns with these indexes, the id's first. Blank rows and repeated headings are left out.
    scan: Callable[[Sequence[int]], Iterator[Block]]
    unit: str = "line"
    sheet: str | None = None
    # The columns are called 1, 2 and so on.
    numbered: bool = False
    # Other names that a heading answers to.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def blocks(self, indexes: Sequence[int]) -> Iterator[Block]:
        rows = 0
        for block in self.scan(indexes):
            rows += len(block.lines)
            check_rows(self.path, rows)
            if block.lines:
                yield block
        if not rows:
            raise BadInputError(f"{self.path} is empty below its headings.")

    def error(self, line: int, problem: str) -> BadInputError:
        return BadInputError(f"{self.path} {self.unit} {line}: {problem}")


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise BadInputError(
            f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Split it, and `stopcert send` each part."
        )


def trimmed(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if joined.isascii() and not any(map(joined.__contains__, " \t\r\n\x1a\0")):
        return cells
    return list(map(str.strip, cells, repeat(PADDING)))


_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Heading:
    """A choice of headings. Of two, the better has the higher `merit`."""

    merit: tuple[int, ...]
    header: list[str]
    line: int  # the rows are below it
    numbered: bool = False

    @property
    def score(self) -> int:
        return self.merit[0]


def find_heading(rows: Iterable[tuple[int, list[str]]], score: HeaderScore, no_header: bool) -> Heading | None:
    """The first of the top rows that scores highest. With `no_header`, numbers if none scores at all."""
    tidy = ((line, trimmed(cells)) for line, cells in rows)
    top = list(islice(((line, cells) for line, cells in tidy if any(cells)), _HEADER_WITHIN))
    choices = [
        Heading((score(cells), len(cells) - cells.count("") > 1, -line, len(cells)), cells, line) for line, cells in top
    ]
    best = max(choices, key=lambda choice: choice.merit, default=None)
    if best is None or best.score or not no_header:
        return best
    width = max(at for _, cells in top for at, cell in enumerate(cells, start=1) if cell)
    # A separator that is on the first line is the file's; one that is only further down is part of some text.
    return Heading((0, len(top[0][1])), [str(at + 1) for at in range(width)], top[0][0] - 1, numbered=True)


def pick(lines: Sequence[int], columns: Sequence[Sequence[str]], heading: Heading, indexes: Sequence[int]) -> Block:
    """The wanted columns of the rows that hold data."""
    ids = trimmed(list(columns[indexes[0]]))
    block = Block(lines, [ids, *(list(columns[at]) for at in indexes[1:])])
    doubtful = ("", heading.header[indexes[0]])
    if not lines or (lines[0] > heading.line and not any(cell in ids for cell in doubtful)):
        return block

    def holds_data(row: int) -> bool:
        cells = [column[row].strip(PADDING) for column in columns]
        # Exports that were joined end to end repeat the headings.
        return any(cells) and (heading.numbered or cells != heading.header)

    return block.only(
        [line > heading.line and (ids[row] not in doubtful or holds_data(row)) for row, line in enumerate(lines)]
    )
