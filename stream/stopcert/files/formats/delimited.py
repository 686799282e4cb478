"""Reads CSV, TSV and load files, such as Concordance DAT, with the csv module."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from stopcert.core.errors import BadInputError
from stopcert.files.columns import tools_of
from stopcert.files.table import (
    MAX_COLUMNS,
    MAX_ROWS,
    PADDING,
    HeaderScore,
    Heading,
    Lookalikes,
    ScannedRow,
    Table,
    check_rows,
    find_heading,
    picker,
)
from stopcert.files.text import MAX_ROW_CHARACTERS, Text

_THORN, _CARET = "þ", "^"
# A whole cell in thorns or carets at the start of a line; or in carets after a bar, or twice after a comma or a tab.
# A plain quote before it would show that the carets are text.
_LOAD_FILE = (
    (_THORN, re.compile("^þ[^þ\n]*þ(?:([\x14¶|,;\t])þ|$)", re.MULTILINE)),
    (_CARET, re.compile(r'\A(?:[^"]*?\n)??\^[^^]*+\^(?:([\x14¶|,;\t~])|$)', re.MULTILINE)),
    (_CARET, re.compile(r'\A[^"]*?([|\x14¶])\^[^^]*+\^(?:\1|$)', re.MULTILINE)),
    (_CARET, re.compile(r'\A(?>[^"]*?([,;\t])\^[^^]*+\^(?=\1|$))[^"]*?\1\^[^^]*+\^(?:\1|$)', re.MULTILINE)),
)
# A noncharacter, which Unicode keeps for a program's own use.
_ESCAPE = "\uffff"
_SEPARATORS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "CSV with bars", "\x14": "Concordance DAT"}


@dataclass(frozen=True)
class _Dialect:
    separator: str
    quote: str | None = '"'

    @property
    def is_load_file(self) -> bool:
        return self.quote in (_THORN, _CARET)


def open_delimited(text: Text, top: str, score: HeaderScore, no_header: bool) -> Table:
    """Opens the text with the separator under which the headings in `top`, its start, score best."""
    csv.field_size_limit(MAX_ROW_CHARACTERS)
    dialects = [_Dialect(separator) for separator in _SEPARATORS]
    for quote, pattern in _LOAD_FILE:
        if found := pattern.search(top[:10_000]):
            dialects = [_Dialect(separator, quote) for separator in found[1] or "\x14|,\t;"]
            break
    if declared := re.match(r'"?sep=(.)"?[\s,;]*?\n', top):
        dialects, top = [_Dialect(declared[1])], top[declared.end() - 1 :]
    choices = [
        (heading, dialect)
        for dialect in dialects
        if (heading := find_heading(_top_rows(text, top, dialect), score, no_header))
    ]
    if not choices or not top.strip(PADDING + ',;|"'):
        raise BadInputError(f"{text.path} is empty: it holds only separators.")
    heading, dialect = max(choices, key=lambda choice: choice[0].merit)
    if len(heading.header) > MAX_COLUMNS:
        raise BadInputError(f"{text.path} has more than {MAX_COLUMNS:,} columns, which is the limit. Export fewer.")
    if dialect == _Dialect("\t") and not all(tool.quotes for tool in tools_of(heading.header)):
        # A spreadsheet or a script that saved the file again may have quoted it.
        dialect = dialect if _is_well_quoted(text, dialect) else replace(dialect, quote=None)
    if text.line_count > MAX_ROWS + heading.line:
        check_rows(text.path, _lines_outside_quotes(text, dialect) - heading.line)
    name = _SEPARATORS.get("\x14" if dialect.quote == _THORN else dialect.separator, "CSV")
    name = "a load file with carets" if dialect.quote == _CARET else name
    scan = partial(_scan, text, dialect, heading)
    return Table(text.source, f"{name} in {text.encoding}", heading.header, scan, numbered=heading.numbered)


def _top_rows(text: Text, top: str, dialect: _Dialect) -> Iterator[tuple[int, list[str]]]:
    """Yields the rows that can be read, since the dialect may be the wrong one."""
    with suppress(BadInputError):
        for line, _, cells in _rows(text, [top], dialect, strict=False):
            yield line, cells


def _is_well_quoted(text: Text, dialect: _Dialect) -> bool:
    """Whether every quote closes at the end of a cell, and none runs on over the cells of another line."""
    with suppress(BadInputError):
        rows = _rows(text, text.blocks(), dialect, strict=True)
        return not any(first < last and dialect.separator in "".join(cells) for first, last, cells in rows)
    return False


def _lines_outside_quotes(text: Text, dialect: _Dialect) -> int:
    if dialect.quote is None:
        return text.line_count
    lines = inside = 0
    for block in text.blocks():
        parts = block.split(dialect.quote)
        lines += "".join(parts[inside::2]).count("\n")
        inside = (inside + len(parts) - 1) % 2
    return lines


def _rows(
    text: Text, blocks: Iterable[str], dialect: _Dialect, *, strict: bool
) -> Iterator[tuple[int, int, list[str]]]:
    """Yields each row's first line, last line and cells."""
    load_file = dialect.is_load_file
    if load_file:
        blocks = (_escaped_quotes(block, dialect) for block in blocks)
    reader = csv.reader(
        chain.from_iterable(map(io.StringIO, blocks)),
        delimiter=dialect.separator,
        quotechar=dialect.quote,
        quoting=csv.QUOTE_MINIMAL if dialect.quote else csv.QUOTE_NONE,
        escapechar=_ESCAPE if load_file else None,
        skipinitialspace=True,
        strict=strict,
    )
    line = 1
    try:
        for cells in reader:
            yield line, reader.line_num, cells
            line = reader.line_num + 1
    except csv.Error as error:
        fix = "Close it" if load_file else "Close it, or double it if it is part of the text"
        problem = (
            f"a quote ({dialect.quote}) does not close at the end of its cell, and could swallow later rows. {fix}"
        )
        if "limit" in str(error):
            problem = (
                f"a cell runs past {MAX_ROW_CHARACTERS:,} characters, which is the limit. Close its quote, or cut it"
            )
        raise BadInputError(f"{text.path} line {line}: {problem}.") from None


def _escaped_quotes(block: str, dialect: _Dialect) -> str:
    """Escapes each þ or ^ that is text. A load file never doubles one: it is a quote only at a cell's two ends."""
    edge, quote = re.escape(dialect.separator + "\n"), re.escape(str(dialect.quote))
    pad = "[" + PADDING.replace("\n", "").replace(dialect.separator, "") + "]"
    # Each pattern starts with the character that it looks for, which lets `re` skip to it.
    block = re.sub(f"{pad}(?:(?<![^{edge}]{pad}){pad}*+(?={quote})|(?<={quote}{pad}){pad}*+(?=[{edge}]))", "", block)
    block = block.replace(_ESCAPE, 2 * _ESCAPE)
    return re.sub(f"{quote}(?=[^{edge}])(?<=[^{edge}]{quote})", f"{_ESCAPE}{dialect.quote}", block)


def _scan(text: Text, dialect: _Dialect, heading: Heading, indexes: Sequence[int]) -> Iterator[ScannedRow]:
    width, id_at, pick, load_file = len(heading.header), indexes[0], picker(indexes), dialect.is_load_file
    for line, last_line, cells in _rows(text, text.blocks(), dialect, strict=True):
        if line <= heading.line:
            continue
        if len(cells) > width and "".join(cells[width:]).strip(PADDING):
            raise BadInputError(
                f"{text.path} line {line}: {len(cells)} cells under {width} headings. "
                f"Put quotes around text that holds {dialect.separator!r}."
            )
        if heading.is_data(cells, id_at):
            # A short row is not padded, which would cost a cell for each heading.
            wanted = pick(cells) if len(cells) >= width else [cells[at] if at < len(cells) else "" for at in indexes]
            if load_file:
                wanted = [wanted[0], *[cell.replace("®", "\n") for cell in wanted[1:]]]
            yield line, wanted, _lookalikes(cells, dialect, width, indexes) if last_line > line else ()


def _lookalikes(cells: list[str], dialect: _Dialect, width: int, indexes: Sequence[int]) -> Lookalikes:
    inner = (line.split(dialect.separator) for cell in cells for line in cell.split("\n")[1:])
    return [[parts[at].strip(PADDING) for at in indexes] for parts in inner if len(parts) == width]
