"""The local cache of one log partition: its matters, their indexes, and the offset that they cover.

It is an SQLite file, saved one transaction at a time. Checksums chain each index's parts to its matter, and all
matters to the checkpoint, so damage never passes for a true state. The log can always supply the cache anew,
which is why nothing here waits for the disk.
"""

import logging
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from stopcert.core.entries import EVERY_MATTER
from stopcert.core.index.documents import Counts, Documents, Part
from stopcert.core.matter import Matter
from stopcert.service.ledger.turns import Turns

log = logging.getLogger(__name__)

# Raise it with any change to the core's state classes or to the fold's results. Other versions are rebuilt.
CACHE_VERSION = 5

_SCHEMA = """
PRAGMA page_size = 16384;
PRAGMA auto_vacuum = FULL;
PRAGMA synchronous = OFF;
PRAGMA secure_delete = FAST;
CREATE TABLE IF NOT EXISTS checkpoint (one INTEGER PRIMARY KEY, position, checksum);
CREATE TABLE IF NOT EXISTS matters (number INTEGER PRIMARY KEY, body);
CREATE TABLE IF NOT EXISTS parts (place INTEGER PRIMARY KEY, checksum, body);
CREATE TABLE IF NOT EXISTS arrays (place INTEGER PRIMARY KEY, body);
"""
# A part's place is its matter's number above this many bits of its own.
_PART_BITS = 32

# Whatever a crash loses of the cache is read again from the log, so saving more often buys little.
_SAVE_SECONDS = 1.0
# Loading takes over a second for ten million documents, so a larger index is kept for longer.
_IDLE_SECONDS = 15.0
_IDLE_SECONDS_A_DOCUMENT = 0.001


class DamagedCacheError(Exception):
    """The cache has been emptied, and its partition must be loaded anew."""


@dataclass(slots=True)
class _Index:
    """What the file holds of one matter's index."""

    documents: int = 0
    parts: int = 0
    rows: int = 0
    checksum: int = 0


class _Head(msgspec.Struct):
    matter: Matter
    index: _Index
    # The checksums of its population's arrays, which are stored apart, and only when they change.
    arrays: list[int] = []


# In a head, a matter's index is only its counts.
_ENCODER = msgspec.msgpack.Encoder(enc_hook=lambda documents: documents.counts)
_DECODER = msgspec.msgpack.Decoder(_Head, dec_hook=lambda _, counts: Documents(Counts(**counts)))


@dataclass(slots=True)
class _Stored:
    number: int
    index: _Index
    checksum: int = 0
    arrays: list[int] = field(default_factory=list)
    # Those arrays themselves, while the index is loaded.
    saved: list[bytes] = field(default_factory=list)

    @property
    def places(self) -> tuple[int, int]:
        """The first and last place that a part of this matter's index can have."""
        return self.number << _PART_BITS, ((self.number + 1) << _PART_BITS) - 1


class Cache:
    def __init__(self, folder: Path, partition: int, log_id: str) -> None:
        self._path = folder / f"{partition}.sqlite"
        # Seeding the checksums with these makes a file of another version, log or partition read as damaged.
        self._seed = zlib.crc32(f"stopcert-cache {CACHE_VERSION} {log_id} {partition}".encode())
        self._stored: dict[str, _Stored] = {}
        self._connection: sqlite3.Connection | None = None

    def load(self) -> tuple[int, dict[str, Matter]]:
        """Returns the offset of the next log record, and the matters without their indexes. Call it first."""
        # A file of version 1 would otherwise keep the sample for ever.
        self._path.with_suffix(".cache").unlink(missing_ok=True)
        try:
            with self._opened() as database:
                return self._load(database)
        except DamagedCacheError:
            return 0, {}

    def load_index(self, matter: Matter) -> None:
        """Reads a matter's index back into it. The matter must be as it was last saved."""
        stored, documents, checksum = self._stored[matter.matter_id], Documents(matter.documents.counts), self._seed
        with self._opened() as database:
            query = "SELECT checksum, body FROM parts WHERE place BETWEEN ? AND ? ORDER BY place"
            for own, body in database.execute(query, stored.places):
                _require(isinstance(body, bytes) and own == zlib.crc32(body, checksum))
                documents.put_part(msgspec.msgpack.decode(body, type=Part))
                checksum = own
            _require(checksum == stored.index.checksum)
            query = "SELECT body FROM arrays WHERE place BETWEEN ? AND ? ORDER BY place"
            stored.saved = [body for (body,) in database.execute(query, stored.places)]
            _require([isinstance(body, bytes) and zlib.crc32(body) for body in stored.saved] == stored.arrays)
        matter.documents, matter.listed = documents, matter.listed and matter.listed.with_arrays(*stored.saved)

    def unload_index(self, matter: Matter) -> None:
        """Frees the index of a matter that is as it was last saved."""
        self._stored[matter.matter_id].saved = []
        matter.documents = Documents(matter.documents.counts)
        matter.listed = matter.listed and matter.listed.with_arrays()

    def stage(self, matter: Matter, *, loaded: bool = True) -> None:
        """Adds a matter to the next save. Unless its index is `loaded`, it keeps the one that is stored.

        After a failure here or in the save, throw this object away.
        """
        with self._opened() as database:
            stored = self._stored.get(matter.matter_id)
            if stored is None:
                stored = self._stored[matter.matter_id] = _Stored(len(self._stored), _Index(checksum=self._seed))
            if loaded:
                self._save_index(database, stored, matter.documents)
                self._save_arrays(database, stored, matter.listed.arrays() if matter.listed else [])
            bare = replace(matter, listed=matter.listed.with_arrays()) if matter.listed else matter
            body = _ENCODER.encode(_Head(bare, stored.index, stored.arrays))
            stored.checksum = zlib.crc32(body, stored.number)
            database.execute("REPLACE INTO matters VALUES (?, ?)", (stored.number, body))

    def save(self, position: int, changed: Iterable[Matter] = ()) -> None:
        """Saves the staged matters, the changed ones and the position in one transaction."""
        for matter in changed:
            self.stage(matter)
        with self._opened() as database, database:
            checksum = self._checksum(position, [stored.checksum for stored in self._stored.values()])
            database.execute("REPLACE INTO checkpoint VALUES (1, ?, ?)", (position, checksum))

    def clear(self) -> None:
        self.close()
        self._stored = {}
        for path in (self._path, self._path.with_suffix(".sqlite-journal")):
            path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _load(self, database: sqlite3.Connection) -> tuple[int, dict[str, Matter]]:
        bodies = database.execute("SELECT number, body FROM matters").fetchall()
        checkpoint = database.execute("SELECT position, checksum FROM checkpoint").fetchone()
        if checkpoint is None:
            _require(not bodies)
            return 0, {}
        _require(all(isinstance(number, int) and isinstance(body, bytes) for number, body in bodies))
        checksums = [zlib.crc32(body, number) for number, body in bodies]
        _require(checkpoint[1] == self._checksum(checkpoint[0], checksums))
        matters = {}
        for (number, body), checksum in zip(bodies, checksums, strict=True):
            head = _DECODER.decode(body)
            matters[head.matter.matter_id] = head.matter
            self._stored[head.matter.matter_id] = _Stored(number, head.index, checksum, head.arrays)
        return checkpoint[0], matters

    def _save_index(self, database: sqlite3.Connection, stored: _Stored, documents: Documents) -> None:
        """Appends the changes; or rewrites the index, once most of what is stored is outdated or in crumbs."""
        index = stored.index
        whole = len(documents) < index.documents or index.rows + 50 * index.parts > 3 * len(documents) + 1000
        if whole:
            database.execute("DELETE FROM parts WHERE place BETWEEN ? AND ?", stored.places)
            index = stored.index = _Index(checksum=self._seed)
        for part in documents.take_parts(whole=whole):
            body = msgspec.msgpack.encode(part)
            index.checksum = zlib.crc32(body, index.checksum)
            place = stored.places[0] + index.parts
            database.execute("REPLACE INTO parts VALUES (?, ?, ?)", (place, index.checksum, body))
            index.parts += 1
            index.rows += len(part)
        index.documents = len(documents)

    def _save_arrays(self, database: sqlite3.Connection, stored: _Stored, arrays: list[bytes]) -> None:
        first, last = stored.places
        if len(arrays) < len(stored.arrays):
            database.execute("DELETE FROM arrays WHERE place BETWEEN ? AND ?", (first + len(arrays), last))
            del stored.arrays[len(arrays) :]
        for place, body in enumerate(arrays):
            if place >= len(stored.saved) or body is not stored.saved[place]:
                database.execute("REPLACE INTO arrays VALUES (?, ?)", (first + place, body))
                stored.arrays[place : place + 1] = [zlib.crc32(body)]
        stored.saved = arrays

    def _checksum(self, position: object, of_matters: list[int]) -> int:
        return zlib.crc32(f"{position!r} {len(of_matters)} {sum(of_matters)}".encode(), self._seed)

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        """Gives the database. Damage that the block finds empties the cache, and raises DamagedCacheError."""
        try:
            if self._connection is None:
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._path.touch(mode=0o600)
                self._connection = sqlite3.connect(self._path, check_same_thread=False)
                self._connection.executescript(_SCHEMA)
            yield self._connection
        except (sqlite3.DatabaseError, UnicodeDecodeError, msgspec.DecodeError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise OSError(0, str(error), str(self._path)) from error
            log.warning("%s is damaged, or for another log or release. It is rebuilt from the log.", self._path)
            self.clear()
            raise DamagedCacheError from error


def _require(intact: bool) -> None:
    if not intact:
        raise sqlite3.DatabaseError("a checksum differs")


class Matters:
    """One partition's matters. An index is in memory only while its matter is busy; the cache has the rest."""

    def __init__(self, cache: Cache, turns: Turns) -> None:
        self._cache = cache
        self._turns = turns
        self.saved_position, self._all = cache.load()
        # When each loaded index was last used.
        self._loaded: dict[str, float] = {}
        self._unsaved: set[str] = set()
        self._save_at = 0.0

    def __iter__(self) -> Iterator[str]:
        return (matter_id for matter_id in self._all if matter_id != EVERY_MATTER)

    def __contains__(self, matter_id: str) -> bool:
        return matter_id in self._all

    def peek(self, matter_id: str) -> Matter:
        """Returns a matter to read its standing from. Its index may not be loaded, so fold nothing into it."""
        return self._all[matter_id]

    def open(self, matter_id: str) -> Matter:
        """Returns a matter to fold into, with its index loaded. A new id makes a new matter."""
        if matter_id not in self._all:
            self._all[matter_id] = Matter(matter_id)
        elif matter_id not in self._loaded:
            self._cache.load_index(self._all[matter_id])
        self._loaded[matter_id] = time.monotonic()
        self._unsaved.add(matter_id)
        return self._all[matter_id]

    def amend(self, matter_id: str) -> Matter:
        """Returns a matter to fold an entry into that does not touch its index, which may not be loaded."""
        self._unsaved.add(matter_id)
        return self._all[matter_id]

    async def checkpoint(self, position: int) -> None:
        """Saves if it is time to, and then lets go of idle indexes. Fold nothing until it returns."""
        now = time.monotonic()
        if now < self._save_at or not self._loaded:
            return
        if self._unsaved:
            async for matter_id in self._turns.over(self._unsaved):
                self._cache.stage(self._all[matter_id], loaded=matter_id in self._loaded)
            self._cache.save(position)
            self._unsaved.clear()
            self.saved_position = position
        async for matter_id, used_at in self._turns.over(list(self._loaded.items())):
            matter = self._all[matter_id]
            if now - used_at > _IDLE_SECONDS + _IDLE_SECONDS_A_DOCUMENT * len(matter.documents):
                self._cache.unload_index(matter)
                del self._loaded[matter_id]
        # Each matter costs something to save, however little it changed.
        self._save_at = now + min(10 * _SAVE_SECONDS, max(_SAVE_SECONDS, 50 * (time.monotonic() - now)))

    def clear(self) -> None:
        self._cache.clear()
        self.saved_position, self._all, self._loaded, self._unsaved = 0, {}, {}, set()

    def close(self) -> None:
        self._cache.close()
