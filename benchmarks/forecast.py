"""Measures how often the forecast of the reading that is left holds: python -m benchmarks.forecast [REVIEW.csv ...]"""

import csv
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stopcert.core.forecast import Forecast, forecast
from stopcert.core.matter import curve_of
from stopcert.study.curves import typical

Ranks = NDArray[np.int64]
_DOCUMENTS, _RELEVANT = 100_000, 3_000
# The positives of a sample, and how many of them certify 80% recall at 95% confidence.
SAMPLES = ((14, 14), (30, 28), (100, 87))
# The share of the documents that is read at each level of recall.
_SHAPES: dict[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "random order": lambda recall: recall,
    "near-perfect ranking": lambda recall: 0.04 * recall,
    "exponential decay": lambda recall: -0.06 * np.log1p(-recall),
    "heavy tail": lambda recall: 0.02 * recall / (1.02 - recall),
    "slow start": lambda recall: np.interp(recall, [0, 0.05, 0.7, 0.95, 1], [0, 0.05, 0.12, 0.3, 1]),
    "a quarter found late": lambda recall: np.interp(recall, [0, 0.75, 1], [0, 0.05, 1]),
}


def synthetic() -> Iterator[tuple[str, int, Ranks]]:
    yield "normal scores", _DOCUMENTS, typical(_DOCUMENTS, _RELEVANT).ranks()
    recalls = (np.arange(_RELEVANT) + 0.5) / _RELEVANT
    for name, share_read in _SHAPES.items():
        yield name, _DOCUMENTS, np.ceil(_DOCUMENTS * share_read(recalls)).astype(np.int64)


def real(path: Path) -> tuple[str, int, Ranks]:
    with path.open(newline="") as file:
        relevant = [row["relevant"] == "1" for row in csv.DictReader(file)]
    return path.stem, len(relevant), np.flatnonzero(relevant) + 1


def trials(ranks: Ranks, population: int | None, positives: int, required: int, count: int) -> NDArray[np.int64]:
    """Returns (fewest, truth, most, by_chance) for `count` samples, each looked at once.

    The moment is drawn without regard to the sample, as a manager's is: when the review has met a random share of all
    relevant documents. A look that gets no forecast is not counted.
    """
    chance, rows = np.random.default_rng(positives), list[tuple[int, int, int, int]]()
    while len(rows) < count:
        sample, now = np.sort(chance.choice(ranks, positives, replace=False)), int(chance.choice(ranks))
        finds = sample[sample <= now].tolist()
        said = forecast(
            positives=positives,
            required=required,
            found=len(finds),
            reviewed=now,
            curve=curve_of(finds, positives),
            population=population,
        )
        if isinstance(said, Forecast) and said.most:
            rows.append((said.fewest, sample[required - 1] - now, said.most, said.by_chance or said.most))
    return np.array(rows)


def main() -> None:
    print("review | population known | held | later | held up to by_chance | median ratio of ends | held, by sample")
    for name, documents, ranks in [*(real(Path(each)) for each in sys.argv[1:]), *synthetic()]:
        for population in (documents, None):
            runs = [trials(ranks, population, *each, 200).T for each in SAMPLES if 2 * each[0] <= len(ranks)]
            if runs:
                fewest, truth, most, by_chance = np.hstack(runs)
                held = np.mean((fewest <= truth) & (truth <= most))
                each = " ".join(f"{np.mean((low <= true) & (true <= high)):.0%}" for low, true, high, _ in runs)
                late, ratio = np.mean(truth > most), np.median(most / fewest)
                wide = np.mean((fewest <= truth) & (truth <= by_chance))
                print(f"{name} | {bool(population)} | {held:.0%} | {late:.0%} | {wide:.0%} | {ratio:.1f} | {each}")


if __name__ == "__main__":
    main()
