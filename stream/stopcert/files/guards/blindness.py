"""Tests of chance that a review was blind to its sample, and that the sample came from the whole population.

A blind review meets sampled documents by chance alone, so their number in any set that the review defines is
hypergeometric. The sample's negatives show an excess best, because a good review puts off reading them.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from itertools import pairwise

from stopcert.core.index.documents import Documents

# The chance that one test refuses a blind review.
FALSE_ALARM = 1e-6
# With no population to go by, the sample is taken to be less than this share of it, once this many negatives are coded.
_LARGEST_SHARE = 0.8
_FEWEST_NEGATIVES = 10


def sign_of_leak(
    documents: Documents,
    positives: Sequence[str],
    negatives: Sequence[str],
    *,
    coded_relevant: int,
    population_size: int | None,
    others_unreviewed: int = 0,
    stop_rank: int | None = None,
) -> str | None:
    """Returns a sentence, in counts alone, if the sample's own coding seems to be among the decisions.

    `coded_relevant` counts all documents so coded. `others_unreviewed` counts those outside the sample that are
    known to exist and are not reviewed: with no `population_size`, they give it a lower bound.
    """
    sample, reviewed = [*positives, *negatives], documents.counts.reviewed
    ranks = documents.found_ranks(list(negatives), "reviewed")
    met = len(documents.found_ranks(sample, "reviewed"))
    size = population_size or reviewed + len(sample) - met + others_unreviewed
    for read in filter(None, (reviewed, stop_rank and min(stop_rank, reviewed))):
        coded = len(ranks) if read == reviewed else sum(rank <= read for rank in ranks)
        if _at_least(coded, size, read, len(sample)) < FALSE_ALARM:
            return (
                f"{'' if read == reviewed else 'By the stop, '}{coded:,} of the sample's {len(negatives):,} negatives "
                f"({coded / len(negatives):.0%}) were coded, against {'' if population_size else 'at most '}"
                f"{read / size:.0%} of the population."
            )
    if size == reviewed and population_size:
        return None
    # Needs no population: the sample is the same share of what was coded one way as of what was coded the other.
    met_relevant = len(documents.found_ranks(sample, "coded_relevant"))
    met_other, other = met - met_relevant, reviewed - coded_relevant
    if _at_least(met_other, reviewed, other, met) < FALSE_ALARM:
        return (
            f"Sampled documents are {met_other / other:.0%} of those coded not relevant, but "
            f"{met_relevant / coded_relevant:.0%} of those coded relevant: the sample's negatives are coded too often."
        )
    whole = negatives and met == len(sample) == reviewed
    if population_size is None and met > _LARGEST_SHARE * size and (whole or len(ranks) >= _FEWEST_NEGATIVES):
        return (
            f"{met:,} of the {reviewed:,} documents coded are the sample's, negatives included, and no --population "
            "shows that it is so large a share of the whole."
        )
    return None


def sign_of_seeding(documents: Documents, sample: Sequence[str], coded_relevant: int, size: int) -> str | None:
    """Returns a sentence if too many documents coded relevant are sampled, as when the review had the positives."""
    met = len(documents.found_ranks(list(sample), "coded_relevant"))
    if _at_least(met, size, coded_relevant, len(sample)) >= FALSE_ALARM:
        return None
    return (
        f"Sampled documents are {met / coded_relevant:.0%} of those coded relevant, but {len(sample) / size:.0%} of "
        "the population."
    )


def _at_least(count: int, total: int, marked: int, drawn: int) -> float:
    """Returns the chance of `count` or more marked ones among those drawn; 1 if that is no more than the mean."""
    if count * total <= marked * drawn or max(marked, drawn) > total:
        return 1
    ways = _log_choose(total, drawn)
    return sum(
        math.exp(_log_choose(marked, each) + _log_choose(total - marked, drawn - each) - ways)
        for each in range(count, min(marked, drawn) + 1)
    )


def _log_choose(total: int, chosen: int) -> float:
    """Returns the log of a binomial coefficient, approximated for a total so vast that lgamma would round it away."""
    if total < 10**10:
        return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
    return chosen * math.log(total - chosen / 2) - math.lgamma(chosen + 1)


def sign_of_growth(sample: Collection[str], sorted_population: Sequence[str]) -> str | None:
    """Returns a sentence, in counts alone, if the sample seems to be from part of a collection that has since grown.

    New documents mostly take neighbouring ids. A random sample of `n` misses one given stretch of ids with a chance of
    at most (1 - its share)^n, and leaves n + 1 stretches. The order of ids, unlike that of rows, cannot depend on the
    draw. `sample` must hold the negatives too, since relevant documents do cluster.
    """
    size = len(sorted_population)
    places = sorted(bisect_left(sorted_population, each) for each in sample)
    widest = max(after - before - 1 for before, after in pairwise([-1, *places, size]))
    if (len(sample) + 1) * (1 - widest / size) ** len(sample) >= FALSE_ALARM:
        return None
    return (
        f"In order of id, {widest:,} consecutive documents of the {size:,} hold none of the sample, where a random one "
        f"would have about {len(sample) * widest / size:,.0f}."
    )
