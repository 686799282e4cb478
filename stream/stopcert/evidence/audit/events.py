"""Holds an audit's evidence to the events that the service published, which the other side may have seen."""

from dataclasses import replace
from itertools import accumulate

from stopcert.core.audit.bound import Bound
from stopcert.core.audit.claim import claim, joint_confidence
from stopcert.core.audit.state import Audit, audit_digest
from stopcert.evidence.audit.contents import AuditEvidence
from stopcert.evidence.verify.findings import Findings
from stopcert.wire.certifications import (
    AmendedData,
    AuditDrawn,
    AuditRefused,
    CertificationEvent,
    CertifiedData,
    StopCertified,
    StopWithdrawn,
    decode_event,
)


def check_events(evidence: AuditEvidence, audit: Audit, bound: Bound, findings: Findings, *, whole: bool) -> None:
    """Evidence with pseudonyms is not `whole`: it leaves out the events that name documents."""
    try:
        events = [decode_event(each.text.encode()) for each in evidence.events]
    except (ValueError, RecursionError):
        findings.fail("events", "One of the events is not a certification event.")
        return
    failed, sequences = len(findings.failures), [event.data.sequence for event in events]
    in_order = list(range(1, len(events) + 1)) if whole else sorted(set(sequences))
    if sequences != in_order or any(event.subject != evidence.about.matter_id for event in events):
        findings.fail("events", "The events are not all of this matter's, in order.")
    if whole:
        _check_rounds(evidence, events, findings)
    if any(isinstance(event.data, AmendedData) and event.data.all_read for event in events) > evidence.about.all_read:
        findings.fail("events", "The keeper vouched for codes, and the evidence does not say so.")
    stops = [event for event in events if isinstance(event, StopCertified | StopWithdrawn)]
    if evidence.result.claim and stops and isinstance(stops[-1], StopCertified):
        _check_certificate(evidence, audit, bound, stops[-1].data, findings)
    elif evidence.result.claim and whole:
        findings.fail("events", "The events hold no certificate that stands.")
    elif evidence.result.claim:
        findings.warn("events", "The service's certificate is not among the events.")
    if whole and len(findings.failures) == failed:
        findings.prove("events", "The rounds are exactly those that the service announced.")

    if withdrawn := sum(isinstance(event, StopWithdrawn) for event in events):
        findings.warn("withdrawn", f"Earlier stops that were withdrawn: {withdrawn:,}.")
    if moved := sum(isinstance(event, AuditRefused) and event.data.cause == "frame_changed" for event in events):
        findings.warn(
            "rounds",
            f"Seeds that went unused because their frame had changed: {moved:,}. Whoever knew the seed could have "
            "changed the frame so as to throw that round away.",
        )


def _check_rounds(evidence: AuditEvidence, events: list[CertificationEvent], findings: Findings) -> None:
    announced: dict[tuple[int, str, str, int], list[str]] = {}
    for data in (event.data for event in events if isinstance(event, AuditDrawn)):
        announced.setdefault((data.round, data.seed, data.frame_digest, data.size), []).extend(data.document_ids)
    rounds = enumerate(evidence.audit.rounds, 1)
    if announced != {(number, each.seed, each.frame_digest, len(each.drawn)): each.drawn for number, each in rounds}:
        findings.fail("events", "The rounds are not those that the service announced.")


def _check_certificate(
    evidence: AuditEvidence, audit: Audit, bound: Bound, data: CertifiedData, findings: Findings
) -> None:
    about = evidence.about
    stated = data.target, data.confidence, data.confidence if data.joint_confidence is None else data.joint_confidence
    if not data.audit or stated != (
        about.target,
        about.confidence,
        joint_confidence(about.confidence, about.other_risk),
    ):
        findings.fail("events", "The service's certificate has other terms than the evidence.")
    elif data.claim != claim(replace(bound, population=data.population_size or 0), about.target, about.other_risk):
        findings.fail("events", "The service's certificate claims something other than its terms give.")
    # The digest takes the real seeds.
    elif not about.pseudonyms:
        sizes = accumulate(load.size for load in audit.loads)
        loads = audit.loads[: sum(size <= (data.population_size or 0) for size in sizes)]
        if data.sample_digest != audit_digest(about.confidence, loads, audit.rounds[: data.audit.rounds]):
            findings.fail("events", "The service's certificate is for other loads or rounds than the evidence holds.")
