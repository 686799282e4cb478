"""`stopcert check` on a million decisions in each format: the whole command, from start to exit."""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from benchmarks.figures import Figure

ROWS = 1_000_000

# The id, whether it is relevant, and the second at which it was reviewed.
Decided = tuple[str, bool, int]


def _review(size: int) -> Iterator[Decided]:
    chance = random.Random(1).random
    for rank in range(size):
        yield f"ACME-{rank * 7919 % size:08}", chance() < 0.2 * (1 - rank / size) ** 3, rank


def _code(relevant: bool) -> str:
    return "Responsive" if relevant else "Not Responsive"


def _us_time(second: int) -> str:
    hour = second // 3600 % 24
    clock = f"{hour % 12 or 12}:{second // 60 % 60:02}:{second % 60:02} {'AM' if hour < 12 else 'PM'}"
    return f"1/{13 + second // 86_400}/2025 {clock}"


def _text(header: str, line: Callable[[str, bool, int], str], encoding: str = "utf-8") -> Callable[..., None]:
    def write(path: Path, rows: Iterable[Decided]) -> None:
        with path.open("w", encoding=encoding) as file:
            file.writelines(chain([header], (line(*row) for row in rows)))

    return write


def _workbook(path: Path, rows: Iterable[Decided]) -> None:
    """Writes a workbook as Excel does, with shared strings. A library would take half a minute for this many rows."""
    import xlsxwriter

    with xlsxwriter.Workbook(shell := path.with_suffix(".shell")) as book:
        book.add_worksheet().write_row(0, 0, ["Control Number", "Responsive"])
    strings = ["Control Number", "Responsive", "Not Responsive"]
    cells = [(0, 1)]
    for document_id, relevant, _ in rows:
        cells.append((len(strings), 2 - relevant))
        strings.append(document_id)
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    sheet = "".join(
        f'<row r="{row}"><c r="A{row}" t="s"><v>{a}</v></c><c r="B{row}" t="s"><v>{b}</v></c></row>'
        for row, (a, b) in enumerate(cells, start=1)
    )
    parts = {
        "xl/sharedStrings.xml": f"<sst {space}>{''.join(f'<si><t>{each}</t></si>' for each in strings)}</sst>",
        "xl/worksheets/sheet1.xml": f'<worksheet {space}><dimension ref="A1:B{len(cells)}"/>'
        f"<sheetData>{sheet}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(shell) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
        for name in source.namelist():
            out.writestr(name, parts.get(name) or source.read(name))


_PLAIN = _text("document_id,relevant\n", lambda name, relevant, _: f"{name},{relevant:d}\n")
FORMATS = {
    "CSV": _PLAIN,
    "CSV with times and quoted titles": _text(
        "Control Number,Responsive,Date Reviewed,Title\n",
        lambda name, relevant, second: f'{name},{_code(relevant)},{_us_time(second)},"Re: lunch, and item {second}"\n',
    ),
    "DAT in UTF-16": _text(
        "þBegBatesþ\x14þResponsiveþ\x14þCustodianþ\n",
        lambda name, relevant, _: f"þ{name}þ\x14þ{_code(relevant)}þ\x14þA custodianþ\n",
        "utf-16",
    ),
    "JSON Lines": _text(
        "", lambda name, relevant, _: f'{{"document_id": "{name}", "relevant": {str(relevant).lower()}}}\n'
    ),
    "XLSX": _workbook,
    "RIS": _text(
        "",
        lambda name, relevant, _: (
            f"TY  - JOUR\nID  - {name}\nN1  - ASReview_{'' if relevant else 'ir'}relevant\nER  - \n"
        ),
    ),
}


def _check(folder: Path, size: int, *flags: str) -> tuple[float, float, float]:
    """Runs `check`, and returns its wall and CPU seconds and its peak megabytes."""
    argv = [sys.executable, "-m", "stopcert", "check", "--sample", "sample.csv", "--decisions", "review", *flags]
    start = time.perf_counter()
    with subprocess.Popen(argv, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or f"Documents:  {size:,} reviewed" not in said:
        raise RuntimeError(f"check gave the wrong answer: {said}")
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def _write(name: str, folder: str, size: int) -> None:
    FORMATS[name](Path(folder, "review"), _review(size))
    if name == "CSV":
        _PLAIN(Path(folder, "sample.csv"), random.Random(2).sample(list(_review(size)), min(size, 2000)))


def figures(scale: float, repeat: int) -> list[Figure]:
    size, found = int(ROWS * scale), []
    with tempfile.TemporaryDirectory() as folder:
        for name in FORMATS:
            # In a process of its own, since a child's peak memory starts from its parent's.
            script = f"from benchmarks.files import _write; _write({name!r}, {folder!r}, {size})"
            subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=True)
            runs = {name: ()} | ({"CSV, with --population": ("--population", "review")} if name == "CSV" else {})
            for label, flags in runs.items():
                measured = [_check(Path(folder), size, *flags) for _ in range(repeat)]
                wall, cpu, megabytes = map(statistics.median, zip(*measured, strict=True))
                title = f"check on {size:,} rows of {label}"
                found.append(Figure(f"{title}: wall time", wall, "s", at_most=6, detail=f"{cpu:.1f} s of CPU"))
                found.append(Figure(f"{title}: peak memory", megabytes, "MB", at_most=500))
    return found
