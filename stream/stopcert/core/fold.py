"""Everything that can happen to a matter.

    a registration is   seen before                         nothing
                        in conflict, or too small           sample-refused
                        the first, or properly superseding  [stop-withdrawn,] sample-registered
    found               reaches required                    a stop is due: stop-certified, or stop-advised
                        falls back below it                 a withdrawal is due; the sample then only advises
    all that was found at a withdrawn certificate is again  a reinstatement is due: stop-certified
    a population's list is arriving, or was refused         [audit-refused;] no draw or stop falls due
                        lacks a coded document              no stop falls due
    an audit's request  is new                              a draw is due: audit-drawn, -amended or -refused
    an audit's bound    reaches the target, or falls back   a stop, or a withdrawal, is due
    a lost overturn     may be the later decision           no stop that needs it falls due, and no close on one
    a close             names a stop that does not stand    nothing
                        names the one that does, or none    a close is due: the index and the positives are dropped
    a settled entry     names the change that is due        it is made, unless a setback has come since
    input               is lost, until acknowledged         no change is made but a withdrawal
    a dead letter       is written, or replayed             the standing counts it, or no longer does
    once closed         a new registration or request       is refused; anything else changes nothing

Before a matter's Switch entry, each change is made as soon as it is due, and nothing is reinstated. The result depends
on the entries alone, and not on how decisions were cut into entries.
"""

from dataclasses import replace

import numpy as np

from stopcert.core.audit import requests
from stopcert.core.audit.state import AuditRefusedError
from stopcert.core.entries import (
    Acknowledged,
    AuditRequest,
    Close,
    DeadLetters,
    Decisions,
    Entry,
    InputLost,
    InputMissing,
    LeftOut,
    Packed,
    PopulationPiece,
    Registration,
    Replayed,
    Settled,
    Switch,
)
from stopcert.core.history import remember
from stopcert.core.index.documents import Documents, is_found, places_of
from stopcert.core.index.doubts import Doubts, manners
from stopcert.core.index.texts import Numbers
from stopcert.core.matter import Basis, Issued, Matter, Seal, curve_of
from stopcert.core.outcomes import (
    Advised,
    Certified,
    Event,
    Refused,
    Registered,
    Tally,
    WithdrawalCause,
    Withdrawn,
    announced,
    event_id,
)
from stopcert.core.rules import RULES
from stopcert.core.rules.binomial import EXACT
from stopcert.core.sample import hash_fields
from stopcert.core.sealing import conflict, new_seal
from stopcert.core.terms import Never


def fold(matter: Matter, entry: Entry | Packed) -> list[Event]:
    """Applies an entry and returns its events. `matter` changes in place, as its index is too large to copy."""
    was_closed = matter.closed
    events = _fold(matter, entry)
    if events or matter.closed != was_closed:
        remember(matter, entry, events, closed=matter.closed != was_closed)
    return events


def _fold(matter: Matter, entry: Entry | Packed) -> list[Event]:
    match entry:
        case Decisions() if not matter.closed:
            return _decide(matter, Packed.of(entry))
        case Packed() if not matter.closed:
            return _decide(matter, entry)
        case Registration():
            return _register(matter, entry)
        case AuditRequest():
            matter.settles = True
            return requests.take_request(matter, entry)
        case _ if matter.closed:
            pass
        case PopulationPiece():
            matter.settles = True
            return requests.take_piece(matter, entry)
        case LeftOut():
            matter.setbacks, matter.sequence, matter.event_time = entry.setbacks, entry.sequence, entry.event_time
            matter.left_out = entry.warnings
        case Settled():
            return _settle(matter, entry)
        case Switch():
            matter.settles = True
        case InputMissing():
            matter.missing_input = entry.topic
        case InputLost():
            matter.setbacks += matter.losses.add(entry.loss)
        case Acknowledged():
            matter.setbacks += matter.losses.acknowledge(entry)
        case DeadLetters():
            matter.unread.add(entry)
        case Replayed():
            matter.unread.remove(entry)
        case Close():
            _ask_to_close(matter, entry)
    return []


def stop_ranks(matter: Matter, seal: Seal) -> list[int]:
    """Returns the found positives' ranks, sorted, on the scale of stop_rank. It reads the whole index."""
    if seal.ranking or not matter.settles:
        return sorted(_arrival_ranks(matter, seal))
    return sorted(matter.documents.ranks_by_time(_positives(matter, seal), seal.protocol.found_when))


def quiet_run(matter: Matter, numbers: Numbers) -> int:
    """Counts how many decisions, on the documents with these numbers, can pass before anything could fall due."""
    seal, basis = matter.seal, matter.basis
    # A cutoff rests on its ranking, whatever the review does.
    if seal is None or seal.ranking:
        return len(numbers)
    shortfall = seal.plan.required - matter.found
    margin = 1 - shortfall if matter.issued else shortfall
    places = places_of(_positives(matter, seal), numbers)[max(margin, 1) - 1 :][:1]
    if matter.settles and basis and basis.missing:
        places += places_of(_missing(matter, seal, basis), numbers)[basis.missing - 1 :][:1]
    return min(places, default=len(numbers))


def _decide(matter: Matter, entry: Packed) -> list[Event]:
    entry = entry.effective()
    if not len(entry):
        return []
    latest = int(entry.times.max())
    if matter.last_decision_time is None or latest > matter.last_decision_time:
        matter.last_decision_time = latest
    numbers = matter.documents.number(entry.document_ids)
    events: list[Event] = []
    start = 0
    while start < len(entry):
        stop = len(entry) if matter.settles else min(len(entry), start + quiet_run(matter, numbers[start:]) + 1)
        _apply(matter, numbers, entry, slice(start, stop))
        if not matter.settles:
            events += _change(matter, int(entry.times[stop - 1]))
        start = stop
    return events


def _apply(matter: Matter, numbers: Numbers, entry: Packed, part: slice) -> None:
    """Applies decisions to the index, and follows them in the counts that the verdict rests on."""
    seal, basis = matter.seal, matter.basis
    how = manners(entry, part)
    matter.doubts.follow(matter.documents, numbers, entry, part, how)
    moved = matter.documents.apply(numbers, entry, part, how)
    if listed := matter.listed:
        listed.audit.follow(listed.census, moved)
        if matter.audit:
            hits = len(listed.audit.hits)
            listed.audit.note(numbers[part], entry.codes[part])
            # A later find may make up for these before the pass ends, while more of their kind are still unread.
            matter.setbacks += len(listed.audit.hits) - hits + sum(len(moves.lost) for moves in moved.values())
            matter.audit.refresh(listed, matter.documents)
    if seal is None or seal.ranking:
        return
    moves, positives = moved[seal.protocol.found_when], _positives(matter, seal)
    gained, lost = len(places_of(positives, moves.gained)), len(places_of(positives, moves.lost))
    matter.found += gained - lost
    # Outranked or not: what outranks it may have been sent after the pass began, while other input was unsettled.
    undone = numbers[part][~is_found(entry.codes[part], seal.protocol.found_when)]
    matter.setbacks += len(places_of(positives, undone))
    if gained:
        _record_look(matter, seal)
    # The curve of a stop is drawn by time, which is too costly to do at every find.
    if (gained or lost) and not (matter.settles and matter.issued):
        matter.curve = curve_of(_arrival_ranks(matter, seal), seal.positives)
    if basis and basis.missing is not None:
        gained, lost = _count_in(basis, moves.gained), _count_in(basis, moves.lost)
        basis.missing += lost - gained
        matter.setbacks += _count_in(basis, undone)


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
        return [announced(matter, Refused(entry, cause or "never_certifies", old), entry.time)]

    seal = new_seal(matter, entry, entry.plan)
    events = _withdraw(matter, old, "sample_superseded", entry.time) if old else []
    matter.seal, matter.basis = seal, None
    matter.setbacks += 1
    ranks = _arrival_ranks(matter, seal)
    matter.found, matter.curve = len(ranks), curve_of(ranks, seal.positives)
    if matter.found:
        _record_look(matter, seal)
    events.append(announced(matter, Registered(seal), entry.time))
    return events if matter.settles else events + _change(matter, entry.time)


def _record_look(matter: Matter, seal: Seal) -> None:
    """Records the risk that a sample takes with its first find."""
    if seal.population not in matter.populations_looked_at:
        matter.populations_looked_at.add(seal.population)
        if not seal.advises:
            matter.risk_taken = EXACT.add(seal.earlier_risk, EXACT.subtract(1, seal.protocol.confidence))


def _ask_to_close(matter: Matter, entry: Close) -> None:
    # A decision that won the race with the close may have withdrawn the stop that its sender meant to keep.
    if entry.stop_id is not None and (matter.issued is None or matter.issued.event_id != entry.stop_id):
        return
    if matter.closing is None or entry.stop_id is None:
        matter.closing = entry
    if not matter.settles:
        _change(matter, entry.time)


def _settle(matter: Matter, entry: Settled) -> list[Event]:
    if entry.change != matter.due or entry.setbacks not in (None, matter.setbacks) or matter.held:
        return []
    matter.missing_input = None
    return _change(matter, entry.time if matter.audit or entry.change == "draw" else _deciding_time(matter))


def _deciding_time(matter: Matter) -> int:
    """Returns the time of the decision that made the change due, whatever the order of arrival."""
    seal, documents = matter.seal, matter.documents
    if seal is None or seal.ranking:
        return 0
    if matter.due == "stop":
        times = documents.decided_at(_positives(matter, seal), seal.protocol.found_when)
        return sorted(times)[seal.plan.required - 1]
    if matter.due == "withdrawal":
        return max(documents.decided_at(_positives(matter, seal)))
    return matter.last_decision_time or 0


def _change(matter: Matter, time: int) -> list[Event]:
    """Makes the change that is due, if any."""
    match matter.due, matter.seal:
        case "close", seal:
            matter.closed, matter.closing, matter.basis = True, None, None
            matter.documents, matter.doubts = Documents(counts=matter.documents.counts), Doubts()
            matter.unread.partitions.clear()
            matter.seal = seal and replace(seal, positive_ids=frozenset())
            matter.listed, matter.requests = matter.listed and matter.listed.with_arrays(), []
        case "draw", _:
            waiting, matter.requests = matter.requests, []
            return [event for request in waiting for event in _answer(matter, request, time)]
        case "withdrawal", None if matter.audit:
            return [requests.withdraw(matter, matter.audit, time)]
        case "stop", None if matter.audit:
            return [requests.certify(matter, matter.audit, time)]
        case "withdrawal", Seal() as seal:
            return _withdraw(matter, seal, "decision_changed", time)
        case "reinstatement", Seal() as seal:
            # What is found holds all that was certified, so its recall is no lower, and no new risk is taken.
            matter.seal = replace(seal, advises=None)
            return [_issue(matter, matter.seal, time)]
        case "stop", Seal() as seal:
            return [_issue(matter, seal, time)]
    return []


def _answer(matter: Matter, request: AuditRequest, time: int) -> list[Event]:
    try:
        outcomes = requests.grant(matter, request)
    except AuditRefusedError as refusal:
        return [requests.refused(matter, request, refusal, time)]
    events = _withdraw(matter, matter.seal, "sample_superseded", time) if matter.seal else []
    matter.seal, matter.basis, matter.found, matter.curve = None, None, 0, ()
    return events + [announced(matter, outcome, time) for outcome in outcomes]


def _issue(matter: Matter, seal: Seal, time: int) -> Event:
    documents, ranks, basis = matter.documents, stop_ranks(matter, seal), matter.basis
    tally = Tally(
        found=matter.found,
        positives_coded_relevant=len(documents.ranks(_positives(matter, seal), "coded_relevant")),
        reversals=documents.reversals(seal.protocol.found_when),
        stop_rank=ranks[seal.plan.required - 1],
        documents_reviewed=documents.counts.reviewed,
        # An event of an old log must come out as it first did.
        warnings=(matter.warnings() or None) if matter.settles else None,
    )
    estimate = RULES[seal.protocol.rule].estimate(seal.protocol.look(seal.positives), ranks)
    stop: Advised | Certified
    if seal.advises:
        stop = Advised(seal, tally, seal.advises, estimate)
    else:
        stop = Certified(seal, tally, basis.certificate_id if basis else None)
    stop_id = event_id(matter.matter_id, matter.sequence + 1, stop)
    if not seal.advises and basis:
        basis.missing = None
    elif not seal.advises and not seal.ranking:
        found = documents.found(seal.protocol.found_when)
        matter.basis = Basis(stop_id, np.packbits(found, bitorder="little").tobytes())
    matter.replace_stop(Issued(stop_id, tally.stop_rank, max(matter.event_time, time)))
    matter.curve = curve_of(ranks, seal.positives)
    return announced(matter, stop, time)


def _withdraw(matter: Matter, seal: Seal, cause: WithdrawalCause, time: int) -> list[Event]:
    if matter.issued is None:
        return []
    withdrawn = Withdrawn(seal, matter.issued.event_id, cause, matter.found)
    matter.replace_stop(None)
    matter.withdrawals += not seal.advises
    # A withdrawal shows that the document just changed is a positive, so the sample is no longer blind.
    matter.seal = replace(seal, advises=seal.advises or "certificate_withdrawn")
    matter.curve = curve_of(_arrival_ranks(matter, seal), seal.positives)
    if matter.basis:
        matter.basis.missing = len(_missing(matter, seal, matter.basis))
    return [announced(matter, withdrawn, time)]


def _missing(matter: Matter, seal: Seal, basis: Basis) -> Numbers:
    """Returns the sorted numbers of the documents of the basis that are not found."""
    found = matter.documents.found(seal.protocol.found_when)
    certified = np.unpackbits(np.frombuffer(basis.found, np.uint8), count=len(found), bitorder="little")
    return np.flatnonzero(certified > found)


def _count_in(basis: Basis, numbers: Numbers) -> int:
    bits, numbers = np.frombuffer(basis.found, np.uint8), numbers[numbers < 8 * len(basis.found)]
    return int((bits[numbers >> 3] >> (numbers & 7) & 1).sum())


def _positives(matter: Matter, seal: Seal) -> Numbers:
    return matter.documents.watch(seal.positive_ids)


def _arrival_ranks(matter: Matter, seal: Seal) -> list[int]:
    if seal.ranking:
        return list(seal.ranking.ranks)
    return matter.documents.ranks(_positives(matter, seal), seal.protocol.found_when)
