"""Keeps a matter's latest milestones, for people to read. No verdict rests on them."""

from collections.abc import Iterable
from dataclasses import replace

from stopcert.core import outcomes
from stopcert.core.entries import AuditRequest, Entry, Packed, PopulationPiece, Registration, Settled
from stopcert.core.matter import Matter, Milestone
from stopcert.core.terms import Never

# Both keep a standings row small, whatever is sent.
MAX_MILESTONES = 16
_NAME_LENGTH = 60


def remember(matter: Matter, entry: Entry | Packed, events: Iterable[outcomes.Event], *, closed: bool) -> None:
    """Adds what an entry led to: its events, and the matter's close if it `closed` it."""
    # An event is dated by a decision, which in a backfill is long before the service made the change.
    now = entry.time if isinstance(entry, Settled | Registration | AuditRequest | PopulationPiece) else None
    for event in events:
        # A round's documents are announced in parts.
        if not (isinstance(event.outcome, outcomes.AuditDrawn) and event.outcome.first):
            milestone = _milestone(event.outcome)
            # Without a settled entry, the log does not say when a stop was issued.
            known = isinstance(entry, Settled) or milestone.stop_rank is None
            _add(matter, replace(milestone, time=now if known else None))
    if closed:
        _add(matter, Milestone("closed", now))


def _add(matter: Matter, milestone: Milestone) -> None:
    """Drops the oldest to make room, but never the latest of its kind: refusals must not push a withdrawal out."""
    kept = [*matter.history, milestone]
    if len(kept) > MAX_MILESTONES:
        kinds = [each.kind for each in kept]
        del kept[next(place for place, kind in enumerate(kinds) if kind in kinds[place + 1 :])]
        matter.milestones_dropped += 1
    matter.history = tuple(kept)


def _milestone(outcome: outcomes.Outcome) -> Milestone:
    match outcome:
        case outcomes.Registered(seal):
            name, required = _short(seal.sample_id), seal.plan.required
            return Milestone("registered", None, name, seal.advises, positives=seal.positives, required=required)
        case outcomes.Refused(entry, cause):
            name, positives = _short(entry.sample_id), len(entry.sample.positive_ids)
            needed = entry.plan.positives_needed if isinstance(entry.plan, Never) else None
            return Milestone("refused", None, name, cause, positives=positives, required=needed)
        case outcomes.Certified(_, tally, reinstates):
            kind = "reinstated" if reinstates else "certified"
            return Milestone(kind, stop_rank=tally.stop_rank, reversals=tally.reversals)
        case outcomes.Advised(_, tally, cause):
            return Milestone("advised", cause=cause, stop_rank=tally.stop_rank)
        case outcomes.Withdrawn(seal, _, cause):
            return Milestone("advice_withdrawn" if seal.advises else "withdrawn", cause=cause)
        case outcomes.AuditCertified(view, reversals):
            return Milestone("certified", stop_rank=view.bound.reviewed, reversals=reversals)
        case outcomes.AuditWithdrawn(_, _, cause):
            return Milestone("withdrawn", cause="bound_fell" if cause == "decision_changed" else cause)
        case outcomes.AuditDrawn(view, _, drawn):
            return Milestone("drawn", round=view.rounds, size=drawn.size, frame_size=drawn.frame_size)
        case outcomes.AuditAmended():
            return Milestone("amended")
        case outcomes.AuditRefused(_, request, cause):
            return Milestone("request_refused" if isinstance(request, AuditRequest) else "list_refused", cause=cause)


def _short(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else f"{name[: _NAME_LENGTH - 1]}…"
