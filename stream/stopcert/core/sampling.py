"""Random draws that anyone with the seed can repeat."""

from collections.abc import Iterable

from stopcert.core.sample import hash_fields


def draw_order(population: Iterable[str], seed: str) -> list[str]:
    """The population in order of SHA-256 ticket. Every prefix is a simple random sample."""
    return sorted(
        population,
        key=lambda document_id: hash_fields([("stopcert-ticket", 1), ("seed", seed), ("id", document_id)]),
    )
