"""What the planner is told, checked and filled in. Its messages name the flags of `stopcert plan`."""

from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from stopcert.core.errors import BadInputError
from stopcert.core.rules import RULES
from stopcert.core.rules.rule import MAX_POSITIVES, Rule
from stopcert.core.terms import Terms, percent
from stopcert.study.curves import ReviewCurve, scaled, typical
from stopcert.study.rules import Countdown, Counting, Prices, Repeated, StudyTerms

_POPULATION = "--population-size and --prevalence"


@dataclass(frozen=True)
class Question:
    terms: StudyTerms
    prices: Prices
    positives: int | None = None
    sample_size: int | None = None
    documents: int | None = None
    relevant: int | None = None
    past: ReviewCurve | None = None
    top_up_positives: int | None = None

    @property
    def live_terms(self) -> Terms:
        """The terms as the service would seal them, with its default in place of a rule that is for study only."""
        rule = self.terms.rule if self.terms.rule in RULES else Terms().rule
        return Terms(rule, self.terms.target, self.terms.confidence, top_up_positives=self.top_up_positives)

    @cached_property
    def curve(self) -> ReviewCurve | None:
        if self.documents is None or self.relevant is None:
            return None
        return scaled(self.past, self.documents, self.relevant) if self.past else typical(self.documents, self.relevant)

    @property
    def uncoded_size(self) -> int | None:
        """The size of a sample whose positives are left to chance."""
        return self.sample_size if self.positives is None else None

    @property
    def expected_positives(self) -> int | None:
        """The positives given, or else those that a sample of the given size holds on average."""
        if self.uncoded_size and self.curve:
            return self.uncoded_size * self.curve.relevant // self.curve.documents
        return self.positives


def settled(question: Question, prevalence: Decimal | None) -> Question:
    """Fills in the population from whatever speaks of it, and refuses a question that cannot be answered."""
    documents = question.documents or (question.past.documents if question.past else None)
    question = replace(question, documents=documents)
    _check_counts(question)
    question = replace(question, relevant=_relevant(question, prevalence))
    positives, relevant = question.expected_positives or 0, question.relevant
    for flag, count in (("--positives", positives), ("--top-up-positives", question.top_up_positives or 0)):
        if relevant is not None and count > relevant:
            raise BadInputError(
                f"With {relevant:,} relevant document{'s' * (relevant != 1)} in the population, no sample can have "
                f"{count:,} positives. Type {flag} {relevant} or fewer."
            )
    if positives > MAX_POSITIVES:
        raise BadInputError(f"That sample would hold over {MAX_POSITIVES:,} positives. Type a smaller --sample-size.")
    if missing := _missing(question):
        raise BadInputError(f"To plan for {question.terms.rule}, give {missing}. See `stopcert plan --help`.")
    if question.top_up_positives is not None:
        if question.terms.rule != "qbcb" or question.positives is None:
            raise BadInputError("To plan a top-up, give --positives for the first look, and keep to --rule qbcb.")
        if question.top_up_positives <= question.positives:
            raise BadInputError(f"A top-up adds to the sample. Type --top-up-positives above {question.positives}.")
    return question


def _check_counts(question: Question) -> None:
    for flag, count, bound_flag, bound in (
        ("--positives", question.positives, "--sample-size", question.sample_size),
        ("--positives", question.positives, "--population-size", question.documents),
        ("--sample-size", question.sample_size, "--population-size", question.documents),
        ("--relevant", question.relevant, "--population-size", question.documents),
    ):
        if count and bound and count > bound:
            raise BadInputError(f"{flag} {count} is more than {bound_flag} {bound}. Type {flag} {bound} or fewer.")


def _relevant(question: Question, prevalence: Decimal | None) -> int | None:
    documents, past = question.documents, question.past
    if prevalence is not None:
        if question.relevant is not None:
            raise BadInputError("--relevant and --prevalence say the same thing. Give one of them.")
        if documents is None:
            raise BadInputError("--prevalence needs --population-size, the number of documents under review.")
        if not (relevant := round(documents * Fraction(prevalence))):
            raise BadInputError(
                f"{percent(prevalence)} of {documents:,} documents is less than one. Type a higher --prevalence."
            )
        return relevant
    if question.relevant is not None or documents is None:
        return question.relevant
    method = question.terms.method
    may_estimate = not (isinstance(method, Counting) and method.needs_relevant)
    # The sample in hand says more about this population than another review does.
    if question.positives and question.sample_size and may_estimate:
        return round(Fraction(documents * question.positives, question.sample_size))
    return max(round(Fraction(documents * past.relevant, past.documents)), 1) if past else None


def _missing(question: Question) -> str | None:
    """Names the flags that the rule still needs, if there are any."""
    terms, positives, size = question.terms, question.positives, question.sample_size
    if question.curve:
        sized = positives is not None or size is not None
        return None if sized or terms.certifies else "--positives or --sample-size"
    match terms.method:
        case Repeated():
            return None if size else f"--sample-size, the documents in each test; or --positives with {_POPULATION}"
        case _ if positives is None:
            return f"--positives; or {_POPULATION}" + (", to have the size chosen" if terms.certifies else " too")
        case Counting(needs_relevant=True) if question.relevant is None:
            return "--relevant, the number of relevant documents in the population"
        case Counting(Rule(needs_sizes=True)) | Countdown() if not (size and question.documents):
            return "--population-size, and --sample-size or --prevalence"
    return None
