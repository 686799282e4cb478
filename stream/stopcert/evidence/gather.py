"""Gathers a matter's entries into evidence, and writes the file."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from stopcert.core.entries import AuditRequest, Decisions, Entry, LeftOut, Note, PopulationPiece, Registration, Settled
from stopcert.core.errors import BadInputError, DamagedLogError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.core.outcomes import AuditDrawn, AuditOutcome, Event
from stopcert.evidence.audit import contents as of_audit
from stopcert.evidence.audit.from_log import Folded, audit_evidence
from stopcert.evidence.format import pseudonyms, signing
from stopcert.evidence.format.codec import encode
from stopcert.evidence.format.contents import (
    About,
    Evidence,
    FiledNote,
    FiledSample,
    NotVerifiedError,
    Published,
    Source,
    worded,
)
from stopcert.evidence.format.protocol import SealedProtocol
from stopcert.evidence.storing import write_file
from stopcert.evidence.verify.findings import event_differences
from stopcert.evidence.verify.sample import breaches
from stopcert.wire.records import to_json

log = logging.getLogger(__name__)

_CHECK_TOPICS = "Check that the two topics belong together, and that only the service writes to them."


def gather(
    entries: Iterable[Entry],
    source: Source,
    *,
    ordered: bool = True,
    published: Mapping[int, Published] | None = None,
    protocols: Sequence[SealedProtocol] = (),
    seeds: Sequence[str] = (),
    force: bool = False,
) -> Evidence | of_audit.AuditEvidence:
    """Folds one matter's entries (at least one) up to its close. `published` holds the service's events by sequence."""
    matter: Matter | None = None
    decisions, dead_letters = Decisions(""), 0
    samples: dict[Registration, FiledSample] = {}
    events: list[Event] = []
    notes: list[FiledNote] = []
    rounds: list[tuple[int, AuditDrawn]] = []
    warned: tuple[str, ...] = ()
    for entry in entries:
        matter = matter or Matter(entry.matter_id)
        before, documents, listed, due = _noted(matter), matter.documents, matter.listed, matter.due
        new = fold(matter, entry)
        events += new
        if matter.closed:
            break
        dead_letters = matter.unread.count
        for drawn in (event.outcome for event in new):
            if isinstance(drawn, AuditDrawn) and not drawn.first:
                rounds.append((len(decisions.codes), drawn))
        of_population = isinstance(entry, PopulationPiece | AuditRequest) or (
            isinstance(entry, Settled) and due == "draw"
        )
        if isinstance(entry, Decisions):
            decisions.extend(entry)
        elif isinstance(entry, Registration) and new:
            samples[entry] = FiledSample(len(decisions.codes), entry, seed=entry.sample.seed)
        elif isinstance(entry, Note) and not of_population and _noted(matter) != before:
            notes.append(FiledNote(len(decisions.codes), len(samples), entry))
        if (of_population and _noted(matter) != before) or matter.population_warnings() != warned:
            warned = matter.population_warnings()
            left_out = LeftOut(matter.matter_id, matter.setbacks, matter.sequence, matter.event_time, warned)
            if notes and isinstance(notes[-1].entry, LeftOut) and notes[-1].after_samples == len(samples):
                notes.pop()
            notes.append(FiledNote(len(decisions.codes), len(samples), left_out))
    assert matter is not None
    if published and not matter.closed and max(published) > matter.sequence:
        raise DamagedLogError(f"Published event {max(published)} does not follow from the log. {_CHECK_TOPICS}")
    if matter.due == "withdrawal":
        raise NotVerifiedError("No evidence was written: a later decision undoes the stop, and it is being withdrawn.")
    if matter.stop_in_doubt:
        raise NotVerifiedError(
            "No evidence was written: the stop rests on codings that may have been overturned. Compare the matter with "
            "a fresh export first, with `stopcert reconcile --apply`."
        )
    if matter.audit and listed:
        folded = Folded(matter, documents, listed, decisions, rounds)
        return audit_evidence(folded, [_as_published(event, ordered, published) for event in events])
    if matter.issued is None and not force:
        raise NotVerifiedError(_too_early(matter))
    evidence = Evidence(
        About(matter.matter_id, source, ordered, matter.closed, dead_letters),
        list(samples.values()),
        replace(decisions, matter_id=matter.matter_id),
        [_as_published(event, ordered, published) for event in events if not isinstance(event.outcome, AuditOutcome)],
        notes,
    )
    return replace(evidence, samples=_attached(evidence.samples, evidence.place_of_sealed(matter), protocols, seeds))


def _noted(matter: Matter) -> tuple[int, ...]:
    """Returns what a note can change. One that changes nothing, as a repeat does, is left out of the evidence."""
    return matter.settles, matter.sequence, matter.setbacks, matter.unread.count


def write_evidence(
    evidence: Evidence | of_audit.AuditEvidence, out: Path, signing_key: Path | None, pseudonym_key: Path | None
) -> str:
    """Writes the file, signed and with pseudonyms if their keys are given, and returns its digest."""
    if isinstance(evidence, of_audit.AuditEvidence):
        return of_audit.write_evidence(evidence, out, signing_key, pseudonym_key)
    key = signing.read_private_key(signing_key) if signing_key else None
    if pseudonym_key:
        evidence = pseudonyms.disguised(evidence, pseudonyms.read_or_make_key(pseudonym_key))
    data, digest = encode(evidence)
    del evidence  # signing copies the bytes twice
    write_file(out, signing.envelop(key, data) if key else data)
    return digest


def _too_early(matter: Matter) -> str:
    seal = matter.seal
    if matter.standing().waiting_for and matter.due != "close":
        return "No evidence was written, because the stop is not yet issued. `stopcert status` says what it waits for."
    state = (
        f"{matter.found:,} of the {seal.plan.required:,} required positives are found"
        if seal
        else "no sample is sealed"
    )
    return (
        f"No evidence was written, because the review has not stopped: {state}. Evidence names every positive, so it "
        "would unblind the sample and void a later certificate. To write it anyway, add --force."
    )


def _as_published(event: Event, ordered: bool, published: Mapping[int, Published] | None) -> Published:
    replayed = worded(event, ordered)
    if published is None or event.sequence not in published:
        if published is not None:
            log.warning("The service has not yet published event %d, so it is included unsigned.", event.sequence)
        return Published(to_json(replayed).decode())
    if differences := event_differences(published[event.sequence].text, replayed):
        raise DamagedLogError(
            f"Published event {event.sequence} does not follow from the log: {differences[0]}. {_CHECK_TOPICS}"
        )
    return published[event.sequence]


def _attached(
    samples: list[FiledSample], sealed: int | None, protocols: Sequence[SealedProtocol], seeds: Sequence[str]
) -> list[FiledSample]:
    """Gives each protocol and seed to the samples that it belongs to."""
    samples = list(samples)
    for protocol in protocols:
        faults = [breaches(filed, protocol) for filed in samples]
        if all(faults):
            why = f": {faults[-1 if sealed is None else sealed][0]}" if faults else ""
            raise BadInputError(f"The protocol fits no sample of this matter{why}. Give the one that was registered.")
        samples = [
            filed if fault else replace(filed, protocol=protocol) for filed, fault in zip(samples, faults, strict=True)
        ]
    for seed in seeds:
        places = [
            at
            for at, each in enumerate(samples)
            if each.seed == seed or (each.protocol and each.protocol.has_seed(seed))
        ]
        if not places and sealed is not None and not (samples[sealed].protocol or samples[sealed].seed):
            places = [sealed]
        if not places:
            raise BadInputError("The seed is not that of any sample of this matter. Give the one that drew the sample.")
        for at in places:
            samples[at] = replace(samples[at], seed=samples[at].seed or seed)
    if sealed is not None and samples[sealed].seed is None:
        log.warning("The evidence has no seed, so nobody can redraw the sample. Add --seed-file or --seed.")
    return samples
