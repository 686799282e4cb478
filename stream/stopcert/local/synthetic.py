"""An invented review, for the demo."""

import random


def synthetic_review() -> dict[str, bool]:
    """Whether each document is relevant, in the order of a good but imperfect model. Always the same."""
    # Python promises the same sequence from random() alone, so nothing else of the module is used.
    chance = random.Random(2021).random
    scored = []
    for number in range(1, 8001):
        relevant = chance() < 0.05
        noise = sum(chance() for _ in range(12))
        scored.append((noise + 2.4 * relevant, f"SYN-{number:06}", relevant))
    return {document_id: relevant for _, document_id, relevant in sorted(scored, reverse=True)}
