"""What an audited matter's log obliges the service to say, with an exposure for each document and the docs' recipe.

It knows the audit that the workload makes: at 80% and 95%, with no refusal, no code outside the list and none in bulk.
"""

import math
import re
from itertools import accumulate, takewhile
from pathlib import Path

from tests.faults.oracle.parsing import Piece, Request, hashed
from tests.faults.oracle.replay import Event, Replay

_RECIPE = {}
exec(
    re.search(r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/reference/audit.md").read_text(), re.S)[1],
    _RECIPE,
)
_BETS = ((0.80, 0.1), (0.15, 0.5), (0.05, 0.9))


def _rules_out(hits, expected):
    return sum(weight * theta**hits * math.exp((1 - theta) * expected) for weight, theta in _BETS) >= 20


class AuditReplay(Replay):
    def __init__(self, matter, losses=()):
        super().__init__(matter, losses)
        self._loads, self._lists, self._arriving = [], set(), None
        self._requests, self._waiting = set(), []
        # Each round's fields of the digest; and each draw, with the documents that it could have picked.
        self._rounds, self._draws = [], []
        self._hits, self._exposures = set(), {}
        self._certified_size = None

    def take(self, item):
        if isinstance(item, Piece):
            self._take_piece(item)
        elif isinstance(item, Request) and item.request_id not in self._requests:
            self._requests.add(item.request_id)
            self._waiting.append(item)
            self._setbacks += 1
        else:
            super().take(item)

    def due(self):
        change = self._called_for()
        return change if change == "withdrawal" or self._arriving is None else None

    def standing(self):
        positives = self._found() + self._most_missed() if self._rounds else None
        return super().standing() | {
            "positives": positives,
            "required": positives and -(-4 * positives // 5),
            "waiting_for": self._called_for() and (self._obstacle() if self.due() else "population"),
        }

    def _called_for(self):
        reached = self._found() > 0 and self._found() >= 4 * self._most_missed()
        if self.stop and not reached:
            return "withdrawal"
        return "draw" if self._waiting else "stop" if reached and not self.stop else None

    def _take_piece(self, piece):
        self._arriving = None if piece.digest in self._lists else {*(self._arriving or ()), *piece.documents}
        if self._arriving and len(self._arriving) == piece.size:
            self._loads.append(self._arriving - self._population())
            self._lists.add(piece.digest)
            self._arriving = None
            self._setbacks += 1

    def _decide(self, decision):
        def holds():
            return [decision.document in found for found in self._review.found.values()]

        before, hits = holds(), len(self._hits)
        self._review.decide(decision)
        if decision.decision == "relevant" and any(decision.document == drawn for drawn, _ in self._draws):
            self._hits.add(decision.document)
        if self._rounds:
            self._setbacks += len(self._hits) - hits + sum(was > now for was, now in zip(before, holds(), strict=True))

    def _settle(self, entry):
        if entry.change != "draw":
            super()._settle(entry)
        elif (self.due(), entry.setbacks, self.losses.open) == ("draw", self._setbacks, {}):
            self._missing = None
            while self._waiting:
                self._draw(self._waiting.pop(0))

    def _draw(self, request):
        among = self._loads[request.load - 1] if request.load else self._population()
        frame = among - self._review.found["reviewed"] - {drawn for drawn, _ in self._draws}
        digest, drawn = _RECIPE["draw"](self._loads, frame, len(self._rounds) + 1, request.seed, request.size)
        self._rounds.append([("frame", digest), ("seed", request.seed), ("size", request.size)])
        self._draws += [(each, frame.difference(drawn[:place])) for place, each in enumerate(drawn)]
        self._tell("audit-drawn", frame_digest=digest, document_ids=drawn, request_id=request.request_id)

    def _issue(self):
        self._replace_stop(True)
        self._certified_size = len(self._population())
        self.stop = self._tell("stop-certified", found=self._found(), stop_rank=len(self._review.found["reviewed"]))

    def _withdraw(self, cause):
        withdrawn, grown = self.stop, len(self._population()) > self._certified_size
        self._replace_stop(None)
        self._tell("stop-withdrawn", cause="new_load" if grown else cause, withdrawn_id=withdrawn.id)

    def _population(self):
        return set().union(*self._loads)

    def _found(self):
        return len(self._review.found["coded_relevant"]) if self._rounds else 0

    def _most_missed(self):
        reviewed, found = self._review.found["reviewed"], self._review.found["coded_relevant"]
        counted = list(takewhile(lambda draw: draw[0] in reviewed or draw[0] in self._hits, self._draws))

        def exposure(document):
            if (key := (document, len(counted))) not in self._exposures:
                self._exposures[key] = sum(1 / len(pool) for _, pool in counted if document in pool)
            return self._exposures[key]

        hits, least = (
            sum(each in self._hits for each, _ in counted),
            sorted(map(exposure, self._population() - reviewed)),
        )
        totals = list(accumulate(least, initial=sum(map(exposure, found))))
        return sum(not _rules_out(hits, total) for total in totals[1:])

    def _state(self):
        return "certified" if self.stop else "reviewing" if self._rounds else "awaiting_sample"

    def _tell(self, kind, **data):
        lists = ([("stopcert-ids", 1), *(("id", each) for each in sorted(load))] for load in self._loads)
        fields = [
            ("stopcert-audit-rounds", 1),
            ("confidence", "0.95"),
            *(("load", f"sha256:{hashed(x)}") for x in lists),
        ]
        kind, digest = f"stopcert.{kind}.v1", "sha256:" + hashed(sum(self._rounds, fields))
        named = {"matter_id": self._matter, "sequence": len(self.events) + 1, "type": kind, "sample_digest": digest}
        data |= {"rule": "audit", "sample_digest": digest, "state": self._state()}
        data["positives"] = self._found() + self._most_missed()
        self.events.append(Event(hashed([("stopcert-event", 1), *named.items()]), kind, data))
        return self.events[-1]
