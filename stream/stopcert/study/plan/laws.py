"""The laws of positions and counts in a random order, on which the planner's figures rest."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from stopcert.study.curves import Counts, Reals

# A law with more likely values than this is taken at even steps.
_POINTS = 1_000
_DEVIATIONS = 12


@dataclass(frozen=True)
class Law:
    """Rising values, and the chance of each."""

    values: Counts
    chances: Reals

    @property
    def mean(self) -> float:
        return float(np.sum(self.values * self.chances))

    def quantile(self, level: float) -> int:
        # Without the margin, a level that is met exactly would turn on rounding.
        return int(self.values[np.searchsorted(np.cumsum(self.chances), level - 1e-9)])

    def coarse(self, steps: int) -> Counts:
        """Cuts the law into `steps` equally likely stretches, and moves each value to the middle of its own."""
        below = np.cumsum(self.chances)
        stretch = np.minimum((below - self.chances / 2) * steps, steps - 1).astype(np.int64)
        middles: Counts = self.values[np.searchsorted(below, (stretch + 0.5) / steps)]
        return middles


def certain(value: int) -> Law:
    return Law(np.array([value]), np.ones(1))


def position(k: int, marked: int, total: int) -> Law:
    """The law of the position of the k-th of `marked` items, in a random order of `total`."""
    others, after = total - marked, marked - k + 1
    mean = others * k / (marked + 1)
    deviation = math.sqrt(mean * after * (total + 1) / ((marked + 1) * (marked + 2)))
    reach = _DEVIATIONS * (deviation + 1)
    low, high = max(0, int(mean - reach)), min(others, int(mean + reach))
    # Each point stands in the middle of the values that it speaks for.
    count = min(high - low + 1, _POINTS)
    before = low + ((np.arange(count) + 0.5) * ((high - low + 1) / count)).astype(np.int64)
    logs = betaln(before + k, others - before + after) - betaln(before + 1, others - before + 1)
    chances = np.exp(logs - logs.max())
    return Law(before + k, chances / chances.sum())


def held(drawn: int, marked: int, total: int) -> Law:
    """The law of the number of `marked` items among the first `drawn`, in a random order of `total`."""
    others, mean = total - marked, drawn * marked / total
    reach = _DEVIATIONS * (math.sqrt(mean) + 1)
    counts = np.arange(max(0, drawn - others, int(mean - reach)), min(drawn, marked, int(mean + reach)) + 1)
    logs = -betaln(counts + 1, marked - counts + 1) - betaln(drawn - counts + 1, others - drawn + counts + 1)
    chances = np.exp(logs - logs.max())
    return Law(counts, chances / chances.sum())


def quantile_of_sum(pairs: list[tuple[Law, Law]], scales: tuple[float, float], level: float) -> float:
    """Finds a quantile of a weighted sum of two values, independent within each pair. The pairs' chances total 1."""
    parts = [
        (first.values * scales[0], np.append(0, np.cumsum(first.chances)), second.values * scales[1], second.chances)
        for first, second in pairs
    ]
    low, high = 0.0, max(ones[-1] + others[-1] for ones, _, others, _ in parts)
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        within = sum(
            np.sum(chances * below[np.searchsorted(ones, middle - others, side="right")])
            for ones, below, others, chances in parts
        )
        low, high = (low, middle) if within >= level else (middle, high)
    return float(f"{high:.6g}")
