"""A round's frame, and the draw from it that anyone with the seed can repeat (docs/reference/audit.md)."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stopcert.core.index.texts import Flags
from stopcert.core.sample import hash_fields


@dataclass(frozen=True, eq=False)
class Frame:
    """The documents that a round may draw: a flag for each of the population, in the order of its loads."""

    members: Flags
    digest: str
    # The one load that it keeps to, counted from 1.
    load: int | None

    @classmethod
    def of(cls, members: Flags, load_digests: Iterable[str], load: int | None) -> "Frame":
        bits = hashlib.sha256(np.packbits(members).tobytes()).hexdigest()
        digest = hash_fields([("stopcert-frame", 1), *(("load", each) for each in load_digests), ("members", bits)])
        return cls(members, f"sha256:{digest}", load)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.members))


def picks(round_number: int, frame_digest: str, seed: str, frame_size: int, size: int) -> list[int]:
    """Returns places in the frame, in the order drawn: the start of a Fisher-Yates shuffle by a SHA-256 counter."""
    key = hash_fields([("stopcert-audit", 1), ("round", round_number), ("frame", frame_digest), ("seed", seed)])
    moved: dict[int, int] = {}
    picked = []
    for step in range(size):
        # The remainder favours no place by more than one part in 2^200.
        place = step + int.from_bytes(hashlib.sha256(f"{key} {step}".encode()).digest()) % (frame_size - step)
        picked.append(moved.get(place, place))
        moved[place] = moved.pop(step, step)
    return picked
