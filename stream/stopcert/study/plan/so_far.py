"""A review that is under way: what the rest of it may look like, and how to tell it from a finished one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopcert.study import outlook
from stopcert.study.advice import Progress
from stopcert.study.curves import ReviewCurve, from_ranks, typical
from stopcert.study.rules import StudyTerms

# A finished review in ranked order meets a smaller share of its relevant documents than this in its second half.
_LATE_SHARE = 0.05
# Few real reviews make 80% of their finds within this share of their documents. None of the 21 with over 900 documents
# in the CLEF run of docs/experts/findings.md does.
_FASTEST = 0.015
# A file with over this share of the population may be its review, however early its finds.
_MUCH_READ = 0.2
_DEPTHS = np.append(0, np.geomspace(1e-6, 20, 400))


@dataclass(frozen=True, eq=False)
class SoFar:
    # Whether each reviewed document is relevant.
    codes: NDArray[np.bool_]
    # Whether those are in review order.
    ordered: bool
    # The documents in the file, coded or not.
    listed: int

    @property
    def found(self) -> int:
        return int(self.codes.sum())

    def progress(self, documents: int, terms: StudyTerms) -> Progress:
        read, codes = len(self.codes), self.codes if self.ordered else None
        unreviewed = [(0.0, documents - read)]
        return Progress(documents, read, self.found, 0, 0, 0, 0.0, unreviewed, terms.target, terms.confidence, codes)

    def curves(self, documents: int, relevant: int | None, count: int) -> list[ReviewCurve]:
        """Continues the review in equally likely ways, by the advice's model. A single one is the middle way."""
        read, found, places = len(self.codes), self.found, np.flatnonzero(self.codes)
        past = outlook.Past(documents, documents - read, found, 0, 0, 0.0, 0.0, places if self.ordered else None)
        futures, curves = outlook.futures(past), []
        earlier = places + 1 if self.ordered else typical(read, found).ranks()
        met = 1 - futures.kept(_DEPTHS)
        for future in np.argsort(futures.left)[(2 * np.arange(count) + 1) * outlook.FUTURES // (2 * count)]:
            left = int(futures.left[future]) if relevant is None else relevant - found
            later = np.arange(1, left + 1)
            depths = np.interp(later / (left + 1), met[:, future] if count > 1 else np.median(met, axis=1), _DEPTHS)
            later += read - (np.expm1(-depths) * (documents - read - left)).astype(np.int64)
            curves.append(from_ranks(documents, np.append(earlier, later), read))
        return curves


def may_be_start_of(review: ReviewCurve, documents: int) -> bool:
    """Whether this could be the part read so far of a review of `documents` documents."""
    most_found_by = review.rank(math.ceil(0.8 * review.relevant))
    return review.documents < documents and (
        most_found_by > _FASTEST * documents or review.documents > _MUCH_READ * documents or still_finding(review) > 0
    )


def still_finding(review: ReviewCurve) -> int:
    """The relevant documents in the review's second half, if there are so many that it seems unfinished. Else 0."""
    late = review.relevant - int(review.found_by(np.array([review.documents // 2]))[0])
    return late if late > max(_LATE_SHARE * review.relevant, 1) else 0
