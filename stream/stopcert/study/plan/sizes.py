"""Which sample sizes are worth drawing under QBCB, and the paper's Table 1.

A size is efficient if it is the smallest that lets some number of positives stay unfound. A larger one that allows
no more of them costs more to draw, and stops no sooner.
"""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from scipy.special import bdtr, betaincinv

from stopcert.core.rules.binomial import Recall, first_true, recall_at_stop
from stopcert.core.rules.qbcb import qbcb_required
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.study.curves import Counts

# The paper's table starts six sizes short of the first that certifies. It ends with the upper bounds 0.99, 0.98 ...
# 0.86: fourteen steps of a twentieth of the way from 1 to its target.
_TOO_SMALL_ROWS = 6
_CEILINGS = np.arange(1, 15) / 20


@dataclass(frozen=True, slots=True)
class TableLine:
    positives: int
    required: int
    certifies: bool
    recall: Recall


def efficient_guesses(unfound: Counts, target: Decimal, confidence: Decimal) -> Counts:
    """Guesses the efficient size for each number unfound. Floats may choose sizes, but never what one requires."""
    share, risk = float(1 - target), float(1 - confidence)
    too_small = unfound.copy()
    for bit in reversed(range(MAX_POSITIVES.bit_length())):
        size = too_small + (1 << bit)
        guarded = (unfound > 0) & (size * share < unfound + 1 - 1e-9)
        # bdtr takes a C long, which has 32 bits on Windows. It would treat a wider one as a float, and warn.
        too_small = np.where(guarded | (bdtr(unfound, size.astype(np.long), share) > risk), size, too_small)
    return too_small + 1


def efficient_size(unfound: int, target: Decimal, confidence: Decimal) -> int | None:
    """The fewest positives of which `unfound` may stay unfound, or None if that is past the limit."""

    def allows(positives: int) -> bool:
        if positives > MAX_POSITIVES:
            return True
        required = qbcb_required(positives, target, confidence)
        return required is not None and positives - required >= unfound

    guess = int(efficient_guesses(np.array([unfound]), target, confidence)[0])
    size = first_true(allows, low=unfound + 1, high=MAX_POSITIVES + 1, guess=guess)
    return size if size <= MAX_POSITIVES else None


def table(target: Decimal, confidence: Decimal) -> list[TableLine]:
    """Builds Lewis, Yang and Frieder's Table 1 for any terms: the first steps, then ever tighter upper bounds."""
    first, second, third = (efficient_size(unfound, target, confidence) for unfound in range(3))
    if first is None:
        return []
    sizes = {first}
    too_early = {(size, size) for size in range(max(first - _TOO_SMALL_ROWS, 1), first)}
    if second:
        sizes |= {second - 1, second}
        too_early.add((second - 1, second - 2))
    if third:
        sizes |= {third - 1, third, min(third + 1, MAX_POSITIVES)} | _tighter_sizes(target, confidence)
    stops = {(size, required) for size in sizes if (required := qbcb_required(size, target, confidence))}
    return [
        TableLine(size, required, (size, required) in stops, recall_at_stop(size, required, confidence))
        for size, required in sorted(stops | too_early)
        if required
    ]


def _tighter_sizes(target: Decimal, confidence: Decimal) -> set[int]:
    """Finds, for each ceiling, the smallest size whose upper bound is under it."""
    ceilings = (1 - _CEILINGS * float(1 - target)).tolist()
    sizes, start = set(), 1
    # The bounds do not fall evenly, so every efficient size is looked at, a stretch at a time.
    while ceilings:
        unfound = np.arange(start, start + 256)
        guesses = efficient_guesses(unfound, target, confidence)
        upper = betaincinv(guesses - unfound + 1, unfound, float(confidence))
        while ceilings and (under := unfound[upper <= ceilings[0]]).size:
            sizes.add(efficient_size(int(under[0]), target, confidence))
            del ceilings[0]
        if guesses[-1] > MAX_POSITIVES:
            break
        start += len(unfound)
    return {size for size in sizes if size}
