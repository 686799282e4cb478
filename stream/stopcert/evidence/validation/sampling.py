"""Adds a validation to a matter's record: one that stopcert draws, or one that a platform drew."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from stopcert.core.errors import BadInputError
from stopcert.core.sample import ids_digest
from stopcert.core.validation.draw import STRATA, StratumName, draw
from stopcert.evidence.validation.record import MOST_DRAWN, Record, Source, Stratum, Validation


@dataclass(frozen=True, kw_only=True)
class Request:
    """A validation that is asked for. Only `again` allows a matter a second one."""

    path: Path
    strata: list[Stratum]
    confidence: Decimal | None
    again: bool


def sized(members: Sequence[list[str]], sizes: Sequence[int]) -> list[Stratum]:
    """Takes the sorted ids of each stratum. One that is smaller than its sample is drawn whole."""
    for name, ids, size in zip(STRATA, members, sizes, strict=True):
        if ids and not 1 <= min(size, len(ids)) <= MOST_DRAWN:
            raise BadInputError(
                f"--sizes must draw from 1 to {MOST_DRAWN:,} of the {len(ids):,} documents that are "
                f"{name.replace('_', ' ')}, and gives {size:,}."
            )
    return [
        Stratum(name, len(ids), min(size, len(ids)), ids_digest(ids), ids)
        for name, ids, size in zip(STRATA, members, sizes, strict=True)
    ]


def drawn(record: Record, request: Request, seed: str | None, frame_sent: str | None) -> Record:
    """Adds the validation. A request that repeats the last one draws nothing, and returns the record as it was."""
    last = record.validations[-1] if record.validations else None
    if last and (last.strata, last.confidence) == (request.strata, request.confidence):
        wants_another = request.again and last.checks
        if frame_sent in (None, last.frame) and (seed == last.seed or (seed is None and not wants_another)):
            return record
    frame = next_frame(record, request)
    if frame_sent not in (None, frame):
        raise BadInputError(
            f"The frame is now {frame}, which is not the one that --frame gives. Give the same files, --sizes, "
            "--matter and --confidence as when it was printed. Or print it again with --digest, and ask for a new "
            "seed."
        )
    if seed is not None and any(seed == each.seed for each in record.validations):
        raise BadInputError("That seed drew an earlier validation, so it was known before this frame. Give a new one.")
    source: Source = "made_seed" if seed is None else "given_seed"
    seed = seed or secrets.token_hex(16)
    sample = draw(frame, seed, [(each.ids or [], each.drawn) for each in request.strata])
    return _with(record, Validation(frame, request.confidence, source, seed, [], sample, request.strata))


def platform_strata(sample: Mapping[str, StratumName], sizes: Sequence[int], sheet: Path) -> list[Stratum]:
    strata = []
    for name, size in zip(STRATA, sizes, strict=True):
        ids, words = [each for each, its in sample.items() if its == name], name.replace("_", " ")
        if len(ids) > size:
            raise BadInputError(
                f"{sheet} has {len(ids):,} documents from the stratum {words!r}, but --stratum-sizes gives it "
                f"{size:,} in all. Their order is: coded relevant, coded not relevant, unreviewed, culled."
            )
        if size and not ids:
            raise BadInputError(
                f"{sheet} has no document from the stratum {words!r}, so it says nothing of those {size:,}. "
                "Sample every stratum, as `stopcert validate draw` does."
            )
        strata.append(Stratum(name, size, len(ids), ids_digest(ids), None))
    if not sizes[0]:
        raise BadInputError("--stratum-sizes gives no document as coded relevant, so there is nothing to validate.")
    return strata


def adopted(record: Record, request: Request, sample: Mapping[str, StratumName]) -> Record:
    """Adds a platform's sample, unless the record has it."""
    for number, each in reversed(list(enumerate(record.validations, start=1))):
        if dict(each.sample).keys() == sample.keys():
            if dict(each.sample) == sample and all(
                ours.size == theirs.size for ours, theirs in zip(each.strata, request.strata, strict=True)
            ):
                return record
            if not request.again:
                raise BadInputError(
                    f"{request.path} has this sample as validation {number}, with other strata or sizes. Leave out "
                    "--stratum-sizes to use those, or add --again to list it as a further validation."
                )
            break
    frame = next_frame(record, request)
    return _with(record, Validation(frame, None, "platform", None, [], list(sample.items()), request.strata))


def next_frame(record: Record, request: Request) -> str:
    if record.validations and not request.again:
        raise BadInputError(
            f"{request.path} already has a validation, and this would be another. Each further one lowers the joint "
            "confidence, and the result lists them all. To go on, add --again."
        )
    return record.frame_of(len(record.validations) + 1, request.confidence, request.strata)


def _with(record: Record, validation: Validation) -> Record:
    return replace(record, validations=[*record.validations, validation])
