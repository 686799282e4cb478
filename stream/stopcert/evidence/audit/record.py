"""The audit file, version 1, and its replay. docs/reference/audit.md describes it, and tests/golden/ holds it still.

It keeps what later exports can no longer show: each load's ids, each round's frame, and the hits. Each part has a
digest, so that one that was edited can be named. That is no defence against a forger: the other side's copy is.
"""

import hashlib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit, AuditRefusedError
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Flags, Texts
from stopcert.core.terms import checked_proportion
from stopcert.evidence.format.codec import DamagedError
from stopcert.evidence.storing import read_bytes, write_file
from stopcert.files.text import read_text

FORMAT = "stopcert-audit"
VERSION = 1

Count = Annotated[int, msgspec.Meta(ge=1, le=10**15)]


class Stored(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A field that a later release adds has a default, and so leaves earlier files their digests."""


class StoredLoad(Stored):
    digest: str
    # In order of their UTF-8 bytes.
    ids: list[str]


class StoredRound(Stored):
    seed: str
    # False if stopcert made the seed.
    seed_given: bool
    # How many loads the population had, and the one that the frame kept to.
    loads: Count
    load: Count | None
    frame_digest: str
    drawn: list[str]
    # A bit for each document of those loads, in their order.
    frame: bytes
    # In the service's evidence, how many decisions came before it. A code that was cleared by then is no hit.
    after: Annotated[int, msgspec.Meta(ge=0, le=10**15)] = 0


class Record(Stored):
    confidence: Decimal | None
    rounds: list[StoredRound]
    hits: list[str]
    loads: list[StoredLoad]

    def __post_init__(self) -> None:
        if (self.confidence is None) != (not self.rounds):
            raise ValueError("the first round seals the confidence")
        if self.confidence is not None:
            checked_proportion(self.confidence)

    def parts(self) -> Iterator[tuple[str, object]]:
        yield "the confidence", self.confidence
        yield from ((f"round {number}", each) for number, each in enumerate(self.rounds, 1))
        yield "the list of hits", self.hits
        yield from ((f"load {number}", each) for number, each in enumerate(self.loads, 1))


class _File(Stored):
    format: str
    version: int
    digest: str
    contents: dict[str, str]
    audit: Record


class Head(msgspec.Struct):
    """What a file says that it is."""

    format: Any = None
    version: Any = None
    method: Any = None


def digest_of(part: object) -> str:
    return f"sha256:{hashlib.sha256(msgspec.json.encode(part, order='deterministic')).hexdigest()}"


def contents_of(parts: Iterator[tuple[str, object]]) -> dict[str, str]:
    return {name: digest_of(part) for name, part in parts}


def check_parts(parts: Iterator[tuple[str, object]], contents: Mapping[str, str], digest: str) -> None:
    """Raises DamagedError, naming each part that is not as the list of contents has it."""
    found = contents_of(parts)
    faults = [
        f"{name[:60].capitalize()} was {'changed' if name in found else 'dropped'}."
        for name in contents
        if found.get(name) != contents[name]
    ]
    faults += [f"{name.capitalize()} was added." for name in found if name not in contents]
    if faults or digest_of(contents) != digest:
        raise DamagedError(faults or ["The list of contents was changed."])


def write_record(path: Path, record: Record) -> None:
    contents = contents_of(record.parts())
    data = msgspec.json.encode(_File(FORMAT, VERSION, digest_of(contents), contents, record))
    write_file(path, msgspec.json.format(data, indent=1) + b"\n")


def read_record(path: Path) -> Record:
    # A vast export, named by mistake, is not read.
    text = read_text(path) if b"{" in read_bytes(path, 16) else ""
    try:
        head = msgspec.json.decode(text, type=Head)
    except (ValueError, RecursionError):
        head = Head(FORMAT if f'"{FORMAT}"' in text else None)
    if head.format != FORMAT:
        raise BadInputError(
            f"{path} is not an audit file. If it was one, put back the last copy that stopcert wrote. For a first "
            "round, name a file that does not exist."
        )
    if type(head.version) is int and head.version > VERSION:
        raise BadInputError(f"{path} has format version {head.version}, which is too new. Upgrade stopcert.")
    try:
        file = msgspec.json.decode(text, type=_File)
        if file.version != VERSION:
            raise DamagedError(["The version was changed."])
        check_parts(file.audit.parts(), file.contents, file.digest)
    except DamagedError as damage:
        raise edited(path, damage) from None
    except (ValueError, RecursionError) as problem:
        raise edited(path, DamagedError([f"{problem}."])) from None
    return file.audit


def edited(path: Path, damage: DamagedError) -> BadInputError:
    return BadInputError(
        f"The audit file {path} was edited or cut short. {' '.join(damage.faults[:5])} Put back the last copy that "
        "stopcert wrote: an audit that loses or changes a round proves nothing."
    )


def unpacked(bits: bytes, count: int) -> Flags:
    if len(bits) != -(-count // 8):
        raise DamagedError([f"A list of {count:,} flags has {len(bits):,} bytes."])
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=count).view(np.bool_)


def replay(record: Record, documents: Documents, *, hidden: bool = False) -> Audit:
    """Adds every load and draws every round afresh. Raises DamagedError if one is not as recorded.

    Where the ids and seeds are `hidden`, the digests and the draws are taken as stated.
    """
    audit = Audit()

    def load_until(count: int) -> None:
        for stored in record.loads[len(audit.loads) : count]:
            ids = Texts.of(stored.ids)
            listing = Listing.of(ids)
            load = audit.add_load(documents, listing)
            in_order = listing.ids.data == ids.data and np.array_equal(listing.ids.lengths, ids.lengths)
            if not (load and in_order and load.size == len(ids) and (hidden or load.digest == stored.digest)):
                raise DamagedError([f"Load {record.loads.index(stored) + 1} does not list the ids of its digest."])

    for number, stored in enumerate(record.rounds, 1):
        load_until(stored.loads)
        if len(audit.loads) != stored.loads or record.confidence is None:
            raise DamagedError([f"Round {number} does not fit the loads that are listed."])
        frame = audit.frame_of(unpacked(stored.frame, sum(load.size for load in audit.loads)), stored.load)
        stated = documents.number(Texts.of(stored.drawn)) if hidden else None
        try:
            drawn = audit.draw(frame, stored.seed, len(stored.drawn), record.confidence, stated)
        except AuditRefusedError as refusal:
            raise DamagedError([f"Round {number} could not have been drawn. {refusal}"]) from None
        if not hidden and frame.digest != stored.frame_digest:
            raise DamagedError([f"The frame of round {number} does not have its digest."])
        if documents.ids(drawn).tolist() != stored.drawn:
            raise DamagedError([f"The seed of round {number} does not draw the documents that are listed."])
    load_until(len(record.loads))
    try:
        audit.declare_hits(documents.number(Texts.of(record.hits)))
    except AuditRefusedError:
        raise DamagedError(["The list of hits has a document that was never drawn."]) from None
    return audit
