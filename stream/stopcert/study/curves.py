"""A review, reduced to where it meets its relevant documents."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Reals = NDArray[np.float64]

# The assumed review has read this share of the other documents when it reaches 80% recall. The three larger
# reviews in docs/experts/findings.md have read 4%, 9% and 14%.
TYPICAL_FALLOUT = 0.1
# A curve with more relevant documents than this is followed at even steps.
_POINTS = 5_000


@dataclass(frozen=True)
class ReviewCurve:
    documents: int
    relevant: int
    # The rank at which the k-th relevant document is met, for k from 1 to `relevant`.
    rank_of: Callable[[Counts], Counts]
    # The documents that are read already, before which it cannot stop.
    read: int = 0

    def rank(self, found: int) -> int:
        return int(self.rank_of(np.array([found]))[0])

    def ranks(self) -> Counts:
        return self.rank_of(np.arange(1, self.relevant + 1))

    def found_by(self, ranks: Counts) -> Counts:
        """Counts the relevant documents at or before each of the ranks."""
        found = np.zeros_like(ranks)
        for bit in reversed(range(self.relevant.bit_length())):
            more = np.minimum(found + (1 << bit), self.relevant)
            found = np.where(self.rank_of(more) <= ranks, more, found)
        return found

    def stop(self, found: Counts, batch: int = 1) -> Counts:
        """The rank at which a review that must meet `found` relevant documents stops: a batch's end, or its own."""
        ranks = np.maximum(self.rank_of(np.minimum(found, self.relevant)), self.read)
        return np.where(found > self.relevant, self.documents, np.minimum(-(-ranks // batch) * batch, self.documents))

    def mean_sample_size(self, positives: int) -> float:
        """The mean number of documents that it takes to draw this many positives."""
        return positives * (self.documents + 1) / (self.relevant + 1)


def from_labels(labels: Iterable[bool]) -> ReviewCurve:
    """Builds a finished review's curve from whether each document is relevant, in review order."""
    relevant = np.fromiter(labels, bool)
    return from_ranks(len(relevant), np.flatnonzero(relevant) + 1)


def from_ranks(documents: int, ranks: Counts, read: int = 0) -> ReviewCurve:
    from_zero = np.append(0, ranks)
    return ReviewCurve(documents, len(ranks), lambda found: from_zero[found], read)


def miscoded(curve: ReviewCurve, kept: float, added: float, chance: np.random.Generator) -> ReviewCurve:
    """The curve of what a coder calls relevant: each relevant document with chance `kept`, each other with `added`."""
    ranks, others = curve.ranks(), curve.documents - curve.relevant
    wrong = np.sort(chance.choice(others, chance.binomial(others, added), replace=False)) + 1
    wrong += np.searchsorted(ranks - np.arange(1, len(ranks) + 1), wrong)
    return from_ranks(curve.documents, np.sort(np.append(ranks[chance.random(len(ranks)) < kept], wrong)))


def evenly_miscoded(curve: ReviewCurve, kept: float, added: float) -> ReviewCurve:
    """The same with the errors spread evenly, as they are on average."""
    found = np.unique(np.linspace(1, curve.relevant, _POINTS).round().astype(np.int64))
    ranks = curve.rank_of(found)
    # The count of those called relevant steps up at each relevant document, and creeps up in between.
    ranks = np.append(np.column_stack([np.append(0, ranks[:-1]), ranks - 1]), [ranks[-1], curve.documents])
    met = curve.found_by(ranks)
    called = kept * met + added * (ranks - met)
    positives = max(round(called[-1]), 1)

    def rank_of(count: Counts) -> Counts:
        rank: Reals = np.interp((count - 0.5) * called[-1] / positives, called, ranks)
        return np.ceil(rank).clip(count).astype(np.int64)

    return ReviewCurve(curve.documents, positives, rank_of, curve.read)


def scaled(past: ReviewCurve, documents: int, relevant: int) -> ReviewCurve:
    """Resizes `past`, so that the same share of the other documents is read at each level of recall."""
    growth = (documents - relevant) / max(past.documents - past.relevant, 1)

    def rank_of(found: Counts) -> Counts:
        then = -(-found * past.relevant // relevant)
        return found + np.rint((past.rank_of(then) - then) * growth).astype(np.int64)

    return ReviewCurve(documents, relevant, rank_of)


def typical(documents: int, relevant: int) -> ReviewCurve:
    """Assumes a review in order of scores that are normal in both classes, with one variance."""
    from scipy.special import ndtr, ndtri

    separation = ndtri(0.8) - ndtri(TYPICAL_FALLOUT)

    def rank_of(found: Counts) -> Counts:
        fallout: Reals = ndtr(ndtri(found / (relevant + 1)) - separation)
        return found + np.rint(fallout * (documents - relevant)).astype(np.int64)

    return ReviewCurve(documents, relevant, rank_of)
