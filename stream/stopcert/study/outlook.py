"""Guesses how an audit may go on: how many relevant documents are left, and what it would take to certify.

A guess is a set of equally likely futures. They come from fixed random numbers, so one state always gives one answer.
Nothing here bears on a certificate's validity.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from stopcert.core.audit.bound import threshold
from stopcert.study.curves import Counts, Reals

FUTURES = 96
# These were tuned on synthetic reviews and three real ones; see docs/experts/audit.md. The first three are what
# is believed before any evidence: the median of a log-normal law, and the deviation of its logarithm.
_DECAY = (0.029, 1.05)
_TAIL = (4.5, 0.95)
_PREVALENCE = (0.027, 2.2)
# No real review follows a curve exactly. So the number left is uncertain by at least this logarithm, and any number of
# finds says no more of the curve's shape than _MOST_EVIDENCE would.
_NOISE = 0.25
_MOST_EVIDENCE = 120
# Where the stretches end, as shares of the review so far.
_EDGES = np.append(0, np.geomspace(0.175, 1, 6))
# The numbers of further hits at which a future is looked at: each one at first, and then ever larger steps.
_HITS = np.unique(np.geomspace(1, 1024, 24).astype(np.int64)) - 1
# An exposure that leaves nothing undrawn.
_NEVER = 100


@dataclass(frozen=True)
class Past:
    """An audit so far, as the model sees it."""

    population: int
    unreviewed: int
    found: int
    hits: int
    draws: int
    found_exposure: float
    # That of a typical unreviewed document.
    exposure: float
    # The places of the ordinary review's relevant documents, from 0; None if its order is unknown.
    places: Counts | None


@dataclass(frozen=True)
class Futures:
    """Each future's unreviewed relevant documents, and how fast the ordinary review would meet them."""

    left: Counts
    scale: Reals
    tail: Reals

    def kept(self, depths: Reals) -> Reals:
        """The share still left, by depth and future, once the review has read 1 - exp(-depth) of the others."""
        return _kept(depths[:, None], self.scale, self.tail)

    def left_after(self, depths: Reals) -> Counts:
        left: Counts = (self.left * self.kept(depths) + _luck().rounding).astype(np.int64)
        return left


@dataclass(frozen=True)
class _Luck:
    # Standard normal numbers: two for each curve's shape, and one for each of its sizes.
    scale: Reals
    tail: Reals
    sizes: Reals
    # For each future: where a count is rounded up, the luck of that count, and the times of a Poisson process's events.
    rounding: Reals
    count: Reals
    arrivals: NDArray[np.float32]


@cache
def _luck() -> _Luck:
    def normal(count: int) -> Reals:
        return np.array([NormalDist().inv_cdf((each + 0.5) / count) for each in range(count)])

    # numpy keeps this generator's numbers the same in every release.
    chance = np.random.RandomState(0)
    scale, tail = np.meshgrid(np.linspace(-3.5, 3.5, 29), np.linspace(-2.5, 2.5, 7))
    gaps = np.diff(_HITS + 1, prepend=0)
    # Each column is sorted out of many numbers, so that its few futures cover the law evenly.
    steps = [np.sort(chance.gamma(gap, size=FUTURES * 21))[10::21][chance.permutation(FUTURES)] for gap in gaps]
    return _Luck(
        scale.ravel(),
        tail.ravel(),
        chance.uniform(-0.25, 0.25, (scale.size, 13)) + np.linspace(-3, 3, 13),
        (chance.permutation(FUTURES) + 0.5) / FUTURES,
        chance.permutation(normal(FUTURES)),
        np.cumsum(steps, axis=0, dtype=np.float32),
    )


def futures(past: Past) -> Futures:
    """Weighs many gain curves by how well they explain the review's finds and the draws' hits, and picks from them."""
    luck = _luck()
    scale = _DECAY[0] * np.exp(_DECAY[1] * luck.scale)
    tail = _TAIL[0] * np.exp(_TAIL[1] * luck.tail)
    scale = scale * tail
    depths, counts = _finds_by_depth(past)
    kept = _kept(depths, scale[:, None], tail[:, None])
    shares = np.maximum(-np.diff(kept), 1e-300)
    # The latest finds say most about the next.
    recency = depths[1:] / depths[-1]
    counts = counts * recency
    seen, total = shares @ recency, float(counts.sum())
    fit = np.log(shares / seen[:, None]) @ counts / (1 + total / _MOST_EVIDENCE)
    spread = math.sqrt(1 / (total + 0.5) + _NOISE**2)
    relevant = ((total + 0.5) / seen)[:, None] * np.exp(spread * luck.sizes)
    ahead = relevant * kept[:, -1:]
    drawn = -math.expm1(-past.exposure)
    # Documents that the review found after a draw could have been hits too. A hit's own exposure is half, on average.
    passed = max(past.found_exposure - past.hits * past.exposure / 2, 0)
    left = ahead * (1 - drawn)
    prevalence = (past.found + left) / past.population
    weights = (
        (fit - (luck.scale**2 + luck.tail**2) / 2)[:, None]
        - (luck.sizes**2 + (np.log(prevalence / _PREVALENCE[0] + 1e-300) / _PREVALENCE[1]) ** 2) / 2
        + past.hits * np.log(ahead * drawn + passed + 1e-300)
        - ahead * drawn
        - 1e3 * np.maximum(left / past.unreviewed - 1, 0)
    ).ravel()
    order = np.argsort(left, axis=None)
    below = np.cumsum(np.exp(weights - weights.max())[order])
    picked = order[np.searchsorted(below, (np.arange(FUTURES) + 0.5) / FUTURES * below[-1])]
    curve, mean = picked // luck.sizes.shape[1], left.ravel()[picked]
    # Near enough to a Poisson count.
    count = np.rint(mean + np.sqrt(mean) * luck.count + np.minimum(mean, 1) * (luck.count**2 - 1) / 6)
    return Futures(np.clip(count, 0, past.unreviewed).astype(np.int64), scale[curve] + depths[-1], tail[curve])


def _kept(depth: Reals, scale: Reals, tail: Reals) -> Reals:
    """A gain curve: the share of the relevant documents left once 1 - exp(-depth) of the others are read.

    These curves span random order to a sharp ranking, with or without a long tail of stragglers.
    """
    kept: Reals = np.exp(-depth) * (1 + depth / scale) ** -tail
    return kept


def _finds_by_depth(past: Past) -> tuple[Reals, Reals]:
    """Cuts the later part of the ordinary review into stretches, and gives their edges and the finds in each."""
    found = past.found - past.hits if past.places is None else len(past.places)
    others = max(past.population - past.found, 1)
    read = max(past.population - past.unreviewed - past.draws - found, 0)
    # Draws thin out the order, so each document read after them stands for more than one.
    thinning = math.exp(past.exposure)
    reached = min(max(others - past.unreviewed * thinning, read, 0.5), others - 0.5)
    if past.places is None or read < 2 * len(_EDGES):
        return np.array([0, -math.log1p(-reached / others)]), np.array([max(found, 0)], np.float64)
    later = min((reached - read) / (thinning - 1), read) if thinning > 1 else 0
    edges = reached * _EDGES
    as_read = np.interp(edges, [0, read - later, reached], [0, read - later, read])
    counts = np.searchsorted(past.places - np.arange(found), as_read, side="right")
    counts[0], counts[-1] = 0, found
    return -np.log1p(-edges / others), np.diff(counts).astype(np.float64)


def exposure_needed(past: Past, lowest: float, left: Counts, found: Counts, odds: float, confidence: Decimal) -> Reals:
    """The further exposure at which each future certifies, if it only draws from here on.

    `left` and `found` are by depth and future. `lowest` is the mean exposure of the least exposed, and `odds` is the
    missed documents that the target allows for each one found.
    """
    steps = min(int(np.searchsorted(_HITS, left.max())) + 1, len(_HITS))
    # Single precision is ample for a guess, and takes half the time.
    hits, ahead = _HITS[:steps, None, None].astype(np.float32), left.astype(np.float32)
    # When the next hit comes: nearly an order statistic of `left` exponential times.
    pace = -np.log1p(-np.minimum((hits + 1) / (ahead + 0.56), 0.9999)) / (hits + 1)
    following = np.where(hits < ahead, _luck().arrivals[:steps, None, :] * pace, _NEVER)
    last = np.concatenate([np.zeros_like(following[:1]), following[:-1]])
    # The review's finds keep the exposure that they have now, and hits lie about evenly before the last one.
    held = (past.found_exposure + (found - past.found) * lowest).astype(np.float32)
    short = _thresholds(past.hits, confidence)[:steps, None, None] - hits * lowest - held - last * (hits + 1) / 2
    missed = np.floor((found.astype(np.float32) + hits) * odds + 1e-4) + 1
    needed = np.maximum(short / missed - lowest, last)
    stops = needed <= following
    first = np.take_along_axis(needed, stops.argmax(axis=0)[None], axis=0)[0]
    # With more hits than are looked at, the draws go on at least until they have reached the target by themselves.
    reached = np.log(np.maximum(left * (1 + odds) / (odds * (found + left + 1)), 1))
    exposures: Reals = np.where(stops.any(axis=0), first, np.maximum(needed[-1], reached))
    return exposures


@lru_cache(maxsize=1024)
def _thresholds(hits: int, confidence: Decimal) -> NDArray[np.float32]:
    return np.array([threshold(hits + more, confidence) for more in _HITS.tolist()], np.float32)
