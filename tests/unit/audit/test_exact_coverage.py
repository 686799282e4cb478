"""The chance of a false bound, over every draw, against a review that knows every label and plays its best.

Between rounds it may code or clear any undrawn documents, so any of them can be the frame. It may bring in a second
load when it likes, and draws one or two at a time. It claims as soon as some choice of codings makes the bound false.
"""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import chain, combinations, permutations

import numpy as np
import pytest

from stopcert.core.audit import bound
from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit
from stopcert.core.entries import NOT_RELEVANT, RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Texts


def subsets(items):
    return chain.from_iterable(combinations(items, size) for size in range(1, len(items) + 1))


def copied(audit):
    return replace(audit, **{name: getattr(audit, name).copy() for name in ("loads", "rounds", "cohorts", "hits")})


def worst_chance(first, second, confidence):
    """`first` and `second` are the loads, with R for a relevant document."""
    labels, confidence = first + second, Decimal(confidence)
    ids = [str(number) for number in range(len(labels))]

    @cache
    def coded_but(unreviewed):
        documents = Documents()
        documents.number(Texts.of(ids))
        coded = [number for number in range(len(ids)) if number not in unreviewed]
        codes = [RELEVANT if labels[number] == "R" else NOT_RELEVANT for number in coded]
        documents.decide(Decisions("m", [ids[number] for number in coded], codes, [1] * len(coded), [1] * len(coded)))
        return documents

    def loaded(audit, count):
        audit = copied(audit)
        audit.add_load(coded_but(()), Listing.of(Texts.of(ids[:count])))
        return audit

    known = {}

    def best(audit, size, history):
        """`history` has each document's exposure and whether it was drawn. It only tells equal positions apart."""
        key = size, *sorted(zip(labels, history[:size], strict=False))
        if key not in known:
            known[key] = max(chances(audit, size, history), default=0)
        return known[key]

    def chances(audit, size, history):
        # Leaving an irrelevant document unreviewed could only raise most_missed. A hit may be cleared too.
        for missed in subsets([number for number in range(size) if labels[number] == "R"]):
            if audit.bound(coded_but(missed), confidence).most_missed < len(missed):
                yield 1
                return
        if size < len(labels):
            yield best(loaded(audit, len(labels)), len(labels), history)
        undrawn = [number for number in range(size) if not history[number][1]]
        kinds = {tuple(sorted((labels[each], history[each]) for each in frame)): frame for frame in subsets(undrawn)}
        for frame in kinds.values():
            for count in (1, 2)[: len(frame)] if any(labels[each] == "R" for each in frame) else ():
                outcomes = [after(audit, size, history, frame, drawn) for drawn in permutations(frame, count)]
                yield Fraction(sum(outcomes), len(outcomes))

    def after(audit, size, history, frame, drawn):
        history = list(history)
        for place, picked in enumerate(drawn):
            for each in set(frame) - set(drawn[:place]):
                history[each] = history[each][0] + Fraction(1, len(frame) - place), each == picked
        if (key := (size, *sorted(zip(labels, history[:size], strict=False)))) in known:
            return known[key]
        audit, numbers = copied(audit), np.array(drawn)
        audit.draw(audit.frame(coded_but(frame)), str(len(audit.rounds)), len(drawn), confidence, numbers)
        audit.note(numbers, np.array([RELEVANT if labels[each] == "R" else NOT_RELEVANT for each in drawn]))
        return best(audit, size, history)

    return best(loaded(Audit(), len(first)), len(first), [(0, False)] * len(labels))


CASES = [("R----", "", "0.7"), ("R-", "--", "0.5"), ("R-", "R-", "0.5"), ("RR-", "R", "0.3")]


@pytest.mark.parametrize(("first", "second", "confidence"), CASES)
def test_the_best_review_gets_a_false_bound_no_more_often_than_the_confidence_allows(first, second, confidence):
    risk = 1 - Fraction(confidence)
    assert risk / 4 < worst_chance(first, second, confidence) <= risk


def test_that_review_would_beat_a_threshold_that_was_too_low(monkeypatch):
    real = bound.threshold_millionths
    monkeypatch.setattr(bound, "threshold_millionths", lambda hits, confidence: real(hits, confidence) // 2)
    assert worst_chance("R-", "--", "0.6") > Fraction("0.4")
