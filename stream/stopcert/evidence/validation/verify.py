"""A validation's evidence, and its verification: the draw is made again, and so is the arithmetic.

It is evidence of version 2 whose method is "validation", so that an earlier release asks to be upgraded.
"""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import asdict, replace

from stopcert.core.errors import BadInputError
from stopcert.core.terms import checked_proportion
from stopcert.evidence.audit.record import Head
from stopcert.evidence.format import signing
from stopcert.evidence.format.codec import FORMAT, DamagedError
from stopcert.evidence.storing import write_file
from stopcert.evidence.validation.record import Record, decode, encode
from stopcert.evidence.validation.result import USUAL, Result, rounded_down
from stopcert.evidence.verify import Supplied, Verification, _payload, cheats, papers
from stopcert.evidence.verify.findings import Findings

HEAD = {"format": FORMAT, "version": 2, "method": "validation"}


class Stated(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The result, as the maker states it."""

    bounds: list[int]
    recall_lower: Decimal
    joint_confidence: Decimal | None
    target_proved: bool

    @classmethod
    def of(cls, result: Result) -> "Stated":
        return cls(result.bounds, rounded_down(result.lower), result.joint_confidence, result.target_proved)


class ValidationEvidence(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # Which of the record's validations it is about.
    number: Annotated[int, msgspec.Meta(ge=1)]
    target: Decimal
    confidence: Decimal
    result: Stated
    # The sampled documents that the expert coded relevant.
    relevant: list[str]
    record: Record

    def __post_init__(self) -> None:
        checked_proportion(self.target)
        checked_proportion(self.confidence)
        if self.number > len(self.record.validations):
            raise ValueError("there is no validation of that number")


@dataclass(frozen=True)
class ValidationReplay:
    result: Result
    digest: str

    @property
    def matter_id(self) -> str:
        return self.result.record.matter_id

    def summary(self) -> str:
        return f"{self.result.claim()} {self.result.against_target()}"


@dataclass
class ValidationVerification:
    findings: Findings
    signed: bool
    replayed: ValidationReplay | None = None

    @property
    def verdict(self) -> Literal["certified", "not_proved", "failed"]:
        if self.findings.failures or self.replayed is None:
            return "failed"
        return "certified" if self.replayed.result.target_proved else "not_proved"


def evidence_of(result: Result) -> ValidationEvidence:
    """Of the matter's other validations, it keeps the terms and the counts, and names no document."""
    validations = list(result.record.validations)
    for number, each in result.others:
        validations[number - 1] = replace(each, sample=[], strata=[replace(one, ids=None) for one in each.strata])
    record = replace(result.record, validations=validations)
    stated = Stated.of(result)
    return ValidationEvidence(result.number, result.target, result.confidence, stated, sorted(result.relevant), record)


def write_evidence(evidence: ValidationEvidence, out: Path, key: Ed25519PrivateKey | None) -> str:
    """Writes the file, signed if a key is given, and returns its digest."""
    data, digest = encode(HEAD, evidence)
    write_file(out, signing.envelop(key, data) if key else data)
    return digest


def verify_validation(path: Path, supplied: Supplied) -> ValidationVerification | None:
    """Makes every check, or returns None if the file is other evidence."""
    opened = Verification()
    try:
        data = _payload(path, supplied.keys, opened)
        if msgspec.json.decode(data, type=Head).method != HEAD["method"]:
            return None
    except (DamagedError, msgspec.DecodeError, RecursionError):
        return None
    verified = ValidationVerification(opened.findings, opened.signed)
    findings = verified.findings
    try:
        evidence, digest = decode(data, HEAD, ValidationEvidence)
        result = _replayed(evidence)
    except DamagedError as damage:
        for fault in damage.faults:
            findings.fail("items", fault)
        return verified
    verified.replayed = ValidationReplay(result, digest)
    findings.prove("items", "The file's contents match its digest.")
    findings.prove("arithmetic", "The stated bounds follow from the strata's sizes and the expert's codes.")
    _check_draw(result, supplied, findings)
    _check_population(result, supplied, findings)
    of_sample = supplied.protocols or supplied.commitments or supplied.receipts or supplied.ranking
    if of_sample or supplied.service_keys or supplied.pseudonyms or supplied.sizes:
        findings.warn(
            "unused",
            "A validation is checked only by --key, --population, --frame and --their-seed, so the rest is unused.",
        )
    for check, text in result.warnings():
        findings.warn(check, text)
    if result.others:
        findings.warn("looks", " ".join(["This is not the matter's only validation.", *result.history()]))
    findings.trust("strata", "The stratum coded relevant is what was produced, or withheld as privileged.")
    findings.trust(
        "expert",
        "The expert coded every sampled document with equal care, blind to its stratum and its earlier code, and "
        "these are the codes as first given.",
    )
    fixed = result.validation.confidence is not None
    cheats.list_validation_cheats(
        findings, usual_confidence=result.confidence == USUAL.confidence, fixed_confidence=fixed
    )
    if not findings.rules_out("discarding"):
        findings.trust("looks", "No other validation of this matter was drawn and left out.")
    return verified


def _replayed(evidence: ValidationEvidence) -> Result:
    if faults := list(evidence.record.faults(evidence.number)):
        raise DamagedError(faults)
    result = Result(evidence.record, evidence.number, set(evidence.relevant), evidence.target, evidence.confidence)
    if not result.relevant <= dict(result.validation.sample).keys():
        raise DamagedError(["A document that is listed as relevant is not in the sample."])
    if result.validation.confidence not in (None, result.confidence):
        raise DamagedError(["The confidence is not the one that was fixed before the draw."])
    ours = asdict(Stated.of(result))
    if faults := [
        f"The result's {name} is {theirs}, and the counts give {ours[name]}."
        for name, theirs in asdict(evidence.result).items()
        if str(theirs) != str(ours[name])
    ]:
        raise DamagedError(faults)
    return result


def _check_draw(result: Result, supplied: Supplied, findings: Findings) -> None:
    validation, frames, seeds = result.validation, supplied.frames, supplied.their_seeds
    if frames and seeds and len(frames) != len(seeds):
        raise BadInputError("Give --frame and --their-seed once for each validation, in one order.")
    # A seed that was given for an earlier frame was known before this one.
    pairs = set(zip(frames, seeds, strict=False))
    if frames and validation.frame not in frames:
        findings.fail("frame", f"The sample was drawn from the frame {validation.frame}, which is not yours.")
    elif validation.seed in seeds and any(seed == validation.seed and at != validation.frame for at, seed in pairs):
        findings.fail("frame", "The sample was drawn by a seed that you gave for another frame.")
    if seeds and validation.seed not in seeds:
        findings.fail("seed", "The sample was not drawn by your seed.")
    recorded = {(each.frame, each.seed) for each in result.record.validations}
    unused = pairs - recorded if pairs else set(seeds) - {seed for _, seed in recorded}
    papers.warn_of_unused_seeds(len(unused), "validation", findings)
    if validation.source == "platform":
        findings.warn(
            "draw",
            "A platform drew this sample, so nobody can redraw it. That it is random within each stratum, and the "
            "strata's sizes, rest on the maker's word.",
        )
        return
    findings.prove("draw", f"The seed draws exactly these {len(validation.sample):,} documents from the strata.")
    if pairs:
        findings.prove(
            "seed",
            "The frame and the seed are yours. If you chose the seed after you had the frame, the maker could not "
            "choose the sample.",
        )
    elif validation.source == "given_seed":
        findings.trust(
            "seed",
            "The seed was chosen after the frame was fixed, and no other was tried. If you chose it, give --frame and "
            "--their-seed.",
        )
    else:
        findings.trust(
            "seed",
            "Only one seed was tried. It was made on the maker's side: a seed from the other side would rule that out.",
        )


def _check_population(result: Result, supplied: Supplied, findings: Findings) -> None:
    if not supplied.populations:
        findings.trust("population", "The strata hold every document of the collection (give --population).")
        return
    validation, size = result.validation, result.population_size
    listed = {each for population in supplied.populations for each in population.ids}
    if validation.source == "platform":
        matches = len(listed) == size and listed >= dict(validation.sample).keys()
        proof = "Your population list holds the sample, and as many documents as the strata."
    else:
        *reviewable, culled = (stratum.ids or [] for stratum in validation.strata)
        matches = listed.difference(culled) == set().union(*reviewable)
        unlisted = len(set(culled) - listed)
        proof = "The strata hold exactly the documents of your population list" + (
            f", and {unlisted:,} culled ones that it leaves out." if unlisted else "."
        )
    if matches:
        findings.prove("population", proof)
    else:
        findings.fail("population", f"Your {len(listed):,} documents are not the {size:,} that the strata hold.")
