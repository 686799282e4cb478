"""Everything that can happen to a matter.

    a registration is   seen before                         nothing
                        in conflict, or too small           sample-refused
                        the first, or properly superseding  [stop-withdrawn,] sample-registered
    found               reaches required                    stop-certified, or stop-advised
                        falls back below it                 stop-withdrawn; the sample then only advises

The result depends on the entries alone, and not on how decisions were cut into entries: the verdict is
taken after each decision on a positive.
"""

from dataclasses import replace

from stopcert.core.entries import RELEVANT, Decisions, Entry, Registration
from stopcert.core.matter import Issued, Matter, Seal, Superseded
from stopcert.core.outcomes import (
    Advised,
    Certified,
    Event,
    Outcome,
    RefusalCause,
    Refused,
    Registered,
    Tally,
    WithdrawalCause,
    Withdrawn,
    event_id,
)
from stopcert.core.protocol import Never, Stop
from stopcert.core.sample import hash_fields


def fold(matter: Matter, entry: Entry) -> list[Event]:
    """Advances `matter` in place, since copying an index of millions for each entry is not affordable."""
    match entry:
        case Decisions():
            return _decide(matter, entry)
        case Registration():
            return _register(matter, entry)


def _decide(matter: Matter, entry: Decisions) -> list[Event]:
    events: list[Event] = []
    documents = matter.documents
    latest = matter.last_decision_time
    for document_id, code, time, revision in zip(
        entry.document_ids, entry.codes, entry.times, entry.revisions, strict=True
    ):
        if code > RELEVANT:
            continue
        if latest is None or time > latest:
            latest = time
        seal = matter.seal
        if seal is None or document_id not in seal.positive_ids:
            documents.decide(document_id, code, time, revision)
            continue
        was_found = documents.found_rank(document_id, seal.protocol.found_when) > 0
        documents.decide(document_id, code, time, revision)
        matter.found += (documents.found_rank(document_id, seal.protocol.found_when) > 0) - was_found
        events += _judge(matter, seal, time)
    matter.last_decision_time = latest
    return events


def _register(matter: Matter, entry: Registration) -> list[Event]:
    fingerprint = hash_fields(
        [
            ("sample_id", entry.sample_id),
            ("sample_digest", entry.digest),
            ("supersedes", entry.supersedes),
            ("reason", entry.reason),
        ]
    )
    if fingerprint in matter.registrations_seen:
        return []
    matter.registrations_seen.add(fingerprint)

    old = matter.seal
    conflict = _conflict(old, entry)
    if conflict or isinstance(entry.plan, Never):
        refused = Refused(entry, conflict or "never_certifies", old.sample_id if old else None)
        return [_announce(matter, refused, entry.time)]

    events = _withdraw(matter, old, "sample_superseded", entry.time) if old else []
    seal = matter.seal = _seal(matter, entry, entry.plan)
    matter.found = len(_found_ranks(matter, seal))
    events.append(_announce(matter, Registered(seal), entry.time))
    return events + _judge(matter, seal, entry.time)


def _conflict(current: Seal | None, entry: Registration) -> RefusalCause | None:
    if current is None:
        return None if entry.supersedes is None else "nothing_to_supersede"
    if entry.sample_id in (current.sample_id, *(earlier.sample_id for earlier in current.superseded)):
        return "sample_id_reused"
    if entry.supersedes != current.sample_id or not entry.reason:
        return "already_sealed"
    return None


def _seal(matter: Matter, entry: Registration, plan: Stop) -> Seal:
    old, sample = matter.seal, entry.sample
    # Whoever has watched one sample's finds can keep the better of two, which misses too often.
    first_look = all(sample.population.differs_from(seen) for seen in matter.populations_looked_at)
    return Seal(
        sample_id=entry.sample_id,
        digest=entry.digest,
        positive_ids=frozenset(sample.positive_ids),
        protocol=sample.protocol,
        plan=plan,
        sample_size=sample.size,
        population=sample.population,
        superseded=(*old.superseded, Superseded(old.sample_id, old.digest, entry.reason or "")) if old else (),
        advises=None if first_look else "superseded_after_find",
    )


def _judge(matter: Matter, seal: Seal, time: int) -> list[Event]:
    if matter.found:
        matter.populations_looked_at.add(seal.population)
    if matter.found < seal.plan.required:
        return _withdraw(matter, seal, "decision_changed", time)
    if matter.issued:
        return []
    documents = matter.documents
    tally = Tally(
        found=matter.found,
        positives_coded_relevant=sum(documents.found_rank(p, "coded_relevant") > 0 for p in seal.positive_ids),
        reversals=documents.reversals(seal.protocol.found_when),
        stop_rank=sorted(_found_ranks(matter, seal))[seal.plan.required - 1],
        documents_reviewed=documents.counts.reviewed,
    )
    stop = Advised(seal, tally, seal.advises) if seal.advises else Certified(seal, tally)
    matter.issued = Issued(event_id(matter.matter_id, matter.sequence + 1, stop), tally.stop_rank)
    return [_announce(matter, stop, time)]


def _withdraw(matter: Matter, seal: Seal, cause: WithdrawalCause, time: int) -> list[Event]:
    if matter.issued is None:
        return []
    withdrawn = Withdrawn(seal, matter.issued.event_id, cause, matter.found)
    matter.issued = None
    # A withdrawal shows that the document just changed is a positive, so the sample is no longer blind.
    matter.seal = replace(seal, advises=seal.advises or "certificate_withdrawn")
    return [_announce(matter, withdrawn, time)]


def _found_ranks(matter: Matter, seal: Seal) -> list[int]:
    ranks = (matter.documents.found_rank(p, seal.protocol.found_when) for p in seal.positive_ids)
    return [rank for rank in ranks if rank]


def _announce(matter: Matter, outcome: Outcome, time: int) -> Event:
    matter.sequence += 1
    # A backfilled decision can be older than the sample; a matter's events never run backwards.
    matter.event_time = max(matter.event_time, time)
    return Event(matter.matter_id, matter.sequence, matter.event_time, matter.state, outcome)
