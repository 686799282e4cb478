"""Checks each sample against its digest, its seed, its population and its protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

from stopcert.core.errors import BadInputError
from stopcert.core.sample import draw, ids_digest, rank_positives, sample_digest
from stopcert.core.terms import TERMS
from stopcert.evidence.format.contents import Evidence, FiledSample
from stopcert.evidence.format.protocol import Commitment, SealedProtocol, differences, first_few
from stopcert.evidence.verify.findings import Findings
from stopcert.files.guards.blindness import sign_of_growth


@dataclass(frozen=True)
class PopulationList:
    """A population list that the verifier supplies."""

    name: str
    ids: Sequence[str]
    digest: str

    @classmethod
    def of(cls, name: str, ids: Sequence[str]) -> "PopulationList":
        return cls(name, ids, ids_digest(ids))

    def fits(self, filed: FiledSample) -> bool:
        stated = filed.population_digest
        # A registration may describe its population in words of its own.
        comparable = stated is not None and stated.startswith("sha256:")
        return (not comparable or stated == self.digest) and filed.sample.population.size in (None, len(self.ids))


def term_breaches(filed: FiledSample, paper: SealedProtocol | Commitment, noun: str) -> list[str]:
    """Lists the ways in which a sample departs from a paper's terms, population and ranking."""
    sample = filed.sample
    pairs = [(term.name, getattr(sample.protocol, term.name)) for term in TERMS]
    stated = [
        ("population_size", sample.population.size or filed.population_size),
        ("population_digest", sample.population.digest or filed.population_digest),
    ]
    pairs += [each for each in stated if each[1] is not None]
    if paper.ranking_digest:
        pairs.append(("ranking_digest", sample.ranking and sample.ranking.digest))
    return [
        f"the sample's {name} is {ours}, and the {noun}'s is {getattr(paper, name)}"
        for name, ours in pairs
        if ours != getattr(paper, name)
    ]


def breaches(filed: FiledSample, protocol: SealedProtocol, *, real_ids: bool = True) -> list[str]:
    """Lists the ways in which a sample departs from a protocol."""
    faults = term_breaches(filed, protocol, "protocol")
    if (size := len(filed.ids) if filed.is_whole else filed.sample.size) not in (None, protocol.size):
        faults.append(f"the sample's size is {size}, and the protocol's is {protocol.size}")
    if not faults and real_ids and filed.is_whole and not protocol.drew(filed.ids):
        faults.append("the sample's documents are not those that the protocol sealed")
    return faults


def check_samples(
    evidence: Evidence, sealed: int | None, populations: Sequence[PopulationList], findings: Findings
) -> PopulationList | None:
    """Checks every sample, and returns the population of the one that stands, if it was supplied."""
    real_ids = evidence.about.pseudonyms is None
    for listed in populations:
        if not any(listed.fits(filed) for filed in evidence.samples):
            findings.fail(
                "population",
                f"{listed.name} ({len(listed.ids):,} documents, {listed.digest}) is not the population that any sample "
                "here names: a document was added, dropped or changed.",
            )
    result = None
    for place, filed in enumerate(evidence.samples):
        # What cannot be checked of an earlier sample does not bear on the claim.
        kept = findings if place == sealed else Findings(failures=findings.failures)
        population = next((listed for listed in populations if listed.fits(filed)), None)
        if place != sealed:
            # It may have been refused or superseded for being the wrong file, so it is held only to what it claims.
            if filed.hidden:
                continue
            population = population if filed.seed else None
        name = f"Sample {place + 1} ({filed.registration.sample_id!r})"
        _check_digest(filed, name, real_ids, kept)
        _check_protocol(filed, name, real_ids, kept)
        _redraw(filed, name, population, real_ids, kept)
        result = population if place == sealed else result
    return result if real_ids else None


def check_ranking(
    filed: FiledSample, ranked_ids: Sequence[str] | None, population: PopulationList | None, findings: Findings
) -> None:
    recorded = filed.sample.ranking
    if recorded is None:
        if ranked_ids is not None:
            findings.fail("ranking", "You gave a ranking, but the sample was not registered for a cutoff on one.")
        return
    if not (filed.protocol and filed.protocol.ranking_digest):
        findings.warn(
            "ranking_unsealed",
            "No protocol in the evidence holds the ranking's digest, so the ranking may have been made or chosen "
            "after the sample was coded. That would void the claim.",
        )
    if ranked_ids is None:
        findings.trust("ranking", "The positives' ranks are their places in the ranking (check them with --ranking).")
        return
    try:
        ranking = rank_positives(ranked_ids, filed.sample.positive_ids)
    except BadInputError as problem:
        findings.fail("ranking", str(problem))
        return
    moved = [
        each for each, a, b in zip(filed.sample.positive_ids, recorded.ranks, ranking.ranks, strict=True) if a != b
    ]
    if ranking.digest != recorded.digest:
        findings.fail("ranking", f"Your ranking ({ranking.digest}) is not the one in the evidence ({recorded.digest}).")
    elif moved:
        findings.fail("ranking", f"The rank of {first_few(moved)} is not its place in the ranking.")
    elif population and ids_digest(ranked_ids) != population.digest:
        findings.fail(
            "ranking", f"The ranking does not list the population: {differences(population.ids, ranked_ids)}."
        )
    else:
        findings.prove("ranking", "The ranking is the one in the evidence, and gives each positive the rank recorded.")


def _check_digest(filed: FiledSample, name: str, real_ids: bool, findings: Findings) -> None:
    if not real_ids:
        findings.trust(
            "pseudonyms",
            "Each pseudonym stands for one document, and those in the sample for the documents that were sealed "
            "(whoever holds the key can check it with --pseudonyms and --population).",
        )
    elif filed.sample.seed not in (None, filed.seed):
        findings.fail("sample_digest", f"{name} was registered with another seed than the one given for it.")
    elif sample_digest(filed.sample) == filed.registration.digest:
        findings.prove("sample_digest", "The sample's documents, codes and terms give the digest that the events name.")
    else:
        findings.fail("sample_digest", f"{name} does not give its digest: a document, a code or a term was changed.")


def _check_protocol(filed: FiledSample, name: str, real_ids: bool, findings: Findings) -> None:
    if filed.protocol is None:
        return
    faults = breaches(filed, filed.protocol, real_ids=real_ids)
    seeded = real_ids and filed.seed is not None
    if seeded and not filed.protocol.has_seed(filed.seed or ""):
        faults.append("the seed is not the one whose hash the protocol holds")
    if faults:
        findings.fail("protocol", f"{name} breaks its protocol: {'; '.join(faults)}.")
    else:
        also = (", documents" if real_ids and filed.is_whole else "") + (", seed" if seeded else "")
        findings.prove("protocol", f"The sample has the terms{also} and size that the protocol in the file sealed.")


def _redraw(
    filed: FiledSample, name: str, population: PopulationList | None, real_ids: bool, findings: Findings
) -> None:
    size = filed.size
    if real_ids and population and (outside := sorted(set(filed.ids).difference(population.ids))):
        findings.fail("draw", f"{name} has {len(outside):,} outside the population: {first_few(outside)}.")
    elif not (real_ids and population and filed.seed and size):
        reasons = (
            (filed.seed, "the evidence has no seed"),
            (size, "the evidence does not give its size"),
            (real_ids, "its ids and its seed are hidden"),
            (population, "give --population to redraw it"),
        )
        why = next(reason for holds, reason in reasons if not holds)
        findings.trust("draw", f"The sample is a simple random sample of the population ({why}).")
        if filed.seed is None:
            findings.warn(
                "no_seed",
                "The evidence has no seed, so nothing shows that the sample is random. It may have been picked by "
                "hand, which would void the claim. Ask for evidence that has the seed.",
            )
        whole = real_ids and filed.is_whole and filed.sample.negative_ids
        if whole and population and (sign := sign_of_growth(filed.ids, sorted(population.ids))):
            findings.warn(
                "draw", f"The sample seems to come from part of the population, which voids the claim. {sign}"
            )
    else:
        drawn = draw(population.ids, filed.seed, size)
        listed = set(filed.ids)
        if wrong := differences(drawn if filed.is_whole else [each for each in drawn if each in listed], filed.ids):
            findings.fail("draw", f"{name} is not what its seed draws from the population: {wrong}.")
            return
        what = f"exactly the sample's {size:,} documents" if filed.is_whole else f"{size:,} that include every positive"
        findings.prove("draw", f"From the list of {len(population.ids):,} documents, the seed draws {what}.")
