"""Turns a user's file into text, whole or a block of lines at a time."""

import codecs
import io
import math
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

from stopcert.core.errors import BadInputError

MAX_BYTES = 8 * 2**30
MAX_PIPE_BYTES = 2**30
MAX_ROW_CHARACTERS = 100_000_000

_BLOCK = 256 * 1024
_PIECE = 64
_USUAL = ["utf_8", "utf_16", "utf_32", "cp1252"]
# Almost any even number of bytes is valid UTF-16. With no mark, it is a candidate only where byte 0 or 1 is NUL.
_BY_FIRST_NUL = {0: ["utf_32", "utf_16_be"], 1: ["utf_16_le"]}


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once, though they may have come through a pipe."""

    path: Path
    saved: datetime
    piped: bytes | None

    def open(self) -> BinaryIO:
        return self.path.open("rb") if self.piped is None else io.BytesIO(self.piped)


@dataclass(frozen=True)
class Text:
    """A source that decodes from end to end."""

    source: Source
    encoding: str
    line_count: int

    @property
    def path(self) -> Path:
        return self.source.path

    def blocks(self) -> Iterator[str]:
        """Yields whole lines, each ending in a line feed however it ended in the file."""
        with io.TextIOWrapper(self.source.open(), self.encoding) as file:
            while block := file.read(_BLOCK):
                if not block.endswith("\n"):
                    rest = file.readline(MAX_ROW_CHARACTERS)
                    if len(rest) == MAX_ROW_CHARACTERS:
                        raise BadInputError(
                            f"{self.path} has a line of more than {MAX_ROW_CHARACTERS:,} characters, which is the "
                            "limit. Export it without the documents' text."
                        )
                    block += rest if rest.endswith("\n") else rest + "\n"
                # Files that were joined end to end keep their byte-order marks.
                yield block.lstrip("\ufeff").replace("\n\ufeff", "\n")


def read_text(path: Path) -> str:
    """Reads the whole of a file such as a protocol, a seed or the settings. Keeps its line ends, and drops a mark."""
    source = open_source(path)
    with source.open() as file:
        return file.read().decode(open_text(source).encoding).removeprefix("\ufeff")


def open_source(path: Path) -> Source:
    """Opens a file or drains a pipe, and refuses one that is too large."""
    try:
        with path.open("rb") as file:
            # On Windows, asking by name would connect to a pipe a second time, and a pipe has no date.
            status = os.fstat(file.fileno())
            piped = None if stat.S_ISREG(status.st_mode) else _drain(file)
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None
    size, limit = (status.st_size, MAX_BYTES) if piped is None else (len(piped), MAX_PIPE_BYTES)
    if size > limit:
        raise BadInputError(
            f"{path} is larger than {limit // 2**30} GiB, which is the limit. Export it without the documents' text."
        )
    # Windows cannot convert a time before 1970.
    saved = datetime.fromtimestamp(max(status.st_mtime, 0), UTC) if piped is None else datetime.now(UTC)
    return Source(path, saved, piped)


def _drain(pipe: BinaryIO) -> bytes:
    data = io.BytesIO()
    while data.tell() <= MAX_PIPE_BYTES and (chunk := pipe.read(_BLOCK)):
        data.write(chunk)
    return data.getvalue()


def open_text(source: Source, encoding: str | None = None) -> Text:
    """Settles the encoding, and checks that all of the source decodes. `encoding` is for what is not Unicode."""
    from charset_normalizer import from_bytes

    excerpt = _excerpt(source)
    candidates = _BY_FIRST_NUL.get(excerpt.find(0), _USUAL)
    # By default the library refuses a DAT file as noise, and believes a charset that the text names.
    matches = from_bytes(excerpt, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    # It ranks by how much the text looks like prose, so its best reading of a seed in UTF-8 may be cp1252.
    match = next((each for each in matches if each.encoding == "utf_8"), matches.best())
    if match and (match.bom or not encoding):
        encoding = match.encoding
    elif match and match.encoding == "utf_8" and not excerpt.isascii():
        # One flag serves all of a command's tables, and would garble the ids of those in UTF-8.
        with suppress(BadInputError):
            return Text(source, "UTF-8", _count_lines(source, "UTF-8"))
    encoding = codecs.lookup(encoding or "utf-8").name.replace("utf", "UTF")
    return Text(source, encoding, _count_lines(source, encoding))


def _excerpt(source: Source) -> bytes:
    """Returns the source's first bytes and its first stretch outside ASCII, which may be on the last line.

    charset-normalizer holds all that it is given in memory, several times over.
    """
    with source.open() as file:
        excerpt = bytearray(file.read(4))
        if excerpt.isascii():
            pieces = iter(partial(file.read, _PIECE), b"")
            excerpt += next((piece for piece in pieces if not piece.isascii()), b"")
        # Two ASCII bytes end a character in each of the candidates.
        while not excerpt[-2:].isascii() and len(excerpt) < MAX_ROW_CHARACTERS and (more := file.read(4)):
            excerpt += more
    return bytes(excerpt)


def _count_lines(source: Source, encoding: str) -> int:
    decode, lines = codecs.getincrementaldecoder(encoding)().decode, 0
    with source.open() as file:
        try:
            while chunk := file.read(_BLOCK):
                lines += decode(chunk).count("\n")
            decode(b"", True)
            return lines
        except UnicodeDecodeError as error:
            lines += error.object[: error.start].decode(error.encoding.replace("charmap", encoding)).count("\n")
            place = f" line {lines + 1}, byte {file.tell() - len(error.object) + error.start}"
        except UnicodeError:
            place = ""
    raise BadInputError(
        f"{source.path}{place}: this is not {encoding} text. Save it as UTF-8, or for a table give --encoding."
    )
