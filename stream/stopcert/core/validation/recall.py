"""What the counts of a stratified sample say of recall. The first stratum is what the review found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from stopcert.core.rules.binomial import EXACT
from stopcert.core.rules.hypergeometric import TOLERANCE, tail

_ROOTS = Context(prec=80)
# A posterior has less than a millionth of its weight further than this many standard deviations from its mean.
_SPREAD = 20


@dataclass(frozen=True)
class Tally:
    """A stratum's documents, those drawn from it, and those of them that the expert coded relevant."""

    size: int
    drawn: int
    relevant: int

    @property
    def rate(self) -> Fraction | None:
        return Fraction(self.relevant, self.drawn) if self.drawn else None

    @property
    def estimate(self) -> Fraction:
        return self.size * (self.rate or Fraction(0))


def estimated_recall(tallies: Sequence[Tally]) -> Fraction | None:
    total = sum(each.estimate for each in tallies)
    return tallies[0].estimate / total if total else None


def bounds(tallies: Sequence[Tally], confidence: Decimal) -> list[int]:
    """Returns the fewest relevant documents in the first stratum and the most in each other, which hold together."""
    strata = sum(each.size > 0 for each in tallies)
    risk = float(_ROOTS.subtract(1, _ROOTS.power(confidence, _ROOTS.divide(1, strata))))
    found, *others = tallies
    return [
        _fewest(found.size, found.drawn, found.relevant, risk),
        *(each.size - _fewest(each.size, each.drawn, each.drawn - each.relevant, risk) for each in others),
    ]


def _fewest(size: int, drawn: int, seen: int, risk: float) -> int:
    """Returns the least number of marked documents that would show `seen` or more with a chance above the risk."""
    low, high = seen, size - drawn + seen
    while low < high:
        middle = (low + high) // 2
        if tail(size, middle, drawn, seen) * (1 + TOLERANCE) > risk:
            high = middle
        else:
            low = middle + 1
    return low


def proved_recall(limits: Sequence[int]) -> Fraction:
    return Fraction(limits[0], sum(limits) or 1)


def joint_confidence(confidences: Iterable[Decimal]) -> Decimal:
    """Adds the risks, since a later validation is drawn in the light of an earlier one."""
    joint = Decimal(1)
    for confidence in confidences:
        joint = EXACT.subtract(joint, EXACT.subtract(1, confidence))
    return max(joint, Decimal(0))


def usual_interval(tallies: Sequence[Tally], confidence: Decimal) -> tuple[float, float]:
    """Returns the two-sided interval from beta-binomial posteriors, which is approximate.

    The method is from Webber, "Approximate Recall Confidence Intervals" (2013). It is summed here, not simulated.
    """
    first, weights = _posterior(tallies[0])
    found = first + np.arange(len(weights))
    posteriors = [_posterior(each) for each in tallies[1:]]
    fewest_missed = sum(start for start, _ in posteriors)
    length = 1 << sum(len(each) for _, each in posteriors).bit_length()
    missed = np.fft.irfft(np.prod([np.fft.rfft(each, length) for _, each in posteriors], axis=0), length)
    at_least = np.append(missed[::-1].cumsum()[::-1], 0)

    def quantile(chance: float) -> float:
        low, high = 0.0, 1.0
        for _ in range(24):
            recall = (low + high) / 2
            needed = np.ceil(found * (1 - recall) / recall) - fewest_missed
            below = weights @ at_least[needed.clip(0, length).astype(np.int64)]
            low, high = (low, recall) if below >= chance else (recall, high)
        return high

    side = float(1 - confidence) / 2
    # A sample with no find cannot rule out a recall of 0, nor one with no miss a recall of 1.
    return (
        quantile(side) if tallies[0].relevant else 0.0,
        quantile(1 - side) if any(each.relevant for each in tallies[1:]) else 1.0,
    )


def _posterior(tally: Tally) -> tuple[int, NDArray[np.float64]]:
    """Returns a count of relevant documents, and the chances of it and those above, under a Beta(1/2, 1/2) prior."""
    rest, yes, no = tally.size - tally.drawn, tally.relevant + 0.5, tally.drawn - tally.relevant + 0.5
    both = yes + no
    mean, deviation = rest * yes / both, sqrt(rest * yes * no * (both + rest) / (both + 1)) / both
    start = max(0, int(mean - _SPREAD * (deviation + 1)))
    counts = np.arange(start, min(rest, int(mean + _SPREAD * (deviation + 1))), dtype=np.float64)
    logs = np.append(0, np.log((rest - counts) * (counts + yes) / ((counts + 1) * (rest - counts - 1 + no))).cumsum())
    weights = np.exp(logs - logs.max())
    return tally.relevant + start, weights / weights.sum()
