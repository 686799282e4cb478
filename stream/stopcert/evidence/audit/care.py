"""Signs that drawn documents got less care than the rest. Their absence proves nothing."""

import numpy as np

from stopcert.core.audit.state import Audit
from stopcert.core.entries import CLEARED, NOT_RELEVANT
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Flags, Numbers

# With fewer documents than this, a difference of pace or of rechecking comes by chance too easily.
_FEWEST = 30
_TIMES_FASTER = 3


def signs_in_decisions(
    audit: Audit, documents: Documents, numbers: Numbers, codes: Numbers, times: Numbers, dated: Flags
) -> list[str]:
    """Compares the drawn documents that stand as not relevant with the other such. The arrays have a row a decision."""
    negative = (documents.codes()[numbers] == NOT_RELEVANT) & (codes != CLEARED) & dated
    drawn = np.isin(numbers, audit.draws())
    (our_pace, our_rechecks), (pace, rechecks) = (
        _habits(numbers[rows], times[rows]) for rows in (negative & drawn, negative & ~drawn)
    )
    signs = []
    if our_pace is not None and pace is not None:
        if _TIMES_FASTER * our_pace < pace:
            how = f"{our_pace:,.1f} s apart" if our_pace else "in bulk, most at the same moment as another"
            signs.append(
                f"Drawn documents were coded {how}, and the other not relevant ones {pace:,.1f} s apart (medians). "
                "A larger team or an import would explain that; so would less care, which voids the bound."
            )
        if rechecks >= 0.2 and _TIMES_FASTER * our_rechecks < rechecks:
            signs.append(
                f"{rechecks:.0%} of the other not relevant documents were coded more than once, but {our_rechecks:.0%} "
                "of the drawn ones. If the draws were left out of quality control, they got less care."
            )
    return signs


def _habits(numbers: Numbers, times: Numbers) -> tuple[float | None, float]:
    """Returns the median seconds between documents' first codings, and the share that were coded again later."""
    order = np.lexsort((times, numbers))
    _, firsts, counts = np.unique(numbers[order], return_index=True, return_counts=True)
    if len(firsts) < _FEWEST:
        return None, 0.0
    first, last = times[order[firsts]], times[order[firsts + counts - 1]]
    return float(np.median(np.diff(np.sort(first)).astype(np.float64))) / 1e6, float(np.mean(last > first))
