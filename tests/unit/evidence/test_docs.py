"""The walk-through and the recipe, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from stopcert.files.coding import read_sample
from stopcert.files.population import read_population
from stopcert.files.read_options import ReadOptions
from tests.unit.evidence.cases import POPULATION, drawn, listed

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "docs/examples/gold-sample"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.MULTILINE | re.DOTALL)


def test_the_walk_through_runs_and_prints_what_it_shows(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / EXAMPLE.relative_to(ROOT))
    (_, install), *steps = blocks("managers/gold-sample.md")
    # The copy under test stands in for the one that pipx would fetch the libraries for.
    assert install.startswith("pipx install .\n")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def shell(script, folder):
        done = subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | path, capture_output=True, text=True)
        assert (done.returncode, "Warning" in done.stdout + done.stderr) == (0, False), done
        return done.stdout

    folder, printed = Path(shell(install.partition("\n")[2] + "pwd", tmp_path).strip()), ""
    for kind, text in steps:
        if kind == "sh":
            printed = " ".join(shell(text, folder).split())
        elif kind == "toml":
            (folder / "stopcert.toml").write_text(text)
        else:
            assert [line for line in text.splitlines() if " ".join(line.split()) not in printed] == []
    assert read_population(folder / "sheet.xlsx", ReadOptions()) == list(
        read_sample(folder / "coded.csv", ReadOptions())
    )
    assert "Certificate of recall" in (folder / "report.html").read_text()


def test_the_recipe_is_ten_lines_and_redraws_the_sample_without_stopcert(tmp_path):
    [recipe] = [text for kind, text in blocks("experts/evidence.md") if kind == "python"]
    assert len(recipe.splitlines()) <= 10
    (tmp_path / "redraw.py").write_text(recipe)
    ids = [*POPULATION, "Åsa-文書"]
    argv = [sys.executable, "-IS", "-Xutf8", "redraw.py", listed(tmp_path, ids), "sécret", str(len(ids))]
    assert subprocess.check_output(argv, cwd=tmp_path).decode().splitlines() == drawn(len(ids), "sécret", ids)


def test_the_example_files_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, EXAMPLE / "make.py"], cwd=tmp_path, check=True)
    made = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert made == {path.name: path.read_bytes() for path in EXAMPLE.iterdir() if path.suffix in (".csv", ".txt")}
