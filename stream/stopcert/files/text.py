"""A file's text, in whichever usual encoding, a block of whole lines at a time."""

import codecs
import io
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from stopcert.core.errors import BadInputError

MAX_BYTES = 8 * 2**30
MAX_PIPE_BYTES = 2**30
MAX_ROW_CHARACTERS = 100_000_000

_BLOCK = 256 * 1024
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once, though they may have come through a pipe."""

    path: Path
    start: bytes
    piped: bytes | None

    def open(self) -> BinaryIO:
        return self.path.open("rb") if self.piped is None else io.BytesIO(self.piped)


@dataclass(frozen=True)
class Text:
    source: Source
    encoding: str
    line_count: int

    @property
    def path(self) -> Path:
        return self.source.path

    def blocks(self) -> Iterator[str]:
        """Every line ends in a line feed, however it ended in the file."""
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
                if "\ufeff" in block:
                    block = block.lstrip("\ufeff").replace("\n\ufeff", "\n")
                yield block


def open_source(path: Path) -> Source:
    try:
        status = path.stat()
        with path.open("rb") as file:
            piped = None if stat.S_ISREG(status.st_mode) else _drain(file)
            source = Source(path, file.read(8) if piped is None else piped[:8], piped)
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None
    size, limit = (status.st_size, MAX_BYTES) if piped is None else (len(piped), MAX_PIPE_BYTES)
    if size > limit:
        raise BadInputError(
            f"{path} is larger than {limit // 2**30} GiB, which is the limit. Export it without the documents' text."
        )
    return source


def read_text(path: Path) -> str:
    """Reads the whole of a file such as a protocol, a seed or the settings, with its line ends as they are."""
    source = open_source(path)
    with source.open() as file:
        return file.read().decode(open_text(source).encoding).removeprefix("\ufeff")


def _drain(pipe: BinaryIO) -> bytes:
    data = io.BytesIO()
    while data.tell() <= MAX_PIPE_BYTES and (chunk := pipe.read(_BLOCK)):
        data.write(chunk)
    return data.getvalue()


def open_text(source: Source) -> Text:
    """The whole file settles the encoding: its only letter outside ASCII may be on the last line."""
    encodings = [name for mark, name in _MARKS if source.start.startswith(mark)][:1]
    if not encodings and 0 in source.start[:2]:
        encodings = ["UTF-16-BE" if source.start[0] == 0 else "UTF-16-LE"]
    for encoding in encodings or ["UTF-8", "cp1252"]:
        decode, lines = codecs.getincrementaldecoder(encoding)().decode, 0
        with source.open() as file:
            try:
                while chunk := file.read(_BLOCK):
                    lines += decode(chunk).count("\n")
                decode(b"", True)
            except UnicodeDecodeError as error:
                position = file.tell() - len(error.object) + error.start
                lines += error.object[: error.start].decode(error.encoding.replace("charmap", encoding)).count("\n")
            else:
                return Text(source, encoding, lines)
    raise BadInputError(
        f"{source.path} line {lines + 1}, byte {position}: this is not UTF-8, UTF-16 or Windows text. "
        "Save it as CSV UTF-8."
    )
