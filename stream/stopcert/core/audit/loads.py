"""Puts a load's ids in the one order that draws use, and digests them, with no Python object kept for each."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stopcert.core.index.texts import PADDING, Flags, Numbers, Texts, cut_to

_CHUNK = 100_000
# A part must fit in a record even if JSON takes six bytes for each byte of its ids.
_PART_BYTES = 120_000


class ListDigest:
    """The ids_digest of a sorted list that is given a piece at a time."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256(b"stopcert-ids 1:1\n")

    def add(self, ids: list[bytes]) -> None:
        self._hash.update(b"".join([b"id %d:%s\n" % (len(text), text) for text in ids]))

    def text(self) -> str:
        return f"sha256:{self._hash.hexdigest()}"


@dataclass(frozen=True, eq=False)
class Listing:
    """Distinct ids, in order of their UTF-8 bytes. The digest is their ids_digest."""

    ids: Texts
    digest: str

    @classmethod
    def of(cls, ids: Texts) -> "Listing":
        """Takes ids in any order, with repeats. It touches no matter, so a service may run it in a thread."""
        order = _distinct_in_order(ids)
        digest, pieces = ListDigest(), []
        for start in range(0, len(order), _CHUNK):
            texts = ids.encoded(order[start : start + _CHUNK])
            digest.add(texts)
            pieces.append(b"".join(texts))
        return cls(Texts(b"".join(pieces), ids.lengths[order]), digest.text())

    def where(self, kept: Flags) -> "Listing":
        return self if kept.all() else Listing.of(self.ids.where(kept))


def in_parts(ids: Texts) -> Iterator[tuple[int, list[str]]]:
    """Cuts a list into parts that each fit in a record, and gives each with the place of its first id."""
    bounds = np.append(0, ids.lengths.cumsum())
    cuts = np.flatnonzero(np.diff((bounds + np.arange(len(bounds)))[:-1] // _PART_BYTES, prepend=-1))
    for first, stop in pairwise([*cuts.tolist(), len(ids)]):
        yield first, Texts(ids.data[bounds[first] : bounds[stop]], ids.lengths[first:stop]).tolist()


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
