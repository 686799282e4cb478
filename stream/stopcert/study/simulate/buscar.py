"""Callaghan and Müller-Hansen's stopping test (Systematic Reviews, 2020), as buscarpy computes it with no bias.

It takes the last stretch of the review for a random sample of what was then unreviewed, tries every such stretch, and
stops when the best of them makes too low a recall unlikely. No proof covers that, so it is for study only.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.special import gammaln

from stopcert.study.curves import Counts, Reals, ReviewCurve
from stopcert.study.rules import Prices, StudyTerms
from stopcert.study.simulate.results import Result, Stops, summed_up


def simulate(curve: ReviewCurve, terms: StudyTerms, prices: Prices) -> Result:
    """Replays the review once. Nothing is left to chance, so the miss rate is exactly 0 or 1."""
    none, rank = np.zeros(1, np.int64), np.array([stop(curve, terms)])
    stops = Stops(none, none, rank, none, np.full(1, np.nan))
    result = summed_up(terms, stops, prices, curve.documents, curve.relevant, curve.found_by(rank))
    return replace(result, miss_rate_interval=(result.miss_rate, result.miss_rate))


def stop(curve: ReviewCurve, terms: StudyTerms) -> int:
    """The first batch's end at which the test passes, or else the review's end."""
    ranks = np.concatenate([[0], curve.ranks(), [curve.documents + 1]])
    odds, risk = 1 / Fraction(terms.target) - 1, float(1 - terms.confidence)
    log_factorials = gammaln(np.arange(curve.documents + 1) + 1)

    def passes(rank: int) -> bool:
        found = int(np.searchsorted(ranks, rank, side="right")) - 1
        missed, unreviewed = math.floor(found * odds) + 1, curve.documents - rank
        # Of the stretches that hold some number of relevant documents, the longest gives the lowest chance.
        held, read = found - np.arange(found + 1), rank - ranks[: found + 1]
        return missed > unreviewed or _any_unlikely(held, read, missed, unreviewed, risk, log_factorials)

    for this, following in zip(ranks.tolist(), ranks[1:].tolist(), strict=False):
        # Until the next relevant document, the chance only falls.
        ends = range(max(-(-this // terms.batch), 1) * terms.batch, following, terms.batch)
        if ends and passes(ends[-1]):
            return ends[bisect_left(ends, True, key=passes)]
    return curve.documents


def _any_unlikely(held: Counts, read: Counts, missed: int, unreviewed: int, risk: float, log_factorials: Reals) -> bool:
    """Whether some stretch would hold so few with a chance below `risk`, were `missed` more still unreviewed."""
    total, relevant = read + unreviewed, held + missed
    mean = read * relevant / total
    # By Cantelli's inequality the others are too likely. The mean is at least the variance.
    near = np.maximum(held + 1 - mean, 0) ** 2 * (1 - risk) <= risk * mean
    held, read, total, relevant = held[near], read[near], total[near], relevant[near]

    def log_ways(count: Counts | int, chosen: Counts | int) -> Reals:
        ways: Reals = log_factorials[count] - log_factorials[chosen] - log_factorials[count - chosen]
        return ways

    # The hypergeometric tails are summed from their largest terms down, and each is dropped once it is too large.
    term = np.exp(log_ways(read, held) + log_ways(unreviewed, missed) - log_ways(total, relevant))
    tail, going = term, np.array([held, read, relevant], np.float64)
    while (small := tail < risk).any():
        term, tail, going = term[small], tail[small], going[:, small]
        if (term <= 1e-16 * risk).any():
            return True
        count, length, marked = going
        term = term * count * (unreviewed - marked + count) / ((marked - count + 1) * (length - count + 1))
        tail = tail + term
        count -= 1
    return False
