"""An audit's evidence: its record, the decisions, and the result that they gave.

It is evidence of version 2 whose method is "audit", so that an earlier release asks to be upgraded.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import compress
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from stopcert.core.audit.bound import Bound
from stopcert.core.audit.claim import claim
from stopcert.core.entries import CLEARED, RELEVANT, Decisions
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.terms import checked_proportion
from stopcert.evidence.audit.from_files import Audited
from stopcert.evidence.audit.record import (
    Head,
    Record,
    Stored,
    StoredLoad,
    check_parts,
    contents_of,
    digest_of,
    unpacked,
)
from stopcert.evidence.format import signing
from stopcert.evidence.format.codec import FORMAT, DamagedError, LaterVersionError
from stopcert.evidence.format.contents import Published, Source
from stopcert.evidence.format.pseudonyms import PseudonymKey, read_or_make_key
from stopcert.evidence.storing import write_file
from stopcert.wire.certifications import DrawnData, decode_event
from stopcert.wire.records import parse_object

METHOD = "audit"
VERSION = 2

_CHUNK = 50_000
_Time = Annotated[int, msgspec.Meta(ge=-(2**63) + 1, le=2**63 - 1)]


class About(Stored):
    matter_id: str
    source: Source
    target: Decimal
    confidence: Decimal
    # The risk that the matter's gold samples took.
    other_risk: Decimal
    # Whether the maker vouched for codes that left nothing to audit.
    all_read: bool
    # Names the key that replaced the ids, if one did.
    pseudonyms: str | None = None
    # What the service's standing warned of.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for proportion in (self.target, self.confidence, self.other_risk or self.target):
            checked_proportion(proportion)


class Result(Stored):
    state: Literal["certified", "reviewing"]
    population_size: int
    documents_reviewed: int
    found: int
    counted: int
    hits: int
    most_missed: int
    recall_bound: float
    claim: str | None

    @classmethod
    def of(cls, bound: Bound, target: Decimal, other_risk: Decimal) -> "Result":
        certified = bound.certifies(target)
        return cls(
            "certified" if certified else "reviewing",
            *(bound.population, bound.reviewed, bound.found, bound.counted, bound.hits, bound.most_missed),
            bound.recall,
            claim(bound, target, other_risk) if certified else None,
        )


class Coded(Stored):
    """The decisions, as columns. A code is 0 for cleared, 1 for not relevant and 2 for relevant."""

    ids: list[str]
    codes: list[Annotated[int, msgspec.Meta(ge=CLEARED, le=RELEVANT)]]
    times: list[_Time]
    revisions: list[Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]]
    # A bit for each decision: whether its time is its own, and not its file's.
    dated: bytes

    def __post_init__(self) -> None:
        if not len(self.ids) == len(self.codes) == len(self.times) == len(self.revisions):
            raise ValueError("the decisions' columns differ in length")

    def entries(self) -> Iterator[Decisions]:
        whole = Decisions("", self.ids, self.codes, self.times, self.revisions)
        return (whole.part(start, start + _CHUNK) for start in range(0, len(self.ids), _CHUNK))


class AuditEvidence(Stored):
    about: About
    result: Result
    # What the service published. Evidence from files has none.
    events: list[Published]
    audit: Record
    decisions: Coded

    def parts(self) -> Iterator[tuple[str, object]]:
        yield from (("the description", self.about), ("the result", self.result), ("the list of events", self.events))
        yield from self.audit.parts()
        yield "the list of decisions", self.decisions


class _File(Stored):
    format: str
    version: int
    method: str
    digest: str
    contents: dict[str, str]
    evidence: AuditEvidence


def gather(audited: Audited, about: About, bound: Bound) -> AuditEvidence:
    review = audited.review
    kept = review.codes <= RELEVANT
    codes, times, revisions = (column[kept].tolist() for column in (review.codes, review.times, review.revisions))
    ids = list(compress(review.ids, kept.tolist()))
    decisions = Coded(ids, codes, times, revisions, np.packbits(audited.dated[kept]).tobytes())
    return AuditEvidence(about, Result.of(bound, about.target, about.other_risk), [], audited.record, decisions)


def write_evidence(evidence: AuditEvidence, out: Path, signing_key: Path | None, pseudonym_key: Path | None) -> str:
    """Writes the file, signed and with pseudonyms if their keys are given, and returns its digest."""
    key = signing.read_private_key(signing_key) if signing_key else None
    if pseudonym_key:
        evidence = disguised(evidence, read_or_make_key(pseudonym_key))
    contents = contents_of(evidence.parts())
    data = msgspec.json.encode(_File(FORMAT, VERSION, METHOD, digest_of(contents), contents, evidence))
    del evidence  # signing copies the bytes twice
    write_file(out, signing.envelop(key, data) if key else data)
    return digest_of(contents)


def is_audit(data: bytes) -> bool:
    try:
        head = msgspec.json.decode(data, type=Head)
    except (ValueError, RecursionError):
        return False
    return (head.format, head.method) == (FORMAT, METHOD)


def decode(data: bytes) -> tuple[AuditEvidence, str]:
    """Returns what a file holds, and its digest. Raises DamagedError, or LaterVersionError."""
    version = msgspec.json.decode(data, type=Head).version
    if type(version) is int and version > VERSION:
        raise LaterVersionError(f"The evidence has format version {version}, which is too new. Upgrade stopcert.")
    try:
        # Readers differ on which of two equal keys counts.
        parse_object(data, len(data), unique_keys=True)
        file = msgspec.json.decode(data, type=_File)
    except (ValueError, RecursionError) as problem:
        raise DamagedError([f"The file was changed: {problem}."]) from None
    if version != VERSION:
        raise DamagedError(["The version was changed."])
    check_parts(file.evidence.parts(), file.contents, file.digest)
    return file.evidence, file.digest


def disguised(evidence: AuditEvidence, key: PseudonymKey) -> AuditEvidence:
    """Replaces the ids, and encrypts the seeds. Only the decisions that stand are kept, and no order of the ids."""
    documents, coded = Documents(), evidence.decisions
    for entry in coded.entries():
        documents.decide(entry)
    current, flags = documents.current(), unpacked(coded.dated, len(coded.ids)).tolist()
    dated = set(compress(zip(coded.ids, coded.times, strict=True), flags))
    columns = zip(current.document_ids, current.codes, current.times, strict=True)
    rows = sorted((key.pseudonym(each), code, time, (each, time) in dated) for each, code, time in columns)
    ids, codes, times = [row[0] for row in rows], [row[1] for row in rows], [row[2] for row in rows]
    return AuditEvidence(
        msgspec.structs.replace(evidence.about, pseudonyms=key.name),
        evidence.result,
        [each for each in evidence.events if not _names_documents(each, evidence.audit)],
        _renamed(evidence.audit, key.pseudonym, key.hide_seed),
        Coded(ids, codes, times, [0] * len(ids), np.packbits(np.array([row[3] for row in rows], np.bool_)).tobytes()),
    )


def _names_documents(event: Published, record: Record) -> bool:
    """An event is signed as it is, so one that lists documents, or whose reasons name one, can only be left out."""
    data = decode_event(event.text.encode()).data
    reasons = "\n".join([data.reason or "", *(each.reason for each in getattr(data, "superseded", ()))]).strip()
    return isinstance(data, DrawnData) or bool(
        reasons and any(each in reasons for load in record.loads for each in load.ids)
    )


def restored(evidence: AuditEvidence, key: PseudonymKey, document_ids: Iterator[str]) -> AuditEvidence:
    """Puts back the ids and the seeds."""
    if key.name != evidence.about.pseudonyms:
        raise BadInputError("This is not the key that made the evidence's pseudonyms.")
    real = {key.pseudonym(each): each for each in document_ids}
    if not all(real.keys() >= set(load.ids) for load in evidence.audit.loads):
        raise BadInputError("To undo the pseudonyms, give --population with the whole list that was audited.")

    def rename(name: str) -> str:
        return real.get(name, name)

    return msgspec.structs.replace(
        evidence,
        about=msgspec.structs.replace(evidence.about, pseudonyms=None),
        audit=_renamed(evidence.audit, rename, lambda hidden: key.show_seed(hidden) or hidden),
        decisions=msgspec.structs.replace(evidence.decisions, ids=list(map(rename, evidence.decisions.ids))),
    )


def _renamed(record: Record, rename: Callable[[str], str], reseed: Callable[[str], str]) -> Record:
    """Sorts each load by its new names, and moves the frames' bits with them. The digests stay the real ids'."""
    loads: list[StoredLoad] = []
    moves: list[int] = []
    for load in record.loads:
        names, start = list(map(rename, load.ids)), len(moves)
        moves += (start + place for place in sorted(range(len(names)), key=names.__getitem__))
        loads.append(StoredLoad(load.digest, sorted(names)))
    rounds = []
    for each in record.rounds:
        size = sum(len(load.ids) for load in loads[: each.loads])
        frame = np.packbits(unpacked(each.frame, size)[moves[:size]]).tobytes()
        drawn = list(map(rename, each.drawn))
        rounds.append(msgspec.structs.replace(each, seed=reseed(each.seed), drawn=drawn, frame=frame, after=0))
    return Record(record.confidence, rounds, list(map(rename, record.hits)), loads)
