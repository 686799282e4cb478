"""Draws a sample, and writes its sheet, its protocol and, if none was given, its seed.

The seed, which stays secret until the stop.
"""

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
from stopcert.evidence.draw.protocol import SealedProtocol, read_protocol, seal_protocol, some
from stopcert.evidence.storing import check_distinct, read_bytes, read_text, write_file
from stopcert.files.coding import read_sample
from stopcert.files.population import read_population, read_texts
from stopcert.files.read_options import ReadOptions
from stopcert.files.sheets import Sheet, sheet_writer
from stopcert.wire.records import checked_id, validate
from stopcert.wire.samples import GoldSample

_ENOUGH_BITS = 64


def new_seed() -> str:
    return secrets.token_hex(16)


def checked_seed(text: str) -> str:
    """Without the spaces and line ends that editors and shells add."""
    try:
        return checked_id(text.strip())
    except ValueError as problem:
        raise BadInputError(f"The seed {problem}.") from None


def read_seed(path: Path) -> str:
    try:
        return checked_id(read_text(path).strip())
    except BadInputError:
        raise
    except ValueError as problem:
        raise BadInputError(f"The seed in {path} {problem}.") from None


def is_guessable(seed: str) -> bool:
    """Errs on the side of warning, as words carry about two bits a letter. No test can spot a famous phrase."""
    per_character = math.log2(10) if seed.isdecimal() else 2
    return len(set(seed)) < 6 or len(seed) * per_character < _ENOUGH_BITS


@dataclass(frozen=True, kw_only=True)
class Request:
    population: Path
    layout: ReadOptions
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


@dataclass(frozen=True)
class Drawn:
    protocol: SealedProtocol
    warnings: list[str]


def draw_sample(request: Request) -> Drawn:
    """Writes nothing unless all of it can be written, and replaces nothing that differs unless forced."""
    check_distinct([request.sheet, request.protocol], [request.population, request.extend, request.seed_file])
    writer = sheet_writer(request.sheet)
    population = read_population(request.population, request.layout)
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
    texts = read_texts(request.population, request.layout, request.headings, only=set(drawn))
    protocol = seal_protocol(request.terms, population, drawn, seed)
    codes = _codes_so_far(request.extend, drawn)
    warnings += _doubts(request, protocol, seed, codes)
    files = {
        request.sheet: writer(Sheet(drawn, texts, codes)),
        request.protocol: protocol.text().encode(),
    }
    for path, data in files.items():
        if path.is_file() and not request.force and read_bytes(path) not in (b"", data):
            raise BadInputError(
                f"{path} exists and differs, and may have been coded or sent. Use another name, or add --force."
            )
    if is_new and request.seed_file:
        write_file(request.seed_file, f"{seed}\n".encode(), secret=True)
    for path, data in files.items():
        write_file(path, data, secret=path == request.sheet)
    return Drawn(protocol, warnings)


def _seed(request: Request) -> tuple[str, bool]:
    """And whether it is new. Running the command again draws the same sample, not a second one to choose from."""
    if request.seed is not None:
        return request.seed, False
    if request.seed_file and request.seed_file.exists():
        return read_seed(request.seed_file), False
    if request.extend:
        raise BadInputError(f"To extend {request.extend}, give the seed that drew it: --seed-file or --seed.")
    return new_seed(), True


def _check_terms(terms: Terms, size: int, population_size: int) -> list[str]:
    """Refuses now the terms that `register` would refuse once the sheet is coded. Returns warnings."""
    sizes = {"sample_size": size, "population_size": population_size}
    validate(GoldSample, {"matter_id": "-", "sample_id": "-", "positive_ids": [], **asdict(terms), **sizes})
    most = min(size, MAX_POSITIVES, 1000)
    best = plan(most, terms, **sizes)
    if isinstance(best, Never) and most == size:
        return [f"even if every document drawn is relevant, this is too few. {explain_never(size, terms, best)}"]
    return []


def _doubts(request: Request, protocol: SealedProtocol, seed: str, codes: Mapping[str, bool]) -> list[str]:
    """A second draw by one seed is harmless before anyone has seen the review's progress, and not afterwards."""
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
            f"{sheet} has {len(strays):,} documents that this draw lacks ({some(strays)}). To extend a sample, keep "
            f"its seed and its population, and give a --size of at least {len(codes)}."
        )
    return codes
