"""Answers "how large a sample, and what will it cost?"."""

from dataclasses import dataclass, replace

from scipy.special import betainc, betaincinv

from stopcert.core.rules.bounds import Recall
from stopcert.core.rules.hypergeometric import miss_rate
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.terms import Never, Stop, plan
from stopcert.study import rules
from stopcert.study.plan import laws, sizes
from stopcert.study.plan.costs import Comparison, Forecast, Pricing, cheapest, compare
from stopcert.study.plan.question import Question
from stopcert.study.simulate import LEVELS, Spread, simulate
from stopcert.study.terms import CERTIFYING_RULES, COUNTING_RULES, LIVE_RULES, Size, StudyTerms

# For the rules that have no simple law.
REPLICATIONS = 2_000
# A size is called wasteful when a smaller one saves at least this share of the sample.
_WASTE = 0.01


@dataclass(frozen=True, slots=True)
class TopUp:
    positives: int
    required: int
    recall: Recall


@dataclass(frozen=True, slots=True)
class Plan:
    """Whatever does not apply to the rule, or cannot be told from the question, is None."""

    positives: int | None = None
    required: int | None = None
    recall: Recall | None = None
    positives_needed: int | None = None
    certifies: bool = False
    # Of recall at the stop.
    spread: Spread | None = None
    miss_chance: float | None = None
    # If the size is wasteful: the smaller one that does as well, and the next one that does better.
    better_positives: int | None = None
    next_positives: int | None = None
    top_up: TopUp | None = None
    # Under qpet: the place among the positives whose rank is the estimate.
    quantile_place: float | None = None
    # Under countdown: the documents to code relevant.
    relevant_required: int | None = None
    # Under rpet: the most positives with which a test passes.
    positives_allowed: int | None = None
    sample_size: int | None = None
    costs: Comparison | None = None


def make_plan(question: Question) -> Plan:
    if question.terms.rule not in COUNTING_RULES:
        return _simulated(question)
    terms, curve, positives = question.terms, question.curve, question.expected_positives
    if curve is None:
        assert positives is not None
        return _counted(question, positives, question.sample_size)
    pricing = Pricing(curve, _one_look(question), question.prices)
    searched = pricing.search() if terms.rule in CERTIFYING_RULES else []
    if positives is None:
        positives = cheapest(searched)[0].positives if searched else min(curve.relevant, MAX_POSITIVES)
    assert positives is not None
    if question.uncoded_size:
        chosen: Forecast | None = pricing.forecast_uncoded(positives, question.uncoded_size)
    else:
        chosen = pricing.forecast(positives, question.sample_size) if positives else None
    answer = _counted(question, positives, chosen.sample_size if chosen else question.sample_size)
    # Choosing the rule by what a coded sample holds would void both rules' proofs.
    coded = question.positives is not None and question.sample_size is not None
    return replace(answer, costs=compare(pricing, chosen, searched, rule_is_open=not coded))


def _one_look(question: Question) -> StudyTerms:
    """Costs are those of stopping at the first look, which a planned top-up makes stricter."""
    return replace(question.terms, confidence=question.protocol.look_confidence)


def _counted(question: Question, positives: int, sample_size: int | None) -> Plan:
    terms, relevant = question.terms, question.relevant
    stop = _stop(question, positives, sample_size)
    if isinstance(stop, Never):
        return Plan(positives, positives_needed=stop.positives_needed, sample_size=sample_size)
    required = stop.required
    if relevant is None:
        shape = (required, positives - required + 1)
        spread = Spread(required / (positives + 1), *betaincinv(*shape, LEVELS).tolist())
        miss_chance = float(betainc(*shape, float(terms.target)))
    else:
        met = laws.position(required, positives, relevant)
        spread = Spread(met.mean / relevant, *(met.quantile(level) / relevant for level in LEVELS))
        miss_chance = miss_rate(positives, required, terms.target, relevant)
    better, following = _better_sizes(question, positives, required)
    return Plan(
        positives,
        required,
        stop.recall,
        certifies=terms.rule in CERTIFYING_RULES,
        spread=spread,
        miss_chance=miss_chance,
        better_positives=better,
        next_positives=following,
        top_up=_top_up(question),
        quantile_place=float((positives - 1) * terms.target + 1) if terms.rule == "qpet" else None,
        sample_size=sample_size,
    )


def _stop(question: Question, positives: int, sample_size: int | None) -> Stop | Never:
    terms, relevant = question.terms, question.relevant
    if terms.rule in LIVE_RULES:
        return plan(positives, question.protocol, sample_size=sample_size, population_size=question.documents)
    assert relevant is not None
    required = rules.known_required(positives, relevant, terms.target, terms.confidence)
    if required is None:
        return Never(rules.known_positives_needed(relevant, terms.target, terms.confidence))
    return Stop(required, rules.known_recall(positives, required, relevant, terms.target, terms.confidence))


def _better_sizes(question: Question, positives: int, required: int) -> tuple[int | None, int | None]:
    protocol, unfound = question.protocol, positives - required
    if question.terms.rule not in ("qbcb", "target") or question.uncoded_size:
        return None, None
    smaller = sizes.efficient_size(unfound, protocol.target, protocol.look_confidence)
    if smaller is None or smaller > positives * (1 - _WASTE):
        return None, None
    if protocol.rule == "target":
        return smaller, None
    larger = sizes.efficient_size(unfound + 1, protocol.target, protocol.look_confidence)
    return smaller, larger if larger and larger <= (question.relevant or larger) else None


def _top_up(question: Question) -> TopUp | None:
    later = question.top_up_positives
    if later is None:
        return None
    stop = plan(later, question.protocol)
    return TopUp(later, stop.required, stop.recall) if isinstance(stop, Stop) else None


def _simulated(question: Question) -> Plan:
    """countdown and rpet."""
    terms, curve, positives, size = question.terms, question.curve, question.expected_positives, question.sample_size
    if size is None:
        assert curve is not None
        assert positives is not None
        size = max(round(curve.mean_sample_size(positives)), 1)
    if terms.rule == "countdown":
        assert positives is not None
        assert question.documents is not None
        needed = rules.countdown_required(positives, size, question.documents, terms.target)
        answer = Plan(positives, relevant_required=needed, sample_size=size)
    else:
        # What rpet-recall allows depends on the moment, so it is given for that at which the target is reached.
        found = terms.enough(curve.relevant) if curve else 0
        unreviewed = max(curve.documents - curve.rank(found), 1) if curve else size
        allowed = rules.rpet_allowed(terms, min(size, unreviewed), found, unreviewed)
        answer = Plan(positives_allowed=allowed if allowed >= 0 else None, sample_size=size)
    if curve is None:
        return answer
    drawn = Size(positives) if positives and question.sample_size is None else Size(size, "documents")
    result = simulate(curve, terms, drawn, REPLICATIONS, 0, question.prices)
    sampled = round(result.mean_sample_size)
    chosen = Forecast(
        positives=answer.positives,
        required=None,
        sample_size=sampled,
        safe_sample_size=None,
        reviewed=round(result.stop_rank.mean),
        mean_recall=result.mean_recall,
        expected_cost=result.total_cost.mean,
        worst_cost=result.total_cost.p99,
    )
    costs = compare(Pricing(curve, _one_look(question), question.prices), chosen, [], rule_is_open=False)
    return replace(answer, spread=result.recall, miss_chance=result.miss_rate, costs=costs)
