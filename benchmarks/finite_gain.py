"""How much reading qbcb-finite saves against qbcb on a finished review, and how long its plans take.

    python benchmarks/finite_gain.py REVIEW.csv [POSITIVES]

The review has a `relevant` column of 0 and 1, in review order. Means are sums over every sample, not simulations.
"""

import csv
import sys
import time
from decimal import Decimal
from math import ceil

import numpy as np
from scipy.stats import hypergeom, nhypergeom

from stopcert.core.terms import Terms, plan, required_for


def compare(path: str, positives: int) -> None:
    with open(path, encoding="utf-8-sig", newline="") as file:
        labels = [row["relevant"] == "1" for row in csv.DictReader(file)]
    ranks = np.flatnonzero(labels) + 1
    population, relevant = len(labels), len(ranks)
    enough = ceil(Terms().target * relevant)
    fixed = round(positives * population / relevant)
    sizes, counts = np.arange(positives, population + 1), np.arange(relevant + 1)
    until = nhypergeom.pmf(sizes - positives, population, population - relevant, positives)
    designs = {
        f"until {positives} positives": [(positives, int(n), p) for n, p in zip(sizes, until, strict=True)],
        f"{fixed:,} documents": [(int(r), fixed, hypergeom.pmf(r, population, relevant, fixed)) for r in counts],
    }
    print(f"{relevant} of {population:,} documents are relevant; recall reaches 80% at rank {ranks[enough - 1]:,}.")
    for design, samples in designs.items():
        past = {}
        for rule in ("qbcb", "qbcb-finite"):
            # The chance of stopping at each relevant document. A sample that can never stop reads everything.
            stops, never = np.zeros(relevant), 0.0
            for r, n, chance in (sample for sample in samples if sample[2] > 1e-10):
                if j := required_for(r, Terms(rule), sample_size=n, population_size=population):
                    stops += chance * nhypergeom.pmf(counts[1:] - j, relevant, relevant - r, j)
                else:
                    never += chance
            past[rule] = stops @ ranks + never * population - ranks[enough - 1]
            print(f"{design}, {rule}: {past[rule]:.0f} read past the target, {stops[: enough - 1].sum():.2%} missed")
        print(f"{design}: qbcb-finite cuts that reading by {1 - past['qbcb-finite'] / past['qbcb']:.1%}")


def time_plans() -> None:
    finite = Terms("qbcb-finite")
    for terms, positives, size in [
        (finite, 30, 3000),
        (finite, 10_000, 120_000),
        (finite, 100_000, 1_100_000),
        (Terms(target=Decimal("0." + "8123456789" * 3)), 100_000, 1_100_000),
    ]:
        start = time.process_time()
        plan(positives, terms, sample_size=size, population_size=10_000_000)
        seconds = time.process_time() - start
        print(f"{terms.rule} at {terms.target}, {positives:,} positives in {size:,} of 10^7: {seconds:.2f} s")


if __name__ == "__main__":
    compare(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 129)
    time_plans()
