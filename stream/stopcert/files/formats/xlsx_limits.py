"""Refuses a workbook that would not fit in memory, before calamine loads it.

calamine keeps a sheet as a full rectangle, and copies a shared string into every cell that uses it. A file of a few
kilobytes can thus ask for more memory than there is, which ends the process with no message.
"""

import re
import zipfile
from array import array
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from stopcert.core.errors import BadInputError

MAX_INFLATED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000

_CHUNK = 2**20
_TAIL = 2_000
# A cell that has only a style is an empty element, which calamine skips.
_FILLED = rb"""["'][^<>/]*+>"""
_CELL = re.compile(rb"""r=["']([A-Za-z]++)(\d{1,12}+)""" + _FILLED)
_ANY_CELL = re.compile(rb"<(?:\w++:)?c[\s/>]")
_UNPLACED = re.compile(rb"<(?:\w++:)?c(?=[\s>])(?![^<>]*\sr=)")
_ROW = re.compile(rb"""<(?:\w++:)?row(?=[\s/>])(?:[^<>]*\sr=["'](\d{1,12}))?""")
_STRING_END = re.compile(rb"<(?:/(?:\w++:)?si|(?:\w++:)?si/)>")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*+>\s*+<(?:\w+:)?v>(\d{1,12})<""")


def check_inflation(path: Path, archive: zipfile.ZipFile) -> int:
    """Gives the count of cells that show an error, since calamine passes them on as blank."""
    # zipfile fails on a part that is longer than it says, so reading the parts below holds them to these sizes.
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    _check(path, sum(part.file_size for part in parts), MAX_INFLATED_BYTES, "unpacks to {:,} bytes")
    strings = [part for part in parts if part.filename.lower().endswith("sharedstrings.xml")]
    lengths = array("q")
    for chunk in chain.from_iterable(_chunks(archive, part, b"si>") for part in strings):
        lengths.extend(map(len, _split_strings(chunk)[:-1]))
    longest, text, failed = max(lengths, default=0), 0, 0
    for part in parts:
        if part in strings:
            continue
        width = height = 0
        for chunk in _chunks(archive, part, b"c>"):
            width, height = _extent(chunk, width, height)
            failed += chunk.count(b' t="e"')
        _check(path, width * height, MAX_CELLS, "has a sheet that spans {:,} cells")
        if longest * (width * height or part.file_size) > MAX_INFLATED_BYTES:
            for chunk in _chunks(archive, part, b"c>"):
                text += sum(lengths[at] for at in map(int, _SHARED.findall(chunk)) if at < len(lengths))
                _check(path, text, MAX_INFLATED_BYTES, "holds at least {:,} bytes of text")
    return failed


def _split_strings(chunk: bytes) -> list[bytes]:
    # With no prefix and no empty element, the pattern can match only the plain tag.
    return _STRING_END.split(chunk) if b":si" in chunk or b"si/" in chunk else chunk.split(b"</si>")


def _extent(chunk: bytes, width: int, height: int) -> tuple[int, int]:
    """The columns and rows that filled cells reach. Most cells are passed over by a search for one further out."""
    if tail := _CELL.findall(chunk[-_TAIL:]) or _CELL.findall(chunk):
        height = max(height, int(tail[-1][1]))
    start = 0
    while found := _further_than(width, height).search(chunk, start):
        if cell := _CELL.match(chunk, found.start()):
            number = 0
            for letter in cell[1].upper()[:8]:
                number = 26 * number + letter - ord("A") + 1
            width, height = max(width, number), max(height, int(cell[2]))
        start = found.end()
    if chunk.count(b"<c r=") < chunk.count(b"c>") and _UNPLACED.search(chunk):
        # A cell or row that gives no place follows the one before it.
        rows = _ROW.split(chunk)
        numbers = [int(number) for number in rows[1::2] if number]
        width = max(width, *(len(_ANY_CELL.findall(row)) for row in rows[::2]))
        height = max([height, *numbers]) + len(rows[1::2]) - len(numbers)
    return width, height


def _further_than(width: int, height: int) -> re.Pattern[bytes]:
    """Matches every cell past these, and few others."""
    name = ""
    while width:
        width, letter = divmod(width - 1, 26)
        name = chr(ord("A") + letter) + name
    within = f"(?:{_at_most(name, 'A', 'Z')})(?:{_at_most(str(height), '0', '9')})"
    return re.compile(rf"""r=(?!["']{within}["'])["'][A-Za-z]++\d++""".encode() + _FILLED)


def _at_most(numeral: str, low: str, high: str) -> str:
    """A pattern for the numerals that are no greater than this one, the empty one included."""
    same_length = [
        f"{numeral[:at]}[{low}-{chr(ord(digit) - 1)}]" + f"[{low}-{high}]" * (len(numeral) - at - 1)
        for at, digit in enumerate(numeral)
        if digit != low
    ]
    return "|".join([*same_length, numeral, f"[{low}-{high}]{{0,{max(len(numeral) - 1, 0)}}}"])


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo, end: bytes) -> Iterator[bytes]:
    """Cut only after a closing tag that ends in `end`."""
    closing = re.compile(rb"</(?:\w+:)?" + end)
    held: list[bytes] = []
    with archive.open(part) as file:
        while chunk := file.read(_CHUNK):
            if found := closing.search(chunk):
                yield b"".join([*held, chunk[: found.end()]])
                held, chunk = [], chunk[found.end() :]
            held.append(chunk)
    yield b"".join(held)


def _check(path: Path, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise BadInputError(f"{path} {what.format(amount)}; the limit for a workbook is {limit:,}. Save it as CSV.")
