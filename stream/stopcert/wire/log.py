"""The matter log's records: one JSON object an entry, with a format version.

A record carries the lowest version that can hold it, so a worker refuses only what it would misread.
The core's entry classes define the fields, so renaming one changes the format. tests/golden/ holds it still.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import Any

import msgspec
import numpy as np

from stopcert.core.entries import (
    Acknowledged,
    AuditRequest,
    Close,
    DeadLetters,
    Decisions,
    Entry,
    Erased,
    InputLost,
    InputMissing,
    LeftOut,
    Packed,
    PopulationPiece,
    Registration,
    Replayed,
    Settled,
    Switch,
)
from stopcert.core.index.texts import Texts
from stopcert.core.rules.binomial import Recall
from stopcert.core.sample import Sample
from stopcert.core.terms import TERMS, Never, Stop

LOG_VERSION = max(3, *(term.spec.log_version for term in TERMS))
SPLIT_BYTES = 512 * 1024
# Packing is several times quicker to write and to fold. Fewer decisions gain nothing by it, and stay readable.
_PACKED_FROM = 64
_FOREIGN = "is not a log entry; only stopcert may write to this topic"


class _Versioned(msgspec.Struct):
    version: int


class _Columns(msgspec.Struct, omit_defaults=True):
    matter_id: str
    document_ids: list[str]
    codes: list[int]
    times: list[int]
    revisions: list[int]
    sent: list[int] = []


class _Decisions(_Versioned, tag="decisions", tag_field="kind"):
    entry: _Columns


class _Packed(_Versioned, tag="packed_decisions", tag_field="kind", omit_defaults=True):
    """The ids end to end, and little-endian arrays in base64: 16-bit lengths in bytes, 8-bit codes, and 64-bit rest."""

    matter_id: str
    document_ids: str
    lengths: bytes
    codes: bytes
    times: bytes
    revisions: bytes
    sent: bytes = b""


class _Registration(_Versioned, tag="registration", tag_field="kind"):
    matter_id: str
    sample_id: str
    sample: Sample
    digest: str
    time: int
    supersedes: str | None
    reason: str | None
    required: int | None
    recall: Recall | None
    positives_needed: int | None


# The entries that are stored as they are, each with its record's kind and version.
_PLAIN: dict[type, tuple[str, int]] = {
    Close: ("close", 2),
    DeadLetters: ("dead_letters", 2),
    Replayed: ("replayed", 2),
    Switch: ("switch", 3),
    Settled: ("settled", 3),
    InputMissing: ("input_missing", 3),
    InputLost: ("input_lost", 3),
    Acknowledged: ("acknowledged", 3),
    PopulationPiece: ("population", 3),
    AuditRequest: ("audit", 3),
    LeftOut: ("left_out", 3),
    Erased: ("erased", 3),
}
_RECORDS = {
    entry: msgspec.defstruct(kind, [("entry", entry)], bases=(_Versioned,), tag=kind, tag_field="kind")
    for entry, (kind, _) in _PLAIN.items()
}
_DECODER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(
    reduce(or_, _RECORDS.values(), _Decisions | _Packed | _Registration)
)


def encode_decisions(entry: Decisions) -> Iterator[bytes]:
    """Encodes decisions as one readable record, or as several in order if one would pass SPLIT_BYTES."""
    columns = _Columns(entry.matter_id, entry.document_ids, entry.codes, entry.times, entry.revisions, entry.sent)
    record = msgspec.json.encode(_Decisions(3 if entry.sent else 1, columns))
    if len(record) <= SPLIT_BYTES:
        yield record
        return
    count = len(entry.codes)
    step = max(1, count // (len(record) // SPLIT_BYTES + 1))
    for start in range(0, count, step):
        yield from encode_decisions(entry.part(start, start + step))


def encode_packed(entry: Packed) -> Iterator[bytes]:
    """Encodes decisions as one packed record, or as several in order if one would pass SPLIT_BYTES."""
    if len(entry) < _PACKED_FROM:
        yield from encode_decisions(entry.unpacked())
        return
    ids, sent = entry.document_ids, entry.own_sent
    columns = (ids.lengths, "<u2"), (entry.codes, "u1"), (entry.times, "<i8"), (entry.revisions, "<i8"), (sent, "<i8")
    arrays = (column.astype(kind, copy=False).tobytes() for column, kind in columns)
    record = msgspec.json.encode(_Packed(3 if len(sent) else 2, entry.matter_id, ids.data.decode(), *arrays))
    if len(record) <= SPLIT_BYTES:
        yield record
        return
    first_half = np.arange(len(entry)) < len(entry) // 2
    yield from encode_packed(entry.where(first_half))
    yield from encode_packed(entry.where(~first_half))


def encode_entry(entry: Entry) -> bytes:
    """Encodes an entry as one record. Decisions may need several, so they go through encode_decisions."""
    if isinstance(entry, Registration):
        return _encode_registration(entry)
    return msgspec.json.encode(_RECORDS[type(entry)](_PLAIN[type(entry)][1], entry))


def _encode_registration(entry: Registration) -> bytes:
    plan, sample = entry.plan, entry.sample
    # Version 1 knew one rule, and no ranking.
    version = max(
        1 if sample.protocol.rule == "qbcb" and not sample.ranking else 2,
        *(term.spec.log_version for term in TERMS if getattr(sample.protocol, term.name) is not None),
    )
    record = _Registration(
        version=version,
        matter_id=entry.matter_id,
        sample_id=entry.sample_id,
        sample=sample,
        digest=entry.digest,
        time=entry.time,
        supersedes=entry.supersedes,
        reason=entry.reason,
        required=plan.required if isinstance(plan, Stop) else None,
        recall=plan.recall if isinstance(plan, Stop) else None,
        positives_needed=plan.positives_needed if isinstance(plan, Never) else None,
    )
    fields = msgspec.to_builtins(record)
    for term in TERMS:
        if term.spec.log_version > version:
            del fields["sample"]["protocol"][term.name]
    if version == 1:
        del fields["sample"]["ranking"]
    return msgspec.json.encode(fields)


def decode_entry(value: bytes) -> Entry:
    """Decodes a record. Raises ValueError, with a message that quotes nothing from the record."""
    entry = _decode(value)
    return entry.unpacked() if isinstance(entry, Packed) else entry


def decode_packed(value: bytes) -> Entry | Packed:
    """Decodes a record as decode_entry does, but gives decisions packed, as the fold takes them."""
    entry = _decode(value)
    return Packed.of(entry) if isinstance(entry, Decisions) else entry


def _decode(value: bytes) -> Entry | Packed:
    try:
        record = _DECODER.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            _check_version(msgspec.json.decode(value, type=_Versioned))
        raise ValueError(_FOREIGN) from None
    _check_version(record)
    if isinstance(record, _Packed):
        return _packed(record)
    if isinstance(record, _Decisions):
        return Decisions(*msgspec.structs.astuple(record.entry))
    if not isinstance(record, _Registration):
        entry: Entry = record.entry
        return entry
    return Registration(
        matter_id=record.matter_id,
        sample_id=record.sample_id,
        sample=record.sample,
        digest=record.digest,
        plan=Stop(record.required, record.recall)
        if record.required and record.recall
        else Never(record.positives_needed),
        time=record.time,
        supersedes=record.supersedes,
        reason=record.reason,
    )


def _packed(record: _Packed) -> Packed:
    count = len(record.codes)
    columns = record.times, record.revisions, record.sent or record.revisions
    if len(record.lengths) != 2 * count or any(len(column) != 8 * count for column in columns):
        raise ValueError(_FOREIGN)
    ids = Texts(record.document_ids.encode(), np.frombuffer(record.lengths, "<u2").astype(np.int64))
    if ids.lengths.sum() != len(ids.data) or not record.codes.isascii():
        raise ValueError(_FOREIGN)
    times, revisions, sent = (np.frombuffer(column, "<i8") for column in columns)
    return Packed(record.matter_id, ids, np.frombuffer(record.codes, np.int8), times, revisions, sent)


def _check_version(record: _Versioned) -> None:
    if not 1 <= record.version <= LOG_VERSION:
        raise ValueError(f"has format version {record.version}; run the release that wrote it, or a later one")
