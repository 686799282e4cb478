"""Seeded reviews, as the records that a platform would send. No I/O.

Each matter follows a story. Several stories run at once, and a finished matter is still recoded now and then, so that
a worker must know every old document in order to count right.
"""

import json
import random
import time
from datetime import UTC, datetime, timedelta
from itertools import count, cycle
from typing import NamedTuple

from tests.faults.oracle.parsing import hashed

POSITIVES = [f"p{number}" for number in range(30)]
REQUIRED = 28
_OTHERS = [*(f"d{number}" for number in range(80)), "é", "=1+1", 7]
_CODES = ("relevant", "not_relevant", "cleared")
_AT_ONCE = 6
_FAST = {"seconds_ahead": 600}
# The last moment of 1979, in two zones.
TOO_EARLY = (
    "1979-12-31T23:59:59.999999Z",
    "1980-01-01T00:59:59.999999+01:00",
)
# The first moment of 1980, in two zones.
JUST_IN_TIME = ("1980-01-01T00:00:00Z", "1979-12-31T19:00:00-05:00")


class Input(NamedTuple):
    role: str
    key: bytes | None
    value: bytes | None
    # How far ahead its sender's clock is.
    seconds_ahead: int = 0
    # -1 leaves the choice to the key.
    partition: int = -1


class Workload:
    def __init__(self, seed, name):
        self._chance, self._name = random.Random(f"{seed} {name}"), name
        self._numbers = count()
        self._clock = 0
        self._stories = cycle(
            [self._plain, self._late, self._withdrawn, self._superseded, self._refused, self.one_short, self._unsampled]
        )
        self._matters = []
        self._running = []

    def take(self, number):
        inputs = []
        self._running = self._running or [self._begin() for _ in range(_AT_ONCE)]
        while len(inputs) < number:
            place = self._chance.randrange(_AT_ONCE)
            if self._chance.random() < 0.1:
                inputs += self._recode(self._chance.choice(self._matters), self._chance.choice(_OTHERS))
            elif each := next(self._running[place], None):
                inputs += [each] * (2 if self._chance.random() < 0.05 else 1)
            else:
                self._running[place] = self._begin()
        return inputs

    def burst(self, number):
        """For one large matter, whose documents later bursts recode."""
        documents = (f"d{self._chance.randrange(2 * number)}" for _ in range(number))
        return [self.decision("large", document, self._chance.choice(_CODES)) for document in documents]

    def revisit(self):
        """Touches every matter, so that a worker must use what it has kept of each."""
        return [each for matter in self._matters for each in self._recode(matter, self._chance.choice(_OTHERS))]

    def new_matter(self, story):
        self._matters.append(f"{self._name}-{story}-{next(self._numbers)}")
        return self._matters[-1]

    def decision(self, matter, document, decision="relevant", *, days_ago=0, seconds_ahead=0, **fields):
        self._clock = max(self._clock + 1, time.time_ns() // 1000)
        at = datetime.fromtimestamp(0, UTC) + timedelta(days=-days_ago, microseconds=self._clock)
        fields = {
            "matter_id": matter,
            "document_id": document,
            "decision": decision,
            "reviewed_at": at.isoformat(),
        } | fields
        value = json.dumps({name: value for name, value in fields.items() if value is not None})
        return Input("reviewed-documents", str(document).encode(), value.encode(), seconds_ahead)

    def sample(self, matter, sample_id="s1", positives=POSITIVES, **fields):
        value = json.dumps({"matter_id": matter, "sample_id": sample_id, "positive_ids": positives, **fields})
        return Input("gold-samples", matter.encode(), value.encode())

    def close(self, matter, stop_id=None):
        value = json.dumps({"action": "close", "matter_id": matter, "stop_id": stop_id})
        return Input("gold-samples", matter.encode(), value.encode())

    def acknowledgement(self, losses):
        """For every matter."""
        value = json.dumps({"action": "acknowledge", "matter_id": None, "losses": losses, "reason": "Sent again."})
        return Input("gold-samples", b"", value.encode())

    def population(self, matter, size):
        """The pieces of a list that holds every document that is ever recoded. A longer list holds a shorter one."""
        ids = sorted([*map(str, _OTHERS), *(f"a{number}" for number in range(size - len(_OTHERS)))])
        digest = "sha256:" + hashed([("stopcert-ids", 1), *(("id", each) for each in ids)])
        whole = {"action": "population", "matter_id": matter, "size": size, "digest": digest}
        pieces = (whole | {"first": first, "document_ids": ids[first : first + 150]} for first in range(0, size, 150))
        return [Input("gold-samples", matter.encode(), json.dumps(piece).encode()) for piece in pieces]

    def audited_review(self, matter):
        """40 relevant documents among 100."""
        return [self.decision(matter, f"a{number}", _CODES[number >= 40]) for number in range(100)]

    def request(self, matter, size, **fields):
        name = f"r{next(self._numbers)}"
        fields |= {"action": "audit", "matter_id": matter, "request_id": name, "size": size, "seed": f"seed {name}"}
        return Input("gold-samples", matter.encode(), json.dumps(fields).encode())

    def found(self, matter, number):
        """A sample, and a review that finds the first `number` of its positives."""
        return [self.sample(matter), *self._review(matter, POSITIVES[:number], others=10)]

    def backfill(self, matter):
        """A whole review that took place yesterday, in the order of its documents' ids."""
        documents = [*POSITIVES, *_OTHERS[:60]]
        self._chance.shuffle(documents)
        return sorted(self.decision(matter, document, days_ago=1) for document in documents)

    def bad(self, matter):
        """Most would find the last positive, if they were let through."""
        good = self.decision(matter, POSITIVES[-1])
        values = [None, b"", b"\xff\xfe", good.value[:-1], good.value + b"," + good.value]
        return self._chance.choice(
            [
                *(good._replace(value=value) for value in values),
                self.decision(matter, POSITIVES[-1], "maybe"),
                self.decision(matter, POSITIVES[-1], reviewed_at="yesterday"),
                self.decision(matter, POSITIVES[-1], days_ago=-400),
                self.decision(matter, POSITIVES[-1], reviewed_at=self._chance.choice(TOO_EARLY)),
                self.decision(matter, " "),
                self.sample(matter, "bad", POSITIVES * 2),
                self.sample(matter, "bad", traget=0.5),
            ]
        )

    def one_short(self, matter):
        """Any slip in the service's favour gives a false certificate."""
        yield self.sample(matter)
        yield from self._review(matter, POSITIVES[: REQUIRED - 1])
        # Nothing else codes this positive, so nothing would outrank a decision that is dated too early.
        yield from (self.decision(matter, POSITIVES[REQUIRED - 1], reviewed_at=at) for at in TOO_EARLY)
        for document in POSITIVES[REQUIRED:]:
            yield self.decision(matter, document, purpose="sample")
            yield self.decision(matter, document, "undecided")
            yield self.decision(matter, document, "cleared")
            yield self.decision(matter, document, days_ago=1)
            yield self.decision(matter, document, reviewed_at=self._chance.choice(JUST_IN_TIME))

    def _begin(self):
        story = next(self._stories)
        return story(self.new_matter(story.__name__.strip("_")))

    def _plain(self, matter, **terms):
        yield self.sample(matter, **terms)
        yield from self._review(matter, POSITIVES)

    def _unsampled(self, matter):
        yield from self._review(matter, POSITIVES)

    def _late(self, matter):
        yield from self._review(matter, POSITIVES)
        yield self.sample(matter, target=0.7, confidence=0.9)

    def _withdrawn(self, matter):
        found_when, undoing = self._chance.choice([("reviewed", "cleared"), ("coded_relevant", "not_relevant")])
        yield from self._plain(matter, found_when=found_when)
        for decision in (undoing, "relevant"):
            yield from self._review(matter, [], others=10)
            yield from (self.decision(matter, document, decision) for document in POSITIVES[:5])

    def _superseded(self, matter):
        yield self.sample(matter, population_size=1000)
        yield from self._review(matter, POSITIVES[: self._chance.choice([0, 10, 30])], others=20)
        size = self._chance.choice([1000, 2000])
        yield self.sample(matter, "s2", POSITIVES[:22], supersedes="s1", reason="Drawn again.", population_size=size)
        yield from self._review(matter, POSITIVES)

    def _refused(self, matter):
        yield self.sample(matter, "too-small", POSITIVES[:5])
        yield from self._plain(matter)
        yield self.sample(matter, "unannounced", POSITIVES[:14])

    def _review(self, matter, positives, others=60):
        documents = [*positives, *self._chance.sample(_OTHERS, others)]
        self._chance.shuffle(documents)
        for document in documents:
            yield self.decision(matter, document, "relevant" if document in positives else "not_relevant")
            if self._chance.random() < 0.02:
                yield self.bad(matter)

    def _recode(self, matter, document):
        """Newer, outdated, dated by its record, from a fast clock, or tied on time and perhaps on revision too."""
        chance = self._chance
        how = chance.choice([{}, {"days_ago": 1}, {"reviewed_at": None}, _FAST, _FAST | {"reviewed_at": None}, None])
        if how is not None:
            return [self.decision(matter, document, chance.choice(_CODES), **how)]
        at = json.loads(self.decision(matter, document).value)["reviewed_at"]
        return [
            self.decision(matter, document, code, reviewed_at=at, revision=chance.randrange(2))
            for code in chance.sample(_CODES, 2)
        ]
