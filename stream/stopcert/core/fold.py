"""Everything that can happen to a matter.

    a registration is   seen before                         nothing
                        in conflict, or too small           sample-refused
                        the first, or properly superseding  [stop-withdrawn,] sample-registered
    found               reaches required                    stop-certified, or stop-advised
                        falls back below it                 stop-withdrawn; the sample then only advises
    a dead letter       is written, or replayed             the standing counts it, or no longer does
    a close             names a stop that does not stand    nothing
                        names the one that does, or none    the index and the positives are dropped
    once closed         a new registration                  sample-refused; anything else changes nothing

The result depends on the entries alone, and not on how decisions were cut into entries: the verdict is
taken after each decision on a positive.
"""

from dataclasses import replace

from stopcert.core.entries import Close, DeadLetters, Decisions, Entry, Packed, Registration, Replayed
from stopcert.core.index.documents import Documents, places_of
from stopcert.core.matter import Issued, Matter, Seal, curve_of
from stopcert.core.outcomes import (
    Advised,
    Certified,
    Event,
    Outcome,
    Refused,
    Registered,
    Tally,
    WithdrawalCause,
    Withdrawn,
    event_id,
)
from stopcert.core.rules import RULES
from stopcert.core.rules.binomial import EXACT
from stopcert.core.sample import hash_fields
from stopcert.core.sealing import conflict, new_seal
from stopcert.core.terms import Never


def fold(matter: Matter, entry: Entry | Packed) -> list[Event]:
    """Applies an entry and returns its events. `matter` changes in place, as its index is too large to copy."""
    match entry:
        case Decisions() if not matter.closed:
            return _decide(matter, Packed.of(entry))
        case Packed() if not matter.closed:
            return _decide(matter, entry)
        case Registration():
            return _register(matter, entry)
        case _ if matter.closed:
            pass
        case DeadLetters():
            matter.unread.add(entry)
        case Replayed():
            matter.unread.remove(entry)
        case Close():
            _close(matter, entry)
    return []


def _decide(matter: Matter, entry: Packed) -> list[Event]:
    """Applies decisions in runs, each ending at the first one that could change the verdict."""
    entry = entry.effective()
    if not len(entry):
        return []
    latest = int(entry.times.max())
    if matter.last_decision_time is None or latest > matter.last_decision_time:
        matter.last_decision_time = latest
    documents, seal = matter.documents, matter.seal
    numbers = documents.number(entry.document_ids)
    events: list[Event] = []
    # A cutoff rests on its ranking, whatever the review does.
    on_positives = places_of(documents.watch(seal.positive_ids), numbers) if seal and not seal.ranking else []
    start, taken, redraw = 0, 0, False
    while (seal := matter.seal) and taken < len(on_positives):
        margin = _margin(matter, seal)
        run = on_positives[taken : taken + margin]
        # A run too short to change the verdict takes the rest of the entry with it, which saves a call on the index.
        stop = run[-1] + 1 if len(run) == margin else len(entry)
        touched, found_when = list(set(numbers[run].tolist())), seal.protocol.found_when
        before = documents.ranks(touched, found_when)
        documents.apply(numbers, entry, slice(start, stop))
        after = documents.ranks(touched, found_when)
        matter.found += len(after) - len(before)
        redraw = redraw or before != after
        events += _judge(matter, seal, int(entry.times[run[-1]]))
        start, taken = stop, taken + len(run)
    documents.apply(numbers, entry, slice(start, None))
    if redraw and seal:
        matter.curve = curve_of(_found_ranks(matter, seal), seal.positives)
    return events


def _margin(matter: Matter, seal: Seal) -> int:
    """Returns the fewest decisions on positives after which _judge could do anything."""
    if seal.population not in matter.populations_looked_at:
        return 1
    shortfall = seal.plan.required - matter.found
    return shortfall if shortfall > 0 else 1 - shortfall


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
    cause = conflict(matter, entry)
    if cause or isinstance(entry.plan, Never):
        return [_announce(matter, Refused(entry, cause or "never_certifies", old), entry.time)]

    seal = new_seal(matter, entry, entry.plan)
    events = _withdraw(matter, old, "sample_superseded", entry.time) if old else []
    matter.seal = seal
    ranks = _found_ranks(matter, seal)
    matter.found, matter.curve = len(ranks), curve_of(ranks, seal.positives)
    events.append(_announce(matter, Registered(seal), entry.time))
    return events + _judge(matter, seal, entry.time)


def _close(matter: Matter, entry: Close) -> None:
    # A decision that won the race with the close may have withdrawn the stop that its sender meant to keep.
    if entry.stop_id is not None and (matter.issued is None or matter.issued.event_id != entry.stop_id):
        return
    matter.closed = True
    matter.documents = Documents(counts=matter.documents.counts)
    matter.unread.partitions.clear()
    if matter.seal:
        matter.seal = replace(matter.seal, positive_ids=frozenset())


def _judge(matter: Matter, seal: Seal, time: int) -> list[Event]:
    """Records a first find's risk, and issues or withdraws the stop as the count found now calls for."""
    if matter.found and seal.population not in matter.populations_looked_at:
        matter.populations_looked_at.add(seal.population)
        if not seal.advises:
            matter.risk_taken = EXACT.add(seal.earlier_risk, EXACT.subtract(1, seal.protocol.confidence))
    if matter.found < seal.plan.required:
        return _withdraw(matter, seal, "decision_changed", time)
    if matter.issued:
        return []
    documents, ranks = matter.documents, sorted(_found_ranks(matter, seal))
    tally = Tally(
        found=matter.found,
        positives_coded_relevant=len(documents.ranks(documents.watch(seal.positive_ids), "coded_relevant")),
        reversals=documents.reversals(seal.protocol.found_when),
        stop_rank=ranks[seal.plan.required - 1],
        documents_reviewed=documents.counts.reviewed,
    )
    estimate = RULES[seal.protocol.rule].estimate(seal.protocol.look(seal.positives), ranks)
    stop = Advised(seal, tally, seal.advises, estimate) if seal.advises else Certified(seal, tally)
    matter.issued = Issued(
        event_id(matter.matter_id, matter.sequence + 1, stop), tally.stop_rank, max(matter.event_time, time)
    )
    return [_announce(matter, stop, time)]


def _withdraw(matter: Matter, seal: Seal, cause: WithdrawalCause, time: int) -> list[Event]:
    if matter.issued is None:
        return []
    withdrawn = Withdrawn(seal, matter.issued.event_id, cause, matter.found)
    matter.issued = None
    matter.withdrawals += not seal.advises
    # A withdrawal shows that the document just changed is a positive, so the sample is no longer blind.
    matter.seal = replace(seal, advises=seal.advises or "certificate_withdrawn")
    return [_announce(matter, withdrawn, time)]


def _found_ranks(matter: Matter, seal: Seal) -> list[int]:
    if seal.ranking:
        return list(seal.ranking.ranks)
    return matter.documents.ranks(matter.documents.watch(seal.positive_ids), seal.protocol.found_when)


def _announce(matter: Matter, outcome: Outcome, time: int) -> Event:
    matter.sequence += 1
    # A backfilled decision can be older than the sample; a matter's events never run backwards.
    matter.event_time = max(matter.event_time, time)
    return Event(matter.matter_id, matter.sequence, matter.event_time, matter.state, outcome)
