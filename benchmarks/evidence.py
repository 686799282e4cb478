"""Evidence of a million decisions, and how often the leak warning sounds on synthetic reviews."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from stopcert.core.terms import Terms, required_for
from stopcert.evidence.verify.cautions import FALSE_ALARM, timing

POPULATION, RELEVANT, SAMPLE = 4000, 400, 400


def warning_rate(runs: int, *, read_on: float, until_positives: bool = False, pull: float = 1) -> float:
    """The share of reviews that are warned of.

    The review goes on past its stop by `read_on` times as much, and misses late relevant documents more often than
    early ones. It reaches the positives `pull` times as fast as it would if it were blind.
    """
    chance, warned = np.random.default_rng(0), 0
    required = {r: required_for(r, Terms()) for r in range(100)}
    relevant = np.arange(POPULATION) < RELEVANT
    for _ in range(runs):
        tickets = chance.permutation(POPULATION)
        size = int(np.sort(tickets[relevant])[29]) + 1 if until_positives else SAMPLE
        sampled = tickets < size
        positive = sampled & relevant
        order = np.argsort(chance.exponential(np.where(relevant, 1, 8)) / np.where(positive, pull, 1))
        finds = np.flatnonzero(positive[order])
        stop = finds[(required[len(finds)] or len(finds)) - 1] + 1
        read = order[: int(stop * (1 + read_on))]
        agrees = chance.random(len(read)) < 0.98 - 0.2 * np.arange(len(read)) / POPULATION
        warned += timing(sampled[read][relevant[read] == agrees].tolist(), True, size, POPULATION).looks_leaked
    return warned / runs


def cost(folder: str, *argv: str) -> tuple[float, float]:
    """Seconds of CPU and peak megabytes of one command."""
    process = subprocess.Popen(
        [sys.executable, "-m", "stopcert", *argv], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"stopcert {' '.join(argv)} ended with status {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def commands(documents: int) -> list[Figure]:
    def code(document_id: str) -> int:
        return int(document_id.endswith("7"))

    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "review.csv").open("w") as file:
            file.write("document_id,relevant\n")
            file.writelines(f"{(each := f'ACME-{number:08}')},{code(each)}\n" for number in range(documents))
        cost(folder, "keygen")
        costs = {"sample": cost(folder, "sample", "review.csv", "--size", "1000", "--out", "s.csv")}
        drawn = [line.partition(",")[0] for line in Path(folder, "s.csv").read_text().splitlines()[1:]]
        Path(folder, "s.csv").write_text("document_id,relevant\n" + "".join(f"{each},{code(each)}\n" for each in drawn))
        check = "check --sample s.csv --decisions review.csv --protocol s.protocol.json --seed-file s.seed.txt"
        for name, command in {
            "check --evidence, signed": f"{check} --evidence e.json --sign stopcert.key",
            "verify, with the key and the population": "verify e.json --key stopcert.pub --population review.csv",
        }.items():
            costs[name] = cost(folder, *command.split())
        size = Path(folder, "e.json").stat().st_size / 1e6
    return [
        *(
            Figure(f"{name}: CPU time", seconds, "s", detail=f"{documents:,} documents; peak {peak:,.0f} MB")
            for name, (seconds, peak) in costs.items()
        ),
        Figure("signed evidence file", size, "MB", detail=f"{documents:,} decisions"),
    ]


def figures(scale: float = 1.0) -> list[Figure]:
    runs = max(100, int(5000 * scale))
    blind = max(warning_rate(runs, read_on=on, until_positives=until) for on in (0, 0.1, 10) for until in (False, True))
    power = [
        Figure(
            f"leak warnings, positives reached {pull}x as fast",
            100 * warning_rate(runs // 5, read_on=0, pull=pull),
            "%",
            detail="the review ends at its stop",
        )
        for pull in (2, 4)
    ]
    return [
        *commands(max(2000, int(1_000_000 * scale))),
        Figure(
            "leak warnings, blind review",
            100 * blind,
            "%",
            at_most=100 * FALSE_ALARM,
            detail=f"worst of 6 designs, {runs:,} reviews each",
        ),
        *power,
    ]
