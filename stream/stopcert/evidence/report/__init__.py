"""The report: one page of HTML, in counts alone, from a verification that did not fail."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import count

from jinja2 import Environment, PackageLoader, StrictUndefined

from stopcert.core.escapes import escaped
from stopcert.core.fold import stop_ranks
from stopcert.core.matter import Seal
from stopcert.core.rules import RULES
from stopcert.core.terms import percent
from stopcert.evidence.format.contents import Evidence, count_coded_relevant
from stopcert.evidence.verify import Replay, Verification
from stopcert.wire.certifications import (
    CertificationEvent,
    SampleRefused,
    SampleRegistered,
    StopAdvised,
    StopCertified,
    StopWithdrawn,
)

_TITLES = {"certified": "Certificate of recall", "advised": "Advice to stop: not a certificate"}

_Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Plot:
    """The plot of positives found against documents reviewed, in the units of the SVG's view box."""

    path: str
    x_ticks: list[tuple[float, int]]
    y_ticks: list[tuple[float, int]]
    required_y: float
    stop_x: float | None

    width = 680
    height = 250
    left = 62
    right = 650
    top = 14
    bottom = 204


def progress_plot(ranks: Sequence[int], end: int, positives: int, required: int, stop_rank: int | None) -> Plot:
    end = max(end, *ranks, stop_rank or 0, 1)

    def x(rank: int) -> float:
        return round(Plot.left + (Plot.right - Plot.left) * rank / end, 1)

    def y(found: int) -> float:
        return round(Plot.bottom - (Plot.bottom - Plot.top) * found / positives, 1)

    # Finds that fall on one point of the page make one step.
    steps = {x(rank): y(found) for found, rank in enumerate(sorted(ranks), start=1)}
    path = f"M{Plot.left} {Plot.bottom}" + "".join(f"H{at}V{to}" for at, to in steps.items()) + f"H{Plot.right}"
    return Plot(
        path=path,
        x_ticks=[(x(tick), tick) for tick in _ticks(end)],
        y_ticks=[(y(tick), tick) for tick in _ticks(positives)],
        required_y=y(required),
        stop_x=None if stop_rank is None else x(stop_rank),
    )


def _ticks(most: int) -> range:
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return range(0, most + 1, next(step for step in steps if most // step < 7))


def render(result: Verification) -> str:
    replayed = result.replayed
    assert replayed is not None
    seal, stop = replayed.matter.seal, replayed.stop
    claim, _, premises = replayed.summary().partition(". ")
    pages = Environment(
        loader=PackageLoader("stopcert.evidence", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    pages.filters["count"] = "{:,}".format
    return pages.get_template("report.html").render(
        title=_TITLES.get(result.verdict, "Review in progress: not a certificate"),
        certified=isinstance(stop, StopCertified),
        matter_id=replayed.matter.matter_id,
        claim=f"{claim}.",
        premises=premises,
        senses=replayed.senses,
        seal=seal,
        stop=stop,
        confidence=percent(seal.protocol.confidence) if seal else None,
        risk=percent(1 - seal.protocol.confidence) if seal else None,
        protocol=_protocol(replayed, seal) if seal else [],
        counts=_counts(replayed, seal),
        plot=_plot(replayed, seal) if seal else None,
        history=_history(replayed) if len(replayed.events) > 2 or replayed.evidence.about.closed else [],
        findings=result.findings,
        command=_command(result, replayed),
        digests=_digests(replayed),
        pseudonymous=result.pseudonymous,
        release=version("stopcert"),
    )


def _shown(value: object) -> object:
    """Spells out control characters in every text of the page. What a macro returns is Markup, and is done already."""
    return escaped(value) if type(value) is str else value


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
    matter, stop_rank = replayed.matter, replayed.standing.stop_rank
    if seal.ranking and replayed.sealed and replayed.sealed.sample.ranking:
        ranks, end = list(replayed.sealed.sample.ranking.ranks), seal.population.size or 0
    elif replayed.evidence.about.ordered:
        ranks = stop_ranks(matter, seal)
        end = matter.documents.counts.reviewed
    else:
        return None
    return progress_plot(ranks, end, seal.positives, seal.plan.required, stop_rank)


def _command(result: Verification, replayed: Replay) -> str:
    """Returns the command that verifies this evidence, with fixed file names so that it is safe in any shell."""
    sealed, words = replayed.sealed, ["stopcert verify evidence.json"]
    if result.signed:
        words.append("--key signer.pub")
    if any(event.signature for event in replayed.evidence.events):
        words.append("--service-key service.pub")
    if sealed and sealed.protocol:
        words.append("--protocol protocol.json")
    if sealed and not result.pseudonymous:
        words.append("--population population.csv" + (" --ranking ranking.csv" if sealed.sample.ranking else ""))
    return " ".join(words)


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
