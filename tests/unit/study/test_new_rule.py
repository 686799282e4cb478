"""A copy of the package gains a live rule and one for study only, and every file command must then take them."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stopcert

# QBCB with three positives more, so none of QBCB's efficient sizes suits it.
TOY = """
from dataclasses import replace
from itertools import count

from stopcert.core.rules.qbcb import qbcb_required
from stopcert.core.rules.rule import Rule


def _required(look):
    usual = qbcb_required(look.positives, look.target, look.confidence)
    return usual + 3 if usual and usual + 3 <= look.positives else None


RULE = Rule(
    title="The toy rule",
    certifies=True,
    required=_required,
    positives_needed=lambda look: next(n for n in count(look.positives + 1) if _required(replace(look, positives=n))),
    also_assumes="that toys are fair",
)
"""
# Every second document of the first 300 is relevant.
LABELS = {f"d{number}": int(number % 2 == 0 and number < 300) for number in range(600)}


def write_rows(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def append_line(path, line):
    path.write_text(f"{path.read_text('utf-8')}{line}\n", encoding="utf-8")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    package = shutil.copytree(Path(stopcert.__file__).parent, folder / "stopcert")
    (package / "core/rules/toy.py").write_text(TOY, encoding="utf-8")
    table = package / "core/rules/__init__.py"
    listed = 'from stopcert.core.rules import toy\nRULES = {\n    "toy": toy.RULE,'
    table.write_text(table.read_text("utf-8").replace("RULES = {", listed), encoding="utf-8")
    append_line(package / "study/rules.py", 'STUDY_RULES["two"] = Repeated(lambda trial: 2)')
    write_rows(folder / "review.csv", [("document_id", "relevant"), *LABELS.items()])
    write_rows(folder / "population.csv", [("document_id",), *zip(LABELS)])
    return folder


@pytest.fixture
def run(folder):
    def run(argv):
        command, environment = [sys.executable, "-m", "stopcert", *argv.split()], {"PYTHONPATH": str(folder)}
        done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_a_new_rule_is_planned(run):
    assert "Find 43 of the 44 positives to certify" in run("plan --rule toy --positives 44")
    assert "37 positives would do" in run("plan --rule toy --positives 30")
    assert "at most 2 of them are relevant" in run("plan --rule two --sample-size 100")


def test_the_cheapest_size_is_found_for_a_new_rule(run):
    plan = json.loads(run("plan --rule toy --past-review review.csv --json"))
    assert (plan["positives"], plan["required"], plan["certifies"]) == (37, 37, True)
    assert not any("study only" in warning for warning in plan["warnings"])


def test_new_rules_are_simulated_and_plotted_with_all_the_others(run, folder):
    out = run("simulate review.csv --rule all --positives 44 --replications 50 --plots plots --plot-format svg --json")
    results = {result["rule"]: result for result in json.loads(out)["results"]}
    assert (results["qbcb"]["required"], results["toy"]["required"], results["toy"]["certifies"]) == (40, 43, True)
    assert results["two"]["mean_recall"] < results["rpet-zero"]["mean_recall"]
    assert ">toy<" in (folder / "plots/recall.svg").read_text("utf-8")


def test_a_new_rule_is_sealed_certified_verified_and_reported(run, folder):
    seed = "--seed a-seed-that-is-long-enough-to-keep"
    run(f"sample population.csv --size 240 --rule toy --out sheet.csv {seed}")
    with (folder / "sheet.csv").open(encoding="utf-8-sig", newline="") as file:
        coded = {row["document_id"]: LABELS[row["document_id"]] for row in csv.DictReader(file)}
    write_rows(folder / "coded.csv", [("document_id", "relevant"), *coded.items()])
    files = "--decisions review.csv --sample coded.csv --protocol sheet.protocol.json"
    run(f"check {files} --evidence evidence.json {seed}")
    stop = json.loads(run("verify evidence.json --population population.csv --json"))["stop"]
    usual = json.loads(run(f"plan --positives {sum(coded.values())} --json"))["required"]
    assert stop["type"] == "stopcert.stop-certified.v1"
    assert (stop["data"]["rule"], stop["data"]["required"]) == ("toy", usual + 3)
    assert "It also assumes that toys are fair" in stop["data"]["claim"]
    run("report evidence.json --out report.html")
    assert "The toy rule" in (folder / "report.html").read_text("utf-8")
