"""A validation's strata, the digest of its frame, and the draw that anyone with the seed can repeat."""

from collections.abc import Iterable, Sequence
from typing import Literal, get_args

from stopcert.core.audit.draw import picks
from stopcert.core.sample import hash_fields

StratumName = Literal["coded_relevant", "coded_not_relevant", "unreviewed", "culled"]
STRATA: tuple[StratumName, ...] = get_args(StratumName)


def frame_digest(
    matter_id: str, previous: str | None, confidence: str | None, strata: Iterable[tuple[str, int, int]]
) -> str:
    """Hashes all that is fixed before the seed. A stratum is its ids_digest, its size and how many to draw.

    `previous` is the frame of the matter's last validation, so no two of them share a draw, and none can be dropped.
    """
    fields: list[tuple[str, str | int | None]] = [
        ("stopcert-validation", 1),
        ("matter", matter_id),
        ("previous", previous),
        ("confidence", confidence),
    ]
    for digest, size, drawn in strata:
        fields += [("ids", digest), ("size", size), ("drawn", drawn)]
    return f"sha256:{hash_fields(fields)}"


def draw(frame: str, seed: str, strata: Iterable[tuple[Sequence[str], int]]) -> list[tuple[str, StratumName]]:
    """Takes each stratum's sorted ids and how many to draw. Returns the sample, shuffled, with each one's stratum."""
    drawn = [
        (ids[place], name)
        for number, (name, (ids, size)) in enumerate(zip(STRATA, strata, strict=False), start=1)
        for place in picks(number, frame, seed, len(ids), size)
    ]
    return [drawn[place] for place in picks(0, frame, seed, len(drawn), len(drawn))]
