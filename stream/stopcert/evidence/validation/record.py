"""The validation file, version 1: every validation of one matter. tests/golden/ holds it still."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from stopcert.core.errors import BadInputError
from stopcert.core.sample import ids_digest
from stopcert.core.terms import checked_proportion
from stopcert.core.validation.draw import STRATA, StratumName, draw, frame_digest
from stopcert.evidence.audit.record import digest_of
from stopcert.evidence.format.codec import DamagedError, LaterVersionError
from stopcert.evidence.storing import write_file
from stopcert.files.text import read_text
from stopcert.wire.records import parse_object

HEAD = {"format": "stopcert-validation", "version": 1}
MOST_DOCUMENTS = 10**8
MOST_DRAWN = 10**6

# How the sample was drawn: by a seed that stopcert made, by one that it was given, or by a platform.
Source = Literal["made_seed", "given_seed", "platform"]
Count = Annotated[int, msgspec.Meta(ge=0, le=MOST_DOCUMENTS)]
_Stored = TypeVar("_Stored", bound=msgspec.Struct)


class Stratum(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: StratumName
    size: Count
    drawn: Annotated[int, msgspec.Meta(ge=0, le=MOST_DRAWN)]
    # The ids_digest of its documents or, where a platform drew the sample, of those drawn.
    digest: str
    # Sorted. None where a platform drew the sample, and in the evidence of another validation.
    ids: list[str] | None


class Check(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One look at a coded sheet."""

    confidence: Decimal
    relevant: Annotated[list[Count], msgspec.Meta(min_length=len(STRATA), max_length=len(STRATA))]

    def __post_init__(self) -> None:
        checked_proportion(self.confidence)


class Validation(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    frame: str
    # If it was fixed before the draw.
    confidence: Decimal | None
    source: Source
    seed: str | None
    checks: list[Check]
    # In the order of the sheet.
    sample: list[tuple[str, StratumName]]
    # One for each of STRATA, even if it is empty.
    strata: list[Stratum]

    def __post_init__(self) -> None:
        if self.confidence is not None:
            checked_proportion(self.confidence)


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    matter_id: str
    validations: Annotated[list[Validation], msgspec.Meta(min_length=1)]

    def frame_of(self, number: int, confidence: Decimal | None, strata: Sequence[Stratum]) -> str:
        previous = self.validations[number - 2].frame if number > 1 else None
        sizes = [(each.digest, each.size, each.drawn) for each in strata]
        return frame_digest(self.matter_id, previous, None if confidence is None else f"{confidence:f}", sizes)

    def faults(self, number: int) -> Iterator[str]:
        """Says where the frames, or the sample of this validation, are not what the rest of the record gives."""
        for at, each in enumerate(self.validations, start=1):
            if each.frame != self.frame_of(at, each.confidence, each.strata):
                yield f"The frame of validation {at} is not the digest of its terms and strata."
            if each.seed is not None and any(each.seed == earlier.seed for earlier in self.validations[: at - 1]):
                yield f"Validation {at} has the seed of an earlier one, which was known before its frame."
            if (
                tuple(stratum.name for stratum in each.strata) != STRATA
                or not each.strata[0].size
                or not all(min(1, stratum.size) <= stratum.drawn <= stratum.size for stratum in each.strata)
                or any(n > s.drawn for check in each.checks for n, s in zip(check.relevant, each.strata, strict=True))
            ):
                yield f"The strata of validation {at} have names or counts that no validation has."
                return
        yield from _sample_faults(self.validations[number - 1])


def _sample_faults(validation: Validation) -> Iterator[str]:
    strata, sample, seed = validation.strata, validation.sample, validation.seed
    counts = Counter(dict(sample).values())
    if len(sample) != counts.total() or any(counts[each.name] != each.drawn for each in strata):
        yield "The sample does not have the stated number of distinct documents from each stratum."
    elif validation.source == "platform":
        for each in strata:
            if ids_digest(document for document, name in sample if name == each.name) != each.digest:
                yield f"The sample of the stratum {each.name} does not match its digest."
    elif changed := [
        each.name
        for each in strata
        if each.ids is None or (len(each.ids), ids_digest(each.ids)) != (each.size, each.digest)
    ]:
        yield f"The documents of the stratum {changed[0]} do not match its size and digest."
    elif len({document for each in strata for document in each.ids or ()}) != sum(each.size for each in strata):
        yield "A document is listed twice among the strata."
    elif seed is None or sample != draw(validation.frame, seed, [(sorted(s.ids or ()), s.drawn) for s in strata]):
        yield "The seed does not draw this sample from the strata."


def encode(head: Mapping[str, Any], contents: msgspec.Struct) -> tuple[bytes, str]:
    """Returns a file's bytes, and the digest of its contents, which it also holds."""
    digest = _digest(contents)
    top = {**head, "digest": digest, **msgspec.structs.asdict(contents)}
    return msgspec.json.format(msgspec.json.encode(top), indent=1) + b"\n", digest


def decode(data: bytes, head: Mapping[str, Any], shape: type[_Stored]) -> tuple[_Stored, str]:
    """Returns what a file holds, and its digest. Raises DamagedError, or LaterVersionError."""
    try:
        top = parse_object(data, len(data), unique_keys=True)
        found, digest = {name: top.pop(name, None) for name in head}, top.pop("digest", None)
        version = found["version"]
        if found["format"] == head["format"] and type(version) is int and version > head["version"]:
            raise LaterVersionError(f"The file has format version {version}, which is too new. Upgrade stopcert.")
        if found != head:
            raise DamagedError(["Its format is not {format}, version {version}.".format_map(head)])
        contents = msgspec.convert(top, shape)
        if digest != _digest(contents):
            raise DamagedError(["The file was changed: its contents do not match its digest."])
        return contents, digest
    except LaterVersionError:
        raise
    except ValueError as problem:
        raise DamagedError([f"The file was changed or cut short: {problem}"]) from None


def _digest(contents: msgspec.Struct) -> str:
    """Covers the values alone, so a file that was indented or had its keys sorted is the same file."""
    return digest_of(msgspec.to_builtins(contents))


def _read_record(path: Path) -> Record:
    try:
        return decode(read_text(path).encode(), HEAD, Record)[0]
    except DamagedError as damage:
        raise BadInputError(f"{path} is not a validation file as stopcert wrote it. {damage.faults[0]}") from None


def open_record(path: Path, matter_id: str | None) -> Record:
    """Reads the matter's record, or begins one if there is no such file."""
    if not path.exists():
        return Record(matter_id or "review", [])
    record = _read_record(path)
    if matter_id not in (None, record.matter_id):
        raise BadInputError(f"{path} is for matter {record.matter_id!r}, not {matter_id!r}. Keep a file for each.")
    return record


def write_record(path: Path, record: Record) -> None:
    write_file(path, encode(HEAD, record)[0], secret=True)
