"""Where each rule stops a review, for many samples at once.

Many simple random samples at once, each drawn only as far as a rule looks at it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from stopcert.study import rules
from stopcert.study.curves import Counts, Curve, Reals
from stopcert.study.terms import REPEATED_RULES, Size, StudyTerms


class Samples:
    """Samples with the same number of positives. `sizes` gives the documents in each."""

    def __init__(self, curve: Curve, positives: int, sizes: Counts, seed: tuple[int, ...]) -> None:
        self.positives = positives
        self.sizes = sizes
        self._seed = seed
        self._places = {0: np.zeros_like(sizes), positives + 1: np.full_like(sizes, curve.relevant + 1)}

    def place(self, k: int) -> Counts:
        """Where each sample's k-th positive comes among the relevant documents, from 1 and in review order.

        It halves the range until it reaches k. Each cut has a seed of its own, so the samples are the same whichever
        positives are asked for: rules are compared on equal terms, in time that hardly grows with the sample.
        """
        low, high = 0, self.positives + 1
        while k not in self._places:
            middle = (low + high) // 2
            if middle not in self._places:
                unsampled = self._places[high] - self._places[low] - (high - low)
                chance = np.random.default_rng([*self._seed, self.positives, middle])
                self._places[middle] = self._places[low] + _position(chance, middle - low, high - low - 1, unsampled)
            low, high = (middle, high) if middle < k else (low, middle)
        return self._places[k]


def draw(curve: Curve, size: Size, count: int, seed: tuple[int, ...]) -> Iterator[Samples]:
    """`count` samples, grouped by their number of positives."""
    chance = np.random.default_rng([*seed, size.count, 0])
    others = curve.documents - curve.relevant
    if size.unit == "positives":
        yield Samples(curve, size.count, _position(chance, size.count, curve.relevant, np.full(count, others)), seed)
        return
    drawn = chance.hypergeometric(curve.relevant, others, size.count, count)
    for positives, times in zip(*np.unique(drawn, return_counts=True), strict=True):
        yield Samples(curve, int(positives), np.full(times, size.count), seed)


def _position(chance: np.random.Generator, k: int, marked: int, others: Counts) -> Counts:
    """The position of the k-th of `marked` items, shuffled among `others`. Its law is beta-binomial."""
    return k + chance.binomial(others, chance.beta(k, marked - k + 1, len(others)))


@dataclass(frozen=True)
class Stops:
    """One value for each replication. A rule that never stops reads to the end."""

    sample_positives: Counts
    sample_size: Counts
    rank: Counts
    # 0 where the rule never stops, or does not count positives.
    required: Counts
    # NaN but under qpet.
    quantile_estimate: Reals

    @staticmethod
    def joined(parts: "list[Stops]") -> "Stops":
        return Stops(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Stops)))


def replay(curve: Curve, terms: StudyTerms, size: Size, count: int, seed: tuple[int, ...]) -> Iterator[Stops]:
    if terms.rule in REPEATED_RULES:
        yield _repeated_tests(curve, terms, tested_each_time(curve, size), count, np.random.default_rng(seed))
    else:
        yield from (stops_of(curve, terms, samples) for samples in draw(curve, size, count, seed))


def tested_each_time(curve: Curve, size: Size) -> int:
    """rpet has no positives to begin with, so each test is as large as the other rules' one sample."""
    return size.count if size.unit == "documents" else round(curve.mean_sample_size(size.count))


def stops_of(curve: Curve, terms: StudyTerms, samples: Samples) -> Stops:
    positives, sizes, never = samples.positives, samples.sizes, curve.relevant + 1
    required, found = np.zeros_like(sizes), np.full_like(sizes, never)
    if terms.rule == "countdown":
        found = rules.by_size(
            sizes, lambda n: rules.countdown_required(positives, n, curve.documents, terms.target) or never
        )
    elif positives:
        required = _required(curve, terms, samples)
        for each in np.unique(required[required > 0]):
            found = np.where(required == each, samples.place(int(each)), found)
    estimate = np.full(len(sizes), np.nan)
    if terms.rule == "qpet" and positives:
        place = (positives - 1) * terms.target + 1
        below, above = (curve.rank_of(samples.place(k)) for k in (math.floor(place), math.ceil(place)))
        estimate = below + float(place % 1) * (above - below)
    return Stops(np.full_like(sizes, positives), sizes, curve.stop(found, terms.batch), required, estimate)


def _required(curve: Curve, terms: StudyTerms, samples: Samples) -> Counts:
    if terms.rule == "target":
        # Also where that proves too little for the service to accept it, as with the classical 10.
        return np.full_like(samples.sizes, samples.positives)

    return rules.required_by_size(curve, terms, samples.positives, samples.sizes)


def _repeated_tests(curve: Curve, terms: StudyTerms, size: int, count: int, chance: np.random.Generator) -> Stops:
    """Each test draws afresh from the unreviewed documents, and its coding is kept from the review."""
    positives, sizes, stop = np.zeros(count, np.int64), np.zeros(count, np.int64), np.full(count, curve.documents)
    interval = terms.test_interval(curve.documents)
    ranks, going = np.arange(interval, curve.documents, interval), np.arange(count)
    for rank, found in zip(ranks.tolist(), curve.found_by(ranks).tolist(), strict=True):
        unreviewed, left = curve.documents - rank, curve.relevant - found
        tested = min(size, unreviewed)
        drawn = chance.hypergeometric(left, unreviewed - left, tested, len(going))
        positives[going] += drawn
        sizes[going] += tested
        passed = drawn <= rules.rpet_allowed(terms, tested, found, unreviewed)
        stop[going[passed]] = rank
        going = going[~passed]
        if not len(going):
            break
    return Stops(positives, sizes, stop, np.zeros(count, np.int64), np.full(count, np.nan))
