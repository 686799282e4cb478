"""A backup of the matter log: gzip around a line with the version, a line with the Head as JSON, and the records.

Each record is its partition, its key's length and its value's length, as little-endian 32-bit numbers, followed by
the key and the value. gzip's own checksum and length show a file that is damaged or cut short.
"""

import gzip
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import msgspec

from stopcert.core.errors import BadInputError
from stopcert.wire.records import MAX_ID_LENGTH

BACKUP_VERSION = 1

_SIZES = struct.Struct("<III")
_MAX_BYTES = 64 * 1024 * 1024
# A key is a matter's id, in UTF-8.
_MAX_KEY_BYTES = 4 * MAX_ID_LENGTH


class Position(msgspec.Struct, frozen=True):
    """Every input record before `offset` is in the backup, or was dead-lettered."""

    topic: str
    topic_id: str
    partition: int
    offset: int


class Head(msgspec.Struct, frozen=True, omit_defaults=True):
    partitions: Annotated[int, msgspec.Meta(ge=1)]
    positions: list[Position]
    # The certifications topic's id, and by matter a sequence up to which its events there follow from this backup.
    # A backup of 0.2.0 has neither.
    events_topic_id: str | None = None
    sequences: dict[str, int] = {}


class Saved(NamedTuple):
    partition: int
    key: bytes
    value: bytes


def write_backup(file: BinaryIO, head: Head, records: Iterable[Saved]) -> None:
    with gzip.GzipFile(filename="", mode="wb", fileobj=file, compresslevel=1, mtime=0) as packed:
        packed.write(b"stopcert-backup %d\n%b\n" % (BACKUP_VERSION, msgspec.json.encode(head)))
        for partition, key, value in records:
            packed.write(_SIZES.pack(partition, len(key), len(value)) + key + value)


@contextmanager
def open_backup(path: Path) -> Iterator[tuple[Head, Iterator[Saved]]]:
    """Gives a backup's head and its records. Only reading all the records shows that the file is whole."""
    try:
        packed = gzip.GzipFile(path)
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None
    with packed:
        try:
            first = re.fullmatch(rb"stopcert-backup (\d+)\n", packed.readline(100))
            if first is None:
                raise gzip.BadGzipFile
            if int(first[1]) != BACKUP_VERSION:
                raise BadInputError(f"{path} has format version {int(first[1])}. Use the release that wrote it.")
            head = msgspec.json.decode(packed.readline(_MAX_BYTES), type=Head)
            yield head, _records(packed, head.partitions)
        except (gzip.BadGzipFile, EOFError, zlib.error, struct.error, msgspec.DecodeError, UnicodeDecodeError):
            raise BadInputError(f"{path} is damaged, cut short, or not from `stopcert backup`.") from None


def _records(packed: gzip.GzipFile, partitions: int) -> Iterator[Saved]:
    while sizes := packed.read(_SIZES.size):
        partition, key_size, value_size = _SIZES.unpack(sizes)
        # A run of zeros reads as empty records, and gzip packs 80 million of those into a megabyte.
        if partition >= partitions or key_size > _MAX_KEY_BYTES or not 0 < key_size + value_size <= _MAX_BYTES:
            raise gzip.BadGzipFile
        key, value = packed.read(key_size), packed.read(value_size)
        if len(key) + len(value) < key_size + value_size:
            raise EOFError
        yield Saved(partition, key, value)
