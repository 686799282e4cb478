"""Forecasts the reading that is left before a gold sample's stop. Nothing here bears on a certificate's validity.

It sees counts alone, so the sample stays blind. The depth at which a review meets a relevant document is taken to have
a Burr law, which spans curves from a straight rise to a long tail. Each such curve is weighed by how well it explains
the finds so far, and is then followed through the finds that are still needed. No count can warn of
relevant documents that the review's model does not know, so the cost of finding the rest by chance is given too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

# With fewer finds than this, or a smaller share of those that are required, the range is too wide to plan by.
_FEWEST_FINDS, _SMALLEST_SHARE = 5, 0.25
_QUANTILES = (0.1, 0.5, 0.9)
# The pace has changed if the two halves of the reading differ in their finds by this many standard deviations.
_CHANGE_OF_PACE = 1.7
# What is believed before any find. The slope is log-normal, with this median and deviation of its logarithm. The tail
# is normal: -1 is a straight rise, 0 an exponential decay, and 1 is heavier than in most reviews.
_SLOPE, _TAIL = (1.1, 0.4), (0.35, 0.65)
# No review follows a curve. The logarithm of the slope to come differs from today's with this deviation.
_BEND = 0.3
# Where the stretches end, as shares of the reading so far. Early finds say little of the rest, so they are lumped.
_EDGES = np.array([0.25, 0.5, 1])


def _normal_scores(count: int) -> NDArray[np.float64]:
    return np.array([NormalDist().inv_cdf((each + 0.5) / count) for each in range(count)])


# The axes of the grid: three that make a curve, and two for what is to come.
_RECALLS, _SLOPES, _TAILS, _LUCK, _BENDS = np.ix_(
    np.linspace(-2.5, 2.5, 9), np.linspace(-2.4, 2.4, 7), np.linspace(-2, 2, 6), _normal_scores(9), _normal_scores(3)
)


@dataclass(frozen=True, slots=True)
class Forecast:
    """The further documents to read. If the review goes on as it has, `fewest` to `most` holds four times in five.

    `most` is None if the stop may never come, however much is read. `by_chance` is the upper figure if the rest are
    found in random order, which takes a known population.
    """

    fewest: int
    likely: int
    most: int | None
    by_chance: int | None

    @property
    def text(self) -> str:
        if self.most is None:
            return (
                f"Probably at least {self.fewest:,} more documents to read. There is no upper figure: a document of "
                "the sample that is read and coded not relevant is not found by reading on."
            )
        said = (
            f"Between {self.fewest:,} and {self.most:,} more documents to read, with {self.likely:,} as the middle "
            "forecast. That holds at least four times in five, if the review goes on as it has."
        )
        if self.by_chance == self.most:
            return said
        far = f"up to {self.by_chance:,}" if self.by_chance else "far more"
        return (
            f"{said} If some kind of relevant document is still unknown to the review, it can take {far}. Nothing in "
            "the counts would warn of that."
        )


@dataclass(frozen=True, slots=True)
class NoForecast:
    # Why, as a sentence for a review manager.
    text: str


def forecast(
    *,
    positives: int,
    required: int,
    found: int,
    reviewed: int,
    curve: Sequence[tuple[int, int]],
    population: int | None = None,
    found_when: str = "reviewed",
) -> Forecast | NoForecast:
    """Forecasts from a standings row. `curve` holds (documents reviewed, positives found), for all finds or some."""
    if found >= required:
        return NoForecast("The sample needs no more finds.")
    if population is not None and reviewed >= population:
        return NoForecast("No forecast: as many documents are reviewed as the sample was drawn from.")
    enough = max(_FEWEST_FINDS, math.ceil(_SMALLEST_SHARE * required))
    if found < enough or reviewed < found:
        return NoForecast(f"Too early to forecast: that takes {enough:,} finds.")

    def depth(read: NDArray[np.float64]) -> NDArray[np.float64]:
        return read if population is None else -np.log1p(-read / population)

    points = np.array([(0, 0), *(point for point in curve if point[0] < reviewed), (reviewed, found)])
    finds = np.diff(np.interp(reviewed * _EDGES, points[:, 0], points[:, 1]), prepend=0)
    depths, unfound = depth(reviewed * _EDGES), positives - found
    speeding_up = (2 * finds[-1] - found) / math.sqrt(found)
    if speeding_up > _CHANGE_OF_PACE:
        return NoForecast(
            "No forecast yet: the finds are still speeding up, which says too little of how they will end."
        )

    # A hazard is -log(1 - recall). On each curve, expm1(tail * hazard) grows as the depth to the power of the slope.
    hazard = np.logaddexp(0, math.log(found / unfound) + math.sqrt(1 / found + 1 / unfound) * _RECALLS)
    slope, tail = _SLOPE[0] * np.exp(_SLOPE[1] * _SLOPES), _TAIL[0] + _TAIL[1] * _TAILS
    grown = np.expm1(tail * hazard)
    recalls = [1 - (1 + grown * (each / depths[-1]) ** slope) ** (-1 / tail) for each in depths]
    shares = np.maximum(np.diff(recalls, axis=0, prepend=0), 1e-300)
    fit = np.tensordot(finds, np.log(shares), 1) - unfound * hazard - (_SLOPES**2 + _TAILS**2) / 2

    waits = _waits(unfound, required - found)
    growth = np.log(np.expm1(tail * (hazard + waits)) / grown)
    further = growth / (slope * np.exp(_BEND * _BENDS))
    weights = np.broadcast_to(np.exp(fit - fit.max()), further.shape)
    gains = np.quantile(further.ravel(), _QUANTILES, weights=weights.ravel(), method="inverted_cdf")
    stops = depths[-1] * np.exp(np.minimum(gains, 20))
    left = (stops if population is None else -population * np.expm1(-stops)) - reviewed

    if speeding_up > -_CHANGE_OF_PACE:
        # Under a near-perfect ranking the finds never slow down, so the range reaches to a lucky run at a brisk pace.
        brisk = 1.25 * (finds[-1] + 1) / (reviewed / 2)
        left[0] = min(left[0], -unfound * math.expm1(-waits.min()) / brisk)

    room = math.inf if population is None else population - reviewed
    in_random_order = 0 if population is None else -room * math.expm1(-waits.max())
    fewest, likely, most, by_chance = (
        int(min(_rounded(max(each, required - found)), room)) for each in (*left, max(left[-1], in_random_order))
    )
    if found_when != "reviewed":
        return Forecast(fewest, likely, None, None)
    return Forecast(fewest, likely, most, by_chance if population else None)


def _waits(unfound: int, needed: int) -> NDArray[np.float64]:
    """Returns equally likely values of -log(the share of the missed documents that is still missed at the stop).

    That is a sum of exponential waits, which is taken as a gamma law, by Wilson and Hilferty's cube.
    """
    means = 1 / np.arange(unfound - needed + 1, unfound + 1)
    mean = float(means.sum())
    ninth = float((means**2).sum()) / mean**2 / 9
    return mean * (1 - ninth + math.sqrt(ninth) * _LUCK) ** 3


def _rounded(documents: float) -> int:
    """Rounds to two digits, so that a forecast does not look exact."""
    return round(float(f"{documents:.2g}"))
