"""Verifies an audit's evidence: draws every round afresh, and works out the bound again."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import msgspec
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from stopcert.core.audit.bound import Bound
from stopcert.core.audit.claim import joint_confidence, sign_in_finds
from stopcert.core.audit.state import Audit
from stopcert.core.entries import NOT_RELEVANT, Packed
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.mass_edits import unusual_mass_edits
from stopcert.core.terms import percent
from stopcert.evidence.audit import care
from stopcert.evidence.audit.contents import AuditEvidence, Result, decode, is_audit, restored
from stopcert.evidence.audit.events import check_events
from stopcert.evidence.audit.record import Record, read_record, replay, unpacked
from stopcert.evidence.format import signing
from stopcert.evidence.format.codec import DamagedError
from stopcert.evidence.verify import Supplied, Verdict, Verification, _payload, cautions, cheats, papers
from stopcert.evidence.verify.findings import Findings


@dataclass(frozen=True)
class AuditReplay:
    evidence: AuditEvidence
    digest: str
    audit: Audit
    documents: Documents
    bound: Bound

    def summary(self) -> str:
        """Says what is certified, or why nothing is."""
        about, bound = self.evidence.about, self.bound
        confidence = percent(joint_confidence(about.confidence, about.other_risk))
        return self.evidence.result.claim or (
            f"No recall is certified at the target of {percent(about.target)}. So far, with {confidence} confidence, "
            f"the audit shows that recall is at least {bound.recall:.2%}."
        )


@dataclass
class AuditVerification:
    findings: Findings
    signed: bool
    pseudonymous: bool = False
    replayed: AuditReplay | None = None

    @property
    def verdict(self) -> Verdict:
        if self.findings.failures or self.replayed is None:
            return "failed"
        return "certified" if self.replayed.evidence.result.claim else "not_stopped"


def verify_audit(path: Path, supplied: Supplied, copy: Path | None = None) -> AuditVerification | None:
    """Makes every check, or returns None if the file is not an audit's evidence. `copy` is an audit file."""
    opened = Verification()
    try:
        data = _payload(path, supplied.keys, opened)
    except DamagedError:
        return None
    if not is_audit(data):
        return None
    result = AuditVerification(opened.findings, opened.signed)
    findings = result.findings
    try:
        evidence, digest = decode(data)
        del data
        findings.prove("items", "Every item matches the file's list of contents.")
        result.pseudonymous = evidence.about.pseudonyms is not None
        if result.pseudonymous and supplied.pseudonyms:
            ids = chain.from_iterable(listed.ids for listed in supplied.populations)
            evidence = restored(evidence, supplied.pseudonyms, ids)
        result.replayed = _replayed(evidence, digest, findings)
    except DamagedError as damage:
        for fault in damage.faults:
            findings.fail("items", fault)
        return result
    _check_population(evidence, supplied, findings)
    _check_copy(evidence, read_record(copy) if copy else None, findings)
    _check_seeds(evidence, supplied, findings)
    _check_service(evidence, supplied.service_keys, findings)
    if evidence.events or evidence.about.source == "topics":
        check_events(evidence, result.replayed.audit, result.replayed.bound, findings, whole=not result.pseudonymous)
    _caution(result.replayed, supplied, findings)
    cheats.list_audit_cheats(findings, has_rounds=bool(evidence.audit.rounds))
    if findings.rules_out("discarding"):
        findings.on_trust = [each for each in findings.on_trust if each.check != "rounds"]
    return result


def _replayed(evidence: AuditEvidence, digest: str, findings: Findings) -> AuditReplay:
    about, coded, documents = evidence.about, evidence.decisions, Documents()
    audit = replay(evidence.audit, documents, hidden=about.pseudonyms is not None)
    if audit.confidence not in (None, about.confidence):
        raise DamagedError(["The confidence is not the one that the first round sealed."])
    if about.pseudonyms:
        findings.trust("draw", "Each round is what its seed draws (that takes --pseudonyms and --population).")
    elif audit.rounds:
        findings.prove(
            "draw",
            f"From its frame, each round's seed draws exactly its documents, in order: {len(audit.draws()):,} in "
            f"{len(audit.rounds):,} round{'s' * (len(audit.rounds) > 1)}.",
        )
    pieces = [np.zeros(0, np.int64)]
    for entry in map(Packed.of, coded.entries()):
        pieces.append(documents.number(entry.document_ids))
        documents.apply(pieces[-1], entry, slice(None))
    numbers, codes = np.concatenate(pieces), np.array(coded.codes, np.int8)
    since = np.zeros(len(documents), np.int64)
    for number, stored in enumerate(evidence.audit.rounds, 1):
        since[audit.draws(number)] = stored.after
    later = np.arange(len(numbers)) >= since[numbers]
    audit.note(numbers[later], codes[later])
    bound = audit.bound(documents, about.confidence)

    stated, ours = map(msgspec.structs.asdict, (evidence.result, Result.of(bound, about.target, about.other_risk)))
    for name in (name for name in stated if stated[name] != ours[name]):
        findings.fail("replay", f"The result's {name} is {stated[name]!r}, and the replay gives {ours[name]!r}.")
    findings.prove(
        "replay",
        f"Worked out afresh from the {len(numbers):,} decisions, {bound.found:,} documents are found and at most "
        f"{bound.most_missed:,} are missed, so recall is at least {bound.recall:.2%}.",
    )
    times, dated = np.array(coded.times, np.int64), unpacked(coded.dated, len(numbers))
    signs = care.signs_in_decisions(audit, documents, numbers, codes.astype(np.int64), times, dated)
    for sign in filter(None, (sign_in_finds(bound), *signs)):
        findings.warn("care", sign)
    drawn = np.isin(numbers, audit.draws())
    ordinary = dated & ~drawn
    cautions.warn_of_mass_edits(unusual_mass_edits(times[ordinary], codes[ordinary] == NOT_RELEVANT), findings)
    timed = dated[drawn].any()
    findings.trust(
        "care",
        "Drawn documents got the same care as the others. "
        + ("Their times cannot prove that." if timed else "They have no times, so their pace could not be compared."),
    )
    return AuditReplay(evidence, digest, audit, documents, bound)


def _check_population(evidence: AuditEvidence, supplied: Supplied, findings: Findings) -> None:
    if evidence.about.pseudonyms or not supplied.populations:
        how = "--pseudonyms and --population" if evidence.about.pseudonyms else "--population"
        findings.trust("population", f"The population in the evidence is the whole collection (check it with {how}).")
        return
    audited = set(chain.from_iterable(load.ids for load in evidence.audit.loads))
    listed = set(chain.from_iterable(each.ids for each in supplied.populations))
    if audited == listed:
        findings.prove("population", f"The audit covers exactly the {len(listed):,} documents of your list.")
    else:
        findings.fail(
            "population",
            f"The audit is of another population: it lacks {len(listed - audited):,} documents of your list, and has "
            f"{len(audited - listed):,} that your list lacks.",
        )


def _check_copy(evidence: AuditEvidence, copy: Record | None, findings: Findings) -> None:
    """Holds the evidence to a copy of the audit file that the verifier was sent earlier."""
    record, failed = evidence.audit, len(findings.failures)
    if copy is None or not copy.rounds:
        findings.trust("rounds", "No round was thrown away (check that with --audit and a copy that you were sent).")
        return
    hidden = evidence.about.pseudonyms is not None
    if copy.confidence != record.confidence:
        findings.fail("rounds", "Your copy of the audit file sealed another confidence.")
    for number, theirs in enumerate(copy.rounds, 1):
        ours = record.rounds[number - 1] if number <= len(record.rounds) else None
        if ours is None or (ours.frame_digest, len(ours.drawn)) != (theirs.frame_digest, len(theirs.drawn)):
            findings.fail("rounds", f"Round {number} of your copy of the audit file is not in the evidence.")
        elif not hidden and ours.seed != theirs.seed:
            findings.fail("rounds", f"Round {number} has another seed than in your copy of the audit file.")
    if not hidden and (lost := set(copy.hits) - set(record.hits)):
        findings.fail("rounds", f"The evidence lacks {len(lost):,} of the hits in your copy of the audit file.")
    if len(findings.failures) == failed:
        what = "frames and sizes" if hidden else "rounds and hits"
        findings.prove("rounds", f"The {what} in your copy of the audit file are all in the evidence.")
    findings.trust("rounds", "No round was thrown away before it reached your copy, or after.")


def _check_seeds(evidence: AuditEvidence, supplied: Supplied, findings: Findings) -> None:
    """Holds each round to the seed that the verifier gave, and to the frame and the size that it was given for."""
    rounds, seeds, frames, sizes = evidence.audit.rounds, supplied.their_seeds, supplied.frames, supplied.sizes
    if (frames or sizes) and not len(seeds) == len(frames) == len(sizes):
        raise BadInputError("For an audit, give --frame, --size and --their-seed once for each round, in one order.")
    if seeds and evidence.about.pseudonyms:
        findings.trust("their_seed", "Your seeds drew the rounds. The pseudonyms hide that (give --pseudonyms).")
    if not seeds or evidence.about.pseudonyms:
        return
    numbers, failed = {each.seed: number for number, each in enumerate(rounds, 1)}, len(findings.failures)
    if numbers.keys().isdisjoint(seeds):
        findings.fail("seed", "No round was drawn by a seed that you gave.")
        return
    for seed, frame, size in zip(seeds, frames, sizes, strict=False):
        drew = rounds[numbers[seed] - 1] if seed in numbers else None
        if drew and (drew.frame_digest, len(drew.drawn)) != (frame, size):
            findings.fail(
                "frame",
                f"Round {numbers[seed]} drew {len(drew.drawn):,} from the frame {drew.frame_digest}. You gave its seed "
                f"for {size:,} from {frame}.",
            )
    papers.warn_of_unused_seeds(len(set(seeds) - numbers.keys()), "round", findings)
    if own := [str(number) for seed, number in numbers.items() if seed not in seeds]:
        findings.warn("own_seed", f"Rounds that no seed of yours drew: {', '.join(own)}. Their seeds may be picked.")
    elif not frames:
        findings.prove("their_seed", "Every round was drawn by a seed that you gave.")
    elif len(findings.failures) == failed:
        findings.prove(
            "seed",
            "Every round has your seed, frame and size. If you chose each seed after you had those, the maker could "
            "not choose the draws.",
        )


def _check_service(evidence: AuditEvidence, keys: Sequence[Ed25519PublicKey], findings: Findings) -> None:
    if keys and not evidence.events:
        findings.fail("service", "The evidence has no event of a service, though you gave its key.")
    failed = len(findings.failures)
    for number, event in enumerate(evidence.events if keys else (), 1):
        signatures = [event.signature] if event.signature else []
        if not signing.Signed(signing.EVENT_TYPE, event.text.encode(), signatures).signer(keys):
            findings.fail("service", f"Event {number} is not signed with the service's key.")
    if keys and evidence.events and len(findings.failures) == failed:
        findings.prove("service", "Every event is signed with the service's key.")
    elif evidence.events and not keys:
        findings.trust("service", "The service issued the events (check its signatures with --service-key).")


def _caution(replayed: AuditReplay, supplied: Supplied, findings: Findings) -> None:
    about, bound, audit = replayed.evidence.about, replayed.bound, replayed.audit
    if about.all_read:
        findings.warn("unread", "The maker vouched that every coded document was read, so that was not questioned.")
    for warning in about.warnings:
        findings.warn("service", warning)
    if bound.outside:
        findings.warn("population", f"{bound.outside:,} coded documents are outside the population, and do not count.")
    if bound.uncoded_draws:
        findings.warn(
            "uncoded",
            f"Only the first {bound.counted:,} of the {bound.drawn:,} draws count, as the next has no code (uncoded "
            f"draws in all: {bound.uncoded_draws:,}).",
        )
    of_sample = supplied.protocols or supplied.commitments or supplied.receipts or supplied.ranking
    if of_sample and not about.other_risk:
        findings.warn("method", "You hold a gold sample's papers, but the confidence allows for no second method.")
    if audit.rounds and not findings.proves("seed"):
        made = sum(not each.seed_given for each in replayed.evidence.audit.rounds)
        findings.trust(
            "seed",
            "Nobody knew a round's seed before its frame and size were fixed. "
            + (f"The maker's machine made {made:,} of the {len(audit.rounds):,}. " if made else "")
            + "If you gave the seeds, check them with --frame, --size and --their-seed.",
        )
    findings.trust("codes", "The review's own codes are right, and every coded document was read.")
    findings.trust("method", "The matter used no method of certifying beyond those that the confidence allows for.")
