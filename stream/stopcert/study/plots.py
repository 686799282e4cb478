"""The paper's plots: recall and cost by sample size, and the cost-dynamics graph."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter, StrMethodFormatter

from stopcert.core.terms import percent
from stopcert.study.curves import ReviewCurve
from stopcert.study.rules import Prices, StudyTerms
from stopcert.study.simulate.results import Result, Spread

BOX_KEY = "Boxes: quartiles and median. Whiskers: 1st to 99th percentile. Dots: mean."

# Okabe and Ito's colours, which colour-blind readers can tell apart, and more.
_COLOURS = (
    "#56b4e9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#0072b2",
    "#d55e00",
    "#999999",
    "#8c6d31",
    "#fff",
    "#5e3c99",
    "#b8e186",
)
_PARTS = {
    "Sample: relevant": "#a84400",
    "Sample: not relevant": "#f2b880",
    "Review: relevant": "#005a8f",
    "Review: not relevant": "#9fd0ee",
    "Ideal second phase, to the target": "#cfcfcf",
}
_STYLE = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": "#e5e5e5",
    "legend.frameon": False,
    "savefig.dpi": 100,
    # The same input gives the same bytes, and a file's name is never read as a formula.
    "svg.hashsalt": "stopcert",
    "svg.fonttype": "none",
    "text.parse_math": False,
}
_THOUSANDS = "{x:,.10g}"


@dataclass(frozen=True)
class Study:
    """One review, and what was simulated on it."""

    name: str
    curve: ReviewCurve
    terms: StudyTerms
    prices: Prices
    results: Sequence[Result]
    # See learning.Feedback. Without one, the second phase goes on in the review's own order.
    second_phase: Mapping[int, int] | None = None


def write_all(study: Study, folder: Path, suffix: str) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.{suffix}" for name in ("recall", "cost", "cost-dynamics")]
    recall([study], paths[0])
    cost([study], paths[1])
    dynamics(study, paths[2])
    return paths


def recall(studies: Sequence[Study], path: Path) -> None:
    with _figure(path, "Recall at the stop", *_box_layout(studies), note=BOX_KEY) as panels:
        for axes, study in zip(panels, studies, strict=True):
            _boxes(axes, study, [result.recall for result in study.results])
            target = study.terms.target
            axes.axhline(float(target), color="#b00020", linestyle="--", lw=1, label=f"Target, {percent(target)}")
            axes.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if np.ptp(axes.get_ylim()) > 0.1 else 1))
        lowest = min(axes.get_ylim()[0] for axes in panels)
        for axes in panels:
            axes.set_ylim(lowest, 1 + (1 - lowest) / 50)
        panels[0].set_ylabel("Recall")


def cost(studies: Sequence[Study], path: Path) -> None:
    with _figure(path, "Total cost of sample and review", *_box_layout(studies), note=BOX_KEY) as panels:
        for axes, study in zip(panels, studies, strict=True):
            _boxes(axes, study, [result.total_cost for result in study.results])
            everything = study.prices.review * study.curve.documents
            # Far above the boxes, the line would flatten them.
            if everything <= 3 * axes.get_ylim()[1]:
                axes.axhline(everything, color="#b00020", linestyle="--", lw=1, label="Reading everything")
            medians = [result.total_cost.median for result in study.results]
            if max(medians) > 10 * min(medians):
                axes.set_yscale("log")
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            else:
                axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
            axes.yaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
        scale = ", on a log scale" if panels[0].get_yscale() == "log" else ""
        panels[0].set_ylabel(_cost_label(studies[0].prices) + scale)


def dynamics(study: Study, path: Path) -> None:
    """Draws what the review would cost in all if it stopped at each point, in a panel for each rule and size."""
    curve, prices, results = study.curve, study.prices, study.results
    target_rank = curve.rank(study.terms.enough(curve.relevant))
    end = min(curve.documents, 1.15 * max(target_rank, *(result.stop_rank.p99 for result in results)))
    ranks = np.unique(np.linspace(0, end, 400).astype(np.int64))
    found = curve.found_by(ranks)
    penalty = np.maximum(target_rank - ranks, 0.0)
    if study.second_phase:
        penalty = np.interp(ranks, list(study.second_phase), list(study.second_phase.values()))
    review = [prices.review * part for part in (found, ranks - found, penalty)]
    sizes = len({_size(result) for result in results})
    columns = len(results) if len(results) <= 4 else sizes if 2 < sizes <= 6 else 4
    title = f"{study.name}: total cost, by where the review stops"
    with _figure(path, title, len(results), columns, max(2.6, 9.6 / columns)) as panels:
        for axes, result in zip(panels, results, strict=True):
            sample = [
                np.full(len(ranks), part) for part in (result.cost.sample_positives, result.cost.sample_negatives)
            ]
            axes.stackplot(ranks, *sample, *review, labels=list(_PARTS), colors=list(_PARTS.values()), linewidth=0)
            for rank, colour, line, label in (
                (target_rank, "#b00020", "--", "Target reached"),
                (result.stop_rank.median, "black", "-", "Median stop"),
                (result.stop_rank.p99, "black", ":", "Worst stop (99th percentile)"),
            ):
                axes.axvline(rank, color=colour, linestyle=line, lw=1.2, label=label, clip_on=False)
            size = f", {_size(result):,} {result.unit}" if result.unit else ""
            axes.set(title=result.rule + size, xlabel="Documents reviewed", xlim=(0, end))
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
        # A rule's panels share a scale. One for all would let the dearest rule flatten the others.
        for rule in {result.rule for result in results}:
            own = [axes for axes, result in zip(panels, results, strict=True) if result.rule == rule]
            highest = max(axes.get_ylim()[1] for axes in own)
            for axes in own:
                axes.set_ylim(0, highest)
        for axes in panels[::columns]:
            axes.set_ylabel(_cost_label(prices))


@contextmanager
def _figure(path: Path, title: str, count: int, columns: int, width: float, note: str = "") -> Iterator[list[Axes]]:
    """Gives `count` panels to draw on, then adds one legend for them all and saves."""
    with style.context(["default", _STYLE]):
        rows = math.ceil(count / columns)
        figure = Figure(figsize=(width * columns, 2.6 * rows + (2.2 if note else 1.4)), layout="constrained")
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        yield panels
        figure.suptitle(title, fontweight="bold")
        entries = {
            label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, title=note or None)
        # Given a path, matplotlib would write an SVG with the platform's line ends.
        with path.open("wb") as file:
            figure.savefig(
                file, format=path.suffix[1:], metadata={"Date" if path.suffix == ".svg" else "Software": None}
            )


def _box_layout(studies: Sequence[Study]) -> tuple[int, int, float]:
    boxes = max(len(study.results) for study in studies)
    return len(studies), len(studies), min(max(8 / len(studies), 0.6 + 0.2 * boxes, 3.5), 24)


def _boxes(axes: Axes, study: Study, spreads: Sequence[Spread]) -> None:
    results = study.results
    rules, sizes = list(dict.fromkeys(each.rule for each in results)), sorted({_size(each) for each in results})
    step = 0.8 / len(rules)
    side_by_side = {size: [each.rule for each in results if _size(each) == size] for size in sizes}

    def place(result: Result) -> float:
        beside = side_by_side[_size(result)]
        return sizes.index(_size(result)) + (beside.index(result.rule) + 0.5 - len(beside) / 2) * step

    for rule, colour in zip(rules, cycle(_COLOURS)):
        own = [(result, spread) for result, spread in zip(results, spreads, strict=True) if result.rule == rule]
        axes.bxp(
            [
                {"whislo": s.p1, "q1": s.p25, "med": s.median, "q3": s.p75, "whishi": s.p99, "mean": s.mean}
                for _, s in own
            ],
            [place(result) for result, _ in own],
            widths=min(step * 0.8, 0.12 * len(sizes)),
            patch_artist=True,
            showfliers=False,
            showmeans=True,
            manage_ticks=False,
            label=rule,
            boxprops={"facecolor": colour, "linewidth": 0.8},
            whiskerprops={"linewidth": 0.8},
            medianprops={"color": "black"},
            meanprops={"marker": "o", "markersize": 5, "markerfacecolor": colour, "markeredgecolor": "black"},
        )
    axes.set_xticks(range(len(sizes)), [f"{size:,}" if size else "not set" for size in sizes])
    axes.set(
        title=f"{study.name}: {study.curve.relevant:,} relevant of {study.curve.documents:,}",
        xlabel="Positives in the sample" if any(each.positives for each in results) else "Documents in the sample",
        xlim=(-0.6, len(sizes) - 0.4),
    )


def _size(result: Result) -> int:
    return result.positives or result.sample_size or 0


def _cost_label(prices: Prices) -> str:
    return "Documents coded" if prices == Prices() else "Cost"
