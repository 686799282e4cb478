"""What a matter's log obliges the service to say, worked out one entry and one decision at a time."""

from typing import NamedTuple

from tests.faults.oracle.parsing import (
    Acknowledged,
    Close,
    Decision,
    InputLost,
    InputMissing,
    Sample,
    Settled,
    Switch,
    hashed,
)
from tests.faults.oracle.review import FOUND_BY, Review, may_seal, required


class Event(NamedTuple):
    id: str
    type: str
    # The fields of `data` that it must have. None stands for one that is absent, too.
    data: dict


class Losses:
    """The lost input that nobody has acknowledged."""

    def __init__(self, inherited=()):
        # The last offset lost, by source.
        self.open, self._seen = dict(inherited), dict(inherited)

    def take(self, item):
        """Tells whether the loss, or the acknowledgement, was news."""
        if isinstance(item, InputLost):
            source, last = item.loss
            if news := last > self._seen.get(source, -1):
                self.open[source] = self._seen[source] = last
            return news
        before = len(self.open)
        for source, last in item.losses:
            if self.open.get(source, last + 1) <= last:
                del self.open[source]
        return len(self.open) < before


class Replay:
    def __init__(self, matter, losses=()):
        """A new matter starts with the `losses` that are open for every matter."""
        self._matter = matter
        # By sequence, from 1.
        self.events = []
        # The sequences of the withdrawals that were made without waiting for the input to settle.
        self.overdue = set()
        self.switched = self.closed = False
        self.losses = Losses(losses)
        self._review = Review()
        self._registrations, self._sealed, self._looked_at = set(), [], set()
        self._certifies = True
        # The certificate or advice that stands.
        self.stop = None
        # The sample's first certificate, and all that was found at its issue.
        self._certificate, self._basis = None, frozenset()
        # A settled entry names the place of its note by how many of these had come before it.
        self._setbacks = len(losses)
        self._close = self._missing = None

    @property
    def sample(self):
        return self._sealed[-1] if self._sealed else None

    def take(self, item):
        match item:
            case Sample():
                self._register(item)
            case _ if self.closed:
                pass
            case Decision():
                self._decide(item)
            case Switch():
                self.switched = True
            case Settled():
                self._settle(item)
            case Close(stop_id=None):
                self._close = item
            case Close() if self.stop and item.stop_id == self.stop.id:
                self._close = self._close or item
            case InputMissing():
                self._missing = item.topic
            case InputLost() | Acknowledged():
                self._setbacks += self.losses.take(item)

    def due(self):
        """The change that the log calls for, and that no settled entry has made."""
        if self.closed:
            return None
        if not self._review.is_enough(self.sample):
            if self.stop:
                return "withdrawal"
        elif self._withdrawn_basis() and self._basis <= self._review.found[self.sample.found_when]:
            return "reinstatement"
        elif not self.stop:
            return "stop"
        return "close" if self._close else None

    def standing(self):
        return {
            "state": self._state(),
            "positives": self.sample and len(self.sample.positives),
            "required": self.sample and required(self.sample),
            "found": self._found(),
            "documents_reviewed": len(self._review.found["reviewed"]),
            "stop_rank": self.stop and self.stop.data["stop_rank"],
            "waiting_for": self.due() and self._obstacle(),
        }

    def _decide(self, decision):
        self._review.decide(decision)
        if sample := self.sample:
            if decision.decision not in FOUND_BY[sample.found_when]:
                self._setbacks += sum(decision.document in each for each in (sample.positives, self._withdrawn_basis()))
            self._look()

    def _register(self, sample):
        if sample in self._registrations:
            return
        self._registrations.add(sample)
        if self.closed or not may_seal(sample, self._sealed):
            self._say("sample-refused", sample)
            return
        if self.stop:
            self._withdraw("sample_superseded")
        self._sealed.append(sample)
        self._setbacks += 1
        size = sample.population_size
        self._certifies = all(size and earlier and size != earlier for earlier in self._looked_at)
        self._certificate, self._basis = None, frozenset()
        self._say("sample-registered", sample, required=required(sample))
        self._look()

    def _look(self):
        if self._found():
            self._looked_at.add(self.sample.population_size)

    def _settle(self, entry):
        unhurried = entry.setbacks == self._setbacks
        overdue = entry.setbacks is None and entry.change == "withdrawal"
        if entry.change != self.due() or not (unhurried or overdue) or self._obstacle() == "acknowledgement":
            return
        self._missing = None
        if entry.change == "close":
            self.closed = True
        elif entry.change == "withdrawal":
            self._withdraw("decision_changed")
            if overdue:
                self.overdue.add(len(self.events))
        else:
            self._certifies |= entry.change == "reinstatement"
            self._issue()

    def _issue(self):
        sample, review = self.sample, self._review
        # Its own event shows the new state, so the stop must stand before that is made.
        self._replace_stop(True)
        self.stop = self._say(
            "stop-certified" if self._certifies else "stop-advised",
            sample,
            required=required(sample),
            found=self._found(),
            stop_rank=review.stop_rank(sample),
            documents_reviewed=len(review.found["reviewed"]),
            positives_coded_relevant=len(review.found["coded_relevant"] & sample.positives),
            reversals=len(review.reversed[sample.found_when]),
            reinstates=self._certificate.id if self._certifies and self._certificate else None,
        )
        if self._certifies and not self._certificate:
            self._certificate, self._basis = self.stop, frozenset(review.found[sample.found_when])

    def _withdraw(self, cause):
        withdrawn, self._certifies = self.stop, False
        self._replace_stop(None)
        self._say("stop-withdrawn", self.sample, cause=cause, found=self._found(), withdrawn_id=withdrawn.id)

    def _replace_stop(self, stop):
        """A close that names a stop ends with it."""
        self.stop = stop
        if self._close and self._close.stop_id:
            self._close = None

    def _withdrawn_basis(self):
        return frozenset() if self._certifies else self._basis

    def _obstacle(self):
        if self.losses.open and self.due() != "withdrawal":
            return "acknowledgement"
        return "missing_input" if self._missing else "input_to_settle"

    def _found(self):
        return len(self._review.positives_found(self.sample))

    def _state(self):
        if self.closed:
            return "closed"
        if self.sample is None:
            return "awaiting_sample"
        return "reviewing" if not self.stop else "certified" if self._certifies else "advised"

    def _say(self, kind, sample, **data):
        kind, digest = f"stopcert.{kind}.v1", sample.digest()
        named = {"matter_id": self._matter, "sequence": len(self.events) + 1, "type": kind, "sample_digest": digest}
        data |= {"sample_id": sample.sample_id, "sample_digest": digest, "positives": len(sample.positives)}
        event = Event(hashed([("stopcert-event", 1), *named.items()]), kind, data | {"state": self._state()})
        self.events.append(event)
        return event
