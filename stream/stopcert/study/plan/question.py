"""What the planner is told, checked and filled in. Its messages name the flags of `stopcert plan`."""

from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from stopcert.core.errors import BadInputError
from stopcert.core.rules import RULES
from stopcert.core.rules.rule import MAX_POSITIVES, Rule
from stopcert.core.terms import Terms, percent
from stopcert.study.curves import ReviewCurve, evenly_miscoded, scaled, typical
from stopcert.study.plan.so_far import SoFar, may_be_start_of
from stopcert.study.rules import AUDIT, Countdown, Counting, Prices, Repeated, StudyTerms

MOST_AUDITED = 10**7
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
    so_far: SoFar | None = None
    # Whether the user gave no number of relevant documents.
    guessed: bool = False

    @property
    def live_terms(self) -> Terms:
        """The terms as the service would seal them, with its default in place of a rule that is for study only."""
        rule = self.terms.rule if self.terms.rule in RULES else Terms().rule
        return Terms(rule, self.terms.target, self.terms.confidence, top_up_positives=self.top_up_positives)

    @cached_property
    def review(self) -> ReviewCurve | None:
        if self.documents is None or self.relevant is None:
            return None
        if self.so_far:
            return self.so_far.curves(self.documents, self.relevant, 1)[0]
        return scaled(self.past, self.documents, self.relevant) if self.past else typical(self.documents, self.relevant)

    @cached_property
    def curve(self) -> ReviewCurve | None:
        """Where the review meets the documents that the sample's coder would call relevant."""
        if not (self.review and self.terms.coder_errs):
            return self.review
        return evenly_miscoded(self.review, float(1 - self.terms.false_negatives), float(self.terms.false_positives))

    @property
    def called_relevant(self) -> int | None:
        """The number of those documents."""
        return self.curve.relevant if self.curve else self.relevant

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
    question = replace(question, documents=_documents(question), guessed=question.relevant is None and not prevalence)
    _check_counts(question)
    question = replace(question, relevant=_relevant(question, prevalence))
    _check_so_far(question)
    positives, relevant = question.expected_positives or 0, question.called_relevant
    for flag, count in (("--positives", positives), ("--top-up-positives", question.top_up_positives or 0)):
        if relevant is not None and count > relevant:
            raise BadInputError(
                f"With {relevant:,} relevant document{'s' * (relevant != 1)} in the population, no sample can have "
                f"{count:,} positives. Type {flag} {relevant} or fewer."
            )
    if positives > MAX_POSITIVES:
        raise BadInputError(f"That sample would hold over {MAX_POSITIVES:,} positives. Type a smaller --sample-size.")
    if question.terms.rule == AUDIT:
        _check_audit(question)
    if missing := _missing(question):
        raise BadInputError(f"To plan for {question.terms.rule}, give {missing}. See `stopcert plan --help`.")
    if question.top_up_positives is not None:
        if question.terms.rule != "qbcb" or question.positives is None:
            raise BadInputError("To plan a top-up, give --positives for the first look, and keep to --rule qbcb.")
        if question.top_up_positives <= question.positives:
            raise BadInputError(f"A top-up adds to the sample. Type --top-up-positives above {question.positives}.")
    return question


def _documents(question: Question) -> int | None:
    documents, past, so_far = question.documents, question.past, question.so_far
    if so_far is None:
        return documents or (past.documents if past else None)
    if past:
        raise BadInputError("--review-so-far and --past-review each give the review's curve. Give one of them.")
    if documents and documents < so_far.listed:
        raise BadInputError(
            f"--review-so-far lists {so_far.listed:,} documents, which is more than --population-size {documents}."
        )
    if (documents or so_far.listed) == len(so_far.codes):
        raise BadInputError(
            f"All {so_far.listed:,} documents of --review-so-far are coded. Give --population-size, with those still "
            "unreviewed counted in. If the review is finished, give it as --past-review."
        )
    return documents or so_far.listed


def _check_so_far(question: Question) -> None:
    if (so_far := question.so_far) and question.documents and question.relevant is not None:
        most = so_far.found + question.documents - len(so_far.codes)
        if not so_far.found <= question.relevant <= most:
            raise BadInputError(
                f"The review so far shows that {so_far.found:,} to {most:,} documents are relevant, and not "
                f"{question.relevant:,}. Leave out --prevalence and --relevant to have the number guessed."
            )


def _check_audit(question: Question) -> None:
    if question.positives is not None or question.sample_size:
        raise BadInputError("An audit sizes its own rounds. Leave out --positives and --sample-size.")
    if (question.documents or 0) > MOST_AUDITED:
        raise BadInputError(f"An audit takes up to {MOST_AUDITED:,} documents. Type a smaller --population-size.")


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
    if question.so_far:
        return question.so_far.curves(documents, None, 1)[0].relevant
    terms = question.terms
    may_estimate = terms.sized and not (isinstance(terms.method, Counting) and terms.method.needs_relevant)
    # The sample in hand says more about this population than another review does.
    if question.positives and question.sample_size and may_estimate:
        share = Fraction(question.positives, question.sample_size) - Fraction(terms.false_positives)
        share /= 1 - Fraction(terms.false_positives + terms.false_negatives)
        return min(max(round(documents * share), 1), documents)
    if past is None:
        return None
    # The reviewed part of an unfinished review can look just like a finished one, and is far richer than the whole.
    if may_be_start_of(past, documents):
        raise BadInputError(
            f"--past-review holds {past.documents:,} documents and the population {documents:,}, so it may be this "
            "review, unfinished. If so, give it as --review-so-far. If it is another review that was read to its end, "
            f"add --prevalence; its own is {100 * past.relevant / past.documents:.3g}%."
        )
    return max(round(Fraction(documents * past.relevant, past.documents)), 1)


def _missing(question: Question) -> str | None:
    """Names the flags that the rule still needs, if there are any."""
    terms, positives, size = question.terms, question.positives, question.sample_size
    if question.curve:
        sized = positives is not None or size is not None
        return None if sized or terms.certifies else "--positives or --sample-size"
    if terms.rule == AUDIT:
        return f"{_POPULATION}, or --review-so-far"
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
