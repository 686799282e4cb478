"""The terms that a sample is sealed under, and the plan that they lead to.

A term is declared once, as a field of `Terms`. Its flag and its place in a registration, the digest, the log, the
events, the standings row, the protocol file and the evidence are all built from that field. A new term defaults to
None: it is then left out wherever it is not set, so earlier samples keep their bytes and their digests.
"""

from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, get_args

from stopcert.core.rules import RULES, RuleName
from stopcert.core.rules.binomial import EXACT, Recall
from stopcert.core.rules.rule import MAX_DECIMAL_PLACES, MAX_POSITIVES, Look

FoundWhen = Literal["reviewed", "coded_relevant"]


@dataclass(frozen=True)
class Spec:
    """What a term's type and default leave unsaid."""

    flag_help: str
    metavar: str | None = None
    # Its descriptions in the JSON Schemas.
    in_registration: str | None = None
    in_event: str | None = None
    most: int | None = None
    # The first version of the log that holds it. A new term takes a new one, so that older workers refuse it.
    log_version: int = 1


@dataclass(frozen=True, slots=True)
class Terms:
    """What a sample is sealed under. A Literal is a choice, a Decimal a proportion, and an int a count."""

    rule: Annotated[RuleName, Spec("the stopping rule")] = "qbcb"
    target: Annotated[Decimal, Spec("the recall to certify", "T")] = Decimal("0.8")
    confidence: Annotated[Decimal, Spec("of the claim", "C")] = Decimal("0.95")
    found_when: Annotated[FoundWhen, Spec("what finds a positive")] = "reviewed"
    top_up_positives: Annotated[
        int | None,
        Spec(
            "plan a second look, when the sample has grown to this many positives",
            "R",
            in_registration="Plans a top-up: the positives that the sample will then hold.",
            in_event="The positives of a planned top-up.",
            most=MAX_POSITIVES,
            log_version=2,
        ),
    ] = None
    top_up_size: Annotated[
        int | None,
        Spec(
            "plan a second look, when the sample has grown to this many documents",
            "N",
            in_registration="Plans a top-up: the documents that the sample will then hold.",
            in_event="The documents of a planned top-up.",
            log_version=2,
        ),
    ] = None

    @classmethod
    def of(cls, holder: object) -> "Terms":
        """Takes the terms from whatever has them as attributes: a registration, an event, a protocol or flags."""
        return cls(**{term.name: getattr(holder, term.name) for term in TERMS})

    @property
    def plans_top_up(self) -> bool:
        return self.top_up_positives is not None or self.top_up_size is not None

    @property
    def top_up_in_words(self) -> str:
        return f"{self.top_up_size:,} documents" if self.top_up_size else f"{self.top_up_positives:,} positives"

    @property
    def look_confidence(self) -> Decimal:
        """The confidence of one look at the sample. The two looks of a top-up share the risk equally."""
        return EXACT.multiply(EXACT.add(1, self.confidence), Decimal("0.5")) if self.plans_top_up else self.confidence

    def look(self, positives: int, sample_size: int | None = None, population_size: int | None = None) -> Look:
        return Look(positives, self.target, self.look_confidence, sample_size, population_size)


class Term(NamedTuple):
    """One field of `Terms`. `kind` is its type when it is set."""

    name: str
    kind: Any
    default: Any
    spec: Spec


def _term(name: str, annotation: Any, default: Any) -> Term:
    kind, spec = get_args(annotation)
    return Term(name, get_args(kind)[0] if default is None else kind, default, spec)


TERMS = tuple(_term(field.name, field.type, field.default) for field in fields(Terms))
# Stored formats list these two groups in different places.
BASIC_TERMS = tuple(term for term in TERMS if term.default is not None)
OPTIONAL_TERMS = tuple(term for term in TERMS if term.default is None)


@dataclass(frozen=True, slots=True)
class Stop:
    """The review may stop once `required` positives are found."""

    required: int
    recall: Recall


@dataclass(frozen=True, slots=True)
class Never:
    """The sample is too small. `positives_needed` would do; None if no sample within the limit would."""

    positives_needed: int | None


def plan(
    positives: int, terms: Terms, *, sample_size: int | None = None, population_size: int | None = None
) -> Stop | Never:
    """Works out how many positives the review must find, and the bounds on recall that it will then have."""
    rule, look = RULES[terms.rule], terms.look(positives, sample_size, population_size)
    required = required_for(positives, terms, sample_size=sample_size, population_size=population_size)
    return Never(rule.positives_needed(look)) if required is None else Stop(required, rule.recall(look, required))


def required_for(
    positives: int, terms: Terms, *, sample_size: int | None = None, population_size: int | None = None
) -> int | None:
    """Gives what `plan` requires, without the cost of its bounds. None means never."""
    return RULES[terms.rule].required(terms.look(positives, sample_size, population_size)) if positives else None


def explain_never(positives: int, terms: Terms, never: Never) -> str:
    """Says why a sample is too small, and what would do."""
    rule = RULES[terms.rule]
    if not rule.certifies:
        return "A sample with no positives can never advise a stop. Sample more documents."
    remedy = (
        f"No sample of up to {MAX_POSITIVES:,} positives can: lower the target or the confidence."
        if never.positives_needed is None
        else f"{never.positives_needed:,} positives would do."
    )
    return (
        f"A sample with {positives:,} positive{'' if positives == 1 else 's'} can never certify "
        f"{percent(terms.target)} recall at {percent(terms.confidence)} confidence"
        f"{', with half of the risk kept for a top-up' if terms.plans_top_up else ''}. "
        f"{remedy} {rule.shortfall_note(terms.look(positives))}"
    ).rstrip()


def checked_proportion(value: Decimal) -> Decimal:
    """Returns a target or confidence in its one normal form, so that 0.80 and 0.8 seal the same sample."""
    if not value.is_finite() or not 0 < value < 1:
        raise ValueError("must lie between 0 and 1, such as 0.8")
    normal = value.normalize(EXACT)
    if -int(normal.as_tuple().exponent) > MAX_DECIMAL_PLACES:
        raise ValueError(f"must have at most {MAX_DECIMAL_PLACES} decimal places")
    return normal


def percent(proportion: Decimal) -> str:
    return f"{EXACT.multiply(proportion, 100).normalize(EXACT):f}%"
