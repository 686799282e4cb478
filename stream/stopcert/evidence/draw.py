"""Draws a sample, and writes its sheet, its protocol and, if none was given, a seed to keep secret until the stop."""

import math
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.sample import draw
from stopcert.core.terms import Never, Terms, explain_never, plan
from stopcert.evidence.format.protocol import SealedProtocol, first_few, read_protocol, seal_protocol
from stopcert.evidence.storing import check_distinct, read_bytes, read_small_text, write_file
from stopcert.files.coding import read_sample
from stopcert.files.population import read_population, read_texts
from stopcert.files.read_options import ReadOptions
from stopcert.files.sheets import Sheet, sheet_writer
from stopcert.wire.records import checked_id, validate
from stopcert.wire.samples import GoldSample

_ENOUGH_BITS = 64


def checked_seed(text: str, name: str = "The seed") -> str:
    """Returns a seed without the spaces and line ends that editors and shells add."""
    try:
        return checked_id(text.strip())
    except ValueError as problem:
        raise BadInputError(f"{name} {problem}.") from None


def read_seed(path: Path) -> str:
    return checked_seed(read_small_text(path, "a seed"), f"The seed in {path}")


def is_guessable(seed: str) -> bool:
    """Whether a seed is too short, counting two bits a letter as words do. No test can spot a famous phrase."""
    per_character = math.log2(10) if seed.isdecimal() else 2
    return len(set(seed)) < 6 or len(seed) * per_character < _ENOUGH_BITS


@dataclass(frozen=True, kw_only=True)
class DrawRequest:
    population: Path
    read_options: ReadOptions
    headings: Sequence[str] | None
    size: int
    terms: Terms
    # With no seed, the one in seed_file is taken, or one is made there.
    seed: str | None
    seed_file: Path | None
    extend: Path | None
    sheet: Path
    protocol: Path
    force: bool


def draw_sample(request: DrawRequest) -> tuple[SealedProtocol, list[str]]:
    """Draws a sample and writes its files. Returns the protocol, and any warnings.

    It makes every check before it writes a file, and replaces none that differs unless forced.
    """
    check_distinct([request.sheet, request.protocol], [request.population, request.extend, request.seed_file])
    writer = sheet_writer(request.sheet)
    population = read_population(request.population, request.read_options)
    if request.size > len(population):
        raise BadInputError(
            f"--size {request.size} is more than the {len(population):,} documents in {request.population}. "
            f"Give at most --size {len(population)}."
        )
    warnings = _check_terms(request.terms, request.size, len(population))
    seed, is_new = _seed(request)
    if is_guessable(seed):
        warnings.append(
            "this seed is short enough to guess from the protocol, and with it the review could tell the sample. "
            "Give no seed, and a strong one is made."
        )
    drawn = draw(population, seed, request.size)
    texts = read_texts(request.population, request.read_options, request.headings, only=set(drawn))
    protocol = seal_protocol(request.terms, population, drawn, seed)
    codes = _codes_so_far(request.extend, drawn)
    warnings += _doubts(request, protocol, seed, codes)
    files = {
        request.sheet: writer(Sheet(drawn, texts, codes)),
        request.protocol: protocol.text().encode(),
    }
    for path, data in files.items():
        if path.is_file() and not request.force and read_bytes(path, len(data) + 1) not in (b"", data):
            raise BadInputError(
                f"{path} exists and differs, and may have been coded or sent. Use another name, or add --force."
            )
    if is_new and request.seed_file:
        write_file(request.seed_file, f"{seed}\n".encode(), secret=True)
    for path, data in files.items():
        write_file(path, data, secret=path == request.sheet)
    return protocol, warnings


def _seed(request: DrawRequest) -> tuple[str, bool]:
    """Returns the seed, and whether it is new. A kept one is reused, so a second run gives no second sample."""
    if request.seed is not None:
        return request.seed, False
    if request.seed_file and request.seed_file.exists():
        return read_seed(request.seed_file), False
    if request.extend:
        raise BadInputError(f"To extend {request.extend}, give the seed that drew it: --seed-file or --seed.")
    return secrets.token_hex(16), True


def _check_terms(terms: Terms, size: int, population_size: int) -> list[str]:
    """Refuses at once the terms that `register` would refuse once the sheet is coded. Returns warnings."""
    sizes = {"sample_size": size, "population_size": population_size}
    validate(GoldSample, {"matter_id": "-", "sample_id": "-", "positive_ids": [], **asdict(terms), **sizes})
    most = min(size, MAX_POSITIVES, 1000)
    best = plan(most, terms, **sizes)
    if isinstance(best, Never) and most == size:
        return [f"even if every document drawn is relevant, this is too few. {explain_never(size, terms, best)}"]
    return []


def _doubts(request: DrawRequest, protocol: SealedProtocol, seed: str, codes: Mapping[str, bool]) -> list[str]:
    """Warns of a second draw by one seed, which is harmless only before anyone has seen the review's progress."""
    doubts = []
    if 0 < len(codes) < request.size and not request.terms.plans_top_up:
        doubts.append(
            "this extension is not a planned top-up. It voids the claim if anyone has seen how many positives the "
            "review has found."
        )
    with suppress(BadInputError):
        earlier = read_protocol(request.protocol) if request.protocol.is_file() else protocol
        if earlier.population_digest != protocol.population_digest and earlier.has_seed(seed):
            doubts.append(
                "this seed drew the earlier sample too, from another list, so the two share documents. If that one "
                "was ever checked or disclosed, this one is not fresh: draw again with a new --out and no seed."
            )
    return doubts


def _codes_so_far(sheet: Path | None, drawn: Sequence[str]) -> dict[str, bool]:
    if sheet is None:
        return {}
    codes = read_sample(sheet, ReadOptions())
    if strays := sorted(codes.keys() - set(drawn)):
        raise BadInputError(
            f"{sheet} has {len(strays):,} documents that this draw lacks ({first_few(strays)}). To extend a sample, "
            f"keep its seed and its population, and give a --size of at least {len(codes)}."
        )
    return codes
