"""Sets a gold sample, the audit and reading everything side by side, and recommends one."""

from dataclasses import dataclass, replace

from stopcert.study.advice import advise
from stopcert.study.plan import make_plan
from stopcert.study.plan.costs import Comparison
from stopcert.study.plan.question import MOST_AUDITED, Question
from stopcert.study.rules import AUDIT
from stopcert.study.simulate.results import Result

READ_EVERYTHING = "read-everything"
# A gold sample needs a second coder and a secret, so it must save this share of the audit's cost to be recommended.
_WORTH_A_CODER = 0.1
# And either must save this share of what is left to read.
_WORTH_A_METHOD = 0.05


@dataclass(frozen=True, slots=True)
class Option:
    method: str
    # The documents sampled or drawn, and those reviewed in the usual order.
    sample_size: int
    reviewed: int
    expected_cost: float
    worst_cost: float
    positives: int | None = None
    rounds: float | None = None


@dataclass(frozen=True, slots=True)
class Methods:
    options: list[Option]
    recommended: str
    reason: str
    # What the audit would do next, for a review that is under way.
    advice: str | None


def is_open(question: Question) -> bool:
    """Whether the methods can be compared: the user may yet choose one, and the population's size is known."""
    coded = question.positives is not None and question.sample_size is not None
    rule = question.terms.rule
    return rule in ("qbcb", "qbcb-finite", AUDIT) and not coded and 0 < (question.documents or 0) <= MOST_AUDITED


def compare_methods(question: Question, costs: Comparison, audit: Result) -> Methods:
    """`costs` are those of the question's own plan, which spare a second search if they are for plain QBCB."""
    if question.terms.rule != "qbcb" or question.top_up_positives:
        plain = replace(question.terms, rule="qbcb")
        costs = (
            make_plan(replace(question, terms=plain, positives=None, sample_size=None, top_up_positives=None)).costs
            or costs
        )
    samples = [
        Option(rule, each.sample_size, each.reviewed, each.expected_cost, each.worst_cost, positives=each.positives)
        for rule, each in (("qbcb", costs.lowest_expected), ("qbcb-finite", costs.finite))
        if each
    ]
    drawn, reviewed, total = round(audit.mean_sample_size), round(audit.stop_rank.mean), audit.total_cost
    audited = Option(AUDIT, drawn, reviewed, total.mean, total.p99, rounds=audit.mean_rounds)
    everything = Option(READ_EVERYTHING, 0, costs.population_size, costs.read_everything, costs.read_everything)
    so_far = question.so_far
    paid = question.prices.review * len(so_far.codes) if so_far else 0
    best, reason = _recommend(
        min(samples, key=lambda each: each.expected_cost, default=None), audited, everything, paid
    )
    advice = advise(so_far.progress(costs.population_size, question.terms)).sentence if so_far else None
    return Methods([*samples, audited, everything], best.method, reason, advice)


def _recommend(sample: Option | None, audit: Option, everything: Option, paid: float) -> tuple[Option, str]:
    def saves(option: Option, other: Option, share: float) -> bool:
        return option.expected_cost - paid < (1 - share) * (other.expected_cost - paid)

    if sample and saves(sample, audit, _WORTH_A_CODER):
        best = sample
        reason = (
            f"It costs {1 - sample.expected_cost / audit.expected_cost:.0%} less than the audit, if a second person "
            "can code the sample and keep it secret. If not, or if more documents may arrive, take the audit."
        )
    else:
        best = audit
        cost = "little more than a gold sample" if sample and sample.expected_cost < audit.expected_cost else "least"
        reason = f"It costs {cost}, needs no second coder and no secret, and carries on when documents are added."
    if saves(best, everything, _WORTH_A_METHOD):
        return best, reason
    return everything, f"No method saves even {_WORTH_A_METHOD:.0%} of the reading that is left."
