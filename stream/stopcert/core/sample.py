"""A gold sample and its digest."""

import hashlib
from dataclasses import dataclass

from stopcert.core.binomial import EXACT
from stopcert.core.protocol import Protocol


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
class Sample:
    positive_ids: tuple[str, ...]
    protocol: Protocol
    negative_ids: tuple[str, ...] = ()
    size: int | None = None
    population: Population = Population()
    seed: str | None = None


def sample_digest(sample: Sample) -> str:
    """Version 1 of the encoding in docs/events.md. Absent fields add nothing, so new ones change no digest."""
    protocol = sample.protocol
    fields: list[tuple[str, str | int | None]] = [
        ("stopcert-sample", 1),
        ("rule", protocol.rule),
        ("target", f"{protocol.target.normalize(EXACT):f}"),
        ("confidence", f"{protocol.confidence.normalize(EXACT):f}"),
        ("found_when", protocol.found_when),
        ("sample_size", sample.size),
        ("population_size", sample.population.size),
        ("population_digest", sample.population.digest),
        ("seed", sample.seed),
        *(("positive", document_id) for document_id in sorted(sample.positive_ids)),
        *(("negative", document_id) for document_id in sorted(sample.negative_ids)),
    ]
    return f"sha256:{hash_fields(fields)}"


def hash_fields(fields: list[tuple[str, str | int | None]]) -> str:
    """SHA-256 over one line `name length:value` a field. The length keeps any text unambiguous."""
    digest = hashlib.sha256()
    for name, value in fields:
        if value is not None:
            text = str(value).encode()
            digest.update(b"%s %d:%s\n" % (name.encode(), len(text), text))
    return digest.hexdigest()
