"""What sound evidence can still give cause to doubt, and what no evidence can show."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stopcert.core.entries import NOT_RELEVANT, RELEVANT, Acknowledged, Decisions
from stopcert.core.gaps import describe
from stopcert.core.matter import Matter
from stopcert.evidence.format.contents import Evidence, FiledSample, count_coded_relevant
from stopcert.evidence.verify.findings import Findings
from stopcert.evidence.verify.sample import PopulationList
from stopcert.evidence.verify.senses import Senses
from stopcert.files.guards.blindness import sign_of_leak
from stopcert.wire.certifications import CertificationEvent, SampleRefused, StopWithdrawn
from stopcert.wire.times import from_micros

# The chance that a blind review is warned of.
FALSE_ALARM = 0.01
# Each test's share of it. The rest is a margin: both are a little off for a sample drawn until it has enough positives.
_SHARE = 0.4

# How much likelier than its share a leaked document may be to come next.
_ODDS = (1.5, 2, 3, 5, 10, 100)

# The chance that a blind review has a run of sampled documents that is warned of. It comes out of that margin.
_RUN_ALARM = 1e-4

# How far down a ranking its test looks, which bounds the memory that a stated rank can claim.
_TOP_RANKS = 10**6


@dataclass(frozen=True)
class Timing:
    """The leak test's result. Each chance is that of a blind review looking as bad, or None if it cannot be known."""

    relevant: int
    sampled: int
    order_chance: float | None
    share_chance: float | None

    @property
    def tested(self) -> bool:
        return self.order_chance is not None or self.share_chance is not None

    @property
    def chance(self) -> float:
        return min(1.0, *(each / _SHARE for each in (self.order_chance, self.share_chance, 1) if each is not None))

    @property
    def looks_leaked(self) -> bool:
        return self.chance <= FALSE_ALARM


def coded_in_order(decisions: Decisions, codes: Container[int], population: Container[str] | None) -> list[str]:
    """Lists the documents that ever had one of the codes, by review time, as a backfill may arrive in any order."""
    places = [at for at, code in enumerate(decisions.codes) if code in codes]
    ids = dict.fromkeys(decisions.document_ids[at] for at in sorted(places, key=decisions.times.__getitem__))
    return [each for each in ids if population is None or each in population]


def timing(sampled: Sequence[bool], ordered: bool, sample_size: int | None, population_size: int | None) -> Timing:
    """Tests whether the review reached the sample sooner than chance allows, as it does when the sample has leaked.

    `sampled` says of each document, in the order in which the review first coded them relevant, whether it is in the
    sample. A blind review cannot tell, so the sampled ones fall at random. All sampled documents count, not only the
    positives: the sample's coder may well agree with the review more often on the clear cases that come early.
    """
    marks = np.asarray(sampled, dtype=bool)
    total, count = len(marks), int(marks.sum())
    order = _order_chance(marks) if ordered and 0 < count < total else None
    share = None
    if sample_size and population_size and 0 < total <= population_size and count <= sample_size < population_size:
        share = _share_chance(marks, sample_size, population_size)
    return Timing(total, count, order, share)


def _order_chance(marks: np.ndarray) -> float:
    """Makes a one-sided rank-sum test. The normal curve has the heavier tails, so it errs towards silence."""
    total, count = len(marks), int(marks.sum())
    shortfall = count * (total - 1) / 2 - float(np.flatnonzero(marks).sum())
    spread = math.sqrt(count * (total - count) * (total + 1) / 12)
    return math.erfc((shortfall - 0.5) / spread / math.sqrt(2)) / 2


def _share_chance(marks: np.ndarray, sample_size: int, population_size: int) -> float:
    """Tests the sample's share of the finds, which shows a review that read the sample and little else.

    Given the past, the next document of a blind review is sampled with a known chance, so the likelihood ratio of any
    other odds is a martingale. By Ville's inequality it ever reaches x with a chance of at most 1/x, wherever the
    review stops.
    """
    before = np.cumsum(marks) - marks
    chance = np.minimum((sample_size - before) / (population_size - np.arange(len(marks))), 1)
    ratios = np.full(len(marks), -np.inf)
    for odds in _ODDS:
        ratios = np.logaddexp(ratios, np.cumsum(marks * math.log(odds) - np.log1p(chance * (odds - 1))))
    return math.exp(-max(0.0, float(ratios.max()) - math.log(len(_ODDS))))


def unlikely_run(sampled: Iterable[bool], sample_size: int, population_size: int) -> int | None:
    """Returns the longest run of sampled documents, if it is too long for a blind review.

    In an order that ignores the sample, a run may start at any of N places, each with a chance of at most (n/N)^length.
    """
    length = max((sum(run) for is_sampled, run in groupby(sampled) if is_sampled), default=0)
    return length if population_size * (sample_size / population_size) ** length <= _RUN_ALARM else None


def _check_ranks(ranks: Sequence[int], sample_size: int, population_size: int, findings: Findings) -> None:
    """Tests whether the top of a ranking holds too much of the sample. Counting only positives errs towards silence."""
    marks = np.zeros(min(max(ranks), _TOP_RANKS), dtype=bool)
    marks[[rank - 1 for rank in ranks if rank <= len(marks)]] = True
    if _share_chance(marks, sample_size, population_size) <= FALSE_ALARM * _SHARE:
        middle = sorted(ranks)[len(ranks) // 2]
        findings.warn(
            "leak",
            f"The ranking seems to have been built from the sample, which voids the claim. Its first {middle:,} "
            f"documents hold {len(ranks) // 2 + 1:,} of the sample's positives, though the sample is only "
            f"{sample_size:,} of all {population_size:,} documents.",
        )


def check_timing(evidence: Evidence, filed: FiledSample, population: PopulationList | None, findings: Findings) -> None:
    members, sampled = set(population.ids) if population else None, set(filed.ids)
    if members is not None and (outside := len(set(evidence.decisions.effective().document_ids) - members)):
        findings.warn(
            "outside_population",
            f"Reviewed documents that are not in the population: {outside:,}. The claim says nothing of documents "
            "that the sample could not have drawn.",
        )
    size = len(sampled) if filed.is_whole else filed.sample.size
    population_size = len(members) if members else filed.population_size
    relevant = [each in sampled for each in coded_in_order(evidence.decisions, {RELEVANT}, members)]
    result = timing(relevant, evidence.about.ordered, size, population_size)
    if result.looks_leaked:
        chance = "under 1 in a million" if result.chance < 1e-6 else f"about 1 in {1 / result.chance:,.0f}"
        findings.warn(
            "leak",
            f"The sample may have leaked: its positives were found sooner than the other relevant documents, by more "
            f"than chance allows. Of the {result.relevant:,} documents that the review coded relevant, "
            f"{result.sampled:,} are sampled; a blind review finds so many so early with a chance of {chance}. "
            "Ask who and what could see the sample, and whether documents were added after the draw.",
        )
    tested = result.tested
    if size and population_size and size < population_size and not result.looks_leaked:
        if (ranking := filed.sample.ranking) and ranking.ranks and max(ranking.ranks) <= population_size:
            tested = True
            _check_ranks(ranking.ranks, size, population_size, findings)
        elif evidence.about.ordered:
            read = (each in sampled for each in coded_in_order(evidence.decisions, {RELEVANT, NOT_RELEVANT}, members))
            for marks, verb in ((read, "coded"), (relevant, "coded relevant")):
                if run := unlikely_run(marks, size, population_size):
                    findings.warn(
                        "leak",
                        f"The sample may have leaked: {run:,} documents in a row that the review {verb} are all "
                        f"sampled, though the sample is only {size:,} of {population_size:,} documents. Ask who and "
                        "what could see the sample, and whether its coding was added to the decisions.",
                    )
                    break
    seen = "Nothing here can test it."
    if tested:
        leaked = findings.warns("leak")
        outcome = "casts doubt on this" if leaked else "finds nothing amiss, but can miss a small breach"
        seen = f"A test of when it was found, at the {FALSE_ALARM:.0%} level, {outcome}."
    kept_from = "ranking" if filed.sample.ranking else "review"
    findings.trust("blindness", f"The sample was blind: no person or model behind the {kept_from} knew of it. {seen}")


def check_sample_coding(evidence: Evidence, filed: FiledSample, matter: Matter, findings: Findings) -> None:
    """Warns if the sample's own coding seems to be among the decisions. `check` refuses that; the service cannot."""
    sample = filed.sample
    if sample.ranking or not sample.negative_ids or not filed.is_whole:
        return
    sign = sign_of_leak(
        matter.documents,
        sample.positive_ids,
        sample.negative_ids,
        coded_relevant=count_coded_relevant(evidence, matter),
        population_size=filed.population_size,
        stop_rank=matter.issued.stop_rank if matter.issued and evidence.about.ordered else None,
    )
    if sign:
        findings.warn(
            "sample_coding", f"The sample's own coding seems to be among the decisions, which voids the claim. {sign}"
        )


def check_senses(senses: Senses, findings: Findings) -> None:
    """Says whether the stop rests on positives that the review coded not relevant, which anyone can do unread."""
    reviewed, coded = senses.reviewed, senses.coded_relevant
    if coded >= senses.required:
        findings.prove("coded_relevant", f"{coded:,} positives are coded relevant, which alone meets the rule.")
    elif senses.found_when == "reviewed" and reviewed >= senses.required:
        findings.warn(
            "mostly_not_relevant" if 2 * coded < reviewed else "not_relevant",
            f"The stop rests on positives that the review coded not relevant: of the {reviewed:,} that count as "
            f"reviewed, only {coded:,} are coded relevant, and {senses.required:,} are required. Documents coded not "
            "relevant are not produced. If nobody read them, the claim is void.",
        )


def warn_of_mass_edits(bursts: Mapping[int, int], findings: Findings) -> None:
    if bursts:
        more = f" In all, {len(bursts):,} such bursts hold {sum(bursts.values()):,}." if len(bursts) > 1 else ""
        findings.warn(
            "one_instant",
            f"{max(bursts.values()):,} decisions were made in one instant.{more} A mass edit, an import or an export "
            "with no times would explain that. Ask whether anyone read those documents.",
        )


def check_history(evidence: Evidence, matter: Matter, events: Sequence[CertificationEvent], findings: Findings) -> None:
    seal = matter.seal
    counts = {
        "superseded": (
            len(seal.superseded) if seal else 0,
            "Earlier samples that were superseded: {}. The evidence holds each, with the reason given.",
        ),
        "refused": (
            sum(isinstance(event, SampleRefused) for event in events),
            "Registrations that were refused: {}. The evidence holds each.",
        ),
        "withdrawn": (
            sum(isinstance(event, StopWithdrawn) for event in events),
            "Earlier stops that were withdrawn: {}.",
        ),
        "reversals": (
            matter.documents.reversals(seal.protocol.found_when) if seal and not seal.ranking else 0,
            "Documents that counted as found and were then cleared or recoded: {}. The claim assumes that this did "
            "not befall a relevant document while the sample was registered.",
        ),
        "dead_letters": (
            evidence.about.dead_letters,
            "Records of this matter that the service could not read: {}. One may have overturned a decision.",
        ),
    }
    for check, (count, text) in counts.items():
        if count:
            findings.warn(check, text.format(f"{count:,}"))
    if overflow := matter.overflow():
        findings.warn("population_size", overflow)
    for warning in matter.left_out:
        findings.warn("population_list", warning)
    if left_out := matter.sequence - len(events):
        findings.warn("refused", f"Events left out, as refusals of a population's list or of an audit: {left_out:,}.")


def check_losses(evidence: Evidence, matter: Matter, findings: Findings) -> None:
    for entry in (note.entry for note in evidence.notes):
        if isinstance(entry, Acknowledged):
            findings.warn(
                "lost_input",
                f"Input was lost: {'; '.join(map(describe, entry.losses))}. It may have overturned a decision. "
                f"The loss was acknowledged on {from_micros(entry.time).date()}, with the reason "
                f"“{evidence.without_ids(entry.reason)}”",
            )
    for loss in matter.losses.unacknowledged.values():
        findings.warn(
            "lost_input",
            f"Input was lost: {describe(loss)}. It may have overturned a decision, and nobody has acknowledged it.",
        )


def list_the_unprovable(evidence: Evidence, findings: Findings) -> None:
    struck = "" if findings.rules_out("recoding") else ", and no positive was struck out"
    findings.trust("coding", f"The coding was honest: the sample was coded with care{struck}.")
    if not findings.rules_out("seed_picking"):
        findings.trust("seed_choice", "The seed was not picked from several, and no other sample was left out.")
    findings.trust("population", "The population holds every document that the review was meant to cover.")
    if evidence.decisions.codes:
        findings.trust("decisions", "The decisions are the review's own, and none is left out or came later.")
