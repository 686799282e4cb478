"""The papers that the other side is sent: a commitment before the draw, the protocol after it, a receipt once coded.

They name the seed and the documents by scrypt hashes. A plain hash would let its holder try billions of seeds a
second, and with the seed the review could tell which documents are sampled.
"""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from stopcert.core.errors import BadInputError
from stopcert.core.sample import draw, ids_digest
from stopcert.core.terms import Term, Terms
from stopcert.evidence.storing import read_small_text
from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError, parse_object, validate
from stopcert.wire.samples import Count, TermsModel, checked_type, with_terms

FORMAT = "stopcert-protocol"

_SlowHash = Annotated[str, Field(pattern=r"^scrypt:[0-9a-f]{64}$")]
_Digest = Annotated[str, Field(pattern=r"^sha256:[0-9a-f]{64}$")]
_Kind = TypeVar("_Kind", bound="_Paper")


def _sealed(term: Term) -> tuple[Any, Any]:
    """Makes a term's field. A basic term has no default here, so no later default can change what a file means."""
    return checked_type(term), None if term.default is None else ...


class _Paper(BaseModel, frozen=True):
    model_config = ConfigDict(extra="forbid")

    def text(self) -> str:
        """Returns the file's text. Decimals are quoted, so that no JSON tool rounds them."""
        return self.model_dump_json(indent=2, exclude_none=True) + "\n"


@with_terms(_sealed, basic_after="version", optional_after="version")
class Commitment(_Paper, TermsModel, frozen=True):
    """All that the maker chooses, fixed before the other side's seed makes the draw known."""

    format: Literal["stopcert-commitment"]
    version: Literal[1]
    size: Count
    population_size: Count
    population_digest: _Digest
    ranking_digest: _Digest | None = None
    seed_hash: _SlowHash

    def has_seed(self, seed: str) -> bool:
        return _slow_hash(seed, "seed", self.population_digest) == self.seed_hash


@with_terms(_sealed, basic_after="version", optional_after="version")
class SealedProtocol(_Paper, TermsModel, frozen=True):
    format: Literal["stopcert-protocol"]
    # Only one with a ranking is of version 2, so that earlier releases go on reading the others.
    version: Literal[1, 2]
    size: Count
    population_size: Count
    population_digest: _Digest
    ranking_digest: _Digest | None = None
    seed_hash: _SlowHash
    draw_hash: _SlowHash

    def has_seed(self, seed: str) -> bool:
        return _slow_hash(seed, "seed", self.population_digest) == self.seed_hash

    def drew(self, document_ids: Collection[str]) -> bool:
        return (
            len(document_ids) == self.size
            and _slow_hash(ids_digest(document_ids), "draw", self.population_digest) == self.draw_hash
        )


class Receipt(_Paper, frozen=True):
    """Fixes which sampled documents were coded relevant."""

    format: Literal["stopcert-receipt"]
    version: Literal[1]
    size: Count
    population_digest: _Digest
    positives: Count
    positives_hash: _SlowHash

    def lists(self, positive_ids: Collection[str]) -> bool:
        return (
            len(positive_ids) == self.positives
            and _slow_hash(ids_digest(positive_ids), "positives", self.population_digest) == self.positives_hash
        )


def joint_seed(own: str, theirs: str) -> str:
    """Returns the seed that draws. The commitment fixes the first part, so it splits in one way only."""
    return f"{own}+{theirs}"


def own_half(seed: str, theirs: str) -> str | None:
    """Returns the maker's part of a joint seed, or None if `theirs` is not the other part."""
    own = seed.removesuffix(joint_seed("", theirs))
    return own if own and own != seed else None


def commit(terms: Terms, population: Collection[str], size: int, seed: str, ranking: str | None = None) -> Commitment:
    digest = ids_digest(population)
    return validate(
        Commitment,
        {
            "format": "stopcert-commitment",
            "version": 1,
            **asdict(terms),
            "size": size,
            "population_size": len(population),
            "population_digest": digest,
            "ranking_digest": ranking,
            "seed_hash": _slow_hash(seed, "seed", digest),
        },
    )


def seal_protocol(
    terms: Terms, population: Collection[str], drawn: Collection[str], seed: str, ranking: str | None = None
) -> SealedProtocol:
    fixed = commit(terms, population, len(drawn), seed, ranking)
    draw_hash = _slow_hash(ids_digest(drawn), "draw", fixed.population_digest)
    return validate(
        SealedProtocol, dict(fixed) | {"format": FORMAT, "version": 2 if ranking else 1, "draw_hash": draw_hash}
    )


def receipt_for(protocol: SealedProtocol, positive_ids: Collection[str]) -> Receipt:
    return Receipt(
        format="stopcert-receipt",
        version=1,
        size=protocol.size,
        population_digest=protocol.population_digest,
        positives=len(positive_ids),
        positives_hash=_slow_hash(ids_digest(positive_ids), "positives", protocol.population_digest),
    )


def read_protocol(path: Path) -> SealedProtocol:
    return _read(path, SealedProtocol, "protocol", "sample", versions=(1, 2))


def read_commitment(path: Path) -> Commitment:
    return _read(path, Commitment, "commitment", "sample --commit")


def read_receipt(path: Path) -> Receipt:
    return _read(path, Receipt, "receipt", "check --receipt")


def _read(path: Path, model: type[_Kind], noun: str, command: str, versions: tuple[int, ...] = (1,)) -> _Kind:
    try:
        found = parse_object(read_small_text(path, f"a {noun} file").encode(), MAX_RECORD_BYTES, unique_keys=True)
        if found.get("format") != f"stopcert-{noun}":
            raise BadInputError(f"{path} is not a {noun} file. Give the one that `stopcert {command}` wrote.")
        if found.get("version") not in versions:
            raise BadInputError(f"{path} has a later format version than this release reads. Upgrade stopcert.")
        return validate(model, found)
    except BadRecordError as problem:
        raise BadInputError(f"{path} is not a {noun} file as `stopcert {command}` writes them. {problem}") from None


def check_sheet(
    protocol: SealedProtocol, sheet: Path, coded: Collection[str], population: Collection[str] | None, seed: str | None
) -> None:
    """Refuses a population, a seed or a set of coded documents other than the one that was sealed."""
    if population is not None and (digest := ids_digest(population)) != protocol.population_digest:
        raise BadInputError(
            f"The population ({len(population):,} documents, {digest[:19]}) is not the one in the protocol "
            f"({protocol.population_size:,}, {protocol.population_digest[:19]}). Give the list that the sample was "
            "drawn from. If the collection has grown, draw a fresh sample from all of it."
        )
    if seed is not None and not protocol.has_seed(seed):
        raise BadInputError("This is not the seed whose hash is in the protocol. Give the seed that drew the sample.")
    if protocol.drew(coded):
        return
    surplus = len(coded) - protocol.size
    if population is not None and seed is not None:
        problem = differences(draw(population, seed, protocol.size), coded) or "the protocol's draw_hash was changed"
    else:
        problem = (
            f"it has {len(coded):,} documents and {protocol.size:,} were drawn, so rows were "
            f"{'added' if surplus > 0 else 'dropped and are missing'}"
            if surplus
            else "it has the right number of documents, but an id was changed, or one is missing and another added"
        ) + " (--population and --seed-file would name them)"
    raise BadInputError(
        f"{sheet} is not the sample in the protocol: {problem}. Code every drawn document, and no other."
    )


def differences(drawn: Sequence[str], listed: Collection[str]) -> str:
    """Says which documents are missing from `listed` and which were added, or returns "" if none are."""
    wanted, present = set(drawn), set(listed)
    kinds = (
        ("missing", [each for each in drawn if each not in present]),
        ("added", [each for each in listed if each not in wanted]),
    )
    return "; ".join(f"{len(ids):,} {kind} ({first_few(ids)})" for kind, ids in kinds if ids)


def first_few(document_ids: Sequence[str], most: int = 5) -> str:
    return ", ".join(map(repr, document_ids[:most])) + (", ..." if len(document_ids) > most else "")


@lru_cache(maxsize=64)
def _slow_hash(secret: str, purpose: str, population_digest: str) -> str:
    salt = f"stopcert-{purpose} {population_digest}".encode()
    return "scrypt:" + hashlib.scrypt(secret.encode(), salt=salt, n=2**14, r=8, p=1, dklen=32).hex()
