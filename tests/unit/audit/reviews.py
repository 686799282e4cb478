"""A review that drives the audit, and keeps each document's exposure the slow way beside it."""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import numpy as np

from stopcert.core.audit.bound import threshold
from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit
from stopcert.core.entries import CLEARED, RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Texts


class Audited:
    def __init__(self, confidence="0.95"):
        self.audit, self.documents, self.confidence = Audit(), Documents(), Decimal(confidence)
        self.loads, self.codes, self.rounds, self.hits, self.clock = [], {}, [], set(), 0

    @property
    def population(self):
        return [each for load in self.loads for each in load]

    @property
    def drawn(self):
        return [each for _, drawn in self.rounds for each in drawn]

    def numbers(self, ids):
        return self.documents.number(Texts.of(ids))

    def load(self, ids):
        if self.audit.add_load(self.documents, Listing.of(Texts.of(ids))):
            self.loads.append(sorted(set(ids) - set(self.population)))

    def code(self, ids, code):
        self.clock += 1
        count = len(ids)
        self.documents.decide(Decisions("m", ids, [code] * count, [self.clock] * count, [0] * count))
        self.audit.note(self.numbers(ids), np.full(count, code, np.int8))
        self.codes |= dict.fromkeys(ids, code)
        if code == RELEVANT:
            self.hits |= set(ids) & set(self.drawn)

    def declare(self, ids):
        self.audit.declare_hits(self.numbers(ids))
        self.hits |= set(ids)

    def open(self, load=None):
        drawn = set(self.drawn)
        listed = self.loads[load - 1] if load else self.population
        return [each for each in listed if not self.codes.get(each) and each not in drawn]

    def draw(self, size, load=None, seed=None):
        frame = self.audit.frame(self.documents, load)
        numbers = self.audit.draw(frame, seed or f"seed {len(self.rounds)}", size, self.confidence)
        self.rounds.append((self.open(load), self.documents.ids(numbers).tolist()))
        return self.rounds[-1][1]

    def bound(self):
        return self.audit.bound(self.documents, self.confidence)

    def by_the_book(self):
        """Returns the counted draws, the hits, each document's exposure, and most_missed."""
        exposure, counted, hits = defaultdict(Fraction), 0, 0
        steps = [(set(frame) - set(drawn[:at]), each) for frame, drawn in self.rounds for at, each in enumerate(drawn)]
        for could_pick, picked in steps:
            if not self.codes.get(picked) and picked not in self.hits:
                break
            counted, hits = counted + 1, hits + (picked in self.hits)
            for each in could_pick:
                exposure[each] += Fraction(1, len(could_pick))
        found = sum(exposure[each] for each in self.population if self.codes.get(each) == RELEVANT)
        rest = sorted(exposure[each] for each in self.population if self.codes.get(each, CLEARED) == CLEARED)
        limit = threshold(hits, self.confidence)
        missed = max((m for m in range(len(rest) + 1) if found + sum(rest[:m]) < limit), default=0)
        return counted, hits, exposure, missed
