"""Words an audit's events. They fill every field that a gold sample's do, so that any subscriber can read them."""

from dataclasses import asdict
from typing import Any

from stopcert.core.audit.claim import claim, joint_confidence
from stopcert.core.audit.live import AuditView
from stopcert.core.entries import AuditRequest
from stopcert.core.outcomes import (
    AuditAmended,
    AuditCertified,
    AuditDrawn,
    AuditOutcome,
    AuditRefused,
    AuditWithdrawalCause,
    AuditWithdrawn,
)
from stopcert.core.rules.binomial import EXACT
from stopcert.wire.certifications import MAX_SUPERSEDED

# An audit's `rule`, and its `sample_id`.
AUDIT = "audit"

_WHY: dict[AuditWithdrawalCause, str] = {
    "decision_changed": "After a later decision or hit, the audit no longer shows the target. It can go on.",
    "new_load": "The population has grown, and the audit does not yet show the target for all of it. It can go on.",
    "target_raised": "The target was raised, and the audit does not yet show it. It can go on.",
}


def audit_details(outcome: AuditOutcome) -> dict[str, Any]:
    view, bound = outcome.sample, outcome.sample.bound
    stated = _stated(view)
    match outcome:
        case AuditDrawn(_, request, drawn, first, ids):
            part = {"round": view.rounds, "first": first, "document_ids": ids}
            return stated | _granted(request) | asdict(drawn) | part
        case AuditAmended(_, request):
            return stated | _granted(request)
        case AuditRefused(_, entry, cause, why):
            request_id, digest = (entry.request_id, None) if isinstance(entry, AuditRequest) else (None, entry.digest)
            return stated | {"request_id": request_id, "list_digest": digest, "cause": cause, "why": why}
        case AuditWithdrawn(_, withdrawn_id, cause):
            return stated | {"withdrawn_id": withdrawn_id, "cause": cause, "why": _WHY[cause]}
        case AuditCertified(_, reversals, warnings):
            joint = joint_confidence(bound.confidence, view.other_risk).normalize(EXACT)
            return stated | {
                "positives_coded_relevant": bound.found,
                "reversals": reversals,
                "stop_rank": bound.reviewed,
                "documents_reviewed": bound.reviewed,
                "warnings": warnings or None,
                # An audit makes no estimate, and bounds recall from below alone.
                "recall": {"lower": bound.recall, "plug_in": bound.recall, "upper": 1.0},
                "claim": claim(bound, view.target, view.other_risk),
                "joint_confidence": joint if view.other_risk else None,
            }


def _stated(view: AuditView) -> dict[str, Any]:
    bound, last = view.bound, view.superseded[-1] if view.superseded else None
    return {
        "sample_id": AUDIT,
        "rule": AUDIT,
        "target": view.target,
        "confidence": bound.confidence,
        "found_when": "coded_relevant",
        "positives": view.positives,
        "required": view.required,
        "found": bound.found,
        "sample_size": bound.counted,
        "population_size": bound.population,
        "population_digest": view.population_digest,
        "supersedes": last.sample_id if last else None,
        "reason": last.reason if last else None,
        "superseded": [asdict(old) for old in view.superseded[-MAX_SUPERSEDED:]],
        "audit": view.standing(),
    }


def _granted(request: AuditRequest) -> dict[str, Any]:
    return {"request_id": request.request_id, "hits_declared": len(request.hits), "all_read": request.all_read}
