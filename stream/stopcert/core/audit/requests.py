"""What the keeper's requests do to a matter's audit, and the certificates that follow."""

from dataclasses import replace
from decimal import Decimal

from stopcert.core.audit.live import AuditView, LiveAudit, coded_in_bulk
from stopcert.core.audit.loads import in_parts
from stopcert.core.audit.population import Listed
from stopcert.core.audit.state import AuditRefusedError, audit_digest
from stopcert.core.entries import AuditRequest, PopulationPiece
from stopcert.core.index.texts import Texts
from stopcert.core.mass_edits import BULK
from stopcert.core.matter import Issued, Matter
from stopcert.core.outcomes import (
    AuditAmended,
    AuditCertified,
    AuditDrawn,
    AuditRefused,
    AuditWithdrawalCause,
    AuditWithdrawn,
    Event,
    announced,
    event_id,
)
from stopcert.core.sample import Superseded, hash_fields
from stopcert.core.terms import Terms, percent


def take_piece(matter: Matter, piece: PopulationPiece) -> list[Event]:
    listed = matter.listed = matter.listed or Listed()
    try:
        loaded = listed.take(matter.documents, piece)
    except AuditRefusedError as refusal:
        return [refused(matter, piece, refusal, piece.time)]
    if loaded:
        matter.setbacks += 1
    if loaded and matter.audit:
        matter.audit.now = view(matter, *terms_of(matter))
        matter.audit.refresh(listed, matter.documents)
    return []


def take_request(matter: Matter, request: AuditRequest) -> list[Event]:
    """Keeps a new request until the input has settled, so that no frame holds a document whose code is on its way."""
    fingerprint = hash_fields([("request_id", request.request_id)])
    if fingerprint in matter.registrations_seen:
        return []
    matter.registrations_seen.add(fingerprint)
    if matter.closed:
        return [refused(matter, request, AuditRefusedError("matter_closed", "This matter is closed."), request.time)]
    matter.requests.append(request)
    matter.setbacks += 1
    return []


def grant(matter: Matter, request: AuditRequest) -> list[AuditDrawn] | list[AuditAmended]:
    """Does all that a request asks, or nothing and raises AuditRefusedError. The caller retires a gold sample."""
    listed, documents = matter.listed, matter.documents
    if listed is None or not listed.digests:
        raise AuditRefusedError("no_population", "An audit needs the population's list. Send that, and ask again.")
    superseded = _superseded(matter, request)
    audit, (target, confidence) = listed.audit, terms_of(matter, request.target, request.confidence)
    audit.sealed(confidence)
    if matter.audit and (stands := matter.audit.certified) and confidence != stands.bound.confidence:
        raise AuditRefusedError(
            "confidence_sealed",
            f"A certificate stands at a confidence of {percent(stands.bound.confidence)}, so that cannot now be "
            f"{percent(confidence)}.",
        )
    hits = documents.number(Texts.of(request.hits))
    audit.check_drawn(hits)
    if request.size:
        frame = audit.frame(documents, request.load)
        if request.frame_digest not in (None, frame.digest):
            raise AuditRefusedError(
                "frame_changed", f"The frame's digest is now {frame.digest}. Agree a new seed for that frame."
            )
        if not request.all_read:
            _check_read(matter, listed, view(matter, target, confidence))
        audit.draw(frame, request.seed or "", request.size, confidence)
        listed.census = audit.census(documents)
    audit.declare_hits(hits)

    now = replace(view(matter, target, confidence), superseded=superseded)
    live = matter.audit = matter.audit or LiveAudit(now)
    live.now = now
    live.refresh(listed, documents, vouch=request.all_read)
    if not request.size:
        return [AuditAmended(live.now, request)]
    parts = in_parts(documents.ids(audit.draws(len(audit.rounds))))
    return [AuditDrawn(live.now, request, audit.rounds[-1], first, ids) for first, ids in parts]


def refused(matter: Matter, entry: AuditRequest | PopulationPiece, refusal: AuditRefusedError, time: int) -> Event:
    now = matter.audit.now if matter.audit else view(matter, *terms_of(matter))
    return announced(matter, AuditRefused(now, entry, refusal.cause, str(refusal)), time)


def certify(matter: Matter, live: LiveAudit, time: int) -> Event:
    live.certified = live.now
    stop = AuditCertified(live.now, matter.documents.reversals("coded_relevant"), matter.warnings())
    stop_id = event_id(matter.matter_id, matter.sequence + 1, stop)
    matter.replace_stop(Issued(stop_id, live.now.bound.reviewed, max(matter.event_time, time)))
    return announced(matter, stop, time)


def withdraw(matter: Matter, live: LiveAudit, time: int) -> Event:
    then, now, issued = live.certified, live.now, matter.issued
    assert then is not None
    assert issued is not None
    cause: AuditWithdrawalCause = "decision_changed"
    if now.bound.population > then.bound.population:
        cause = "new_load"
    elif now.target > then.target:
        cause = "target_raised"
    live.certified = None
    matter.replace_stop(None)
    matter.withdrawals += 1
    return announced(matter, AuditWithdrawn(now, issued.event_id, cause), time)


def terms_of(
    matter: Matter, target: Decimal | None = None, confidence: Decimal | None = None
) -> tuple[Decimal, Decimal]:
    """Fills in a target and a confidence with the audit's own, or before it begins with the usual ones."""
    if audit := matter.audit:
        return target or audit.now.target, confidence or audit.now.bound.confidence
    return target or Terms().target, confidence or Terms().confidence


def view(matter: Matter, target: Decimal, confidence: Decimal) -> AuditView:
    # A closed matter has let go of its population.
    listed = matter.listed if matter.listed and not matter.closed else Listed()
    audit = listed.audit
    return AuditView(
        digest=audit_digest(confidence, audit.loads, audit.rounds),
        target=target,
        bound=audit.bound(matter.documents, confidence, listed.census),
        rounds=len(audit.rounds),
        population_digest=listed.digest,
        other_risk=matter.risk_taken,
        superseded=matter.audit.now.superseded if matter.audit else (),
    )


def _check_read(matter: Matter, listed: Listed, now: AuditView) -> None:
    """Refuses a round while codes may be on documents that nobody read, since its frame would leave those out."""
    live = replace(matter.audit, now=now) if matter.audit else LiveAudit(now)
    live.refresh(listed, matter.documents)
    if (in_bulk := coded_in_bulk(listed, matter.documents)) > live.vouched_in_bulk:
        sign = f"{in_bulk:,} documents were coded not relevant in bulk, {BULK} or more at one moment."
    elif live.needs_vouching:
        sign = "So many documents are coded not relevant that little is left to audit."
    else:
        return
    raise AuditRefusedError(
        "not_vouched",
        f"{sign} No round can draw those. If they were all read, ask again with --all-read. If not, clear their codes.",
    )


def _superseded(matter: Matter, request: AuditRequest) -> tuple[Superseded, ...]:
    seal = matter.seal
    if matter.audit:
        return matter.audit.now.superseded
    if seal is None:
        if request.supersedes:
            raise AuditRefusedError("nothing_to_supersede", "This matter has no sample. Ask without supersedes.")
        return ()
    if request.supersedes != seal.sample_id or not request.reason:
        raise AuditRefusedError(
            "already_sealed",
            f'Sample "{seal.sample_id}" is sealed for this matter. To replace it with an audit, name it in '
            "supersedes, and give a reason. The claim's confidence then allows for both.",
        )
    return (*seal.superseded, Superseded(seal.sample_id, seal.digest, request.reason))
