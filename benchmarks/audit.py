"""`stopcert audit` on a million documents, and the audit's core on ten million, as the service would call it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from decimal import Decimal
from itertools import islice
from pathlib import Path

from benchmarks.answers import BenchmarkError
from benchmarks.figures import Figure
from benchmarks.files import FORMATS, ROWS, _review

_FILES = ["--population", "population.csv", "--audit", "audit.json", "--json", "--decisions", "review.csv"]
_REVIEWED = 0.6
_DRAWS = 2_000


def _write(folder: str, size: int) -> None:
    Path(folder, "population.csv").write_text("Control Number\n" + "".join(f"{row[0]}\n" for row in _review(size)))
    FORMATS["CSV with times and quoted titles"](
        Path(folder, "review.csv"), islice(_review(size), int(size * _REVIEWED))
    )


def _core(size: int) -> None:
    """Prints the CPU seconds of a load, a draw and a bound."""
    import numpy as np

    from stopcert.core.audit.loads import Listing
    from stopcert.core.audit.state import Audit
    from stopcert.core.entries import Packed
    from stopcert.core.index.documents import Documents
    from stopcert.core.index.texts import Texts

    rows, pieces, documents, audit = _review(size), [], Documents(), Audit()
    while piece := list(islice(rows, 10_000)):
        pieces.append(ids := Texts.of([row[0] for row in piece]))
        if piece[0][2] < size * _REVIEWED:
            codes, zeros = np.array([1 + row[1] for row in piece], np.int8), np.zeros(len(ids), np.int64)
            documents.apply(documents.number(ids), Packed("", ids, codes, zeros, zeros, zeros), slice(None))
    confidence, clock = Decimal("0.95"), [time.process_time()]
    for step in (
        lambda: audit.add_load(documents, Listing.of(Texts.joined(pieces))),
        lambda: audit.draw(audit.frame(documents), "seed", _DRAWS, confidence),
        lambda: audit.bound(documents, confidence),
    ):
        step()
        clock.append(time.process_time())
    print(json.dumps(np.diff(clock).tolist()))


def _apart(call: str) -> str:
    """Makes a call in a process of its own, since a child's peak memory starts from its parent's."""
    script = f"from benchmarks.audit import _core, _write; {call}"
    return subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1], text=True)


def _timed(folder: str, title: str, words: list[str], wanted: dict[str, object]) -> list[Figure]:
    argv, start = [sys.executable, "-m", "stopcert", "audit", *words], time.perf_counter()
    with subprocess.Popen(argv, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        said = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    if not any(line[:1] == "{" and wanted.items() <= json.loads(line).items() for line in said.splitlines()):
        raise BenchmarkError(f"{title} gave the wrong answer: {said[-1000:]}")
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return [
        Figure(f"{title}: wall time", wall, "s", at_most=10, detail=f"{cpu:.1f} s of CPU"),
        Figure(f"{title}: peak memory", megabytes, "MB", at_most=600),
    ]


def figures(scale: float) -> list[Figure]:
    size, found = int(ROWS * scale), []
    left, on = size - int(size * _REVIEWED), f"on {size:,} documents"
    with tempfile.TemporaryDirectory() as folder:
        _apart(f"_write({folder!r}, {size})")
        first = ["draw", *_FILES, "--size", str(_DRAWS), "--out", "1.csv"]
        found += _timed(folder, f"audit draw {on}, first round", first, {"frame_size": left})
        sheet = Path(folder, "1.csv")
        sheet.write_text(sheet.read_text().replace(",,", ",No,"))
        second = ["draw", *_FILES, "1.csv", "--out", "2.csv"]
        found += _timed(folder, f"audit draw {on}, second round", second, {"frame_size": left - _DRAWS})
        for title, flags in (("", []), (", with --evidence", ["--evidence", "evidence.json"])):
            found += _timed(
                folder, f"audit check {on}{title}", ["check", *_FILES, "1.csv", *flags], {"counted": _DRAWS}
            )
    load, draw, bound = json.loads(_apart(f"_core({10 * size})"))
    on = f"on {10 * size:,} documents in memory: CPU time"
    return [
        *found,
        Figure(f"an audit's load {on}", load, "s"),
        Figure(f"an audit's draw {on}", draw, "s", at_most=2),
        Figure(f"an audit's bound {on}", bound, "s", at_most=1),
    ]
