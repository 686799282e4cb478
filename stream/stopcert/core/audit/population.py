"""A matter's population in the service: the list as it arrives in pieces, and the loads that it has become."""

from dataclasses import dataclass, field, replace
from operator import lt
from typing import Any

import numpy as np

from stopcert.core.audit.loads import ListDigest
from stopcert.core.audit.state import Audit, AuditRefusedError, Census
from stopcert.core.entries import PopulationPiece
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Numbers, Texts

_STORED = "<u4"


@dataclass(frozen=True, slots=True)
class PopulationStanding:
    """The list that was last loaded, and one that is `arriving`: `received` of its ids are here, or it is `refused`.

    `outside` counts the coded documents that the loaded list lacks.
    """

    size: int
    digest: str | None
    loads: int
    outside: int
    arriving: int | None
    received: int | None
    refused: bool


@dataclass(slots=True)
class Arriving:
    size: int
    digest: str
    received: int = 0
    refused: bool = False
    # The documents' numbers, a piece at a time.
    pieces: list[bytes] = field(default_factory=list)
    # The ListDigests of all ids so far, and of the new ones. No cache can store them, so they may have to be remade.
    running: Any = field(default=None, compare=False)


@dataclass(slots=True)
class Listed:
    audit: Audit = field(default_factory=Audit)
    census: Census = field(default_factory=Census)
    # Of every list that was loaded. The last is the whole population.
    digests: list[str] = field(default_factory=list)
    arriving: Arriving | None = None

    @property
    def size(self) -> int:
        return sum(load.size for load in self.audit.loads)

    @property
    def digest(self) -> str | None:
        return self.digests[-1] if self.digests else None

    def outside(self, documents: Documents) -> int:
        return documents.counts.reviewed - sum(self.census.reviewed) if self.digests else 0

    def standing(self, documents: Documents) -> PopulationStanding:
        new = self.arriving
        progress = (new.size, new.received, new.refused) if new else (None, None, False)
        return PopulationStanding(self.size, self.digest, len(self.digests), self.outside(documents), *progress)

    def arrays(self) -> list[bytes]:
        """Returns what grows with the population, which a cache keeps with the index. None is changed in place."""
        audit = self.audit
        return [audit.order, audit.cohort_of, audit.drawn, *(self.arriving.pieces if self.arriving else ())]

    def with_arrays(self, order: bytes = b"", cohort_of: bytes = b"", drawn: bytes = b"", *pieces: bytes) -> "Listed":
        """Returns a copy with these arrays. With none, it can still give its standing."""
        audit = replace(self.audit, order=order, cohort_of=cohort_of, drawn=drawn)
        arriving = self.arriving and replace(self.arriving, pieces=list(pieces), running=None)
        return replace(self, audit=audit, arriving=arriving)

    def take(self, documents: Documents, piece: PopulationPiece) -> bool:
        """Takes a piece of a list, and says whether that made a load. A list that is refused stays as arriving."""
        if piece.digest in self.digests:
            self.arriving = None
            return False
        new = self.arriving
        if new is None or (new.size, new.digest) != (piece.size, piece.digest) or (new.refused and not piece.first):
            new = self.arriving = Arriving(piece.size, piece.digest)
        if new.refused or not piece.first <= new.received < piece.first + len(piece.document_ids):
            return False
        try:
            self._extend(documents, new, piece.document_ids[new.received - piece.first :])
            if new.received == new.size:
                self._load(documents, new)
        except AuditRefusedError:
            new.refused, new.pieces, new.running = True, [], None
            raise
        return self.arriving is None

    def _extend(self, documents: Documents, new: Arriving, ids: list[str]) -> None:
        # Code points sort as their UTF-8 bytes do.
        joined = documents.ids(_numbers(new.pieces[-1])[-1:]).tolist() + ids if new.pieces else ids
        if not all(map(lt, joined, joined[1:])):
            raise AuditRefusedError(
                "list_out_of_order",
                f"The population's list repeats an id, or is not sorted by UTF-8 bytes, in the piece that follows its "
                f"first {new.received:,} ids. Sort it, and send it again.",
            )
        if new.running is None:
            new.running = ListDigest(), ListDigest()
            for numbers in map(_numbers, new.pieces):
                self._digest(new, documents.ids(numbers), numbers)
        texts = Texts.of(ids)
        numbers = documents.number(texts)
        self._digest(new, texts, numbers)
        new.pieces.append(numbers.astype(_STORED).tobytes())
        new.received += len(ids)

    def _digest(self, new: Arriving, ids: Texts, numbers: Numbers) -> None:
        for running, texts in zip(new.running, (ids, ids.where(~self.audit.holds(numbers))), strict=True):
            running.add(texts.encoded(np.arange(len(texts))))

    def _load(self, documents: Documents, new: Arriving) -> None:
        whole, added = (running.text() for running in new.running)
        if whole != new.digest:
            raise AuditRefusedError(
                "wrong_digest", f"The ids of the population's list have the digest {whole}, and not the one declared."
            )
        numbers = _numbers(b"".join(new.pieces))
        held = self.audit.holds(numbers)
        if lacking := self.size - int(held.sum()):
            raise AuditRefusedError(
                "list_shortened",
                f"The list lacks {lacking:,} of the population's {self.size:,} documents. A population may grow, but "
                "never shrink: send the whole list.",
            )
        self.audit.add_numbered(documents, numbers[~held], added)
        self.census = self.audit.census(documents)
        self.digests.append(whole)
        self.arriving = None


def _numbers(stored: bytes) -> Numbers:
    return np.frombuffer(stored, _STORED).astype(np.int64)
