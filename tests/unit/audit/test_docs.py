"""The audit's walk-through and its recipe, run as they are written."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

from stopcert.core.entries import CLEARED, NOT_RELEVANT
from tests.unit.audit.reviews import Audited
from tests.unit.evidence.test_docs import ROOT, blocks

EXAMPLE = ROOT / "docs/examples/audit"


def test_the_walk_through_runs_and_prints_what_it_shows(folder, monkeypatch):
    shutil.copytree(EXAMPLE, "docs/examples/audit")
    printed = ""
    for kind, text in blocks("managers/audit.md"):
        if kind == "toml":
            assert Path("stopcert.toml").read_text() == text
        elif kind == "text":
            assert [line for line in text.splitlines() if " ".join(line.split()) not in printed] == []
        for line in text.splitlines() if kind == "sh" else ():
            program, _, words = line.partition(" ")
            if program == "stopcert":
                ran = folder.run(words)
                assert (ran.status, "Warning" in ran.said + ran.out) == (int("NOT YET" in ran.out), False), ran
                printed = " ".join(ran.out.split())
            elif program == "cd":
                monkeypatch.chdir(words)
            elif line != "pipx install .":
                subprocess.run(line.split(), check=True)
    assert "Certificate of recall" in Path("report.html").read_text()


def test_an_asreview_user_takes_the_same_steps(folder):
    records = [(f"10.1000/{each}", f"On {each}", folder.codes.get(each)) for each in folder.ids]
    folder.write("imported.csv", [("doi", "title"), *(record[:2] for record in records)])
    labels = {"Yes": ("1", "2026-01-05 10:00:00"), None: ("", ""), "No": ("0", "2026-01-05 11:00:00")}
    rows = [
        (at, *record[:2], *labels[code]) for code in labels for at, record in enumerate(records) if record[2] == code
    ]
    folder.write("export.csv", [("", "doi", "title", "asreview_label", "asreview_time"), *rows])
    settings = (EXAMPLE / "stopcert.toml").read_text().replace("articles", "imported", 1).replace("articles", "export")
    Path("stopcert.toml").write_text(settings)
    assert folder.run("audit draw --out round-1.csv --size 160").status == 0
    Path("round-1.csv").write_text(Path("round-1.csv").read_text().replace(",,", ",No,"))
    assert folder.run("audit check --json")["state", "found", "counted"] == ("certified", 40, 160)


def test_the_example_files_are_what_their_script_makes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE / "make.py"), run_name="__main__")
    made = {path.name: path.read_bytes() for path in tmp_path.rglob("*.csv")}
    assert made == {path.name: path.read_bytes() for path in EXAMPLE.rglob("*.csv")}


def test_the_recipe_repeats_each_round_without_stopcert():
    review, asked = Audited(), []
    review.load([*(f"d{number}" for number in range(99)), "Åsa-文書", "\U0001f600", "\uffff"])
    review.code(["d3", "d40"], NOT_RELEVANT)
    for number, load in enumerate([None, 2, None], 1):
        review.draw(9, load, f"sécret {number}")
        asked.append([[each[::-1] for each in review.loads], review.rounds[-1][0], number, f"sécret {number}", 9])
        review.load([f"{number}-{each}" for each in range(20)])
        review.code(["d3"], CLEARED)
    [recipe] = [text for kind, text in blocks("reference/audit.md") if kind == "python"]
    script = f"{recipe}\nimport json, sys\nprint(json.dumps([draw(*each) for each in json.load(sys.stdin)]))"
    printed = subprocess.check_output([sys.executable, "-IS", "-c", script], input=json.dumps(asked), text=True)
    rounds = zip(review.audit.rounds, review.rounds, strict=True)
    assert json.loads(printed) == [[each.frame_digest, drawn] for each, (_, drawn) in rounds]


def test_the_settings_in_the_docs_are_valid(folder):
    [example] = [text for kind, text in blocks("reference/commands.md") if kind == "toml"]
    Path("stopcert.toml").write_text(example)
    folder.write("export.csv", [("document_id", "relevant"), (folder.ids[0], "Hot"), (folder.ids[1], "No")])
    assert folder.run("audit check --json")["found", "target"] == (1, 0.9)
