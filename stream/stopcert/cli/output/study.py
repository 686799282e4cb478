"""Plans and simulations, in words and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from stopcert.core.rules import RULES
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.terms import Never, explain_never, percent
from stopcert.study.curves import TYPICAL_FALLOUT
from stopcert.study.plan import Plan
from stopcert.study.plan.costs import Comparison, Forecast
from stopcert.study.plan.methods import READ_EVERYTHING, Methods, Option
from stopcert.study.plan.question import Question
from stopcert.study.plan.sizes import TableLine
from stopcert.study.plan.so_far import still_finding
from stopcert.study.rules import AUDIT, BUSCAR, Countdown, Counting, Prices, Repeated, StudyTerms
from stopcert.study.simulate.results import Result

_EVEN = 0.5
# A refusal that is less likely needs no warning, and one that is this close to certain has its own.
_RARE = 0.01
_BLIND = (
    "One person cannot both code the sample and review blind. "
    "Have the sample coded by someone who takes no part in the review."
)
_METHODS = {
    "qbcb": "a gold sample (qbcb)",
    "qbcb-finite": "a gold sample (qbcb-finite)",
    AUDIT: "the audit",
    READ_EVERYTHING: "reading everything",
}


def plan_in_words(question: Question, plan: Plan, methods: Methods | None) -> str:
    parts = [_stop(question, plan) + _recall(plan)]
    if later := plan.top_up:
        parts[0].append(
            f"All other figures are for the first look. After the planned top-up, find {later.required:,} of "
            f"{later.positives:,}."
        )
    if plan.costs:
        parts += _costs(question, plan, plan.costs)
    if methods and _takes_sample(methods):
        parts += _side_by_side(methods)
    elif methods:
        # Where no sample is recommended, its sizes are of less interest than what is.
        instead = [] if question.terms.rule == AUDIT else ["The rest of this plan is for a gold sample."]
        parts = [*_side_by_side(methods), instead, *parts]
    never = _never(question, plan)
    parts.append([f"Warning: {warning}" for warning in plan_warnings(question, plan, methods) if warning != never])
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _takes_sample(methods: Methods | None) -> bool:
    return methods is None or methods.recommended in RULES


def plan_warnings(question: Question, plan: Plan, methods: Methods | None) -> list[str]:
    terms, found = question.terms, [_never(question, plan), *_slips(question, plan)]
    if terms.rule == AUDIT:
        return [warning for warning in found if warning]
    if plan.better_positives:
        unfound = (plan.positives or 0) - (plan.required or 0)
        found.append(
            f"{plan.positives:,} positives is a wasteful size: {plan.better_positives:,} cost less to draw and stop no "
            f"later, as both leave {unfound or 'none'} unfound."
            + (f" The next size that gains is {plan.next_positives:,}." if plan.next_positives else "")
            + " If the sample is already drawn, keep all of it."
        )
    if not terms.certifies:
        found.append(f"{terms.rule} proves nothing about recall, so it never gives a certificate. qbcb does.")
    if isinstance(terms.method, Counting) and terms.method.needs_relevant:
        found.append(f"{terms.rule} needs the exact number of relevant documents. A guess or a bound proves nothing.")
    if terms.rule not in RULES:
        found.append(f"{terms.rule} is for study only: the service does not run it.")
    if plan.costs:
        found += _cost_warnings(plan.costs, certifying=terms.certifies, sampling=_takes_sample(methods))
    return [warning for warning in [*found, _BLIND] if warning]


def table_in_words(terms: StudyTerms, rows: list[TableLine]) -> str:
    if not rows:
        return f"No sample of up to {MAX_POSITIVES:,} positives can certify {_claim(terms)}. Lower one of the two."
    cells = [["positives", "required", "lower", "estimate", "upper", ""]] + [
        [
            f"{row.positives:,}",
            f"{row.required:,}",
            *(f"{share:.2%}" for share in (row.recall.lower, row.recall.plug_in, row.recall.upper)),
            "" if row.certifies else "does not certify",
        ]
        for row in rows
    ]
    return f"Recall at the stop under qbcb, for {_claim(terms)}. Each bound is one-sided.\n\n{_columns(cells)}"


def _slips(question: Question, plan: Plan) -> list[str]:
    """Warns of flags that were probably not meant as they were typed."""
    found, confidence = [], question.terms.confidence
    if confidence < _EVEN:
        found.append(
            f"At {percent(confidence)} confidence, the bounds may be wrong more often than right. "
            f"For a risk of {percent(confidence)}, type --confidence {percent(1 - confidence)}."
        )
    if plan.costs is None and (question.documents or question.prices != Prices()):
        found.append("No cost is worked out: that takes both --population-size and --prevalence.")
    if plan.costs is None and question.terms.coder_errs:
        found.append("The coder's errors change only the cost. Give --population-size and --prevalence to see it.")
    if (past := question.past) and (late := still_finding(past)):
        found.append(
            f"The past review seems unfinished: its second half holds {late:,} of its {past.relevant:,} relevant "
            "documents. If it is, these costs are wrong. Give it as --review-so-far, with --population-size."
        )
    return found


def _side_by_side(methods: Methods) -> list[list[str]]:
    cells = [["method", "sampled", "reviewed", "expected cost", "worst case", "needs"]]
    cells += [
        [
            _METHODS[each.method],
            f"{each.sample_size:,}",
            f"{each.reviewed:,}",
            _amount(each.expected_cost),
            _amount(each.worst_cost),
            _needs(each),
        ]
        for each in methods.options
    ]
    lines = [f"Recommended: {_METHODS[methods.recommended]}. {methods.reason}"]
    if all(each.positives is None for each in methods.options):
        lines.append("Too few documents are relevant for a gold sample to pay.")
    elif methods.recommended == AUDIT:
        lines.append(
            "An audit trusts the review's own codes. To be measured against another coder, take a gold sample."
        )
    if methods.advice:
        lines.append(f"The audit's next step, counting from here: {methods.advice}")
    return [[_columns(cells, text=(0, 5))], lines]


def _needs(option: Option) -> str:
    if option.positives:
        return f"a second coder, and a secret sample with {option.positives:,} positives"
    rounds = round(option.rounds or 0)
    return f"about {rounds} round{'s' * (rounds != 1)} of random draws" if rounds else ""


def _claim(terms: StudyTerms) -> str:
    return f"{percent(terms.target)} recall at {percent(terms.confidence)} confidence"


def _never(question: Question, plan: Plan) -> str | None:
    """Says why the sample can never stop the review, if it cannot."""
    if question.terms.rule == AUDIT:
        return None
    rule, method = question.terms.rule, question.terms.method
    if isinstance(method, Countdown) and plan.relevant_required is None:
        return f"A sample with no positives gives {rule} nothing to count down from. Sample more documents."
    if not isinstance(method, Counting) or plan.required is not None:
        return None
    text = explain_never(plan.positives or 0, question.live_terms, Never(plan.positives_needed))
    if (relevant := question.called_relevant) is not None and relevant < (plan.positives_needed or 0):
        text += f" But the population is taken to hold only {relevant:,} relevant documents."
    return text


def _stop(question: Question, plan: Plan) -> list[str]:
    if question.terms.rule == AUDIT:
        return [f"Review as usual, and draw from the unreviewed when advised to, to certify {_claim(question.terms)}."]
    terms, method, lines = question.terms, question.terms.method, []
    if isinstance(method, Repeated):
        passes = method.in_words(terms, plan.positives_allowed)
        return [f"Test {plan.sample_size:,} unreviewed documents, drawn afresh each time, and stop when {passes}"]
    if question.uncoded_size:
        lines.append(f"A sample of {question.sample_size:,} documents should hold about {plan.positives:,} positives.")
    if never := _never(question, plan):
        return [*lines, never]
    if isinstance(method, Countdown):
        return [*lines, f"Stop once {plan.relevant_required:,} documents are coded relevant."]
    aim = f"to certify {_claim(terms)}" if plan.certifies else f"for an estimated recall of {percent(terms.target)}"
    lines.append(f"Find {plan.required:,} of the {plan.positives:,} positives {aim}.")
    if plan.quantile_place:
        lines.append(f"The quantile estimate is the rank of positive number {plan.quantile_place:,g}, interpolated.")
    if method.rule.needs_sizes and question.sample_size is None:
        lines.append(f"That is for a sample of {plan.sample_size:,} documents; a smaller one may require more.")
    return lines


def _recall(plan: Plan) -> list[str]:
    lines = []
    if recall := plan.recall:
        lines.append(
            f"Recall at that stop: at least {recall.lower:.2%}, about {recall.plug_in:.2%}, "
            f"at most {recall.upper:.2%} (each bound one-sided)."
        )
    if spread := plan.spread:
        lines.append(
            f"Over many samples: mean recall {spread.mean:.1%}, half of them {spread.p25:.1%} to {spread.p75:.1%}, "
            f"nine in ten {spread.p5:.1%} to {spread.p95:.1%}; {plan.miss_chance:.1%} miss the target."
        )
    return lines


def _costs(question: Question, plan: Plan, costs: Comparison) -> list[list[str]]:
    lines = [f"The population is taken as {costs.population_size:,} documents, {costs.relevant:,} of them relevant."]
    if so_far := question.so_far:
        lines.append(
            f"The review has read {len(so_far.codes):,} and found {so_far.found:,}. The rest of its curve is a guess"
            f"{'' if so_far.ordered else ', and a rough one, as the file has no review order'}. "
            "Costs include what is read."
        )
    elif past := question.past:
        lines.append(
            f"The review is taken to follow the past review's curve, and that one to be finished at {past.documents:,} "
            "documents. If more were left to read, use --review-so-far."
        )
    else:
        lines.append(
            f"The review is assumed to reach 80% recall after {TYPICAL_FALLOUT:.0%} of the other documents; "
            "--past-review FILE uses a real curve."
        )
    if question.terms.coder_errs and question.terms.rule != AUDIT:
        lines.append(
            f"With their errors, the sample's coder would call {question.called_relevant:,} relevant. "
            "A certificate, and the recall shown here, are for those."
        )
    everything, chosen = _amount(costs.read_everything), costs.chosen
    if chosen is None or _never(question, plan):
        lines.append(f"Reading everything costs {everything}.")
    else:
        lines += [
            _how_many(question, chosen),
            f"Expected cost: {_amount(chosen.expected_cost)}, or {chosen.expected_cost / costs.read_everything:.0%} of "
            f"reading everything ({everything}). Worst case, 1 sample in 100: {_amount(chosen.worst_cost)}.",
        ]
    cells = [["positives", "required", "sampled", "reviewed", "recall", "expected cost", "worst case", ""]]
    cells += [_size_row(each, costs) for each in costs.sizes]
    cells.append(["", "", "0", f"{costs.population_size:,}", "100.0%", everything, everything, "reading everything"])
    return [lines, [_columns(cells, text=(7,))] if costs.sizes else []]


def _how_many(question: Question, chosen: Forecast) -> str:
    if question.terms.rule == AUDIT:
        return f"Expect to review {chosen.reviewed:,} documents in the usual order, and to draw {chosen.sample_size:,}."
    if isinstance(question.terms.method, Repeated):
        return f"The tests sample about {chosen.sample_size:,} documents in all, and {chosen.reviewed:,} are reviewed."
    if question.sample_size:
        return f"After the sample's {chosen.sample_size:,} documents, expect to review {chosen.reviewed:,}."
    safe = f" ({chosen.safe_sample_size:,} are enough 19 times in 20)" if chosen.safe_sample_size else ""
    return (
        f"Sample about {chosen.sample_size:,} documents to get {chosen.positives:,} positives{safe}, "
        f"and expect to review {chosen.reviewed:,}."
    )


def _size_row(size: Forecast, costs: Comparison) -> list[str]:
    marks = {"lowest expected": costs.lowest_expected, "lowest worst case": costs.lowest_worst_case}
    return [
        *(f"{count:,}" for count in (size.positives, size.required, size.sample_size, size.reviewed)),
        f"{size.mean_recall:.1%}",
        _amount(size.expected_cost),
        _amount(size.worst_cost),
        ", ".join(mark for mark, marked in marks.items() if marked == size),
    ]


def _cost_warnings(costs: Comparison, *, certifying: bool, sampling: bool) -> list[str]:
    found, best, everything = [], costs.lowest_expected, _amount(costs.read_everything)
    if certifying and costs.chosen and _RARE <= costs.chosen.refusal_chance <= 1 - _RARE:
        found.append(
            f"{costs.chosen.refusal_chance:.0%} of such samples turn out too small to certify, and are priced as "
            "reading everything. Plan a larger one."
        )
    if certifying and (best is None or best.expected_cost >= costs.read_everything):
        cheapest = (
            f"the cheapest sample is expected to cost {_amount(best.expected_cost)}"
            if best
            else "no sample is large enough"
        )
        found.append(f"Certifying by this rule does not pay: {cheapest}, and reading everything costs {everything}.")
    elif costs.chosen and not costs.pays:
        instead = f" {best.positives:,} positives would, at {_amount(best.expected_cost)}." if best else ""
        found.append(f"This sample does not pay: reading everything costs only {everything}.{instead}")
    elif costs.chosen and costs.chosen.worst_cost > costs.read_everything:
        found.append("An unlucky sample would cost more than reading everything.")
    if sampling and (finite := costs.finite):
        found.append(
            f"qbcb-finite would pay{' better' if best and best.expected_cost < costs.read_everything else ''}: "
            f"with {finite.positives:,} positives it is expected to cost {_amount(finite.expected_cost)}. "
            "Plan it with --rule qbcb-finite."
        )
    return found


def simulation_in_words(name: str, summary: Mapping[str, Any], results: Sequence[Result]) -> str:
    unit = next((result.unit for result in results if result.unit), "size")
    count = max(result.replications for result in results)
    runs = "samples of each size" if unit != "size" else f"replication{'s' * (count != 1)}"
    batches = f", stopping at the end of a batch of {summary['batch']:,}" if summary["batch"] > 1 else ""
    heading = (
        f"{name}: {summary['relevant']:,} of {summary['documents']:,} documents are relevant, and recall reaches "
        f"{percent(summary['target'])} at document {summary['target_rank']:,}.\n"
        f"{count:,} {runs}, at {percent(summary['confidence'])} confidence{batches}."
    )
    if unit != "size" and (summary["gold_false_positives"] or summary["gold_false_negatives"]):
        heading += (
            f"\nThe samples' coder calls {percent(summary['gold_false_positives'])} of the other documents relevant, "
            f"and misses {percent(summary['gold_false_negatives'])} of the relevant. Recall is by the file's codes."
        )
    recall = [
        ["", "", "", "", "miss", "its 95%", "mean", "recall, 9 in"],
        ["rule", unit, "required", "certifies", "rate", "interval", "recall", "10 samples"],
        *(_name_cells(result) + _recall_cells(result) for result in results),
    ]
    cost = [
        ["mean cost", "", "sample", "sample", "review", "review", "", "worst"],
        ["rule", unit, "positives", "negatives", "positives", "negatives", "total", "1 in 100"],
        *(_name_cells(result) + _cost_cells(result) for result in results),
    ]
    notes = [f"Reading everything costs {_amount(summary['read_everything'])}."]
    notes += [
        f"{result.rule} with {_name_cells(result)[1]} {unit} {note}" if result.unit else f"{result.rule} {note}"
        for result in results
        for note in _result_notes(result)
    ]
    return "\n\n".join([heading, _columns(recall, text=(0,)), _columns(cost, text=(0,)), "\n".join(notes)])


def _name_cells(result: Result) -> list[str]:
    return [result.rule, f"{result.positives or result.sample_size:,}" if result.unit else "-"]


def _recall_cells(result: Result) -> list[str]:
    return [
        f"{result.required:,}" if result.required else "varies" if result.certifies and result.unit else "-",
        "yes" if result.certifies else "no",
        f"{result.miss_rate:.1%}",
        "{:.1%} to {:.1%}".format(*result.miss_rate_interval),
        f"{result.mean_recall:.1%}",
        f"{result.recall.p5:.1%} to {result.recall.p95:.1%}",
    ]


def _cost_cells(result: Result) -> list[str]:
    cost, total = result.cost, result.total_cost
    parts = (cost.sample_positives, cost.sample_negatives, cost.review_positives, cost.review_negatives)
    return [_amount(value) for value in (*parts, total.mean, total.p99)]


def _result_notes(result: Result) -> list[str]:
    notes = []
    if result.rule == AUDIT:
        notes.append(
            f"follows its advice {result.replications:,} times, with {result.mean_rounds:.1f} rounds and "
            f"{result.mean_checks:.1f} checks on average. Its draws stand as the sample."
        )
    elif result.rule == BUSCAR:
        notes.append("is for study only, and proves nothing. It draws nothing, so it stops in one place.")
    if result.never_stops == 1 and StudyTerms(result.rule).certifies and not result.certifies:
        notes.append("can never stop, so it reads everything. `stopcert plan` says how many positives would do.")
    elif result.never_stops:
        notes.append(f"reads to the end in {100 * result.never_stops:.3g}% of samples.")
    if result.mean_quantile_estimate is not None:
        notes.append(
            f"estimates, on average, that the target is reached at document {result.mean_quantile_estimate:,.0f}."
        )
    return notes


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 100 or cost == int(cost) else f"{cost:.3g}"


def _columns(rows: list[list[str]], *, text: tuple[int, ...] = ()) -> str:
    """Lines up a table: numbers to the right, and the `text` columns to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place in text else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
