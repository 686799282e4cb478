"""Shows the figures: as text, as JSON, and as tables in the docs."""

import json
import os
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import psutil

from benchmarks.figures import Figure
from stopcert.local.setup import listed_jars

FIGURES = Path(__file__).parent / "README.md"
SIZING = Path(__file__).parent.parent / "docs/engineers/sizing.md"

Results = Mapping[str, list[Figure]]


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(FileNotFoundError, IndexError):
        processor = re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[0]
    kafka = next(jar.maven_path.split("/")[-2] for jar in listed_jars() if jar.name.startswith("kafka-clients"))
    return (
        f"{os.cpu_count()} cores ({processor}), {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, Kafka {kafka}"
    )


def as_text(figure: Figure) -> str:
    name, value, target, detail = figure.cells()
    return f"{name:<68} {value:>19}  {'; '.join(filter(None, (target, detail)))}".rstrip()


def as_json(results: Results, scale: float) -> str:
    figures = [{"scenario": name, **asdict(each), "met": each.met} for name in results for each in results[name]]
    return json.dumps({"machine": machine(), "scale": scale, "figures": figures}, indent=2)


def write_page(results: Results, minutes: float) -> None:
    figures = [
        f"One run of {minutes:.0f} minutes, on {machine()}. The broker and the harness share those cores.",
        "",
        "| scenario | figure | measured | target | detail |",
        "|---|---|---:|---|---|",
        *(
            _row("" if place else f"`{name}`", *figure.cells())
            for name in results
            if name != "sizing"
            for place, figure in enumerate(results[name])
        ),
    ]
    sizing = ["| for a billion documents | | measured |", "|---|---:|---|"]
    sizing += [_row(name, value, detail) for name, value, _, detail in map(Figure.cells, results["sizing"])]
    FIGURES.write_text(_fill(FIGURES.read_text(), "figures", figures))
    SIZING.write_text(_fill(SIZING.read_text(), "sizing", sizing))


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _fill(page: str, marker: str, lines: list[str]) -> str:
    begin, end = f"<!-- {marker} -->", f"<!-- end of {marker} -->"
    return "\n".join([page[: page.index(begin)] + begin, "", *lines, "", page[page.index(end) :]])
