"""The part of a standings row that is read for every matter. Skipping the rest makes that several times cheaper.

A row of the standings table, as its changelog stores it. It holds counts and terms, and never a document's id.

Readers skip fields that they do not know, so one with a default can be added without a new version.
"""

from collections.abc import Iterable
from decimal import Decimal

import msgspec

from stopcert.core.matter import Curve, Issued, Matter, Seal, Standing
from stopcert.core.rules.bounds import Recall
from stopcert.wire.announcements import WHY, claim

ROW_VERSION = 1


class RowTerms(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the current sample is sealed under."""

    sample_id: str
    sample_digest: str
    rule: str
    target: Decimal
    confidence: Decimal
    found_when: str
    certifies: bool
    sample_size: int | None = None
    population_size: int | None = None
    top_up_positives: int | None = None
    top_up_size: int | None = None
    ranking_digest: str | None = None


class StopNote(msgspec.Struct, frozen=True):
    """The certificate or advice that stands. `text` is the claim, or why nothing is proved."""

    event_id: str
    time: int
    certified: bool
    text: str
    recall: Recall | None


class StandingRow(msgspec.Struct, frozen=True, omit_defaults=True):
    version: int
    # The log that was folded, and the offset of its next record.
    log_id: str
    position: int
    # The sequence of the last event that the broker has confirmed.
    published: int
    last_decision_time: int | None
    standing: Standing
    terms: RowTerms | None = None
    stop: StopNote | None = None
    curve: Curve = ()
    # How many of the matter's certificates were ever withdrawn.
    withdrawals: int = 0
    # By "topic:partition" and reason, the offset up to which its dead letters are replayed or dismissed.
    replayed_through: dict[str, dict[str, int]] = {}


_DECODER = msgspec.json.Decoder(StandingRow)


def row_of(matter: Matter, log_id: str, position: int) -> StandingRow:
    """Call it once the matter's events are published."""
    seal, standing, curve = matter.seal, matter.standing(), matter.curve
    if seal and not seal.ranking:
        # Cleared codings can take the count of documents reviewed back below a rank.
        last = curve[-1] if curve else (0, 0)
        now = (max(standing.documents_reviewed, last[0]), standing.found)
        curve = curve if now == last else (*curve, now)
    return StandingRow(
        version=ROW_VERSION,
        log_id=log_id,
        position=position,
        published=matter.sequence,
        last_decision_time=matter.last_decision_time,
        standing=standing,
        terms=_terms(seal) if seal else None,
        stop=_stop_note(seal, matter.issued) if seal and matter.issued else None,
        curve=curve,
        withdrawals=matter.withdrawals,
        replayed_through={
            place: dict(marks.replayed_through)
            for place, marks in matter.unread.partitions.items()
            if marks.replayed_through
        },
    )


def encode_row(row: StandingRow) -> bytes:
    return msgspec.json.encode(row)


def decode_row(value: bytes | None) -> StandingRow | None:
    """None for what this release cannot read: the ledger then writes the row anew from the log."""
    try:
        row = _DECODER.decode(value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return row if row.version == ROW_VERSION else None


def _terms(seal: Seal) -> RowTerms:
    protocol = seal.protocol
    return RowTerms(
        sample_id=seal.sample_id,
        sample_digest=seal.digest,
        rule=protocol.rule,
        target=protocol.target,
        confidence=protocol.confidence,
        found_when=protocol.found_when,
        certifies=seal.advises is None,
        sample_size=seal.sample_size,
        population_size=seal.population.size,
        top_up_positives=protocol.top_up_positives,
        top_up_size=protocol.top_up_size,
        ranking_digest=seal.ranking.digest if seal.ranking else None,
    )


def _stop_note(seal: Seal, issued: Issued) -> StopNote:
    if seal.advises:
        return StopNote(issued.event_id, issued.time, False, WHY[seal.advises], None)
    return StopNote(issued.event_id, issued.time, True, claim(seal), seal.plan.recall)


class Brief(msgspec.Struct, frozen=True, gc=False):
    version: int
    log_id: str
    position: int
    last_decision_time: int | None
    standing: Standing
    withdrawals: int = 0


_BRIEF_DECODER = msgspec.json.Decoder(Brief)


def decode_brief(value: bytes) -> Brief | None:
    """None for what this release cannot read."""
    try:
        brief = _BRIEF_DECODER.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return brief if brief.version == ROW_VERSION else None


def decode_briefs(values: Iterable[bytes]) -> list[Brief]:
    return list(filter(None, map(decode_brief, values)))
