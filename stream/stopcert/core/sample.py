"""A gold sample, its digest, and the draw that anyone with the seed can repeat (docs/experts/evidence.md)."""

import hashlib
import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

from stopcert.core.errors import BadInputError
from stopcert.core.rules.binomial import EXACT
from stopcert.core.terms import Terms


@dataclass(frozen=True, slots=True)
class Population:
    """What a registration says of the documents that its sample was drawn from."""

    size: int | None = None
    digest: str | None = None

    def differs_from(self, other: "Population") -> bool:
        """Whether the two are known to differ. A population that is not described might be the same one."""
        if self.digest is not None and other.digest is not None:
            return self.digest != other.digest
        return self.size is not None and other.size is not None and self.size != other.size


@dataclass(frozen=True, slots=True)
class Ranking:
    """A fixed ranking of the population, and each positive's place in it, in the order of the positives."""

    digest: str
    ranks: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Superseded:
    sample_id: str
    sample_digest: str
    reason: str


@dataclass(frozen=True, slots=True)
class Sample:
    positive_ids: tuple[str, ...]
    protocol: Terms
    negative_ids: tuple[str, ...] = ()
    size: int | None = None
    population: Population = Population()
    seed: str | None = None
    ranking: Ranking | None = None

    def stated(self) -> dict[str, Any]:
        return statement(self.protocol, self.size, self.population, self.ranking)


def statement(terms: Terms, size: int | None, population: Population, ranking: Ranking | None) -> dict[str, Any]:
    """Flattens what may be said of a sample in public, under the names that every format uses."""
    return {
        **asdict(terms),
        "sample_size": size,
        "population_size": population.size,
        "population_digest": population.digest,
        "ranking_digest": ranking.digest if ranking else None,
    }


def rank_positives(ranked_ids: Sequence[str], positive_ids: Sequence[str]) -> Ranking:
    """Finds each positive's place in `ranked_ids`, which is the whole population, best first."""
    ranks: dict[str, int] = {}
    for rank, document_id in enumerate(ranked_ids, start=1):
        if (first := ranks.setdefault(document_id, rank)) != rank:
            raise BadInputError(f"The ranking has one document at both rank {first:,} and rank {rank:,}. List it once.")
    if missing := sum(document_id not in ranks for document_id in positive_ids):
        raise BadInputError(
            f"The ranking lacks {missing:,} of the sample's {len(positive_ids):,} positives. "
            "It must list the whole population, with the ids that the sample uses."
        )
    return Ranking(_list_digest("stopcert-ranking", ranked_ids), tuple(ranks[each] for each in positive_ids))


def sample_digest(sample: Sample) -> str:
    """Hashes a sample by version 1 of the encoding in docs/reference/events.md. An absent field adds nothing."""
    stated = sample.stated()
    ranking_digest = stated.pop("ranking_digest")
    fields = [
        ("stopcert-sample", 1),
        *((name, f"{each.normalize(EXACT):f}" if isinstance(each, Decimal) else each) for name, each in stated.items()),
        ("seed", sample.seed),
        *(("positive", document_id) for document_id in sorted(sample.positive_ids)),
        *(("negative", document_id) for document_id in sorted(sample.negative_ids)),
        ("ranking_digest", ranking_digest),
    ]
    if sample.ranking:
        fields += (("rank", rank) for _, rank in sorted(zip(sample.positive_ids, sample.ranking.ranks, strict=True)))
    return f"sha256:{hash_fields(fields)}"


def hash_fields(fields: Iterable[tuple[str, str | int | None]]) -> str:
    """Hashes a line `name length:value` for each field that is set. The length keeps any text unambiguous."""
    digest = hashlib.sha256()
    for name, value in fields:
        if value is not None:
            text = str(value).encode()
            digest.update(b"%s %d:%s\n" % (name.encode(), len(text), text))
    return digest.hexdigest()


def draw_order(population: Iterable[str], seed: str) -> list[str]:
    """Sorts the population by SHA-256 ticket. Every prefix is a simple random sample."""
    return sorted(population, key=_tickets(seed))


def draw(population: Iterable[str], seed: str, size: int) -> list[str]:
    """Returns the first `size` of draw_order, without holding every ticket."""
    return heapq.nsmallest(size, population, key=_tickets(seed))


def ids_digest(document_ids: Iterable[str]) -> str:
    """Hashes a set of ids, whatever their order."""
    return _list_digest("stopcert-ids", sorted(document_ids))


def _list_digest(kind: str, document_ids: Iterable[str]) -> str:
    """Returns the hash_fields of the kind's version and of each id."""
    digest = hashlib.sha256(b"%s 1:1\n" % kind.encode())
    for text in map(str.encode, document_ids):
        digest.update(b"id %d:%s\n" % (len(text), text))
    return f"sha256:{digest.hexdigest()}"


def _tickets(seed: str) -> Callable[[str], bytes]:
    """Returns the function that gives an id's ticket: the hash_fields of the version, the seed and the id."""
    start = b"stopcert-ticket 1:1\nseed %d:%s\nid " % (len(seed.encode()), seed.encode())

    def ticket(document_id: str) -> bytes:
        text = document_id.encode()
        return hashlib.sha256(b"%s%d:%s\n" % (start, len(text), text)).digest()

    return ticket
