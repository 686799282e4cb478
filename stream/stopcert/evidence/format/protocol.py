"""The protocol file: the terms that both sides hold before the sample is coded.

It names the seed and the drawn documents by scrypt hashes. A plain hash would let its holder try billions of seeds a
second, and with the seed the review could tell which documents are sampled.
"""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from stopcert.core.errors import BadInputError
from stopcert.core.sample import draw, ids_digest
from stopcert.core.terms import Term, Terms
from stopcert.evidence.storing import read_small_text
from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError, parse_object, validate
from stopcert.wire.samples import Count, TermsModel, checked_type, with_terms

FORMAT = "stopcert-protocol"

_SlowHash = Annotated[str, Field(pattern=r"^scrypt:[0-9a-f]{64}$")]


def _sealed(term: Term) -> tuple[Any, Any]:
    """Makes a term's field. A basic term has no default here, so no later default can change what a file means."""
    return checked_type(term), None if term.default is None else ...


@with_terms(_sealed, basic_after="version", optional_after="version")
class SealedProtocol(TermsModel, frozen=True):
    model_config = ConfigDict(extra="forbid")

    format: Literal["stopcert-protocol"]
    version: Literal[1]
    size: Count
    population_size: Count
    population_digest: Annotated[str, Field(pattern=r"^sha256:[0-9a-f]{64}$")]
    seed_hash: _SlowHash
    draw_hash: _SlowHash

    def has_seed(self, seed: str) -> bool:
        return _slow_hash(seed, "seed", self.population_digest) == self.seed_hash

    def drew(self, document_ids: Collection[str]) -> bool:
        return (
            len(document_ids) == self.size
            and _slow_hash(ids_digest(document_ids), "draw", self.population_digest) == self.draw_hash
        )

    def text(self) -> str:
        """Returns the file's text. Decimals are quoted, so that no JSON tool rounds them."""
        return self.model_dump_json(indent=2, exclude_none=True) + "\n"


def seal_protocol(terms: Terms, population: Collection[str], drawn: Collection[str], seed: str) -> SealedProtocol:
    digest = ids_digest(population)
    return validate(
        SealedProtocol,
        {
            "format": FORMAT,
            "version": 1,
            **asdict(terms),
            "size": len(drawn),
            "population_size": len(population),
            "population_digest": digest,
            "seed_hash": _slow_hash(seed, "seed", digest),
            "draw_hash": _slow_hash(ids_digest(drawn), "draw", digest),
        },
    )


def read_protocol(path: Path) -> SealedProtocol:
    try:
        found = parse_object(read_small_text(path, "a protocol file").encode(), MAX_RECORD_BYTES, unique_keys=True)
        if found.get("format") != FORMAT:
            raise BadInputError(f"{path} is not a protocol file. Give the one that `stopcert sample` wrote.")
        if found.get("version") != 1:
            raise BadInputError(f"{path} has a later format version than this release reads. Upgrade stopcert.")
        return validate(SealedProtocol, found)
    except BadRecordError as problem:
        raise BadInputError(f"{path} is not a protocol file as `stopcert sample` writes them. {problem}") from None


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
