"""Random draws that anyone with the seed can repeat. docs/evidence.md has the recipe.

A gold sample and its digest.
"""

import hashlib
import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from stopcert.core.errors import BadInputError
from stopcert.core.rules.binomial import EXACT
from stopcert.core.terms import Terms


@dataclass(frozen=True, slots=True)
class Population:
    """What a registration says of the documents that its sample was drawn from."""

    size: int | None = None
    digest: str | None = None

    def differs_from(self, other: "Population") -> bool:
        """True only on evidence: a population that is not described might be the same one."""
        if self.digest is not None and other.digest is not None:
            return self.digest != other.digest
        return self.size is not None and other.size is not None and self.size != other.size


@dataclass(frozen=True, slots=True)
class Ranking:
    """A fixed ranking of the population, and each positive's place in it, in the order of the positives."""

    digest: str
    ranks: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Sample:
    positive_ids: tuple[str, ...]
    protocol: Terms
    negative_ids: tuple[str, ...] = ()
    size: int | None = None
    population: Population = Population()
    seed: str | None = None
    ranking: Ranking | None = None


def rank_positives(ranked_ids: Sequence[str], positive_ids: Sequence[str]) -> Ranking:
    """`ranked_ids` is the whole population, best first."""
    ranks: dict[str, int] = {}
    for rank, document_id in enumerate(ranked_ids, start=1):
        if (first := ranks.setdefault(document_id, rank)) != rank:
            raise BadInputError(f"The ranking has one document at both rank {first:,} and rank {rank:,}. List it once.")
    if missing := sum(document_id not in ranks for document_id in positive_ids):
        raise BadInputError(
            f"The ranking lacks {missing:,} of the sample's {len(positive_ids):,} positives. "
            "It must list the whole population, with the ids that the sample uses."
        )
    digest = hash_fields(chain([("stopcert-ranking", 1)], (("id", document_id) for document_id in ranked_ids)))
    return Ranking(f"sha256:{digest}", tuple(ranks[document_id] for document_id in positive_ids))


def sample_digest(sample: Sample) -> str:
    """Version 1 of the encoding in docs/events.md. Absent fields add nothing, so new ones change no digest."""
    protocol = sample.protocol
    fields: list[tuple[str, str | int | None]] = [
        ("stopcert-sample", 1),
        ("rule", protocol.rule),
        ("target", f"{protocol.target.normalize(EXACT):f}"),
        ("confidence", f"{protocol.confidence.normalize(EXACT):f}"),
        ("found_when", protocol.found_when),
        ("top_up_positives", protocol.top_up_positives),
        ("top_up_size", protocol.top_up_size),
        ("sample_size", sample.size),
        ("population_size", sample.population.size),
        ("population_digest", sample.population.digest),
        ("seed", sample.seed),
        *(("positive", document_id) for document_id in sorted(sample.positive_ids)),
        *(("negative", document_id) for document_id in sorted(sample.negative_ids)),
    ]
    if sample.ranking:
        fields.append(("ranking_digest", sample.ranking.digest))
        fields += (("rank", rank) for _, rank in sorted(zip(sample.positive_ids, sample.ranking.ranks, strict=True)))
    return f"sha256:{hash_fields(fields)}"


def hash_fields(fields: Iterable[tuple[str, str | int | None]]) -> str:
    """SHA-256 over one line `name length:value` a field. The length keeps any text unambiguous."""
    digest = hashlib.sha256()
    for name, value in fields:
        if value is not None:
            text = str(value).encode()
            digest.update(b"%s %d:%s\n" % (name.encode(), len(text), text))
    return digest.hexdigest()


def draw_order(population: Iterable[str], seed: str) -> list[str]:
    """The population in order of SHA-256 ticket. Every prefix is a simple random sample."""
    return sorted(population, key=_tickets(seed))


def draw(population: Iterable[str], seed: str, size: int) -> list[str]:
    """The first `size` of draw_order, without holding every ticket."""
    return heapq.nsmallest(size, population, key=_tickets(seed))


def ids_digest(document_ids: Iterable[str]) -> str:
    """Names a set of ids, in whatever order they come. The lines are those of hash_fields."""
    digest = hashlib.sha256(b"stopcert-ids 1:1\n")
    encoded = map(str.encode, sorted(document_ids))
    while lines := [b"id %d:%s\n" % (len(each), each) for each in islice(encoded, 10_000)]:
        digest.update(b"".join(lines))
    return f"sha256:{digest.hexdigest()}"


def _tickets(seed: str) -> Callable[[str], bytes]:
    """A ticket is hash_fields over the version, the seed and the id, with the constant part written once."""
    start = b"stopcert-ticket 1:1\nseed %d:%s\nid " % (len(seed.encode()), seed.encode())

    def ticket(document_id: str) -> bytes:
        text = document_id.encode()
        return hashlib.sha256(b"%s%d:%s\n" % (start, len(text), text)).digest()

    return ticket
