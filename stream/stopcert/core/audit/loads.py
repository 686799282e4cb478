"""Puts a load's ids in the one order that draws use, and digests them, with no Python object kept for each."""

import hashlib
from dataclasses import dataclass

import numpy as np

from stopcert.core.index.texts import PADDING, Flags, Numbers, Texts, cut_to

_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Listing:
    """Distinct ids, in order of their UTF-8 bytes. The digest is their ids_digest."""

    ids: Texts
    digest: str

    @classmethod
    def of(cls, ids: Texts) -> "Listing":
        """Takes ids in any order, with repeats. It touches no matter, so a service may run it in a thread."""
        order = _distinct_in_order(ids)
        digest, pieces = hashlib.sha256(b"stopcert-ids 1:1\n"), []
        for start in range(0, len(order), _CHUNK):
            texts = ids.encoded(order[start : start + _CHUNK])
            digest.update(b"".join([b"id %d:%s\n" % (len(text), text) for text in texts]))
            pieces.append(b"".join(texts))
        return cls(Texts(b"".join(pieces), ids.lengths[order]), f"sha256:{digest.hexdigest()}")

    def where(self, kept: Flags) -> "Listing":
        return self if kept.all() else Listing.of(self.ids.where(kept))


def _distinct_in_order(ids: Texts) -> Numbers:
    """Sorts by eight bytes at a time, each pass only the ids that are still tied."""
    padded = ids.data + PADDING
    at_any_byte = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    starts = ids.lengths.cumsum() - ids.lengths
    order = np.arange(len(ids))
    # Whether each place in `order` is known to differ from the place before it.
    differs = order == 0
    tied = order.copy()
    for skip in (*range(0, ids.lengths.max(initial=0), 8), None):
        rows = order[tied]
        if skip is None:
            # Only their lengths tell apart ids that differ by null bytes at the end.
            words = ids.lengths[rows].view(np.uint64)
        else:
            words = at_any_byte[np.minimum(starts[rows] + skip, len(at_any_byte) - 1)]
            words = cut_to(words, ids.lengths[rows] - skip).byteswap(inplace=True)
        moves = np.lexsort((words, differs[tied].cumsum()))
        order[tied], words = rows[moves], words[moves]
        differs[tied[1:]] |= words[1:] != words[:-1]
        alone = differs[tied] & np.append(differs[tied[1:]], True)
        tied = tied[~alone]
        if not len(tied):
            break
    return order.compress(differs)
