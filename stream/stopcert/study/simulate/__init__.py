"""Replays a labelled review under many samples, and sums up where a rule stops it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.terms import Terms, required_for
from stopcert.study.curves import Curve
from stopcert.study.simulate.stops import Stops, replay
from stopcert.study.terms import CERTIFYING_RULES, WORST_CASE, Prices, Size, StudyRule, StudyTerms

_BLOCK = 20_000


@dataclass(frozen=True, slots=True)
class Spread:
    """The mean, and the 1st to 99th percentiles."""

    mean: float
    p1: float
    p5: float
    p25: float
    median: float
    p75: float
    p95: float
    p99: float


LEVELS = (1 - WORST_CASE, 0.05, 0.25, 0.5, 0.75, 0.95, WORST_CASE)


@dataclass(frozen=True, slots=True)
class Cost:
    """The four parts of the mean cost. A document that is both sampled and reviewed counts twice."""

    sample_positives: float
    sample_negatives: float
    review_positives: float
    review_negatives: float


@dataclass(frozen=True, slots=True)
class Result:
    rule: StudyRule
    # One of these two is what was asked for, and the other is None.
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


def simulate(
    curve: Curve,
    terms: StudyTerms,
    size: Size,
    replications: int,
    seed: int,
    prices: Prices,
    advance: Callable[[int], object] = lambda done: None,
) -> Result:
    """With one seed, every rule but rpet meets the same samples."""
    check_size(curve, size)
    parts = []
    for block, start in enumerate(range(0, replications, _BLOCK)):
        for stops in replay(curve, terms, size, min(_BLOCK, replications - start), (seed, block)):
            parts.append(stops)
            advance(len(stops.rank))
    return _result(curve, terms, size, Stops.joined(parts), prices)


def check_size(curve: Curve, size: Size) -> None:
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


def _result(curve: Curve, terms: StudyTerms, size: Size, stops: Stops, prices: Prices) -> Result:
    found = curve.found_by(stops.rank)
    misses, trials = int(np.sum(found < terms.enough(curve.relevant))), len(found)
    recall = _spread(found / curve.relevant)
    estimates = stops.quantile_estimate[~np.isnan(stops.quantile_estimate)]
    return Result(
        rule=terms.rule,
        positives=size.count if size.unit == "positives" else None,
        sample_size=size.count if size.unit == "documents" else None,
        required=int(stops.required[0]) or None if np.ptp(stops.required) == 0 else None,
        certifies=_certifies(terms, stops),
        miss_rate=misses / trials,
        miss_rate_interval=interval(misses, trials),
        never_stops=float(np.mean(stops.rank == curve.documents)),
        mean_recall=recall.mean,
        mean_sample_size=float(np.mean(stops.sample_size)),
        mean_quantile_estimate=float(np.mean(estimates)) if len(estimates) else None,
        recall=recall,
        stop_rank=_spread(stops.rank),
        cost=Cost(
            sample_positives=prices.sample * float(np.mean(stops.sample_positives)),
            sample_negatives=prices.sample * float(np.mean(stops.sample_size - stops.sample_positives)),
            review_positives=prices.review * float(np.mean(found)),
            review_negatives=prices.review * float(np.mean(stops.rank - found)),
        ),
        total_cost=_spread(prices.sample * stops.sample_size + prices.review * stops.rank),
    )


def _certifies(terms: StudyTerms, stops: Stops) -> bool:
    """Whether the rule can stop here, and every stop that it makes is proved."""
    stopping = stops.sample_positives[stops.required > 0]
    if terms.rule not in CERTIFYING_RULES or not len(stopping):
        return False
    return terms.rule != "target" or bool(
        required_for(int(stopping.min()), Terms("target", terms.target, terms.confidence))
    )


def interval(misses: int, trials: int) -> tuple[float, float]:
    """Clopper-Pearson, two-sided at 95%."""
    return (
        float(betaincinv(misses, trials - misses + 1, 0.025)) if misses else 0.0,
        float(betaincinv(misses + 1, trials - misses, 0.975)) if misses < trials else 1.0,
    )


def _spread(values: ArrayLike) -> Spread:
    reals = np.asarray(values, np.float64)
    return Spread(float(reals.mean()), *np.quantile(reals, LEVELS, method="inverted_cdf").tolist())
