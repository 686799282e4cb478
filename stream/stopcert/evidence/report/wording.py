"""The result of a verification in words that `verify` and the report share."""

from stopcert.evidence.format.contents import Evidence
from stopcert.evidence.verify import Replayed
from stopcert.wire.certifications import (
    CertificationEvent,
    SampleRefused,
    SampleRegistered,
    StopAdvised,
    StopCertified,
    StopWithdrawn,
)


def summary(replayed: Replayed) -> str:
    stop, seal = replayed.stop, replayed.matter.seal
    if isinstance(stop, StopCertified):
        return stop.data.claim
    if isinstance(stop, StopAdvised):
        return f"A stop was advised, but no recall is certified. {stop.data.why}"
    if seal is None:
        return "No recall is certified. No sample was sealed."
    return (
        f"No recall is certified. The review has found {replayed.matter.found:,} of the {seal.plan.required:,} "
        "positives that it must find."
    )


def history(replayed: Replayed) -> list[str]:
    """Every event, oldest first."""
    lines = [_happened(event, replayed.evidence) for event in replayed.events]
    return [*lines, "The matter was closed."] if replayed.evidence.about.closed else lines


def _happened(event: CertificationEvent, evidence: Evidence) -> str:
    match event:
        case SampleRegistered(data=data):
            text = (
                f"Sample {data.sample_id} was sealed: {data.required:,} of its {data.positives:,} positives required."
            )
            if data.supersedes:
                text += f" It superseded {data.supersedes}. Reason given: “{evidence.without_ids(data.reason or '')}”"
            return text
        case SampleRefused(data=refused):
            return f"Sample {refused.sample_id} was refused. {refused.why}"
        case StopCertified(data=stop):
            return f"The stop was certified, with {stop.found:,} positives found."
        case StopAdvised(data=advice):
            return f"A stop was advised, with {advice.found:,} positives found."
        case StopWithdrawn(data=withdrawn):
            return f"That stop was withdrawn. {withdrawn.why}"
