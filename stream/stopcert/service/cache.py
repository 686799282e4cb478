"""The local cache of one log partition: its matters, and the offset that they cover.

The file is a run of frames, each a length, a checksum and the changes since the frame before. Every checksum
covers all earlier frames too, so any intact run from the start is a true checkpoint. A torn or damaged frame
only moves the checkpoint back, and the log supplies the rest; that is why nothing here calls fsync.
"""

import logging
import os
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from struct import Struct
from typing import BinaryIO

import msgspec

from stopcert.core.documents import Documents
from stopcert.core.matter import Matter

log = logging.getLogger(__name__)

# Raise it with any change to the core's state classes or to the fold's results. Other versions are rebuilt.
CACHE_VERSION = 1

_HEAD = Struct("<QI")
_REWRITE_FROM_BYTES = 4 * 1024 * 1024


class _Frame(msgspec.Struct):
    position: int
    # Whole, but for their documents' rows: those are only the changed ones.
    matters: list[Matter]


class Cache:
    def __init__(self, folder: Path, partition: int, log_id: str) -> None:
        self._path = folder / f"{partition}.cache"
        # Seeding the checksums with these makes a file of another version, log or partition read as empty.
        self._seed = zlib.crc32(f"stopcert-cache {CACHE_VERSION} {log_id} {partition}".encode())
        self._checksum = self._seed
        self._size = 0
        self._size_when_whole = 0

    def load(self) -> tuple[int, dict[str, Matter]]:
        """The offset of the next log record, and the matters. Call it before save()."""
        position, matters = 0, dict[str, Matter]()
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._path.touch(mode=0o600)
        with self._path.open("r+b") as file:
            length = os.fstat(file.fileno()).st_size
            while frame := self._read(file, length - self._size):
                position = frame.position
                for matter in frame.matters:
                    if earlier := matters.get(matter.matter_id):
                        earlier.documents.rows.update(matter.documents.rows)
                        matter.documents.rows = earlier.documents.rows
                    matters[matter.matter_id] = matter
            if self._size < length:
                log.warning(
                    "%s is cut short, damaged or for another log. Reading the log from offset %d.",
                    self._path,
                    position,
                )
                file.truncate(self._size)
        return position, matters

    def save(self, position: int, changed: Iterable[Matter], every: Iterable[Matter]) -> None:
        """Appends the changes; or rewrites the file, each time that it has trebled, to drop outdated rows."""
        if self._size > max(_REWRITE_FROM_BYTES, 3 * self._size_when_whole) or not self._as_left():
            self.rewrite(position, every)
            return
        changed = list(changed)
        with self._path.open("ab") as file:
            self._write(file, position, [_with_rows(matter, matter.documents.changed) for matter in changed])
        for matter in changed:
            matter.documents.changed.clear()

    def rewrite(self, position: int, every: Iterable[Matter]) -> None:
        every = list(every)
        self._checksum, self._size = self._seed, 0
        partial = self._path.with_suffix(".partial")
        partial.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial.touch(mode=0o600)
        with partial.open("wb") as file:
            self._write(file, position, [_with_rows(matter, matter.documents.rows) for matter in every])
        partial.replace(self._path)
        self._size_when_whole = self._size
        for matter in every:
            matter.documents.changed.clear()

    def _as_left(self) -> bool:
        return self._path.is_file() and self._path.stat().st_size == self._size

    def _write(self, file: BinaryIO, position: int, matters: list[Matter]) -> None:
        body = msgspec.msgpack.encode(_Frame(position, matters))
        self._checksum = zlib.crc32(body, self._checksum)
        file.write(_HEAD.pack(len(body), self._checksum))
        file.write(body)
        self._size += _HEAD.size + len(body)

    def _read(self, file: BinaryIO, left: int) -> _Frame | None:
        if left < _HEAD.size:
            return None
        length, checksum = _HEAD.unpack(file.read(_HEAD.size))
        if length > left - _HEAD.size:
            return None
        body = file.read(length)
        if zlib.crc32(body, self._checksum) != checksum:
            return None
        frame = msgspec.msgpack.decode(body, type=_Frame)
        self._checksum = checksum
        self._size += _HEAD.size + length
        self._size_when_whole = self._size_when_whole or self._size
        return frame


def _with_rows(matter: Matter, rows: dict[str, bytes]) -> Matter:
    return replace(matter, documents=Documents(matter.documents.counts, rows))
