"""Sums up where a rule stopped a review, over many replications."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from stopcert.study.curves import Counts, Reals
from stopcert.study.rules import Prices, StudyTerms

# The paper's worst case is the worst of 100 samples.
WORST_CASE = 0.99
LEVELS = (1 - WORST_CASE, 0.05, 0.25, 0.5, 0.75, 0.95, WORST_CASE)


@dataclass(frozen=True, slots=True)
class Spread:
    """The mean, and the percentiles at LEVELS."""

    mean: float
    p1: float
    p5: float
    p25: float
    median: float
    p75: float
    p95: float
    p99: float


@dataclass(frozen=True, slots=True)
class Cost:
    """The four parts of the mean cost. A document that is both sampled and reviewed counts twice."""

    sample_positives: float
    sample_negatives: float
    review_positives: float
    review_negatives: float


@dataclass(frozen=True, slots=True)
class Result:
    rule: str
    # One of these two is what was asked for, and the other is None. The audit and buscar have neither.
    positives: int | None
    sample_size: int | None
    # None unless it is the same for every sample.
    required: int | None
    certifies: bool
    miss_rate: float
    miss_rate_interval: tuple[float, float]
    # The share of samples with which the review was read to its end.
    never_stops: float
    mean_recall: float
    mean_sample_size: float
    mean_quantile_estimate: float | None
    recall: Spread
    stop_rank: Spread
    cost: Cost
    total_cost: Spread
    replications: int
    # For the audit: the rounds drawn, and the times that it asked for advice after a round or a stretch of review.
    mean_rounds: float | None = None
    mean_checks: float | None = None

    @property
    def unit(self) -> str | None:
        return "positives" if self.positives else "documents" if self.sample_size else None


@dataclass(frozen=True)
class Stops:
    """Where a rule stopped, with one value for each replication. A rule that never stops reads to the end."""

    sample_positives: Counts
    sample_size: Counts
    rank: Counts
    # 0 where the rule never stops, or does not count positives.
    required: Counts
    # NaN unless the rule estimates where recall reached the target.
    quantile_estimate: Reals


def summed_up(
    terms: StudyTerms,
    stops: Stops,
    prices: Prices,
    documents: int,
    relevant: Counts | int,
    met: Counts,
    hits: Counts | int = 0,
) -> Result:
    """Sums up the stops. The review `met` some relevant documents in its own order; an audit's `hits` are found too."""
    found, (totals, which) = met + hits, np.unique(relevant, return_inverse=True)
    enough = np.array([terms.enough(each) for each in totals.tolist()])[which]
    misses, trials = int(np.sum(found < enough)), len(found)
    recall = _spread(found / relevant)
    estimates = stops.quantile_estimate[~np.isnan(stops.quantile_estimate)]
    return Result(
        rule=terms.rule,
        positives=None,
        sample_size=None,
        required=int(stops.required[0]) or None if np.ptp(stops.required) == 0 else None,
        certifies=terms.certifies,
        miss_rate=misses / trials,
        miss_rate_interval=interval(misses, trials),
        never_stops=float(np.mean(stops.rank == documents)),
        mean_recall=recall.mean,
        mean_sample_size=float(np.mean(stops.sample_size)),
        mean_quantile_estimate=float(np.mean(estimates)) if len(estimates) else None,
        recall=recall,
        stop_rank=_spread(stops.rank),
        cost=Cost(
            sample_positives=prices.sample * float(np.mean(stops.sample_positives)),
            sample_negatives=prices.sample * float(np.mean(stops.sample_size - stops.sample_positives)),
            review_positives=prices.review * float(np.mean(met)),
            review_negatives=prices.review * float(np.mean(stops.rank - met)),
        ),
        total_cost=_spread(prices.sample * stops.sample_size + prices.review * stops.rank),
        replications=trials,
    )


def interval(misses: int, trials: int) -> tuple[float, float]:
    """Gives the two-sided 95% Clopper-Pearson interval of the miss rate."""
    return (
        float(betaincinv(misses, trials - misses + 1, 0.025)) if misses else 0.0,
        float(betaincinv(misses + 1, trials - misses, 0.975)) if misses < trials else 1.0,
    )


def _spread(values: ArrayLike) -> Spread:
    reals = np.asarray(values, np.float64)
    return Spread(float(reals.mean()), *np.quantile(reals, LEVELS, method="inverted_cdf").tolist())
