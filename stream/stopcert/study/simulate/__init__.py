"""Replays a labelled review under many samples, to see where a rule stops it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cache

import numpy as np

from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES, Look
from stopcert.study.curves import Counts, ReviewCurve, miscoded
from stopcert.study.rules import Countdown, Counting, Prices, Repeated, Size, StudyTerms, Trial
from stopcert.study.simulate.results import Result, Stops, summed_up

_BLOCK = 20_000
# A coder who errs codes the whole review afresh this many times, and each coding serves its share of the samples.
_CODINGS = 200


class Samples:
    """Simple random samples with one number of positives, each drawn only as far as a rule looks at it."""

    def __init__(self, curve: ReviewCurve, positives: int, sizes: Counts, seed: tuple[int, ...]) -> None:
        self.positives = positives
        # The number of documents in each.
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


def simulate(
    curve: ReviewCurve,
    terms: StudyTerms,
    size: Size,
    replications: int,
    seed: int,
    prices: Prices,
    advance: Callable[[int], object] = lambda done: None,
) -> Result:
    """Replays the review under `replications` samples. With one seed, every rule but rpet meets the same samples."""
    check_size(curve, size)
    parts, method = [], terms.method
    step = math.ceil(replications / _CODINGS) if terms.coder_errs else _BLOCK
    for block, start in enumerate(range(0, replications, step)):
        count = min(step, replications - start)
        if isinstance(method, Repeated):
            parts.append(_repeated_tests(curve, terms, method, size, count, np.random.default_rng((seed, block))))
            advance(count)
        else:
            gold = _as_coded(curve, terms, np.random.default_rng((seed, block)))
            # A coder who sees too few positives goes through the whole population.
            drawn = (
                Size(curve.documents, "documents") if size.unit == "positives" and size.count > gold.relevant else size
            )
            for samples in draw(gold, drawn, count, (seed, block)):
                parts.append(stops_of(curve, terms, samples, gold))
                advance(len(samples.sizes))
    stops = Stops(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Stops)))
    return replace(
        summed_up(terms, stops, prices, curve.documents, curve.relevant, curve.found_by(stops.rank)),
        positives=size.count if size.unit == "positives" else None,
        sample_size=size.count if size.unit == "documents" else None,
        certifies=_certifies(curve, terms, stops),
    )


def _as_coded(curve: ReviewCurve, terms: StudyTerms, chance: np.random.Generator) -> ReviewCurve:
    if not terms.coder_errs:
        return curve
    return miscoded(curve, float(1 - terms.false_negatives), float(terms.false_positives), chance)


def check_size(curve: ReviewCurve, size: Size) -> None:
    if size.unit == "positives" and size.count > curve.relevant:
        raise BadInputError(
            f"The review holds {curve.relevant:,} relevant document{'s' * (curve.relevant != 1)}, so no sample can "
            f"have {size.count:,} positives. Type --positives {curve.relevant} or fewer."
        )
    if size.count > curve.documents:
        raise BadInputError(
            f"The review holds {curve.documents:,} documents, so no sample can have {size.count:,}. "
            f"Type --sample-size {curve.documents} or fewer."
        )
    if size.unit == "documents" and size.count * curve.relevant > MAX_POSITIVES * curve.documents:
        raise BadInputError(
            f"A sample of {size.count:,} documents would hold more than {MAX_POSITIVES:,} positives. "
            f"Type --sample-size {MAX_POSITIVES * curve.documents // curve.relevant} or fewer."
        )


def draw(curve: ReviewCurve, size: Size, count: int, seed: tuple[int, ...]) -> Iterator[Samples]:
    """Draws `count` samples, grouped by their number of positives."""
    chance = np.random.default_rng([*seed, size.count, 0])
    others = curve.documents - curve.relevant
    if size.unit == "positives":
        yield Samples(curve, size.count, _position(chance, size.count, curve.relevant, np.full(count, others)), seed)
        return
    drawn = chance.hypergeometric(curve.relevant, others, size.count, count)
    for positives, times in zip(*np.unique(drawn, return_counts=True), strict=True):
        yield Samples(curve, int(positives), np.full(times, size.count), seed)


def _position(chance: np.random.Generator, k: int, marked: int, others: Counts) -> Counts:
    """Draws the position of the k-th of `marked` items, shuffled among `others`. Its law is beta-binomial."""
    return k + chance.binomial(others, chance.beta(k, marked - k + 1, len(others)))


def stops_of(review: ReviewCurve, terms: StudyTerms, samples: Samples, gold: ReviewCurve | None = None) -> Stops:
    """Finds where a rule that draws one sample stops the review, for each of the samples.

    `gold` is the curve of what the samples' coder calls relevant, if that differs.
    """
    curve = gold if gold and isinstance(terms.method, Counting) else review
    positives, sizes, never = samples.positives, samples.sizes, curve.relevant + 1
    required, found, estimate = np.zeros_like(sizes), np.full_like(sizes, never), np.full(len(sizes), np.nan)
    match terms.method:
        case Countdown() as method:
            found = _by_size(sizes, lambda n: method.required(terms.target, positives, n, curve.documents) or never)
        case Counting(rule, finds_all=finds_all) if positives:
            required = np.full_like(sizes, positives) if finds_all else required_by_size(curve, terms, positives, sizes)
            for each in np.unique(required[required > 0]):
                found = np.where(required == each, samples.place(int(each)), found)
            if rule.quantile_place:
                place = rule.quantile_place(Look(positives, terms.target, terms.confidence))
                below, above = (curve.rank_of(samples.place(k)) for k in (math.floor(place), math.ceil(place)))
                estimate = below + float(place % 1) * (above - below)
    return Stops(np.full_like(sizes, positives), sizes, curve.stop(found, terms.batch), required, estimate)


def required_at(curve: ReviewCurve, terms: StudyTerms, positives: int, sample_size: int) -> int:
    """The number of positives that a counting rule must find on this review; 0 means never."""
    assert isinstance(terms.method, Counting)
    look = Look(positives, terms.target, terms.confidence, sample_size, curve.documents, curve.relevant)
    return terms.method.required(look) or 0


def required_by_size(curve: ReviewCurve, terms: StudyTerms, positives: int, sizes: Counts) -> Counts:
    """Gives `required_at` for each of many sample sizes."""
    if isinstance(terms.method, Counting) and terms.method.rule.needs_sizes:
        return _by_size(sizes, lambda size: required_at(curve, terms, positives, size))
    return np.full_like(sizes, required_at(curve, terms, positives, int(sizes[0])))


def _by_size(sizes: Counts, value: Callable[[int], int]) -> Counts:
    """Applies `value` to each size. It never returns to a value it has left, so a run with equal ends is skipped."""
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


def _repeated_tests(
    curve: ReviewCurve, terms: StudyTerms, method: Repeated, size: Size, count: int, chance: np.random.Generator
) -> Stops:
    """Tests the unreviewed documents at intervals until a test passes. Its coding is kept from the review."""
    # There are no positives to begin with, so each test is as large as the other rules' one sample.
    each_time = size.count if size.unit == "documents" else round(curve.mean_sample_size(size.count))
    positives, sizes, stop = np.zeros(count, np.int64), np.zeros(count, np.int64), np.full(count, curve.documents)
    step = terms.test_interval(curve.documents)
    ranks, going = np.arange(step, curve.documents, step), np.arange(count)
    for rank, found in zip(ranks.tolist(), curve.found_by(ranks).tolist(), strict=True):
        unreviewed, left = curve.documents - rank, curve.relevant - found
        tested = min(each_time, unreviewed)
        drawn = chance.hypergeometric(left, unreviewed - left, tested, len(going))
        if terms.coder_errs:
            kept, added = float(1 - terms.false_negatives), float(terms.false_positives)
            drawn = chance.binomial(drawn, kept) + chance.binomial(tested - drawn, added)
        positives[going] += drawn
        sizes[going] += tested
        passed = drawn <= method.allowed(Trial(terms, tested, unreviewed, found))
        stop[going[passed]] = rank
        going = going[~passed]
        if not len(going):
            break
    return Stops(positives, sizes, stop, np.zeros(count, np.int64), np.full(count, np.nan))


def _certifies(curve: ReviewCurve, terms: StudyTerms, stops: Stops) -> bool:
    """Whether the rule can stop here, and every stop that it makes is proved."""
    stopping = np.flatnonzero(stops.required)
    if not terms.certifies or not len(stopping):
        return False
    if isinstance(terms.method, Counting) and not terms.method.finds_all:
        return True
    # A rule that finds all is simulated even where it proves too little, which the fewest positives would show.
    least = stopping[np.argmin(stops.sample_positives[stopping])]
    return required_at(curve, terms, int(stops.sample_positives[least]), int(stops.sample_size[least])) > 0
