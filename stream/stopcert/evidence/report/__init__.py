"""A gold sample's report: one page of HTML, in counts alone, from a verification that did not fail."""

from stopcert.core.fold import stop_ranks
from stopcert.core.matter import Seal
from stopcert.core.rules import RULES
from stopcert.core.terms import percent
from stopcert.evidence.format.contents import Evidence, count_coded_relevant
from stopcert.evidence.report.command import Command
from stopcert.evidence.report.page import day, fill
from stopcert.evidence.report.plot import Plot, progress_plot
from stopcert.evidence.verify import Replay, Verification
from stopcert.wire.certifications import (
    CertificationEvent,
    SampleRefused,
    SampleRegistered,
    StopAdvised,
    StopCertified,
    StopWithdrawn,
)
from stopcert.wire.times import from_micros

_Facts = list[tuple[str, str]]


def render(result: Verification, command: Command) -> str:
    replayed = result.replayed
    assert replayed is not None
    seal, stop, sealed, senses = replayed.matter.seal, replayed.stop, replayed.sealed, replayed.senses
    claim, _, premises = replayed.summary().partition(". ")
    useful = {
        "--key": result.signed,
        "--service-key": any(event.signature for event in replayed.evidence.events),
        "--protocol": sealed and sealed.protocol,
        "--population": sealed and not result.pseudonymous,
        "--ranking": sealed and sealed.sample.ranking and not result.pseudonymous,
    }
    return fill(
        "report/report.html",
        title=_title(replayed),
        certified=isinstance(stop, StopCertified),
        matter_id=replayed.matter.matter_id,
        dates=_dates(replayed),
        claim=f"{claim}.",
        premises=f"{withdrawal.data.why} {premises}" if (withdrawal := _withdrawal(replayed)) else premises,
        senses=senses and senses.in_words(),
        seal=seal,
        stop_rank=replayed.standing.stop_rank,
        confidence=percent(seal.protocol.confidence) if seal else None,
        risk=percent(1 - seal.protocol.confidence) if seal else None,
        protocol=_protocol(replayed, seal) if seal else [],
        counts=_counts(replayed, seal),
        plot=_plot(replayed, seal) if seal else None,
        history=_history(replayed) if len(replayed.events) > 2 or replayed.evidence.about.closed else [],
        findings=result.findings,
        command=command.text(),
        unchecked=command.lacks(useful),
        digests=_digests(replayed),
        pseudonymous=result.pseudonymous,
    )


def _withdrawal(replayed: Replay) -> StopWithdrawn | None:
    """Returns the withdrawal that stands. A new sample begins afresh."""
    events = [event for event in replayed.events if not isinstance(event, SampleRefused)]
    return events[-1] if events and isinstance(events[-1], StopWithdrawn) else None


def _title(replayed: Replay) -> str:
    closed = replayed.evidence.about.closed
    if replayed.stop:
        return (
            "Certificate of recall" if isinstance(replayed.stop, StopCertified) else "Advice to stop: not a certificate"
        )
    if _withdrawal(replayed):
        return f"Stop withdrawn{', and matter closed' if closed else ''}: not a certificate"
    return "Closed before a stop: not a certificate" if closed else "Review in progress: not a certificate"


def _dates(replayed: Replay) -> str:
    """Dates the stop and the counts apart, since a review may go on after its stop."""
    stop, withdrawal, last = replayed.stop, _withdrawal(replayed), replayed.matter.last_decision_time
    said = [f"The stop is dated {day(stop.time)}."] if stop else []
    if withdrawal:
        said.append(f"The withdrawal is dated {day(withdrawal.time)}.")
    if last is not None and last >= 0 and not (replayed.matter.seal and replayed.matter.seal.ranking):
        said.append(f"The counts run to the last decision, of {day(from_micros(last))}.")
    return " ".join([*said, "Dates are in UTC."]) if said else ""


def _protocol(replayed: Replay, seal: Seal) -> _Facts:
    terms = seal.protocol
    found = "reviewed, coded either way" if terms.found_when == "reviewed" else "coded relevant"
    rows = [
        ("Stopping rule", RULES[terms.rule].title),
        ("Target recall", percent(terms.target)),
        ("Confidence", percent(terms.confidence)),
        ("Found means", "above the cutoff" if seal.ranking else found),
        ("Population", _documents(seal.population.size)),
        ("Sample", _documents(seal.sample_size)),
    ]
    if terms.plans_top_up:
        rows.append(("Planned top-up", f"to {terms.top_up_in_words}"))
    return [*rows, ("Protocol file", "in the evidence" if replayed.sealed and replayed.sealed.protocol else "none")]


def _counts(replayed: Replay, seal: Seal | None) -> _Facts:
    matter, stop = replayed.matter, replayed.stop
    counts: list[tuple[str, int | None]] = []
    if seal:
        counts += [("Positives in the sample", seal.positives), ("Positives required", seal.plan.required)]
    if seal and seal.ranking:
        counts.append(("Cutoff in the ranking", seal.ranking.ranks[-1]))
    else:
        documents = matter.documents
        if seal:
            coded = len(documents.found_ranks(list(seal.positive_ids), "coded_relevant"))
            reviewed = len(documents.found_ranks(list(seal.positive_ids), "reviewed"))
            counts += [("Positives reviewed", reviewed), ("Positives coded relevant", coded)]
        counts += [
            ("Documents reviewed at the stop", stop.data.stop_rank if stop else None),
            ("Documents reviewed in all", documents.counts.reviewed),
            ("Documents coded relevant", count_coded_relevant(replayed.evidence, matter)),
        ]
    rows = [(name, f"{count:,}") for name, count in counts if count is not None]
    if isinstance(stop, StopCertified) and stop.data.joint_confidence is not None:
        rows.append(("Confidence, with earlier populations", percent(stop.data.joint_confidence)))
    return rows


def _plot(replayed: Replay, seal: Seal) -> Plot | None:
    matter = replayed.matter
    if seal.ranking and replayed.sealed and replayed.sealed.sample.ranking:
        ranks, end = list(replayed.sealed.sample.ranking.ranks), seal.population.size or 0
    elif replayed.evidence.about.ordered:
        ranks = stop_ranks(matter, seal)
        end = matter.documents.counts.reviewed
    else:
        return None
    points = [(rank, found) for found, rank in enumerate(sorted(ranks), start=1)]
    return progress_plot(points, end, seal.positives, seal.plan.required, mark=replayed.stop is not None)


def _digests(replayed: Replay) -> _Facts:
    seal, stop = replayed.matter.seal, replayed.stop
    digests = [
        ("Evidence", replayed.digest),
        ("Sample", seal.digest if seal else None),
        ("Population", seal.population.digest if seal else None),
        ("Ranking", seal.ranking.digest if seal and seal.ranking else None),
        ("Certificate" if isinstance(stop, StopCertified) else "Advice", stop.id if stop else None),
    ]
    return [(name, digest) for name, digest in digests if digest]


def _documents(count: int | None) -> str:
    return "size not stated" if count is None else f"{count:,} documents"


def _history(replayed: Replay) -> list[str]:
    """Tells every event, oldest first."""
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
        case StopCertified(data=stop) if stop.reinstates:
            return "The certificate was reinstated, as every document found at its issue had been found again."
        case StopCertified(data=stop):
            return f"The stop was certified, with {stop.found:,} positives found."
        case StopAdvised(data=advice):
            return f"A stop was advised, with {advice.found:,} positives found."
        case StopWithdrawn(data=withdrawn):
            return f"That stop was withdrawn. {withdrawn.why}"
    raise AssertionError("A gold sample's evidence holds no event of an audit.")
