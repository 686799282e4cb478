"""The rules that are for study only, and one way to ask any rule what it requires."""

import math
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np

from stopcert.core.rules.binomial import first_true
from stopcert.core.rules.bounds import STEPS, Recall, plug_in
from stopcert.core.rules.hypergeometric import TOLERANCE, miss_rate, tail
from stopcert.core.terms import Terms, required_for
from stopcert.study.curves import Counts, Curve
from stopcert.study.terms import LIVE_RULES, StudyTerms


def required(curve: Curve, terms: StudyTerms, positives: int, sample_size: int) -> int | None:
    """The number of positives that one of the counting rules must find. None means never."""
    if terms.rule in LIVE_RULES:
        protocol = Terms(terms.rule, terms.target, terms.confidence)
        return required_for(positives, protocol, sample_size=sample_size, population_size=curve.documents)
    return known_required(positives, curve.relevant, terms.target, terms.confidence)


def required_by_size(curve: Curve, terms: StudyTerms, positives: int, sizes: Counts) -> Counts:
    """The same for samples of many sizes, with 0 for never."""
    if terms.rule == "qbcb-finite":
        return by_size(sizes, lambda size: required(curve, terms, positives, size) or 0)
    return np.full_like(sizes, required(curve, terms, positives, int(sizes[0])) or 0)


def by_size(sizes: Counts, value: Callable[[int], int]) -> Counts:
    """Applies a function that never returns to a value it has left, so a run with equal ends is constant."""
    distinct, inverse = np.unique(sizes, return_inverse=True)
    values = np.empty_like(distinct)
    at = cache(lambda index: value(int(distinct[index])))
    runs = [(0, len(distinct) - 1)]
    while runs:
        first, last = runs.pop()
        if at(first) == at(last):
            values[first : last + 1] = at(first)
        else:
            middle = (first + last) // 2
            runs += [(first, middle), (middle + 1, last)]
    return values[inverse]


def known_required(positives: int, relevant: int, target: Decimal, confidence: Decimal) -> int | None:
    """QBCB where the number of relevant documents is known. It is not monotone in that number: no bound will do."""
    risk = 1 - Fraction(confidence)

    def proves(found: int) -> bool:
        estimate = miss_rate(positives, found, target, relevant)
        if math.isclose(estimate, risk, rel_tol=TOLERANCE):
            return _exact_miss_rate(positives, found, target, relevant) <= risk
        return estimate < risk

    found = first_true(proves, low=1, high=positives + 1, guess=int(positives * target) + 1)
    return found if found <= positives else None


def known_positives_needed(relevant: int, target: Decimal, confidence: Decimal) -> int:
    """A census always does."""
    return first_true(
        lambda positives: known_required(positives, relevant, target, confidence) is not None, 1, relevant, guess=1
    )


def known_recall(positives: int, found: int, relevant: int, target: Decimal, confidence: Decimal) -> Recall:
    """One-sided bounds by the hypergeometric law, rounded outward."""

    def met(level: float) -> int:
        return bisect_left(range(relevant), True, key=lambda early: tail(relevant, early, positives, found) > level)

    # The floats may fall just short of the target, which `found` proves exactly.
    lower = max(met(float(1 - confidence) * (1 - TOLERANCE)), math.ceil(Fraction(target) * relevant))
    upper = met(float(confidence))
    return Recall(lower * STEPS // relevant / STEPS, plug_in(positives, found), -(-upper * STEPS // relevant) / STEPS)


def _exact_miss_rate(positives: int, found: int, target: Decimal, relevant: int) -> Fraction:
    early = math.ceil(Fraction(target) * relevant) - 1
    late = relevant - early
    first = max(found, positives - late)
    ways, term = 0, math.comb(early, first) * math.comb(late, positives - first) if first <= positives else 0
    for count in range(first, min(positives, early) + 1):
        ways += term
        term = term * (early - count) * (positives - count) // ((count + 1) * (late - positives + count + 1))
    return Fraction(ways, math.comb(relevant, positives))


def countdown_required(positives: int, sample_size: int, documents: int, target: Decimal) -> int | None:
    """The number of documents to code relevant: the target's share of the sample's estimate of them."""
    return math.ceil(Fraction(target) * documents * positives / sample_size) if positives else None


def rpet_allowed(terms: StudyTerms, tested: int, found: int, unreviewed: int) -> int:
    """The most positives with which a test of `tested` unreviewed documents passes; -1 if it cannot.

    `found` is the number of relevant documents that the review has met.
    """
    if terms.rule == "rpet-zero":
        return 0
    if terms.rule == "rpet-elusion":
        return math.ceil(Fraction(terms.elusion) * tested) - 1
    # found / (found + unreviewed * positives / tested) >= target
    target = Fraction(terms.target)
    return min(tested, math.floor(found * (1 - target) * tested / (target * unreviewed))) if found else -1
