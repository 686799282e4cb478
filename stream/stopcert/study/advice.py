"""Says what an audit should do next, and what it should cost. Advice never bears on a certificate's validity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stopcert.core.audit.bound import threshold
from stopcert.study import outlook
from stopcert.study.curves import Reals

Action = Literal["review", "draw", "code_drawn", "read_rest", "stop"]

Q = {"regret": 8.0, "round_price": 0.012, "step": 0.6, "most": 0.5, "least": 0.08, "gain": 0.003, "rest": 0.95}
# Further depths of review to weigh, as multiples of the depth so far.
_DEPTHS = np.array([0, 0.08, 0.16, 0.3, 0.5, 0.8, 1.3, 2, 3.5, 7, 20, 100])
_RANGE = (0.05, 0.95)


@dataclass(frozen=True, slots=True)
class Progress:
    """What an audit shows of itself."""

    population: int
    # Documents that are coded, and those of them coded relevant. Both include drawn documents.
    reviewed: int
    found: int
    hits: int
    # Counted draws, and drawn documents that are still uncoded.
    draws: int
    uncoded: int
    # The sum of the exposures of those found.
    found_exposure: float
    # The unreviewed documents, as (exposure, count), in any order.
    unreviewed: Sequence[tuple[float, int]]
    target: Decimal
    confidence: Decimal
    # Whether each document of the ordinary review was relevant, in review order and without the drawn ones. None if
    # the order is unknown. A long review is quickest as an array.
    codes: Sequence[bool] | NDArray[np.bool_] | None = None


@dataclass(frozen=True, slots=True)
class Advice:
    action: Action
    # The documents to review, draw or code next.
    size: int
    # The size of a round, for a user who draws now whatever the advice. It is 0 only if nothing is left to draw.
    draw_size: int
    # The documents still to read before a certificate, `size` included: on average, and in nine audits of ten.
    expected: int
    low: int
    high: int
    sentence: str
    # Whether `draw_size` is for a round on the least exposed documents alone, as a new load needs.
    catch_up: bool = False


def advise(progress: Progress) -> Advice:
    """Gives the step that is expected to reach a certificate with the least reading, in few rounds."""
    classes = sorted((exposure, count) for exposure, count in progress.unreviewed if count)
    unreviewed = sum(count for _, count in classes)
    if not unreviewed:
        done = "Stop: every document is reviewed" + ("." if progress.found else ", and none is relevant.")
        return Advice("stop", 0, 0, 0, 0, 0, done)
    frame = max(unreviewed - progress.uncoded, 0)
    odds = (1 - Fraction(progress.target)) / Fraction(progress.target)
    # The fewest missed documents that would spoil the target.
    missed = math.floor(progress.found * odds) + 1
    lowest = _least_exposure(classes, missed) / min(missed, unreviewed)
    short = threshold(progress.hits, progress.confidence) - progress.found_exposure - missed * lowest
    if progress.found and (short <= 0 or unreviewed < missed):
        return Advice("stop", 0, min(_rounded(frame / 100), frame), 0, 0, 0, "Stop: the target is reached.")

    levels = _Levels(classes, lowest)
    reviewed, drawn, regret = _costs(progress, levels, float(odds))
    costs = reviewed + drawn
    # A future that a round shows to be bad goes back to reviewing, at the price of that round's hits.
    later = np.minimum.accumulate(costs[::-1])[::-1]
    costs = np.minimum(costs, later + regret * (unreviewed - later))
    means = costs.mean(axis=1)
    best = int(means.argmin())
    spent = progress.reviewed + means[best]
    if means[0] - means[best] <= Q["gain"] * spent and progress.found:
        best = 0

    least = float(levels.draws(np.array(max(short, 0) / missed)))
    draw_size = _round_size(costs[0], least, spent) if progress.found else frame / 20
    lagging = levels.lagging(missed, short / missed)
    draw_size = min(_rounded(min(draw_size, lagging or frame)), frame, classes[0][1] if lagging else frame)

    action: Action
    if progress.uncoded:
        action, size, best = "code_drawn", progress.uncoded, 0
    elif np.quantile(costs[best], 0.25) >= Q["rest"] * unreviewed:
        action, size = "read_rest", unreviewed
    elif best or not progress.found:
        ordinary = progress.reviewed - progress.draws
        step = min(Q["step"] * reviewed[best].mean(), Q["most"] * ordinary)
        action, size = "review", min(_rounded(max(step, Q["least"] * ordinary, progress.population / 50)), unreviewed)
    else:
        action, size = "draw", draw_size
    totals = np.clip(costs[best], size, unreviewed)
    low, expected, high = (
        min(max(_rounded(each), size), unreviewed)
        for each in (np.quantile(totals, _RANGE[0]), totals.mean(), np.quantile(totals, _RANGE[1]))
    )
    low, high = min(low, expected), max(high, expected)
    sentence = _sentence(action, size, expected, low, high, catch_up=bool(lagging))
    return Advice(action, size, draw_size, expected, low, high, sentence, bool(lagging))


def _least_exposure(classes: list[tuple[float, int]], documents: int) -> float:
    """Sums the exposures of this many of the least exposed."""
    total = 0.0
    for exposure, count in classes:
        total += exposure * min(count, documents)
        documents -= min(count, documents)
    return total


class _Levels:
    """The unreviewed documents' exposures, and the draws that it takes to raise the lowest of them."""

    def __init__(self, classes: list[tuple[float, int]], lowest: float) -> None:
        exposures, self._counts = np.array(classes).T
        self._exposures = np.maximum(exposures, lowest)
        self.lowest, self.unreviewed = lowest, int(self._counts.sum())
        self.typical = float(exposures @ self._counts) / self.unreviewed

    def draws(self, more: Reals) -> Reals:
        # Between two classes' exposures, the documents left undrawn are linear in exp(-more).
        corners = np.exp(self.lowest - self._exposures)
        undrawn = np.cumsum(self._counts / corners) * corners + self.unreviewed - np.cumsum(self._counts)
        draws: Reals = self.unreviewed - np.interp(np.exp(-more), [0, *corners[::-1]], [0, *undrawn[::-1]])
        return draws

    def lagging(self, missed: int, more: float) -> float:
        """The draws that bring the least exposed documents level with the next, or 0 if they are not far behind."""
        if len(self._counts) == 1 or self._counts[0] < missed:
            return 0
        gap = float(self._exposures[1] - self._exposures[0])
        return -math.expm1(-gap) * float(self._counts[0]) if gap > more / 4 else 0


def _costs(progress: Progress, levels: _Levels, odds: float) -> tuple[Reals, Reals, Reals]:
    """Gives, by depth and future, the documents reviewed, those then drawn, and what too early a round wastes."""
    unreviewed = levels.unreviewed
    places = None if progress.codes is None else np.flatnonzero(progress.codes)
    past = outlook.Past(
        progress.population,
        unreviewed,
        progress.found,
        progress.hits,
        progress.draws,
        progress.found_exposure,
        levels.typical,
        places,
    )
    futures = outlook.futures(past)
    depths = _DEPTHS * max(math.log(progress.population / unreviewed) - levels.typical, 0.02)
    left = futures.left_after(depths)
    found = progress.found + futures.left - left
    rest = left + (unreviewed - futures.left) * np.exp(-depths)[:, None]
    needed = outlook.exposure_needed(past, levels.lowest, left, found, odds, progress.confidence)
    # Once fewer are unreviewed than would spoil the target, no draw is needed.
    drawn = np.minimum(levels.draws(needed) * rest / unreviewed, np.maximum(rest - np.floor(found * odds), 0))
    return unreviewed - rest, drawn, -np.expm1(-Q["regret"] / (found * odds + 1))


def _round_size(totals: Reals, least: float, spent: float) -> float:
    """Weighs the draws that a large round may waste against the bother of another round."""
    sizes = np.sort(np.maximum(totals, least))
    beyond = np.arange(len(sizes), 0, -1) - 1
    wasted = np.arange(1, len(sizes) + 1) * sizes - np.cumsum(sizes)
    further = np.log1p((sizes.sum() - np.cumsum(sizes) - beyond * sizes) / np.maximum(beyond, 1) / sizes.clip(1)) + 1
    return float(sizes[np.argmin(wasted + Q["round_price"] * spent * beyond * further)])


def _rounded(count: float) -> int:
    """Rounds up, to two digits or to steps of 50 in the thousands."""
    whole = max(math.ceil(count - 1e-6), 1)
    step: int = max(10 ** len(str(whole)) // 200, 1) if whole >= 1000 else 10 if whole > 100 else 1
    return -(-whole // step) * step


def _sentence(action: Action, size: int, expected: int, low: int, high: int, *, catch_up: bool) -> str:
    total = f"about {expected:,} in all" + (f", between {low:,} and {high:,}." if low < high else ".")
    match action:
        case "review":
            return f"Review about {size:,} more in the usual order, then check whether to draw; {total}"
        case "draw":
            return f"Draw {size:,}{' from the new load' if catch_up else ''}; {total}"
        case "code_drawn":
            return f"Code the {size:,} drawn document{'s' * (size != 1)} still uncoded; {total}"
        case _:
            return f"Reading the rest is cheaper: {size:,} document{'s' * (size != 1)}."
