"""Commits to a draw, or makes it. Writes the papers, the sheet and any new seed, which is secret until the stop."""

import math
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.sample import draw, rank_positives
from stopcert.core.terms import Never, Terms, explain_never, plan
from stopcert.evidence.format.protocol import (
    Commitment,
    SealedProtocol,
    commit,
    first_few,
    joint_seed,
    read_commitment,
    read_protocol,
    seal_protocol,
)
from stopcert.evidence.storing import check_distinct, read_bytes, read_small_text, write_file
from stopcert.files.coding import read_sample
from stopcert.files.population import open_list, ranking_in, read_population, read_texts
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
    # The other side's seed. The one above is then the maker's part, and the two together go to joint_seed_file.
    their_seed: str | None
    ranking: Path | None
    extend: Path | None
    sheet: Path
    protocol: Path
    force: bool

    @property
    def commitment(self) -> Path:
        return self.sheet.with_suffix(".commitment.json")

    @property
    def joint_seed_file(self) -> Path:
        return self.sheet.with_suffix(".seed.txt")

    @property
    def inputs(self) -> list[Path | None]:
        return [self.population, self.ranking, self.extend, self.seed_file]


@dataclass(frozen=True)
class _Choices:
    """What the maker has chosen, read and checked."""

    population: list[str]
    ranking_digest: str | None
    seed: str
    seed_is_new: bool
    warnings: list[str]


def commit_to_draw(request: DrawRequest) -> tuple[Commitment, list[str]]:
    """Writes the commitment, and draws nothing. Returns it, and any warnings."""
    check_distinct([request.commitment], request.inputs)
    chosen = _choices(request)
    commitment = commit(request.terms, chosen.population, request.size, chosen.seed, chosen.ranking_digest)
    _write(request, chosen, {request.commitment: commitment.text().encode()})
    return commitment, chosen.warnings


def draw_sample(request: DrawRequest) -> tuple[SealedProtocol, list[str]]:
    """Draws a sample and writes its files. Returns the protocol, and any warnings."""
    joint = [request.joint_seed_file] if request.their_seed else []
    check_distinct([request.sheet, request.protocol, *joint], [*request.inputs, request.commitment])
    chosen = _choices(request)
    seed = _seed_of_draw(request, chosen)
    drawn = draw(chosen.population, seed, request.size)
    texts = read_texts(request.population, request.read_options, request.headings, only=set(drawn))
    protocol = seal_protocol(request.terms, chosen.population, drawn, seed, chosen.ranking_digest)
    codes = _codes_so_far(request, protocol, drawn, seed)
    warnings = chosen.warnings + _doubts(request, protocol, seed, codes)
    files = dict.fromkeys(joint, f"{seed}\n".encode()) | {
        request.sheet: sheet_writer(request.sheet)(Sheet(drawn, texts, codes)),
        request.protocol: protocol.text().encode(),
    }
    _write(request, chosen, files)
    return protocol, warnings


def _choices(request: DrawRequest) -> _Choices:
    sheet_writer(request.sheet)  # refuses an unknown ending before a large list is read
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
    return _Choices(population, _ranking_digest(request, population), seed, is_new, warnings)


def _write(request: DrawRequest, chosen: _Choices, files: Mapping[Path, bytes]) -> None:
    """Writes the files and any new seed, or nothing if a file exists and differs and is not to be replaced."""
    for path, data in files.items():
        if path.is_file() and not request.force and read_bytes(path, len(data) + 1) not in (b"", data):
            raise BadInputError(
                f"{path} exists and differs, and may have been coded or sent. Use another name, or add --force."
            )
    if chosen.seed_is_new and request.seed_file:
        write_file(request.seed_file, f"{chosen.seed}\n".encode(), secret=True)
    for path, data in files.items():
        write_file(path, data, secret=path not in (request.protocol, request.commitment))


def _seed(request: DrawRequest) -> tuple[str, bool]:
    """Returns the seed, and whether it is new. A kept one is reused, so a second run gives no second sample."""
    if request.seed is not None:
        return request.seed, False
    if request.seed_file and request.seed_file.exists():
        return read_seed(request.seed_file), False
    if request.extend:
        raise BadInputError(f"To extend {request.extend}, give the seed that drew it: --seed-file or --seed.")
    return secrets.token_hex(16), True


def _seed_of_draw(request: DrawRequest, chosen: _Choices) -> str:
    """Returns the seed that draws, and refuses a draw that would break the commitment."""
    path = request.commitment
    sent = read_commitment(path) if path.is_file() else None
    if request.their_seed is None:
        if sent and (chosen.seed_is_new or sent.has_seed(chosen.seed)):
            raise BadInputError(f"{path} commits you to a draw with the other side's seed. Give it: --their-seed TEXT.")
        return chosen.seed
    if sent is None:
        raise BadInputError(
            f"There is no {path}. Their seed proves nothing unless it comes after your commitment: run this with "
            "--commit in place of --their-seed, send that file, and ask for a new seed."
        )
    now = commit(request.terms, chosen.population, request.size, chosen.seed, chosen.ranking_digest)
    for name, value in sent:
        if value != getattr(now, name):
            what = "seed" if name == "seed_hash" else f"{name} ({value}, and not {getattr(now, name)})"
            raise BadInputError(f"{path} has another {what}. Give the files and the flags that --commit had.")
    return checked_seed(joint_seed(chosen.seed, request.their_seed), "Your seed and theirs together")


def _ranking_digest(request: DrawRequest, population: Sequence[str]) -> str | None:
    if request.ranking is None:
        return None
    if request.terms.found_when != "reviewed":
        raise BadInputError("A ranking codes nothing, so leave out --found-when.")
    ranked = ranking_in(open_list(request.ranking, request.read_options), request.read_options)
    if set(ranked) != set(population):
        raise BadInputError(f"{request.ranking} must rank exactly the documents of {request.population}, and does not.")
    return rank_positives(ranked, []).digest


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
    if request.extend and not _protocols_of_seed(request, seed):
        doubts.append(
            f"no protocol with this seed lies beside {request.extend}, so nothing shows that it was drawn from this "
            "list. If the collection has grown since, draw a fresh sample with a new seed."
        )
    with suppress(BadInputError):
        earlier = read_protocol(request.protocol) if request.protocol.is_file() else protocol
        if earlier.population_digest != protocol.population_digest and earlier.has_seed(seed):
            doubts.append(
                "this seed drew the earlier sample too, from another list, so the two share documents. If that one "
                "was ever checked or disclosed, this one is not fresh: draw again with a new --out and no seed."
            )
    return doubts


def _protocols_of_seed(request: DrawRequest, seed: str) -> dict[Path, SealedProtocol]:
    """Finds the protocols that this seed made, beside the sheets. A coded sheet often comes back under a new name."""
    folders = {sheet.parent for sheet in (request.extend, request.sheet) if sheet}
    found = {}
    for path in sorted({request.protocol, *(each for folder in folders for each in folder.glob("*.protocol.json"))}):
        with suppress(BadInputError):
            if path.is_file() and (protocol := read_protocol(path)).has_seed(seed):
                found[path] = protocol
    return found


def _codes_so_far(request: DrawRequest, protocol: SealedProtocol, drawn: Sequence[str], seed: str) -> dict[str, bool]:
    """Reads the sheet that is extended, which must be the start of this draw, from this population."""
    sheet = request.extend
    if sheet is None:
        return {}
    codes = read_sample(sheet, ReadOptions())
    if_grown = "If the collection has grown, draw a fresh sample from all of it, with a new --out and a new seed."
    for path, earlier in _protocols_of_seed(request, seed).items():
        if earlier.population_digest != protocol.population_digest:
            raise BadInputError(
                f"{sheet} was drawn from another list than {request.population}: {path} sealed one of "
                f"{earlier.population_size:,} documents. {if_grown}"
            )
    if strays := sorted(codes.keys() - set(drawn[: len(codes)])):
        raise BadInputError(
            f"{sheet} has {len(strays):,} documents that are not among this draw's first {len(codes):,} "
            f"({first_few(strays)}). To extend a sample, keep its seed, its population and all its rows, and give a "
            f"--size of at least {len(codes)}. {if_grown}"
        )
    return codes
