"""Reads JSON Lines: an object a line. Every key that any line has is a heading."""

from collections.abc import Iterator, Sequence
from functools import partial

import msgspec

from stopcert.core.errors import BadInputError
from stopcert.files.table import PADDING, ScannedRow, Table, check_rows, trimmed
from stopcert.files.text import Text

MAX_KEYS = 1_000

_NULL = msgspec.Raw(b"null")
_SCALARS = (str, int, float)
_NOT_IDS = {bool, float, list, dict}
_FAILURES = (msgspec.DecodeError, RecursionError)


def open_json_lines(text: Text) -> Table:
    check_rows(text.path, text.line_count)
    keys: dict[str, object] = {}
    for _, values in _objects(text):
        keys |= values
        if len(keys) > MAX_KEYS:
            raise BadInputError(f"{text.path} has more than {MAX_KEYS:,} different keys, which is the limit.")
    return Table(text.source, f"JSON Lines in {text.encoding}", trimmed(keys), partial(_scan, text, list(keys)))


def _objects(text: Text) -> Iterator[tuple[int, dict[str, msgspec.Raw]]]:
    """Yields each line's number and object. Values stay raw, so a vast number under an unused key refuses nothing."""
    decode = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
    lines = (line for block in text.blocks() for line in block[:-1].split("\n"))
    for number, line in enumerate(lines, start=1):
        if line := line.strip(PADDING):
            try:
                yield number, decode(line)
            except _FAILURES as error:
                raise _malformed(text, number, error) from None


def _scan(text: Text, keys: list[str], indexes: Sequence[int]) -> Iterator[ScannedRow]:
    wanted, decode = [keys[at] for at in indexes], msgspec.json.Decoder().decode
    for line, raw in _objects(text):
        try:
            values = [decode(raw.get(key, _NULL)) for key in wanted]
        except _FAILURES as error:
            raise _malformed(text, line, error) from None
        if type(values[0]) in _NOT_IDS:
            raise BadInputError(f"{text.path} line {line}: the document id must be text or an integer.")
        yield line, list(map(_cell, values)), ()


def _cell(value: object) -> str:
    if isinstance(value, _SCALARS):
        return str(value)
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        return ";".join(map(_cell, value))
    return "" if value is None else msgspec.json.encode(value).decode()


def _malformed(text: Text, line: int, error: Exception) -> BadInputError:
    problem = "it is nested too deeply" if isinstance(error, RecursionError) else error
    return BadInputError(f"{text.path} line {line}: this is not one JSON object ({problem}). Write one object a line.")
