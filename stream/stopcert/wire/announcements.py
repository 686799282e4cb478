"""Words the fold's events as certification events."""

from dataclasses import asdict
from decimal import Decimal
from typing import Any

from stopcert.core.matter import AdviceCause, Seal
from stopcert.core.outcomes import (
    Advised,
    AuditOutcome,
    Certified,
    Event,
    Refused,
    Registered,
    SampleOutcome,
    WithdrawalCause,
    Withdrawn,
    event_id,
)
from stopcert.core.rules import RULES
from stopcert.core.rules.binomial import EXACT
from stopcert.core.terms import Never, explain_never, percent
from stopcert.wire.audit_events import audit_details
from stopcert.wire.certifications import ADAPTER, MAX_SUPERSEDED, CertificationEvent
from stopcert.wire.times import from_micros

WHY: dict[AdviceCause | WithdrawalCause, str] = {
    "certificate_withdrawn": "An earlier certificate from this sample was withdrawn, so the sample is no longer blind.",
    "superseded_after_find": (
        "This sample replaces one that already had a find in what may be the same population, "
        "and choosing between samples voids the proof."
    ),
    "advisory_rule": "This rule stops on an estimate of recall, which often falls short. Only a bound can certify.",
    "decision_changed": "A later decision left fewer positives found than are required.",
    "sample_superseded": "The sample was superseded.",
}
# By a standing's `waiting_for`.
WAITS = {
    "input_to_settle": "This result is about to change, once every decision that was sent so far has been read.",
    "missing_input": "This result cannot change while one of the service's inputs is missing: ask your administrator.",
    "acknowledgement": "No certificate is issued, and the matter cannot close, until the lost input is acknowledged.",
    "reconciliation": "Nothing is certified or closed until `stopcert reconcile --apply` has compared the matter with "
    "a fresh export.",
    "population": "Nothing is drawn or certified until the whole list of the population has come. If it was refused, "
    "or has stopped coming, send it again with `stopcert audit load`.",
    "longer_population": "No certificate is issued while coded documents are outside the population's list. Send the "
    "longer list with `stopcert audit load`, or clear those codes.",
    "vouching": "The target is reached only if documents coded not relevant were really read, and not coded in bulk or "
    "by an empty tick box. If they were read, say so with `stopcert audit request --all-read`. If not, clear them.",
}
REINSTATEMENT = (
    "A withdrawn certificate returns once every document that was found at its issue is found again. "
    "Until then its sample can only advise."
)


def announce(event: Event) -> CertificationEvent:
    outcome = event.outcome
    return ADAPTER.validate_python(
        {
            "specversion": "1.0",
            "id": event_id(event.matter_id, event.sequence, event.outcome),
            "source": "/stopcert",
            "type": event.outcome.type,
            "subject": event.matter_id,
            "time": from_micros(event.time),
            "datacontenttype": "application/json",
            "data": {
                "matter_id": event.matter_id,
                "sequence": event.sequence,
                "state": event.state,
                "sample_digest": event.outcome.sample.digest,
                **(
                    audit_details(outcome)
                    if isinstance(outcome, AuditOutcome)
                    else {"sample_id": outcome.sample.sample_id, **_details(outcome)}
                ),
            },
        }
    )


def _details(outcome: SampleOutcome) -> dict[str, Any]:
    match outcome:
        case Registered(seal):
            why = WHY[seal.advises] if seal.advises else None
            return {**_sealed(seal), "certifies": why is None, "why": why}
        case Certified(seal, tally, reinstates):
            return {
                **_sealed(seal),
                **asdict(tally),
                "recall": asdict(seal.plan.recall),
                "claim": claim(seal),
                "joint_confidence": _joint_confidence(seal),
                "reinstates": reinstates,
            }
        case Advised(seal, tally, cause, estimate):
            return {**_sealed(seal), **asdict(tally), "cause": cause, "why": WHY[cause], "quantile_estimate": estimate}
        case Withdrawn(seal, withdrawn_id, cause, found):
            return {**_sealed(seal), "withdrawn_id": withdrawn_id, "found": found, "cause": cause, "why": WHY[cause]}
        case Refused(entry, cause):
            return {
                **entry.sample.stated(),
                "positives": len(entry.sample.positive_ids),
                "supersedes": entry.supersedes,
                "reason": entry.reason,
                "cause": cause,
                "why": _why_refused(outcome),
                "positives_needed": entry.plan.positives_needed if isinstance(entry.plan, Never) else None,
            }


def _sealed(seal: Seal) -> dict[str, Any]:
    last = seal.superseded[-1] if seal.superseded else None
    return {
        **seal.stated(),
        "positives": seal.positives,
        "required": seal.plan.required,
        "supersedes": last.sample_id if last else None,
        "reason": last.reason if last else None,
        "superseded": [asdict(old) for old in seal.superseded[-MAX_SUPERSEDED:]],
    }


def claim(seal: Seal) -> str:
    """Words what a certificate proves. A repeated event must say the same, so released words never change."""
    terms = seal.protocol
    size = "" if seal.population.size is None else f" of {seal.population.size:,} documents"
    if seal.ranking:
        cutoff = seal.ranking.ranks[-1]
        result, premise = f"are among the first {cutoff:,} of the ranking", "ranking, which was fixed without it"
    elif terms.found_when == "reviewed":
        result = "have been reviewed"
        premise = "review, and that no relevant document had its coding cleared while the sample was registered"
    else:
        result = "have been coded relevant"
        premise = "review, and that no relevant document was recoded away while the sample was registered"
    text = (
        f"With {percent(terms.confidence)} confidence, at least {percent(terms.target)} of the relevant "
        f"documents in the sampled population{size} {result}. "
        f"This assumes a simple random sample that was kept from the {premise}."
    )
    if assumption := RULES[terms.rule].also_assumes:
        text += f" It also assumes {assumption}."
    if terms.plans_top_up:
        text += " The confidence covers both looks of the planned top-up."
    return text


def _joint_confidence(seal: Seal) -> Decimal | None:
    if not seal.earlier_risk:
        return None
    return max(EXACT.subtract(seal.protocol.confidence, seal.earlier_risk), Decimal(0)).normalize(EXACT)


def _why_refused(refused: Refused) -> str:
    entry, current = refused.sample, refused.current.sample_id if refused.current else None
    replace = f'name "{current}" in supersedes, and give a reason.'
    problems = []
    match refused.cause:
        case "matter_closed":
            return "This matter is closed. To go on, send its decisions and a fresh sample under a new matter id."
        case "audit_begun":
            return "This matter has begun an audit. Taking whichever of two methods certifies would void the proof."
        case "already_sealed":
            problems.append(f'Sample "{current}" is sealed for this matter. To replace it, {replace}')
        case "sample_id_reused":
            problems.append(f"This sample id is taken. To replace the sample, use a new id, {replace}")
        case "nothing_to_supersede":
            problems.append("This matter has no sample to supersede. Register without supersedes.")
        case "top_up_mismatch" if refused.current:
            problems.append(
                f'This is not the top-up that sample "{current}" planned. That has the same terms, top-up plan, '
                f"population and ranking, holds all of its positives, and has exactly "
                f"{refused.current.protocol.top_up_in_words}."
            )
    if isinstance(entry.plan, Never):
        problems.append(explain_never(len(entry.sample.positive_ids), entry.sample.protocol, entry.plan))
    return " ".join(problems)
