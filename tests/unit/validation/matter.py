"""A finished review of 6,000 documents with a known truth, and an expert who codes its sheets."""

import csv
import json
import shlex
from pathlib import Path

from tests.unit.evidence.cases import run

IDS = [f"D{number * 2477 % 6000:04}" for number in range(6000)]
STRATA = {"coded_relevant": IDS[:400], "coded_not_relevant": IDS[400:1000], "unreviewed": IDS[1000:]}
RELEVANT = {*IDS[:380], *IDS[400:406], *IDS[1000:1020]}
DRAW = "validate draw --population population.csv --decisions review.csv --validation v.json"
SMALL = f"{DRAW} --sizes 100,200,2000"
CHECK = "validate check --validation v.json --sample coded.csv"


def stopcert(line):
    return run(*shlex.split(line))


def write(name, header, rows):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def read(name):
    with Path(name).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def export(reviewed=IDS[:1000], found=frozenset(IDS[:400])):
    write("population.csv", "document_id,title", [(each, f"About {each}") for each in sorted(IDS)])
    write("review.csv", "document_id,relevant", [(each, int(each in found)) for each in reviewed])


def code(sheet="sheet.csv", relevant=RELEVANT):
    rows = [row | {"relevant": "Yes" if row["document_id"] in relevant else "No"} for row in read(sheet)]
    write("coded.csv", ",".join(rows[0]), [row.values() for row in rows])
    return [row["document_id"] for row in rows]


def drawn_and_coded(flags="--seed theirs", sheet="sheet.csv"):
    drew = stopcert(f"{SMALL} --out {sheet} {flags}")
    assert drew.status == 0, drew.err
    return code(sheet)


def stored(name="v.json"):
    return json.loads(Path(name).read_text("utf-8"))
