"""Holds the evidence to what the verifier was sent, or sent, along the way: commitments, seeds, protocols, receipts."""

from collections.abc import Sequence
from dataclasses import dataclass

from stopcert.core.sample import draw
from stopcert.evidence.format.contents import FiledSample
from stopcert.evidence.format.protocol import Commitment, Receipt, SealedProtocol, own_half
from stopcert.evidence.verify.findings import Findings
from stopcert.evidence.verify.sample import PopulationList, breaches, term_breaches

# All that differs between two sizes of one draw.
_SIZED = ("size", "draw_hash")


@dataclass(frozen=True)
class Samples:
    """Every sample of the evidence, and the one that stands."""

    all: Sequence[FiledSample]
    standing: FiledSample
    real_ids: bool

    def seed_of(self, filed: FiledSample) -> str | None:
        return filed.seed if self.real_ids else None

    def outgrew(self, paper: SealedProtocol | Commitment) -> bool:
        """Whether the paper is of a smaller population than the one that stands, and of none that is here."""
        listed = any(filed.population_digest == paper.population_digest for filed in self.all)
        return not listed and paper.population_size < (self.standing.population_size or 0)


def check_protocols(samples: Samples, copies: Sequence[SealedProtocol], findings: Findings) -> None:
    standing = samples.standing
    _check_fresh_seed(samples, copies, findings)
    if not copies:
        held = "The protocol here is the one exchanged beforehand (check it with --protocol)."
        unsealed = "The rule, target and confidence were not chosen after seeing the result (no protocol was sealed)."
        findings.trust("protocol_copy", held if standing.protocol else unsealed)
        return
    followed, failed = any(not _copy_faults(standing, copy, samples) for copy in copies), len(findings.failures)
    for copy in copies:
        if not all(_copy_faults(filed, copy, samples) for filed in samples.all):
            continue
        if any(_extends(other, copy) for other in copies):
            _warn_of_extension(copy.size, findings)
        elif followed and samples.outgrew(copy):
            _warn_of_earlier_population(copy, findings)
        else:
            faults = "; ".join(_copy_faults(standing, copy, samples))
            findings.fail("protocol_copy", f"Your copy of the protocol fits no sample here: {faults}.")
    if followed:
        findings.prove(
            "protocol_copy", "The sample follows the copy of the protocol that was supplied apart from the file."
        )
    elif len(findings.failures) == failed:
        findings.fail("protocol_copy", "Your copy of the protocol is that of a sample that no longer stands.")


def _copy_faults(filed: FiledSample, copy: SealedProtocol, samples: Samples) -> list[str]:
    if filed.protocol is None:
        seed = samples.seed_of(filed)
        wrong_seed = seed is not None and not copy.has_seed(seed)
        faults = breaches(filed, copy, real_ids=samples.real_ids)
        return faults + ["the seed is not the one whose hash it holds"] * wrong_seed
    return [
        f"its {name} is {value}, and that in the evidence is {getattr(filed.protocol, name)}"
        for name, value in copy
        if value != getattr(filed.protocol, name) and not (_tops_up(filed, copy) and name in _SIZED)
    ]


def _tops_up(filed: FiledSample, paper: SealedProtocol | Commitment) -> bool:
    """Whether the sample has the count that the paper plans for a top-up, which goes on with the same draw."""
    if paper.top_up_size is not None:
        return paper.top_up_size == filed.size
    return paper.top_up_positives == len(filed.sample.positive_ids)


def _extends(larger: SealedProtocol, copy: SealedProtocol) -> bool:
    return larger.size > copy.size and all(value == getattr(larger, name) for name, value in copy if name not in _SIZED)


def _warn_of_extension(size: int, findings: Findings) -> None:
    _warn_once(
        findings,
        "extended",
        f"The sample was first sealed at {size:,} documents, and then extended with no plan. That voids "
        "the claim if anyone had by then seen how many positives the review had found. Ask when it was done.",
    )


def _warn_of_earlier_population(paper: SealedProtocol | Commitment, findings: Findings) -> None:
    _warn_once(
        findings,
        "left_out",
        f"You hold a paper for an earlier population of {paper.population_size:,} documents, whose sample is not in "
        "the evidence. If it was ever checked, it took a risk that the confidence here leaves out. Ask for evidence "
        "made with --supersedes.",
    )


def _warn_once(findings: Findings, check: str, text: str) -> None:
    if all(each.text != text for each in findings.warnings):
        findings.warn(check, text)


def _check_fresh_seed(samples: Samples, copies: Sequence[SealedProtocol], findings: Findings) -> None:
    seed, digest = samples.seed_of(samples.standing), samples.standing.population_digest
    protocols = [*copies, *(filed.protocol for filed in samples.all if filed.protocol)]
    if seed is not None and (
        any(each.seed == seed and each.population_digest not in (None, digest) for each in samples.all)
        or any(digest not in (None, each.population_digest) and each.has_seed(seed) for each in protocols)
    ):
        findings.warn(
            "seed_reused",
            "The seed also drew a sample from another population, so the two share documents. If that one was ever "
            "checked or disclosed, this one is not fresh, which voids the claim.",
        )


def check_seeds(
    samples: Samples, commitments: Sequence[Commitment], their_seeds: Sequence[str], findings: Findings
) -> tuple[str, str] | None:
    """Checks who made the seed. Returns the maker's part and the verifier's, if the verifier's is in it."""
    standing, seed = samples.standing, samples.seed_of(samples.standing)
    if commitments and not their_seeds:
        findings.trust("their_seed", "The seed is made of the committed one and yours (check it with --their-seed).")
    parts = None
    if their_seeds and standing.seed is None:
        findings.fail("their_seed", "The evidence has no seed, though you gave yours. Ask for evidence that has it.")
    elif their_seeds and seed is None:
        findings.trust("their_seed", "Your seed is in the one that drew the sample, which the pseudonyms hide.")
    elif their_seeds and seed is not None:
        halves = (("" if seed == theirs else own_half(seed, theirs), theirs) for theirs in their_seeds)
        parts = next(((own, theirs) for own, theirs in halves if own is not None), None)
        if parts is None:
            findings.fail("their_seed", f"The seed that you gave is no part of the sample's, which is {seed!r}.")
        elif parts[0]:
            findings.prove("their_seed", "The sample's seed ends with the one that the other side gave.")
        else:
            findings.prove("neutral_seed", "The sample's seed is, whole, the one that was given to this check.")
    if len(set(their_seeds)) > len(samples.all):
        findings.warn("left_out", "You gave more seeds than the evidence has samples. Ask what the others drew.")
    _check_commitments(samples, commitments, their_seeds, findings)
    return parts


def _check_commitments(
    samples: Samples, commitments: Sequence[Commitment], their_seeds: Sequence[str], findings: Findings
) -> None:
    def faults(filed: FiledSample, commitment: Commitment) -> list[str]:
        found, seed = term_breaches(filed, commitment, "commitment"), samples.seed_of(filed)
        if filed.population_digest is None or (filed.size or 0) < commitment.size:
            found.append(f"the sample is not shown to be {commitment.size:,} documents of its population")
        own = [half for theirs in their_seeds if seed and (half := own_half(seed, theirs))]
        if seed and (own or (their_seeds and filed is samples.standing)) and not any(map(commitment.has_seed, own)):
            found.append("the maker's part of the seed is not the one whose hash it holds")
        return found

    standing, failed = samples.standing, len(findings.failures)
    kept = next((each for each in commitments if not faults(standing, each)), None)
    for commitment in commitments:
        if not all(faults(filed, commitment) for filed in samples.all):
            continue
        if kept and samples.outgrew(commitment):
            _warn_of_earlier_population(commitment, findings)
        else:
            why = "; ".join(faults(standing, commitment))
            findings.fail("commitment", f"Your copy of the commitment fits no sample here: {why}.")
    if kept is None:
        if commitments and len(findings.failures) == failed:
            findings.fail("commitment", "Your copy of the commitment is that of a sample that no longer stands.")
        return
    if standing.size != kept.size and not _tops_up(standing, kept):
        _warn_of_extension(kept.size, findings)
    seed = ", and the maker's part of the seed" if findings.proves("their_seed") else ""
    findings.prove("commitment", f"The sample keeps to the commitment: its terms, its population{seed}.")
    if kept.ranking_digest:
        findings.prove("ranking_sealed", "The ranking's digest is the one in the commitment.")
    elif standing.sample.ranking:
        findings.warn(
            "ranking_late",
            "Your commitment holds no ranking, so this one was chosen when the maker could already know the sample. "
            "If it was built from the sample, the claim is void.",
        )


def check_receipts(
    samples: Samples, receipts: Sequence[Receipt], population: PopulationList | None, findings: Findings
) -> None:
    standing, seed = samples.standing, samples.seed_of(samples.standing)

    def fits(receipt: Receipt, positives: Sequence[str]) -> bool:
        return receipt.lists(positives) if samples.real_ids else receipt.positives == len(positives)

    for receipt in receipts:
        positives: Sequence[str] = standing.sample.positive_ids
        same_population = standing.population_digest in (None, receipt.population_digest)
        whole = same_population and standing.size in (None, receipt.size)
        first_look = same_population and receipt.size < (standing.size or 0)
        if first_look:
            if not (population and seed):
                findings.warn(
                    "unchecked_receipt",
                    f"Your receipt is for the sample's first {receipt.size:,} documents. To check it takes the seed, "
                    "the real ids and --population.",
                )
                continue
            positives = sorted(set(positives).intersection(draw(population.ids, seed, receipt.size)))
        earlier = any(filed is not standing and fits(receipt, filed.sample.positive_ids) for filed in samples.all)
        if not (whole or first_look):
            if not earlier:
                findings.warn(
                    "other_receipt",
                    f"Your receipt for {receipt.size:,} documents is of no sample here. Ask what became of that one.",
                )
        elif fits(receipt, positives):
            if whole and samples.real_ids:
                findings.prove("receipt", f"The sample's {len(positives):,} positives are those in the receipt.")
            elif whole:
                findings.trust("receipt", "The positives are those in the receipt. Pseudonyms show only their count.")
        elif earlier:
            findings.warn("recoded", "Your receipt is for a sample that was superseded by one with other positives.")
        else:
            findings.fail(
                "receipt",
                f"The sample's positives are not those in your receipt, which has {receipt.positives:,} where the "
                f"evidence has {len(positives):,}. The sample was recoded or replaced after the receipt was sent.",
            )


def warn_of_unused_seeds(count: int, draw: str, findings: Findings) -> None:
    """Warns of seeds that were given for an audit or a validation and drew nothing. `draw` is what one seed draws."""
    if count:
        findings.warn(
            "left_out",
            f"Seeds that you gave and that drew no {draw} here: {count:,}. If a {draw} was drawn and thrown away, the "
            "claim is void.",
        )
