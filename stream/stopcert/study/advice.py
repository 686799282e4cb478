"""Says what an audit should do next, and what it should cost. Advice never bears on a certificate's validity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stopcert.core.audit.bound import UNIT, Bound, threshold
from stopcert.core.audit.state import Audit
from stopcert.core.index.documents import Documents
from stopcert.study import outlook
from stopcert.study.curves import Reals

Action = Literal["review", "draw", "code_drawn", "read_rest", "stop"]

# Tuned with the constants of outlook.py. A round drawn too early wastes about this many hits' worth of exposure.
_REGRET = 32
# It wastes at least this share of the whole cost, as it takes more rounds and a later start to make up for.
_LEAST_REGRET = 0.2
# So a round is kept to about this many hits, and half as many again as there have been.
_ROUND_HITS = 12
# As shares of the whole cost: the bother of one more round, and the least gain for which to review on.
_ROUND_PRICE = 0.009
_LEAST_GAIN = 0.012
# A stretch of review goes this far towards the best moment to draw, within these shares of the review so far.
_STEP = 0.63
_STEP_LIMITS = (0.04, 0.8)
# Draws are futile where they would read this share of the rest anyway.
_NEARLY_ALL = 0.95
# Fewer little-exposed documents than this are read, not drawn from. They may be cleared codings, which have no frame.
_FEW = 40
# Further depths of review to weigh, as multiples of the depth so far.
_DEPTHS = np.array([0, 0.08, 0.18, 0.33, 0.55, 0.9, 1.6, 3, 8, 30])
# The futures left out at each end of the range. Real reviews hold more surprises than the model, so its top is raised.
_OUTSIDE = 2
_BEYOND = 1.15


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
    # Coded draws that do not count yet, as an uncoded one comes before them.
    waiting: int = 0
    # Hits that are unreviewed, as declared ones are. They can be neither drawn nor reviewed.
    uncoded_hits: int = 0

    @classmethod
    def of(cls, bound: Bound, target: Decimal, codes: NDArray[np.bool_] | None) -> "Progress":
        return cls(
            population=bound.population,
            reviewed=bound.reviewed,
            found=bound.found,
            hits=bound.hits,
            draws=bound.counted,
            uncoded=bound.uncoded_draws,
            found_exposure=bound.found_exposure / UNIT,
            unreviewed=[(exposure / UNIT, count) for exposure, count in bound.exposures],
            target=target,
            confidence=bound.confidence,
            codes=codes,
            waiting=bound.drawn - bound.counted - bound.uncoded_draws,
        )


@dataclass(frozen=True, slots=True)
class Advice:
    action: Action
    # The documents to review, draw or code next.
    size: int
    # The size of a round, for a user who draws now whatever the advice. It is 0 only if nothing is left to draw.
    draw_size: int
    # The documents still to read before a certificate, `size` included: on average, and a likely range.
    expected: int
    low: int
    high: int
    sentence: str
    # Whether `draw_size` is for a round on the least exposed documents alone, as a new load needs.
    catch_up: bool = False


def advise_audit(
    audit: Audit, documents: Documents, bound: Bound, target: Decimal, codes: NDArray[np.bool_] | None
) -> tuple[Advice, int | None]:
    """Returns the advice, and the load that a round should keep to. `codes` are as in Progress."""
    advice = advise(replace(Progress.of(bound, target, codes), uncoded_hits=audit.uncoded_hits(documents)))
    return advice, audit.lagging_load(documents, bound.counted) if advice.catch_up else None


def advise(progress: Progress) -> Advice:
    """Gives the step that is expected to reach a certificate with the least reading, in few rounds."""
    classes = sorted((exposure, count) for exposure, count in progress.unreviewed if count)
    unreviewed = sum(count for _, count in classes)
    if not unreviewed:
        done = "Stop: every document is reviewed" + ("." if progress.found else ", and none is relevant.")
        return Advice("stop", 0, 0, 0, 0, 0, done)
    frame = max(unreviewed - progress.uncoded - progress.uncoded_hits, 0)
    odds = (1 - Fraction(progress.target)) / Fraction(progress.target)
    # The fewest missed documents that would spoil the target.
    missed = math.floor(progress.found * odds) + 1
    lowest = _least_exposure(classes, missed) / min(missed, unreviewed)
    short = threshold(progress.hits, progress.confidence) - progress.found_exposure - missed * lowest
    if progress.found and (short <= 0 or unreviewed < missed):
        return Advice("stop", 0, min(_rounded(frame / 100), frame), 0, 0, 0, "Stop: the target is reached.")

    lagging = _catching_up(classes, missed, short / missed)
    # Unless one load is drawn from alone, every document gains exposure at one rate.
    levels = _Levels(classes if lagging else [(lowest, unreviewed)], lowest)
    reviewed, costs, left = _costs(progress, levels, float(odds))
    means = costs.mean(axis=1)
    best = int(means.argmin())
    spent = progress.reviewed + means[best]
    if progress.uncoded or (progress.found and means[0] - means[best] <= _LEAST_GAIN * spent):
        best = 0
    least = float(levels.draws(np.array(max(short, 0) / missed)))
    most = max((_ROUND_HITS + progress.hits / 2) * unreviewed / max(left, 1), least)
    draw_size = min(_round_size(costs[0], least, spent), most) if progress.found else frame / 20
    draw_size = min(_rounded(min(draw_size, lagging or frame)), frame, classes[0][1] if lagging else frame)
    # A review that goes on may yet find a better moment to draw than the one that now seems best.
    totals, hindsight = np.sort(costs[best]), np.sort(costs.min(axis=0))
    futile = totals[outlook.FUTURES // 4] >= _NEARLY_ALL * unreviewed

    action: Action
    if progress.uncoded:
        action, size = "code_drawn", progress.uncoded
    elif len(classes) > 1 and progress.uncoded_hits < (few := classes[0][1]) < (
        _FEW if lagging else min(missed, least)
    ):
        words = f"Review the {_documents(few)} that the rounds covered least, such as a small new load."
        at_worst = min(few + _rounded(totals.mean()), unreviewed)
        return Advice("review", few, draw_size, few, few, at_worst, words, bool(lagging))
    elif futile and hindsight[_OUTSIDE] >= _NEARLY_ALL * unreviewed:
        action, size = "read_rest", unreviewed
    elif best or futile or not progress.found:
        shortest, longest = (share * (progress.reviewed - progress.draws) for share in _STEP_LIMITS)
        step = max(longest if futile else min(_STEP * reviewed[best].mean(), longest), shortest, _first_step(progress))
        action, size = "review", min(_rounded(step), unreviewed)
    else:
        action, size = "draw", draw_size
    luckiest = hindsight if action == "review" else totals
    figures = luckiest[_OUTSIDE], np.maximum(totals, size).mean(), totals[-1 - _OUTSIDE] * _BEYOND
    # The costs take no account of the draws that are coded and do not count yet.
    left_to_read = (each - progress.waiting for each in figures)
    low, expected, high = sorted(size if each <= size else min(_rounded(each), unreviewed) for each in left_to_read)
    sentence = _sentence(action, size, expected, low, high, catch_up=bool(lagging))
    if action == "code_drawn" and progress.waiting:
        sentence = f"Code the {_documents(size)} drawn and still uncoded, so that later draws count. Then check again."
    return Advice(action, size, draw_size, expected, low, high, sentence, bool(lagging))


def _catching_up(classes: list[tuple[float, int]], missed: int, more: float) -> float:
    """The draws that bring the least exposed documents level with the next, or 0 if they are few or not far behind."""
    if len(classes) == 1 or classes[0][1] < missed:
        return 0
    gap = classes[1][0] - classes[0][0]
    return -math.expm1(-gap) * classes[0][1] if gap > more / 4 else 0


def _first_step(progress: Progress) -> float:
    """The least review that is worth a check."""
    return 1.5 * math.sqrt(progress.population)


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


def _costs(progress: Progress, levels: _Levels, odds: float) -> tuple[Reals, Reals, float]:
    """Gives, by depth and future, the documents reviewed before drawing and those read in all.

    It also gives the mean number of relevant documents that are now left.
    """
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
    so_far = math.log(progress.population / unreviewed) - levels.typical
    depths = np.append(_DEPTHS * max(so_far, _first_step(progress) / progress.population), np.inf)
    left = futures.left_after(depths)
    found = progress.found + futures.left - left
    rest = left + (unreviewed - futures.left) * np.exp(-depths)[:, None]
    needed = outlook.exposure_needed(past, levels.lowest, left, found, odds, progress.confidence)
    # Once fewer are unreviewed than would spoil the target, no draw is needed.
    drawn = np.minimum(levels.draws(needed) * rest / unreviewed, np.maximum(rest - np.floor(found * odds), 0))
    costs = unreviewed - rest + drawn
    # A future that a round shows to be bad goes back to reviewing, at the price of that round's hits.
    later = np.minimum.accumulate(costs[::-1])[::-1]
    regret = -np.expm1(-_REGRET / (found * odds + 1)) * (unreviewed - later)
    regret = np.maximum(regret, _LEAST_REGRET * (progress.reviewed + later))
    return unreviewed - rest, np.minimum(costs, later + regret), float(futures.left.mean())


def _round_size(totals: Reals, least: float, spent: float) -> float:
    """Weighs the draws that a large round may waste against the bother of another round."""
    sizes = np.sort(np.maximum(totals, least))
    beyond = np.arange(len(sizes), 0, -1) - 1
    wasted = np.arange(1, len(sizes) + 1) * sizes - np.cumsum(sizes)
    further = np.log1p((sizes.sum() - np.cumsum(sizes) - beyond * sizes) / np.maximum(beyond, 1) / sizes.clip(1)) + 1
    return float(sizes[np.argmin(wasted + _ROUND_PRICE * spent * beyond * further)])


def _rounded(count: float) -> int:
    """Rounds up: to tens in the hundreds, to fifties in the thousands, and so on."""
    whole = max(math.ceil(count - 1e-6), 1)
    step: int = max(10 ** len(str(whole)) // 200, 1) if whole >= 1000 else 10 if whole > 100 else 1
    return -(-whole // step) * step


def _sentence(action: Action, size: int, expected: int, low: int, high: int, *, catch_up: bool) -> str:
    total = f"about {expected:,} in all" + (f", between {low:,} and {high:,}." if low < high else ".")
    match action:
        case "review":
            return f"Review about {size:,} more in the usual order, then check whether to draw; {total}"
        case "draw" if catch_up:
            first = "If its likeliest documents are not reviewed yet, it is cheaper to review those first."
            return f"Draw {size:,} from the new load; {total} {first}"
        case "draw":
            return f"Draw {size:,}; {total}"
        case "code_drawn":
            return f"Code the {_documents(size)} drawn and still uncoded; {total}"
        case _:
            return f"Reading the rest is cheaper: {_documents(size)}."


def _documents(count: int) -> str:
    return f"{count:,} document{'s' * (count != 1)}"
