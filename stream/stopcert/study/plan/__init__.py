"""Answers "how large a sample, and what will it cost?"."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from scipy.special import betainc, betaincinv

from stopcert.core.rules.binomial import Recall
from stopcert.core.rules.hypergeometric import miss_rate
from stopcert.core.rules.rule import MAX_POSITIVES, Look
from stopcert.core.terms import Stop, plan
from stopcert.study.plan import laws, sizes
from stopcert.study.plan.costs import Comparison, Forecast, Pricing, cheapest, compare
from stopcert.study.plan.question import Question
from stopcert.study.rules import AUDIT, Countdown, Counting, Repeated, Size, StudyTerms, Trial
from stopcert.study.simulate import audit, simulate
from stopcert.study.simulate.results import LEVELS, Result, Spread

# For the rules that have no simple law.
REPLICATIONS = 2_000
# The audits to simulate, by the most relevant documents. With many of those an audit takes longer, but varies less.
_AUDITS = ((500, 100), (10_000, 30), (100_000, 10), (math.inf, 4))
# A size is called wasteful when a smaller one saves at least this share of the sample.
_WASTE = 0.01


@dataclass(frozen=True, slots=True)
class TopUp:
    positives: int
    required: int
    recall: Recall


@dataclass(frozen=True, slots=True)
class Plan:
    """The planner's answer. Whatever does not apply to the rule, or cannot be told from the question, is None."""

    positives: int | None = None
    required: int | None = None
    recall: Recall | None = None
    positives_needed: int | None = None
    certifies: bool = False
    # The spread of recall at the stop, over many samples.
    spread: Spread | None = None
    miss_chance: float | None = None
    # If the size is wasteful: the smaller one that does as well, and the next one that does better.
    better_positives: int | None = None
    next_positives: int | None = None
    top_up: TopUp | None = None
    # Under a rule that estimates where the target is reached: the place among the positives.
    quantile_place: float | None = None
    # Under countdown: the documents to code relevant.
    relevant_required: int | None = None
    # Under repeated tests: the most positives with which a test passes.
    positives_allowed: int | None = None
    sample_size: int | None = None
    costs: Comparison | None = None


def make_plan(question: Question) -> Plan:
    if question.terms.rule == AUDIT:
        return _with_costs(Plan(certifies=True), question, simulated_audit(question))
    method, curve, positives = question.terms.method, question.curve, question.expected_positives
    if not isinstance(method, Counting):
        return _simulated(question, method)
    if curve is None:
        assert positives is not None
        return _counted(question, method, positives, question.sample_size)
    pricing = Pricing(curve, _one_look(question), question.prices)
    searched = pricing.search() if method.rule.certifies else []
    if positives is None:
        positives = cheapest(searched)[0].positives if searched else min(curve.relevant, MAX_POSITIVES)
    assert positives is not None
    if question.uncoded_size:
        chosen: Forecast | None = pricing.forecast_uncoded(positives, question.uncoded_size)
    else:
        chosen = pricing.forecast(positives, question.sample_size) if positives else None
    answer = _counted(question, method, positives, chosen.sample_size if chosen else question.sample_size)
    # Choosing the rule by what a coded sample holds would void both rules' proofs.
    coded = question.positives is not None and question.sample_size is not None
    costs = compare(pricing, chosen, searched, rule_is_open=not coded)
    return replace(answer, costs=replace(costs, relevant=question.relevant or costs.relevant))


@lru_cache(maxsize=1)
def simulated_audit(question: Question) -> Result:
    review, so_far, terms = question.review, question.so_far, replace(question.terms, rule=AUDIT)
    assert review is not None
    count = next(count for most, count in _AUDITS if review.relevant <= most)
    if so_far is None:
        return audit.simulate([review], terms, count, 0, question.prices)
    curves = so_far.curves(review.documents, None if question.guessed else review.relevant, count // 2)
    return audit.simulate(curves, terms, 2, 0, question.prices, ordered=so_far.ordered)


def _one_look(question: Question) -> StudyTerms:
    """The terms of the first look, which a planned top-up makes stricter. Costs are those of stopping there."""
    return replace(question.terms, confidence=question.live_terms.look_confidence)


def _counted(question: Question, method: Counting, positives: int, sample_size: int | None) -> Plan:
    """Plans a counting rule, without the costs."""
    terms, rule, relevant = _one_look(question), method.rule, question.called_relevant
    look = Look(positives, terms.target, terms.confidence, sample_size, question.documents, relevant)
    required = method.required(look)
    if required is None:
        return Plan(positives, positives_needed=rule.positives_needed(look), sample_size=sample_size)
    if relevant is None:
        shape = (required, positives - required + 1)
        spread = Spread(required / (positives + 1), *betaincinv(*shape, LEVELS).tolist())
        miss_chance = float(betainc(*shape, float(terms.target)))
    else:
        met = laws.position(required, positives, relevant)
        spread = Spread(met.mean / relevant, *(met.quantile(level) / relevant for level in LEVELS))
        miss_chance = miss_rate(positives, required, terms.target, relevant)
    better, following = _better_sizes(question, method, look, required)
    return Plan(
        positives,
        required,
        rule.recall(look, required),
        certifies=rule.certifies,
        spread=spread,
        miss_chance=miss_chance,
        better_positives=better,
        next_positives=following,
        top_up=_top_up(question),
        quantile_place=float(rule.quantile_place(look)) if rule.quantile_place else None,
        sample_size=sample_size,
    )


def _better_sizes(question: Question, method: Counting, look: Look, required: int) -> tuple[int | None, int | None]:
    """If the size is wasteful by QBCB's steps, gives the efficient sizes on either side of it."""
    if question.uncoded_size or not (question.terms.rule == "qbcb" or method.finds_all):
        return None, None
    unfound = look.positives - required
    smaller = sizes.efficient_size(unfound, look.target, look.confidence)
    if smaller is None or smaller > look.positives * (1 - _WASTE):
        return None, None
    larger = None if method.finds_all else sizes.efficient_size(unfound + 1, look.target, look.confidence)
    return smaller, larger if larger and larger <= (question.called_relevant or larger) else None


def _top_up(question: Question) -> TopUp | None:
    later = question.top_up_positives
    if later is None:
        return None
    stop = plan(later, question.live_terms)
    return TopUp(later, stop.required, stop.recall) if isinstance(stop, Stop) else None


def _simulated(question: Question, method: Countdown | Repeated) -> Plan:
    """Plans a rule that has no simple law, by simulating it."""
    terms, curve, positives, size = question.terms, question.curve, question.expected_positives, question.sample_size
    if size is None:
        assert curve is not None
        assert positives is not None
        size = max(round(curve.mean_sample_size(positives)), 1)
    if isinstance(method, Countdown):
        assert positives is not None
        assert question.documents is not None
        needed = method.required(terms.target, positives, size, question.documents)
        answer = Plan(positives, relevant_required=needed, sample_size=size)
    else:
        # What a test allows may depend on the moment, so it is given for that at which the target is reached.
        found = terms.enough(curve.relevant) if curve else 0
        unreviewed = max(curve.documents - curve.rank(found), 1) if curve else size
        allowed = method.allowed(Trial(terms, min(size, unreviewed), unreviewed, found))
        answer = Plan(positives_allowed=allowed if allowed >= 0 else None, sample_size=size)
    if question.review is None:
        return answer
    drawn = Size(positives) if positives and question.sample_size is None else Size(size, "documents")
    return _with_costs(answer, question, simulate(question.review, terms, drawn, REPLICATIONS, 0, question.prices))


def _with_costs(answer: Plan, question: Question, result: Result) -> Plan:
    assert question.review is not None
    chosen = Forecast(
        positives=answer.positives,
        required=None,
        sample_size=round(result.mean_sample_size),
        safe_sample_size=None,
        reviewed=round(result.stop_rank.mean),
        mean_recall=result.mean_recall,
        expected_cost=result.total_cost.mean,
        worst_cost=result.total_cost.p99,
    )
    costs = compare(Pricing(question.review, question.terms, question.prices), chosen, [], rule_is_open=False)
    return replace(answer, spread=result.recall, miss_chance=result.miss_rate, costs=costs)
