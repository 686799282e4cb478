"""What an audit's certificate says. A repeated event must say the same, so released words never change."""

from decimal import Decimal

from stopcert.core.audit.bound import UNIT, Bound, threshold
from stopcert.core.rules.binomial import EXACT
from stopcert.core.terms import percent

_SURE = Decimal("0.99")


def joint_confidence(confidence: Decimal, other_risk: Decimal) -> Decimal:
    """The confidence that neither the audit nor any other method of the matter has missed."""
    return max(EXACT.subtract(confidence, other_risk), Decimal(0))


def claim(bound: Bound, target: Decimal, other_risk: Decimal = Decimal(0)) -> str:
    """Words the certificate of a bound that reaches the target. `other_risk` is what the matter's samples took."""
    text = (
        f"With {percent(joint_confidence(bound.confidence, other_risk))} confidence, at least {percent(target)} of "
        f"the relevant documents in the population of {bound.population:,} documents have been found. "
        "This rests on the review's own codes: relevant means that this review would code a document so, and nobody "
        "else has checked its coding. It assumes that every coded document was read, that drawn documents got the "
        "same care as the others, that no round's seed was known before its frame and size were fixed, "
    )
    if other_risk:
        return f"{text}and that no round was thrown away. The confidence allows for the matter's gold sample too."
    return f"{text}that no round was thrown away, and that the audit is the matter's only method."


def sign_in_finds(bound: Bound) -> str | None:
    """With equal care, the audit's own proof gives this sign in at most one audit of a hundred."""
    expected = bound.found_exposure / UNIT
    if expected < threshold(bound.hits, _SURE):
        return None
    return (
        f"The draws had {bound.hits:,} hits, but the relevant documents that the review has since found in their "
        f"frames should alone have given about {expected:,.0f}. Drawn documents seem to be coded more strictly, or "
        "with less care, than the rest. If so, the bound is void."
    )
