"""Writes docs/experts/findings.md and its plots. `make findings` runs it."""

import argparse
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from stopcert.core.errors import BadInputError, StopcertError
from stopcert.core.rules.hypergeometric import miss_rate
from stopcert.core.terms import Terms, required_for
from stopcert.files.coding import read_review
from stopcert.files.read_options import ReadOptions
from stopcert.study import require_extra
from stopcert.study.curves import ReviewCurve, from_labels, from_ranks, scaled
from stopcert.study.rules import AUDIT, BUSCAR, STUDY_RULES, Prices, Size, StudyTerms
from stopcert.study.simulate import audit, buscar, simulate
from stopcert.study.simulate.results import Result

REVIEWS = ("CD009925", "CD011145", "CD008803")
_SIZES = (14, 22, 30, 50, 88)
_COST_SIZES = (14, 22, 30, 44, 63, 88)
_SEED = 0


@dataclass(frozen=True)
class Experiment:
    """Runs the simulations that the page and the plots ask for, each once."""

    curves: dict[str, ReviewCurve]
    replications: int

    def run(self, name: str, rule: str, positives: int, batch: int = 1) -> Result:
        return _simulated(self.curves[name], StudyTerms(rule, batch=batch), positives, self.replications)

    @property
    def audits(self) -> int:
        """An audit takes far longer to simulate than a sample does."""
        return max(self.replications // 500, 1)

    def sampled(self, curve: ReviewCurve, target: str, positives: int, false_positives: str = "0") -> Result:
        terms = StudyTerms(target=Decimal(target), false_positives=Decimal(false_positives))
        return _simulated(curve, terms, positives, self.replications)

    def audited(self, curve: ReviewCurve, target: str, *, ordered: bool = True, share: float = 1) -> Result:
        terms = StudyTerms(AUDIT, Decimal(target))
        return audit.simulate([curve], terms, math.ceil(share * self.audits), _SEED, Prices(), ordered=ordered)

    def unproved(self, curve: ReviewCurve, target: str) -> Result:
        return buscar.simulate(curve, StudyTerms(BUSCAR, Decimal(target)), Prices())

    def larger(self, name: str, times: int) -> ReviewCurve:
        curve = self.curves[name]
        return scaled(curve, times * curve.documents, times * curve.relevant)

    def late_cluster(self, name: str, target: str) -> ReviewCurve:
        """Moves to the review's end just so many relevant documents that the target cannot be reached without them."""
        curve = self.curves[name]
        early = StudyTerms(target=Decimal(target)).enough(curve.relevant) - 1
        late = np.arange(curve.documents - curve.relevant + early, curve.documents) + 1
        return from_ranks(curve.documents, np.append(curve.ranks()[:early], late))

    def shuffled(self, name: str, target: str) -> tuple[float, float]:
        """The miss rates of the audit and of buscar, when the review goes in a fresh random order each time."""
        curve, chance, terms = self.curves[name], np.random.default_rng(_SEED), StudyTerms(AUDIT, Decimal(target))
        labels = np.arange(curve.documents) < curve.relevant
        curves = [from_labels(chance.permutation(labels)) for _ in range(self.audits)]
        unproved = [self.unproved(each, target).miss_rate for each in curves]
        return audit.simulate(curves, terms, 1, _SEED, Prices()).miss_rate, float(np.mean(unproved))

    def exact_miss_rate(self, name: str, positives: int, required: int) -> float:
        return miss_rate(positives, required, StudyTerms().target, self.curves[name].relevant)

    def pet_on_all_relevant(self, documents: int, positives: int) -> float:
        curve = from_labels([True] * documents)
        return _simulated(curve, StudyTerms("pet", Decimal("0.5")), positives, self.replications).mean_recall


@cache
def _simulated(curve: ReviewCurve, terms: StudyTerms, positives: int, replications: int) -> Result:
    return simulate(curve, terms, Size(positives), replications, _SEED, Prices())


def pet_closed_form(documents: int, positives: int) -> Fraction:
    """PET's expected recall at a target of one half, when every document is relevant and the sample's size is even."""
    return Fraction(positives, 2 * (positives + 1)) * Fraction(documents + 1, documents)


def write(reviews: Path, docs: Path, replications: int) -> None:
    require_extra("plot")
    curves = {name: from_labels(read_review(reviews / f"{name}.csv", ReadOptions()).values()) for name in REVIEWS}
    experiment = Experiment(curves, replications)
    _draw(experiment, docs / "findings")
    pages = Environment(loader=FileSystemLoader(Path(__file__).parent), undefined=StrictUndefined, trim_blocks=True)
    pages.filters |= {"share": lambda value, places=1: f"{float(value):.{places}%}", "count": "{:,.0f}".format}
    page = pages.get_template("findings.md.jinja").render(
        experiment=experiment,
        curves=curves,
        terms=StudyTerms(),
        sizes=_SIZES,
        cost_sizes=_COST_SIZES,
        rules=STUDY_RULES,
        pet_closed_form=pet_closed_form,
        qpet_limit=miss_rate(11, required_for(11, Terms("qpet")) or 0, StudyTerms().target, 10**9),
    )
    (docs / "findings.md").write_text(page + "\n", encoding="utf-8", newline="\n")


def _draw(experiment: Experiment, folder: Path) -> None:
    from stopcert.study import plots

    def study(name: str, rules: Sequence[str], sizes: Sequence[int]) -> plots.Study:
        results = [experiment.run(name, rule, positives) for rule in rules for positives in sizes]
        return plots.Study(name, experiment.curves[name], StudyTerms(), Prices(), results)

    folder.mkdir(parents=True, exist_ok=True)
    plots.recall([study(name, ["qbcb", "qpet", "pet"], _SIZES) for name in REVIEWS], folder / "recall.png")
    plots.cost([study(name, ["qbcb"], _COST_SIZES) for name in REVIEWS], folder / "cost.png")
    plots.dynamics(study(REVIEWS[0], ["qbcb"], (14, 30, 129)), folder / "cost-dynamics.png")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reviews", type=Path, help=f"the folder of {', '.join(REVIEWS)}, as CSV files")
    parser.add_argument("docs", type=Path, help="where to write")
    parser.add_argument("--replications", type=int, default=100_000, help="samples for each figure")
    args = parser.parse_args(argv)
    try:
        if args.replications < 1:
            raise BadInputError("--replications must be 1 or more.")
        write(args.reviews, args.docs, args.replications)
    except StopcertError as error:
        print(f"stopcert: {error}", file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
