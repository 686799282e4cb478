"""A simulation's results, as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from stopcert.cli.options.study_flags import amount, columns
from stopcert.core.terms import percent
from stopcert.study.simulate import Result
from stopcert.study.terms import CERTIFYING_RULES


def in_words(name: str, summary: Mapping[str, Any], results: Sequence[Result]) -> str:
    unit = "documents" if results[0].positives is None else "positives"
    batches = f", stopping at the end of a batch of {summary['batch']:,}" if summary["batch"] > 1 else ""
    heading = (
        f"{name}: {summary['relevant']:,} of {summary['documents']:,} documents are relevant, and recall reaches "
        f"{percent(summary['target'])} at document {summary['target_rank']:,}.\n"
        f"{summary['replications']:,} samples of each size, at {percent(summary['confidence'])} confidence{batches}."
    )
    recall = [
        ["", "", "", "", "miss", "its 95%", "mean", "recall, 9 in"],
        ["rule", unit, "required", "certifies", "rate", "interval", "recall", "10 samples"],
        *(_which(result) + _recall(result) for result in results),
    ]
    cost = [
        ["mean cost", "", "sample", "sample", "review", "review", "", "worst"],
        ["rule", unit, "positives", "negatives", "positives", "negatives", "total", "1 in 100"],
        *(_which(result) + _cost(result) for result in results),
    ]
    notes = [f"Reading everything costs {amount(summary['read_everything'])}."]
    notes += [f"{result.rule} with {_which(result)[1]} {unit} {note}" for result in results for note in _notes(result)]
    return "\n\n".join([heading, columns(recall, text=(0,)), columns(cost, text=(0,)), "\n".join(notes)])


def _which(result: Result) -> list[str]:
    return [result.rule, f"{result.positives or result.sample_size:,}"]


def _recall(result: Result) -> list[str]:
    return [
        f"{result.required:,}" if result.required else "varies" if result.certifies else "-",
        "yes" if result.certifies else "no",
        f"{result.miss_rate:.1%}",
        "{:.1%} to {:.1%}".format(*result.miss_rate_interval),
        f"{result.mean_recall:.1%}",
        f"{result.recall.p5:.1%} to {result.recall.p95:.1%}",
    ]


def _cost(result: Result) -> list[str]:
    cost, total = result.cost, result.total_cost
    parts = (cost.sample_positives, cost.sample_negatives, cost.review_positives, cost.review_negatives)
    return [amount(value) for value in (*parts, total.mean, total.p99)]


def _notes(result: Result) -> list[str]:
    notes = []
    if result.never_stops == 1 and result.rule in CERTIFYING_RULES and not result.certifies:
        notes.append("can never stop, so it reads everything. `stopcert plan` says how many positives would do.")
    elif result.never_stops:
        notes.append(f"reads to the end in {100 * result.never_stops:.3g}% of samples.")
    if result.mean_quantile_estimate is not None:
        notes.append(
            f"estimates, on average, that the target is reached at document {result.mean_quantile_estimate:,.0f}."
        )
    return notes
