"""A row of the standings table, as its changelog stores it. It holds counts and terms, and never a document's id.

Readers skip fields that they do not know, so one with a default can be added without a new version.
"""

from collections.abc import Iterable
from dataclasses import fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from stopcert.core.audit.claim import claim as audit_claim
from stopcert.core.audit.shortfall import clean_draws_needed
from stopcert.core.entries import Loss
from stopcert.core.matter import CurvePoints, Matter, Milestone, Seal, Standing
from stopcert.core.rules.binomial import Recall
from stopcert.core.sample import Population
from stopcert.core.terms import BASIC_TERMS, OPTIONAL_TERMS
from stopcert.wire.announcements import WHY, claim

ROW_VERSION = 1

# What the current sample is sealed under. Choices are plain text, so that a later release can add to them.
if TYPE_CHECKING:
    RowTerms = Any
    RowMilestone = Milestone
else:
    RowTerms = msgspec.defstruct(
        "RowTerms",
        [
            ("sample_id", str),
            ("sample_digest", str),
            *((term.name, Decimal if term.kind is Decimal else str) for term in BASIC_TERMS),
            ("certifies", bool),
            ("sample_size", int | None, None),
            ("population_size", int | None, None),
            *((term.name, term.kind | None, None) for term in OPTIONAL_TERMS),
            ("ranking_digest", str | None, None),
        ],
        module=__name__,
        frozen=True,
        omit_defaults=True,
    )
    # A milestone that is stored without the fields that its kind lacks.
    RowMilestone = msgspec.defstruct(
        "RowMilestone",
        [("kind", str), *((each.name, each.type, None) for each in fields(Milestone) if each.name != "kind")],
        module=__name__,
        frozen=True,
        omit_defaults=True,
    )


class StopNote(msgspec.Struct, frozen=True):
    """The certificate or advice that stands. `text` is the claim, or why nothing is proved."""

    event_id: str
    time: int
    certified: bool
    text: str
    recall: Recall | None


class Background(msgspec.Struct, frozen=True, omit_defaults=True):
    """What has happened to a matter, and what would now earn it a certificate."""

    # The latest milestones, oldest first, and how many others there were.
    history: tuple[RowMilestone, ...] = ()
    milestones_dropped: int = 0
    # How often a document has stopped being found since the certificate that stands.
    reversals_since: int | None = None
    # How many documents, sampled or not, must be found again to reinstate the certificate. None if nothing can.
    to_find_again: int | None = None
    # The risk that samples took before the current one, and that all have taken.
    earlier_risk: Decimal | None = None
    risk_taken: Decimal | None = None
    # Whether a sample with a find left its population undescribed, so that no later one can be known to be new.
    population_unknown: bool = False
    # The round that would bring an audit to its target, if it had no hit.
    clean_draws_needed: int | None = None

    def latest(self, *kinds: str) -> RowMilestone | None:
        return next((each for each in reversed(self.history) if each.kind in kinds), None)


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
    curve: CurvePoints = ()
    # How many of the matter's certificates were ever withdrawn.
    withdrawals: int = 0
    # By "topic:partition" and reason, the offset up to which its dead letters are replayed or dismissed.
    replayed_through: dict[str, dict[str, int]] = {}
    # The lost input that nobody has acknowledged.
    losses: tuple[Loss, ...] = ()
    background: Background = Background()


class Brief(msgspec.Struct, frozen=True, gc=False):
    """The part of a row that is read for every matter. Skipping the rest makes that several times cheaper."""

    version: int
    log_id: str
    position: int
    last_decision_time: int | None
    standing: Standing
    withdrawals: int = 0
    losses: tuple[Loss, ...] = ()


class FoldedTo(msgspec.Struct, frozen=True):
    """Stands under the blank key for a partition of the log that has entries and no matter, to say how far it is."""

    version: int
    log_id: str
    position: int


_Row = TypeVar("_Row", StandingRow, Brief, FoldedTo)


def row_of(matter: Matter, log_id: str, position: int) -> StandingRow:
    """Makes a matter's row. Call it only once the matter's events are published, since the row says so."""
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
        stop=_stop_note(matter),
        curve=curve,
        withdrawals=matter.withdrawals,
        replayed_through={
            place: dict(marks.replayed_through)
            for place, marks in matter.unread.partitions.items()
            if marks.replayed_through
        },
        losses=tuple(matter.losses.unacknowledged.values()),
        background=_background(matter),
    )


def encode_row(row: StandingRow | FoldedTo) -> bytes:
    return msgspec.json.encode(row)


def decode_row(value: bytes | None) -> StandingRow | None:
    """Returns None for what this release cannot read: the ledger then writes the row anew from the log."""
    return _decode(value or b"", StandingRow)


def decode_brief(value: bytes) -> Brief | None:
    return _decode(value, Brief)


def decode_folded_to(value: bytes) -> FoldedTo | None:
    return _decode(value, FoldedTo)


def decode_briefs(values: Iterable[bytes]) -> list[Brief]:
    return list(filter(None, map(decode_brief, values)))


def _decode(value: bytes, kind: type[_Row]) -> _Row | None:
    try:
        row = msgspec.json.decode(value, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return row if row.version == ROW_VERSION else None


def _terms(seal: Seal) -> RowTerms:
    own = {"sample_id": seal.sample_id, "sample_digest": seal.digest, "certifies": seal.advises is None}
    return msgspec.convert(seal.stated() | own, RowTerms)


def _background(matter: Matter) -> Background:
    seal, audit, reversals = matter.seal, matter.audit, None
    stop = next((each for each in reversed(matter.history) if each.stop_rank is not None), None)
    # A cutoff rests on its ranking, whatever the review does.
    if matter.issued and stop and stop.reversals is not None and not (seal and seal.ranking):
        reversals = matter.documents.reversals(seal.protocol.found_when if seal else "coded_relevant") - stop.reversals
    return Background(
        history=msgspec.convert(matter.history, tuple[RowMilestone, ...], from_attributes=True),
        milestones_dropped=matter.milestones_dropped,
        reversals_since=reversals,
        to_find_again=matter.basis.missing if matter.basis else None,
        earlier_risk=(seal.earlier_risk if seal else None) or None,
        risk_taken=matter.risk_taken or None,
        population_unknown=Population() in matter.populations_looked_at,
        clean_draws_needed=clean_draws_needed(audit.now.bound, audit.now.target) if audit else None,
    )


def _stop_note(matter: Matter) -> StopNote | None:
    seal, issued = matter.seal, matter.issued
    if issued and matter.audit and (then := matter.audit.certified):
        return StopNote(issued.event_id, issued.time, True, audit_claim(then.bound, then.target, then.other_risk), None)
    if seal is None or issued is None:
        return None
    if seal.advises:
        return StopNote(issued.event_id, issued.time, False, WHY[seal.advises], None)
    return StopNote(issued.event_id, issued.time, True, claim(seal), seal.plan.recall)
