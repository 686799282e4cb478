"""Verifies an evidence file, with nothing but the file and what the verifier supplies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Literal

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from stopcert.core.errors import BadInputError
from stopcert.core.mass_edits import unusual_mass_edits
from stopcert.core.matter import Matter, Standing
from stopcert.core.terms import percent
from stopcert.evidence.format import signing
from stopcert.evidence.format.codec import FORMAT, DamagedError, decode
from stopcert.evidence.format.contents import Evidence, FiledSample, replay
from stopcert.evidence.format.protocol import Commitment, Receipt, SealedProtocol
from stopcert.evidence.format.pseudonyms import PseudonymKey, restored
from stopcert.evidence.storing import read_bytes
from stopcert.evidence.verify import cautions, cheats, papers, sample
from stopcert.evidence.verify.findings import Findings, event_differences, kind_of
from stopcert.evidence.verify.senses import Senses
from stopcert.files.text import read_text
from stopcert.wire.certifications import CertificationEvent, StopAdvised, StopCertified

Verdict = Literal["certified", "advised", "not_stopped", "failed"]

_NAMES_ITSELF = re.compile(rb'stopcert[-.]evidence|"contents"')
_LARGE_BYTES, _END_BYTES = 64 * 2**20, 4096


@dataclass(frozen=True, kw_only=True)
class Supplied:
    """What the verifier holds apart from the evidence. Each item moves something from trust to proof."""

    keys: Sequence[Ed25519PublicKey] = ()
    service_keys: Sequence[Ed25519PublicKey] = ()
    populations: Sequence[sample.PopulationList] = ()
    protocols: Sequence[SealedProtocol] = ()
    commitments: Sequence[Commitment] = ()
    their_seeds: Sequence[str] = ()
    receipts: Sequence[Receipt] = ()
    # What an audit's round or a validation was to be drawn from, and a round's size, in the order of their_seeds.
    frames: Sequence[str] = ()
    sizes: Sequence[int] = ()
    ranking: Sequence[str] | None = None
    pseudonyms: PseudonymKey | None = None


@dataclass(frozen=True)
class Replay:
    """The evidence, with the matter and the events that folding it gives, whatever events the file records."""

    evidence: Evidence
    digest: str
    matter: Matter
    events: list[CertificationEvent]
    sealed: FiledSample | None

    @property
    def stop(self) -> StopCertified | StopAdvised | None:
        stops = (event for event in self.events if isinstance(event, StopCertified | StopAdvised))
        return next((stop for stop in stops if self.matter.issued and stop.id == self.matter.issued.event_id), None)

    @property
    def standing(self) -> Standing:
        stop_rank = self.stop.data.stop_rank if self.stop else None
        return replace(self.matter.standing(), stop_rank=stop_rank, dead_letters=self.evidence.about.dead_letters)

    @property
    def senses(self) -> Senses | None:
        return Senses.of(self.matter)

    def summary(self) -> str:
        """Says what is certified, or why nothing is."""
        stop, seal = self.stop, self.matter.seal
        if isinstance(stop, StopCertified):
            if (joint := stop.data.joint_confidence) is None:
                return stop.data.claim
            return f"{stop.data.claim} With the samples of earlier populations, the confidence is {percent(joint)}."
        if isinstance(stop, StopAdvised):
            return f"A stop was advised, but no recall is certified. {stop.data.why}"
        if seal is None:
            return "No recall is certified. No sample was sealed."
        if self.matter.due:
            return "No recall is certified. Enough positives are found, but the input had not settled."
        dead_end = senses.dead_end() if (senses := self.senses) else None
        return (
            f"No recall is certified. The review has found {self.matter.found:,} of the {seal.plan.required:,} "
            f"positives that it must find. {dead_end or ''}"
        ).rstrip()


@dataclass
class Verification:
    findings: Findings = field(default_factory=Findings)
    signed: bool = False
    pseudonymous: bool = False
    replayed: Replay | None = None
    # The maker's part of the seed, which is empty if a neutral gave all of it, and the verifier's.
    seeds: tuple[str, str] | None = None

    @property
    def verdict(self) -> Verdict:
        if self.findings.failures or self.replayed is None:
            return "failed"
        stop = self.replayed.stop
        return "not_stopped" if stop is None else "certified" if isinstance(stop, StopCertified) else "advised"


def verify(path: Path, supplied: Supplied) -> Verification:
    """Makes every check. Raises BadInputError only if the file is not evidence, or what is supplied is unusable."""
    result = Verification()
    findings = result.findings
    try:
        evidence, digest = decode(_payload(path, supplied.keys, result))
    except DamagedError as damage:
        for fault in damage.faults:
            findings.fail("items", fault)
        return result
    findings.prove("items", "Every item matches the file's list of contents.")
    result.pseudonymous = evidence.about.pseudonyms is not None
    evidence = _unmasked(evidence, supplied)
    matter, events = replay(evidence)
    place = evidence.place_of_sealed(matter)
    sealed = None if place is None else evidence.samples[place]
    if sealed and sealed.hidden and supplied.pseudonyms and not any(each.fits(sealed) for each in supplied.populations):
        raise BadInputError("To undo the pseudonyms, give --population with the list that the sample was drawn from.")
    result.replayed = Replay(evidence, digest, matter, events, sealed)

    population = sample.check_samples(evidence, place, supplied.populations, findings)
    if sealed:
        samples = papers.Samples(evidence.samples, sealed, evidence.about.pseudonyms is None)
        papers.check_protocols(samples, supplied.protocols, findings)
        result.seeds = papers.check_seeds(samples, supplied.commitments, supplied.their_seeds, findings)
        papers.check_receipts(samples, supplied.receipts, population, findings)
        sample.check_ranking(sealed, supplied.ranking, population, findings)
    _check_events(result.replayed, findings)
    _check_service(result.replayed, supplied.service_keys, findings)
    if sealed:
        cautions.check_timing(evidence, sealed, population, findings)
        cautions.check_sample_coding(evidence, sealed, matter, findings)
    if senses := result.replayed.senses:
        cautions.check_senses(senses, findings)
        times = np.array(evidence.decisions.effective().times, np.int64)
        cautions.warn_of_mass_edits(unusual_mass_edits(times), findings)
    cautions.check_history(evidence, matter, events, findings)
    cautions.check_losses(evidence, matter, findings)
    if sealed and result.replayed.stop:
        cheats.list_cheats(sealed, findings)
    cautions.list_the_unprovable(evidence, findings)
    return result


def _payload(path: Path, keys: Sequence[Ed25519PublicKey], result: Verification) -> bytes:
    """Checks any signature, and returns the bytes that it covers, which are the only ones read afterwards."""
    data, findings = _read(path), result.findings
    envelope = _envelope(path, data)
    if envelope is None:
        if keys:
            findings.fail("signature", "The file is not signed, though you gave a key. Ask for the signed file.")
        findings.trust(
            "signature",
            "The file is as its maker wrote it. It is unsigned, so anyone could have rewritten it whole: "
            "compare its digest with the maker's.",
        )
        return data
    result.signed = True
    if envelope.payload_type != signing.EVIDENCE_TYPE:
        raise DamagedError([f"The envelope's payloadType is {envelope.payload_type!r}, which is not evidence."])
    if not keys:
        findings.trust("signature", "The file is as its maker wrote it (its signature was not checked: give --key).")
    elif signer := envelope.signer(keys):
        findings.prove("signature", f"The file is unchanged since it was signed with the key {signer}.")
    else:
        findings.fail("signature", "The signature does not match your key: the file was changed, or another signed it.")
    return envelope.payload


def _check_ends(path: Path, size: int) -> None:
    """Spares the memory that a large file would take, if its ends show that it is not whole evidence.

    No size is too large in itself, since whatever was written must open. Sorted keys put the name at the end.
    """
    head, tail = (read_bytes(path, _END_BYTES, start).replace(b"\0", b"") for start in (0, size - _END_BYTES))
    if not _NAMES_ITSELF.search(head + tail):
        raise _not_evidence(path)
    if not tail.rstrip().endswith(b"}"):
        raise DamagedError(["The file was changed or cut short: it does not end as evidence does."])


def _read(path: Path) -> bytes:
    if path.is_file() and (size := path.stat().st_size) > _LARGE_BYTES:
        _check_ends(path, size)
    try:
        return read_text(path).encode()
    except BadInputError as problem:
        if not path.is_file():
            raise
        # One changed byte can leave evidence that is text in no encoding. That is tampering, and not a wrong file.
        if _NAMES_ITSELF.search(read_bytes(path, 400).replace(b"\0", b"")):
            raise DamagedError([f"The file was changed or cut short: {problem}"]) from None
        raise _not_evidence(path) from None


def _not_evidence(path: Path) -> BadInputError:
    return BadInputError(f"{path} is not evidence. `check --evidence` and `export` write it.")


def _envelope(path: Path, data: bytes) -> signing.Signed | None:
    """Opens a signed file, or returns None. A file that a person can read is never verified by a hidden payload."""
    if f'"{FORMAT}"'.encode() in data or b'"contents"' in data[:100]:
        return None
    try:
        return signing.open_envelope(data)
    except (ValueError, RecursionError) as problem:
        if signing.EVIDENCE_TYPE.encode() in data:
            raise DamagedError([f"The signed envelope was changed or cut short: {problem}"]) from None
        raise _not_evidence(path) from None


def _unmasked(evidence: Evidence, supplied: Supplied) -> Evidence:
    key, name = supplied.pseudonyms, evidence.about.pseudonyms
    if key is None and name is not None and supplied.ranking is not None:
        raise BadInputError("The ids are pseudonyms, so a ranking can be checked only with --pseudonyms.")
    if key is None or name is None:
        return evidence
    if key.name != name:
        raise BadInputError("This is not the key that made the evidence's pseudonyms.")
    return restored(evidence, key, chain.from_iterable(listed.ids for listed in supplied.populations))


def _check_events(replayed: Replay, findings: Findings) -> None:
    evidence, seal, failed = replayed.evidence, replayed.matter.seal, len(findings.failures)
    for number, (recorded, event) in enumerate(zip_longest(evidence.events, replayed.events), start=1):
        if recorded is None:
            findings.fail("replay", f"Event {number} was dropped: the decisions and samples give {kind_of(event)}.")
        elif event is None:
            findings.fail("replay", f"Event {number} does not follow from the decisions and samples.")
        elif differences := event_differences(recorded.text, event):
            findings.fail("replay", f"Event {number} is not what the replay gives: {'; '.join(differences)}.")
    if replayed.matter.due == "withdrawal":
        findings.fail("replay", "The last decisions leave too few positives found, and no withdrawal is recorded.")
    if len(findings.failures) > failed:
        return
    if seal:
        findings.prove(
            "required",
            f"Worked out afresh, the rule {seal.protocol.rule} requires {seal.plan.required:,} of the "
            f"{seal.positives:,} positives.",
        )
    findings.prove(
        "replay",
        f"Replaying the {len(evidence.decisions.codes):,} decisions and the samples gives exactly the events recorded.",
    )


def _check_service(replayed: Replay, keys: Sequence[Ed25519PublicKey], findings: Findings) -> None:
    """Checks the service's signatures. The stop that stands needs one; earlier events may predate the key."""
    events = replayed.evidence.events
    if not keys:
        if any(event.signature for event in events):
            findings.trust("service", "The service issued the events (check its signatures with --service-key).")
        return
    failed, signed = len(findings.failures), 0
    needed = replayed.stop.data.sequence if replayed.stop else len(events)
    for number, event in enumerate(events, start=1):
        if event.signature is None:
            if number == needed:
                findings.fail("service", f"Event {number} has no signature of the service, though you gave its key.")
        elif signing.Signed(signing.EVENT_TYPE, event.text.encode(), [event.signature]).signer(keys):
            signed += 1
        else:
            findings.fail("service", f"The signature on event {number} does not match the service's key.")
    if len(findings.failures) == failed and signed:
        findings.prove(
            "service", f"The service's key signed {signed:,} of the {len(events):,} events, as they stand here."
        )
