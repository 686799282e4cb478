"""Short ways to write a matter's history."""

import json
from itertools import count

from stopcert.core.entries import CODES, SAMPLE_CODING, Decisions, Settled
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.core.sample import ids_digest
from stopcert.wire.announcements import announce
from stopcert.wire.samples import GoldSample, decode_request, to_registration

POSITIVES = [f"p{number}" for number in range(30)]


def registration(positives=POSITIVES, sample_id="s1", time=0, **fields):
    return to_registration(GoldSample(matter_id="m", sample_id=sample_id, positive_ids=positives, **fields), time)


def decisions(rows, purpose="review"):
    """From (document, decision, time, revision)."""
    extra = SAMPLE_CODING if purpose == "sample" else 0
    return Decisions(
        "m", [r[0] for r in rows], [CODES[r[1]] + extra for r in rows], [r[2] for r in rows], [r[3] for r in rows]
    )


def population_pieces(ids, step=1000, matter="m", **fields):
    """The records that list a population."""
    ids = sorted(ids)
    whole = {"action": "population", "matter_id": matter, "size": len(ids), "digest": ids_digest(ids)}
    return [whole | {"first": at, "document_ids": ids[at : at + step]} | fields for at in range(0, len(ids), step)]


class History:
    """Each call folds one entry, and gives the certification events that it led to."""

    def __init__(self):
        self.matter = Matter("m")
        self.events = []
        self.entries = []
        self._clock = count(1)

    def fold(self, entry):
        self.entries.append(entry)
        events = [announce(event) for event in fold(self.matter, entry)]
        self.events += events
        return events

    def register(self, *args, **fields):
        return self.fold(registration(*args, time=next(self._clock), **fields))

    def code(self, documents, decision="relevant", purpose="review"):
        return self.fold(decisions([(document, decision, next(self._clock), 0) for document in documents], purpose))

    def send(self, records):
        """Folds records of the samples topic."""
        entries = [decode_request(json.dumps(record).encode(), next(self._clock)) for record in records]
        return [event for entry in entries for event in self.fold(entry)]

    def ask(self, size, **fields):
        """Asks for a round of the audit, which is drawn once the input settles."""
        number = next(self._clock)
        own = {"request_id": f"r{number}", "size": size, "seed": f"seed {number}" if size else None}
        return self.send([{"action": "audit", "matter_id": "m"} | own | fields])

    def note(self):
        """The settled entry that a pass which began now would end with."""
        return Settled("m", next(self._clock), self.matter.due, self.matter.setbacks)

    def settle(self):
        return self.fold(self.note()) if self.matter.due else []

    @property
    def standing(self):
        return self.matter.standing()


def kinds(events):
    return [(event["type"] if isinstance(event, dict) else event.type).split(".")[1] for event in events]
