import csv
import json
import logging
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from stopcert.cli.main import main

FILES = "--population population.csv --audit audit.json"


@dataclass
class Ran:
    status: int
    out: str
    said: str

    def __getitem__(self, names):
        facts = json.loads(self.out)
        return facts[names] if isinstance(names, str) else tuple(facts[name] for name in names)


class Folder:
    """A review of 400 documents in the test's folder. The first 100 are coded, 40 of them relevant."""

    def __init__(self, capsys, caplog):
        self.capsys, self.caplog = capsys, caplog
        self.ids = [f"DOC-{number * 37 % 400:03}" for number in range(400)]
        self.codes = {each: "Yes" if at % 5 < 2 else "No" for at, each in enumerate(self.ids[:100])}
        self.list(self.ids)
        self.code({})

    def write(self, name, rows):
        with open(name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)

    def rows(self, name):
        return list(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))

    def list(self, ids):
        self.write("population.csv", [("document_id", "title"), *((each, f"On {each}") for each in ids)])

    def code(self, codes):
        self.codes |= codes
        self.write("review.csv", [("document_id", "relevant"), *self.codes.items()])

    def run(self, words):
        self.caplog.clear()
        status = main(shlex.split(words))
        out, err = self.capsys.readouterr()
        return Ran(status, out, "\n".join([*self.caplog.messages, err]))

    def draw(self, flags="", decisions="review.csv"):
        return self.run(f"audit draw {FILES} --decisions {decisions} --json {flags}")

    def check(self, flags="", decisions="review.csv"):
        return self.run(f"audit check {FILES} --decisions {decisions} --json {flags}")

    def round(self, size, seed, hits=0, flags=""):
        """Draws a round and codes it, with the first `hits` relevant."""
        drawn = self.draw(f"--size {size} --seed {seed} --out {seed}.csv {flags}")["ids"]
        self.code({each: "Yes" if at < hits else "No" for at, each in enumerate(drawn)})
        return drawn


@pytest.fixture
def folder(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "stopcert")
    return Folder(capsys, caplog)
