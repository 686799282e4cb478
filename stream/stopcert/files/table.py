"""The one shape that every format is read into: headings, and rows that stream by in blocks of columns.

People put titles above the headings, leave rows blank, and repeat the headings. Those rows are passed over.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from operator import itemgetter
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.files.text import Source

MAX_ROWS = 10_000_000
# As many as a spreadsheet has.
MAX_COLUMNS = 16_384
# Each column that is read costs a cell in every row, however short the file's rows are.
MAX_COLUMNS_READ = 100
PADDING = " \t\r\n\u00a0\u200b\u200e\u200f\u202f\u2060\u3000\ufeff\x1a\0"

_BLOCK_ROWS = 4_000
_HEADER_WITHIN = 50

# How much a row looks like the headings; 0 is not at all.
HeaderScore = Callable[[list[str]], int]
# Lines inside a row's quoted cells that split like rows themselves, as the rows between two stray quotes do.
Lookalikes = Sequence[list[str]]
# The line on which a row starts, the cells that were asked for, and the same cells of its lookalikes.
ScannedRow = tuple[int, Sequence[str], Lookalikes]


@dataclass(frozen=True)
class Block:
    """Some columns of consecutive rows. The first holds the ids."""

    lines: Sequence[int]
    columns: list[list[str]]
    lookalikes: Sequence[tuple[int, list[str]]] = ()  # each with the index of the row that holds it

    def only(self, kept: list[bool]) -> "Block":
        return Block(list(compress(self.lines, kept)), [list(compress(column, kept)) for column in self.columns])


@dataclass(frozen=True)
class Table:
    source: Source
    kind: str  # for the user, such as "Concordance DAT in cp1252"
    header: list[str]
    scan: Callable[[Sequence[int]], Iterator[ScannedRow]]
    unit: str = "line"
    sheet: str | None = None
    # The columns are called 1, 2 and so on.
    numbered: bool = False
    # Other names that a heading answers to.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # The text is not Unicode, and nobody has said what it is.
    guessed_encoding: bool = False
    # For the user. If set, the last column is not the file's own.
    ids_made_from: str | None = None

    @property
    def path(self) -> Path:
        return self.source.path

    def blocks(self, indexes: Sequence[int]) -> Iterator[Block]:
        """Yields the columns with these indexes, of which the first must be the id's."""
        if len(indexes) > MAX_COLUMNS_READ:
            raise BadInputError(
                f"{self.path} has {len(indexes):,} columns that would be read, such as "
                f"{self.header[indexes[-2]][:60]!r}; the limit is {MAX_COLUMNS_READ}. Export it with fewer."
            )
        rows, count = self.scan(indexes), 0
        while (block := _gathered(islice(rows, _BLOCK_ROWS), len(indexes))).lines:
            count += len(block.lines)
            check_rows(self.path, count)
            yield block
        if not count:
            raise BadInputError(f"{self.path} is empty below its headings.")

    def error(self, line: int, problem: str) -> BadInputError:
        return BadInputError(f"{self.path} {self.unit} {line}: {problem}")


def _gathered(rows: Iterable[ScannedRow], width: int) -> Block:
    # One flat list: keeping a list for each row sets off the garbage collector, which doubles the time.
    lines: list[int] = []
    cells: list[str] = []
    lookalikes = []
    for line, its_cells, inside in rows:
        for parts in inside:
            lookalikes.append((len(lines), parts))
        lines.append(line)
        cells += its_cells
    return Block(lines, [trimmed(cells[::width]), *(cells[at::width] for at in range(1, width))], lookalikes)


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise BadInputError(
            f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Split it, and `stopcert send` each part."
        )


def picker(indexes: Sequence[int]) -> Callable[[list[str]], Sequence[str]]:
    """Returns the function that takes these cells from a row."""
    return itemgetter(*indexes) if len(indexes) > 1 else itemgetter(slice(indexes[0], indexes[0] + 1))


def trimmed(cells: Iterable[str]) -> list[str]:
    return [cell.strip(PADDING) for cell in cells]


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

    def is_id(self, cell: str, id_at: int) -> bool:
        return cell.strip(PADDING) not in ("", self.header[id_at])

    def is_data(self, cells: list[str], id_at: int) -> bool:
        """False for a blank row, and for the headings again, as in exports that were joined end to end."""
        if id_at < len(cells) and cells[id_at].strip(PADDING) not in ("", self.header[id_at]):
            return True
        if not "".join(cells[: len(self.header)]).strip(PADDING):
            return False
        again = trimmed(cells[: len(self.header)])
        return self.numbered or again != self.header[: len(again)] or any(islice(self.header, len(again), None))


def find_heading(rows: Iterable[tuple[int, list[str]]], score: HeaderScore, no_header: bool) -> Heading | None:
    """Chooses the first of the top rows that scores highest. With `no_header`, numbers the columns if none scores."""
    tidy = ((line, trimmed(cells[: MAX_COLUMNS + 1])) for line, cells in rows if any(cells))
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
