"""The wall time of `stopcert plan` and `stopcert simulate`, each as a whole command with its imports."""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import Figure
from stopcert.study.rules import STUDY_RULES

_DOCUMENTS = 10_000


def figures(scale: float = 1.0) -> list[Figure]:
    """`scale` sets how often each command is run. The sizes are those of the targets, so they stay."""
    runs = max(round(5 * scale), 1)
    with tempfile.TemporaryDirectory() as folder:
        review, chance = Path(folder, "review.csv"), random.Random(0)
        rows = (f"d{rank},{int(chance.random() < 0.5 * 0.998**rank + 0.005)}\n" for rank in range(_DOCUMENTS))
        review.write_text("document_id,relevant\n" + "".join(rows))
        # As after `pip install`, the bytecode is compiled already: by the first run, which is not counted.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        plan = ["plan", "--positives", "10000"]
        simulate = ["simulate", str(review), "--replications", "10000", "--positives", "129", "--json"]
        commands = [
            ("plan at 10,000 positives", plan, 1),
            (
                "the same with costs, of 10 million documents",
                [*plan, "--population-size=10000000", "--prevalence=3%"],
                1,
            ),
            ("simulate, 10,000 samples of 129 positives on 10,000 documents", simulate, 2),
            ("the same under all ten rules", [*simulate, "--rule", ",".join(STUDY_RULES)], 2),
            ("simulate, 1,000 audits of those documents", ["simulate", str(review), "--rule", "audit", "--json"], 10),
        ]
        found = []
        for name, arguments, target in commands:
            times = [_seconds(arguments, environment) for _ in range(runs + 1)][1:]
            found.append(Figure(name, statistics.median(times), "s", at_most=target, detail=f"median of {runs}"))
    return found


def _seconds(arguments: list[str], environment: dict[str, str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "stopcert", *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start
