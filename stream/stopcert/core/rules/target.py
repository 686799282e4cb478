"""The target rule: the review must find every positive of the sample."""

from dataclasses import replace

from stopcert.core.rules.binomial import recall_at_stop, tail_reaches
from stopcert.core.rules.qbcb import nearly_enough
from stopcert.core.rules.rule import MAX_POSITIVES, Look, Rule


def _required(look: Look) -> int | None:
    """Requires every positive, which proves the target only if target^positives <= 1 - confidence."""
    return look.positives if tail_reaches(look.positives, look.positives, look.target, look.confidence) else None


def _positives_needed(look: Look) -> int | None:
    least = nearly_enough(look.target, look.confidence)
    sizes = range(least, min(least + 2, MAX_POSITIVES) + 1)
    return next((size for size in sizes if _required(replace(look, positives=size))), None)


def _reach(look: Look) -> str:
    reach = look.positives and recall_at_stop(look.positives, look.positives, look.confidence).lower
    return f"This many can certify a target of up to {reach:.2%}." if reach else ""


RULE = Rule(
    title="Target rule: find every positive",
    certifies=True,
    required=_required,
    positives_needed=_positives_needed,
    shortfall_note=_reach,
)
