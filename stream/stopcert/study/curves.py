"""A review, reduced to where it meets its relevant documents."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Reals = NDArray[np.float64]

# The assumed review has read this share of the other documents when it reaches 80% recall. The three larger
# reviews in docs/findings.md have read 4%, 9% and 14%.
TYPICAL_FALLOUT = 0.1


@dataclass(frozen=True)
class ReviewCurve:
    documents: int
    relevant: int
    # The rank at which the k-th relevant document is met, for k from 1 to `relevant`.
    rank_of: Callable[[Counts], Counts]

    def rank(self, found: int) -> int:
        return int(self.rank_of(np.array([found]))[0])

    def found_by(self, ranks: Counts) -> Counts:
        """Counts the relevant documents at or before each of the ranks."""
        found = np.zeros_like(ranks)
        for bit in reversed(range(self.relevant.bit_length())):
            more = np.minimum(found + (1 << bit), self.relevant)
            found = np.where(self.rank_of(more) <= ranks, more, found)
        return found

    def stop(self, found: Counts, batch: int = 1) -> Counts:
        """The rank at which a review that must meet `found` relevant documents stops: a batch's end, or its own."""
        ranks = self.rank_of(np.minimum(found, self.relevant))
        return np.where(found > self.relevant, self.documents, np.minimum(-(-ranks // batch) * batch, self.documents))

    def mean_sample_size(self, positives: int) -> float:
        """The mean number of documents that it takes to draw this many positives."""
        return positives * (self.documents + 1) / (self.relevant + 1)


def from_labels(labels: Iterable[bool]) -> ReviewCurve:
    """Builds a finished review's curve from whether each document is relevant, in review order."""
    relevant = np.fromiter(labels, bool)
    ranks = np.flatnonzero(relevant) + 1
    return ReviewCurve(len(relevant), len(ranks), lambda found: ranks[found - 1])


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
