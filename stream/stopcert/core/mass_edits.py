"""Finds mass edits: moments at which more documents were coded than anyone could have read."""

import numpy as np

from stopcert.core.index.texts import Flags, Numbers

# No team reads this many documents at one moment. The service goes by this alone, as its log cannot tell a decision's
# own time from its record's.
BULK = 100
# Where decisions have times of their own, it takes this many, and this many times the review's usual number. Families
# and pages are fewer.
_FEWEST, _TIMES_USUAL = 25, 10
# Every time zone's midnight is a multiple of this, in microseconds.
_QUARTER_HOUR = 900 * 10**6


def mass_edits(times: Numbers, least: int = BULK) -> dict[int, int]:
    """Counts the decisions at each moment that has `least` or more. It sorts `times` in place."""
    times.sort()
    last = times[least - 1 :]
    moments = np.unique(last[last == times[: len(last)]])
    counts = times.searchsorted(moments, "right") - times.searchsorted(moments)
    return dict(zip(moments.tolist(), counts.tolist(), strict=True))


def unusual_mass_edits(times: Numbers, among: Flags | slice = slice(None)) -> dict[int, int]:
    """Finds those `among` a review's decisions that stand out from its pace. Days alone, or no times, show none."""
    moments, counts = np.unique(times, return_counts=True)
    if len(moments) < 3 or not (moments % _QUARTER_HOUR).any():
        return {}
    usual = int(np.quantile(counts, 0.5, method="lower"))
    return mass_edits(times[among].copy(), max(_FEWEST, _TIMES_USUAL * usual))
