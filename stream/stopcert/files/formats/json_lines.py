"""JSON Lines: an object a line. Every key that any line has is a heading."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any

import msgspec

from stopcert.core.errors import BadInputError
from stopcert.files.table import PADDING, Block, Table, check_rows, trimmed
from stopcert.files.text import Text

MAX_KEYS = 1_000

_ANY_KEYS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_FAILURES = (msgspec.DecodeError, RecursionError)


def open_json_lines(text: Text) -> Table:
    check_rows(text.path, text.line_count)
    keys: dict[str, None] = {}
    known = _decoder([], msgspec.Raw, closed=True)
    for block, first in _numbered(text):
        # A block with no new key, as nearly all are, needs no dictionaries.
        with suppress(*_FAILURES):
            known.decode_lines(block)
            continue
        keys |= dict.fromkeys(chain.from_iterable(_decode(text, _ANY_KEYS, block, first)[1]))
        if len(keys) > MAX_KEYS:
            raise BadInputError(f"{text.path} has more than {MAX_KEYS:,} different keys, which is the limit.")
        known = _decoder([key for key in keys if _is_field(key)], msgspec.Raw, closed=True)
    header = [key for key in keys if _is_field(key)]
    return Table(text.path, f"JSON Lines in {text.encoding}", trimmed(header), partial(_scan, text, header))


def _is_field(key: str) -> bool:
    """msgspec cannot name a field by a key that JSON must escape."""
    return not any(char in '"\\' or char < " " for char in key)


def _decoder(keys: list[str], kind: Any, *, closed: bool) -> "msgspec.json.Decoder[Any]":
    fields = [(f"f{at}", kind, msgspec.field(default=None, name=key)) for at, key in enumerate(keys)]
    return msgspec.json.Decoder(msgspec.defstruct("Line", fields, gc=False, forbid_unknown_fields=closed))


def _numbered(text: Text) -> Iterator[tuple[str, int]]:
    first = 1
    for block in text.blocks():
        yield block, first
        first += block.count("\n")


def _decode(
    text: Text, decoder: "msgspec.json.Decoder[Any]", block: str, first: int
) -> tuple[Sequence[int], list[Any]]:
    lines = block.split("\n")[:-1]
    with suppress(*_FAILURES):
        return range(first, first + len(lines)), list(map(decoder.decode, lines))
    numbers, records = [], []
    for number, line in enumerate(lines, start=first):
        if line := line.strip(PADDING):
            try:
                records.append(decoder.decode(line))
            except _FAILURES as error:
                problem = "it is nested too deeply" if isinstance(error, RecursionError) else error
                raise BadInputError(
                    f"{text.path} line {number}: this is not one JSON object ({problem}). Write one object a line."
                ) from None
            numbers.append(number)
    return numbers, records


def _scan(text: Text, header: list[str], indexes: Sequence[int]) -> Iterator[Block]:
    wanted = list(dict.fromkeys(indexes))
    decoder = _decoder([header[at] for at in wanted], Any, closed=False)
    for block, first in _numbered(text):
        lines, records = _decode(text, decoder, block, first)
        ids, *rest = (list(map(attrgetter(f"f{wanted.index(at)}"), records)) for at in indexes)
        if odd := set(map(type, ids)) & {bool, float, list, dict}:
            line = next(line for line, value in zip(lines, ids, strict=True) if type(value) in odd)
            raise BadInputError(f"{text.path} line {line}: the document id must be text or an integer.")
        yield Block(lines, [trimmed(_as_text(ids)), *map(_as_text, rest)])


def _as_text(values: list[Any]) -> list[str]:
    kinds = set(map(type, values))
    if kinds == {str}:
        return values
    return list(map(str if kinds <= {str, int, bool} else _cell, values))


def _cell(value: Any) -> str:
    match value:
        case None:
            return ""
        case list() if not any(isinstance(item, list) for item in value):
            return ";".join(map(_cell, value))
        case list() | dict():
            return msgspec.json.encode(value).decode()
    return str(value)
