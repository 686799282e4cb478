"""An audit's report: one page of HTML, in counts alone, with all that it takes to work out the bound again."""

from itertools import groupby

import numpy as np

from stopcert.core.audit.bound import BETS, UNIT, threshold
from stopcert.core.audit.claim import joint_confidence
from stopcert.core.terms import percent
from stopcert.evidence.audit.verify import AuditReplay, AuditVerification
from stopcert.evidence.report.command import Command
from stopcert.evidence.report.page import fill
from stopcert.wire.certifications import StopCertified, StopWithdrawn, decode_event

_SENSES = (
    "Recall as reviewed and recall as coded relevant are one figure here. An audit cannot see a relevant "
    "document that was read and coded not relevant: a validation can."
)

_Facts = list[tuple[str, str]]


def render(result: AuditVerification, command: Command) -> str:
    replayed = result.replayed
    assert replayed is not None
    about, bound, certified = replayed.evidence.about, replayed.bound, result.verdict == "certified"
    claim, _, premises = replayed.summary().partition(". ")
    confidence = joint_confidence(about.confidence, about.other_risk)
    useful = {
        "--key": result.signed,
        "--service-key": any(event.signature for event in replayed.evidence.events),
        "--population": not result.pseudonymous,
        "--audit": replayed.audit.rounds and about.source == "files",
        "--their-seed": any(each.seed_given for each in replayed.evidence.audit.rounds),
    }
    return fill(
        "audit/report.html",
        title="Certificate of recall" if certified else _without_certificate(replayed),
        certified=certified,
        matter_id=about.matter_id,
        claim=f"{claim}.",
        premises=premises,
        senses=_SENSES,
        confidence=percent(confidence),
        risk=percent(1 - confidence),
        terms=_terms(replayed),
        counts=_counts(replayed),
        rounds=_rounds(replayed),
        groups=[
            (_ranges(each.rounds), each.place or "", _exposure(each.exposure), each.found, each.unreviewed)
            for each in replayed.audit.groups(replayed.documents, bound.counted)
        ],
        bound=bound,
        sums=_sums(replayed),
        # In one exponent, so that a spreadsheet does not overflow with hundreds of hits.
        wealth=" + ".join(f"{weight}*EXP(h*LN({theta})+{1 - theta}*L)" for weight, theta in BETS),
        alpha=1 - about.confidence,
        findings=result.findings,
        command=command.text(),
        unchecked=command.lacks(useful),
        digests=_digests(replayed, hidden=result.pseudonymous),
        pseudonymous=result.pseudonymous,
    )


def _without_certificate(replayed: AuditReplay) -> str:
    """An audit's evidence does not say whether the matter is closed, so neither does its title."""
    events = (decode_event(each.text.encode()) for each in replayed.evidence.events)
    stops = [event for event in events if isinstance(event, StopCertified | StopWithdrawn)]
    withdrawn = stops and isinstance(stops[-1], StopWithdrawn) and stops[-1].data.cause != "sample_superseded"
    return "Stop withdrawn: not a certificate" if withdrawn else "Audit short of its target: not a certificate"


def _digests(replayed: AuditReplay, *, hidden: bool) -> _Facts:
    record = replayed.evidence.audit
    rows = [("Evidence", replayed.digest), *((f"Load {at}", load.digest) for at, load in enumerate(record.loads, 1))]
    for number, each in enumerate(record.rounds, 1):
        rows.append((f"Round {number}: frame", each.frame_digest))
        rows.append(
            (f"Round {number}: seed {'given' if each.seed_given else 'made'}", "hidden" if hidden else each.seed)
        )
    return rows


def _terms(replayed: AuditReplay) -> _Facts:
    about, loads = replayed.evidence.about, replayed.audit.loads
    rows = [
        ("Method", "Audit of the unreviewed"),
        ("Target recall", percent(about.target)),
        ("Confidence of the audit", percent(about.confidence)),
    ]
    if about.other_risk:
        rows.append(("Confidence, with a gold sample", percent(joint_confidence(about.confidence, about.other_risk))))
    rows.append(("Population", f"{replayed.bound.population:,} documents"))
    if len(loads) > 1:
        rows += [(f"Load {number}", f"{load.size:,} documents") for number, load in enumerate(loads, 1)]
    return [*rows, ("Recall is at least", f"{replayed.bound.recall:.2%}")]


def _counts(replayed: AuditReplay) -> _Facts:
    bound = replayed.bound
    counts = [
        ("Documents reviewed", bound.reviewed),
        ("Found: coded relevant", bound.found),
        ("Unreviewed", bound.unreviewed),
        ("Draws that count", bound.counted),
        ("Hits among them", bound.hits),
        ("Missed, at most", bound.most_missed),
    ]
    return [(name, f"{count:,}") for name, count in counts]


def _rounds(replayed: AuditReplay) -> list[tuple[object, ...]]:
    audit, start = replayed.audit, 0
    rows: list[tuple[object, ...]] = []
    hits = audit.outcomes(replayed.documents)[0]
    for each, counted in zip(audit.rounds, audit.counted_by_round(replayed.bound.counted), strict=True):
        hit_count = np.count_nonzero(hits[start : start + counted])
        gained = _exposure(int(each.exposures(counted)[-1]))
        rows.append((len(rows) + 1, each.load or "all", each.frame_size, each.size, counted, hit_count, gained))
        start += each.size
    return rows


def _sums(replayed: AuditReplay) -> _Facts:
    """Gives the hits to expect on either side of the threshold."""
    bound = replayed.bound

    def expected(missed: int) -> str:
        total = bound.found_exposure
        for exposure, count in bound.exposures:
            total, missed = total + exposure * min(count, missed), missed - min(count, missed)
        return f"{total / UNIT:.6f}"

    sides = range(bound.most_missed, min(bound.most_missed + 1, bound.unreviewed) + 1)
    return [
        (f"Threshold, with h = {bound.hits}", f"{threshold(bound.hits, bound.confidence):.6f}"),
        *((f"L, with m = {missed}", expected(missed)) for missed in sides),
        ("Recall is at least", f"{bound.found} / ({bound.found} + {bound.most_missed})"),
    ]


def _exposure(units: int) -> str:
    return f"{units // UNIT}.{units % UNIT:015}"


def _ranges(rounds: tuple[int, ...]) -> str:
    """Words round numbers so that no spreadsheet takes them for a date or a decimal."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(rounds), lambda pair: pair[1] - pair[0])]
    return " and ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or "none"
