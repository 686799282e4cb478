"""A matter's flags, kept in its folder."""

import shutil
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "docs/examples/gold-sample"
SETTINGS = """
population = "population.csv"
decisions = ["review.csv", "round-*.csv"]
audit = "audit.json"
evidence = "evidence.json"
target = "70%"
matter = "acme"
bootstrap = "127.0.0.1:1"
"""


def test_the_audit_its_evidence_and_its_report_need_no_flag_of_the_folders_file(folder):
    Path("stopcert.toml").write_text(SETTINGS)
    assert folder.run("audit draw --size 100 --out round-1.csv").status == 0
    Path("round-1.csv").write_text(Path("round-1.csv").read_text().replace(",,", ",No,"))
    ran = folder.run("audit check --json")
    assert (ran.status, *ran["target", "matter_id", "counted"]) == (0, 0.7, "acme", 100)
    assert "Taking settings from stopcert.toml" in ran.said
    assert "population" in [each["check"] for each in folder.run("verify --json")["proved"]]
    assert folder.run("report --out report.html").status == 0
    assert folder.run("audit check --json --target 99% --decisions review.csv")["target", "counted"] == (0.99, 0)
    assert folder.run("verify absent.json").status == 2


def test_a_named_file_replaces_the_folders_and_its_paths_start_from_it(folder, monkeypatch):
    Path("acme.toml").write_text(SETTINGS)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path("stopcert.toml").write_text("not toml")
    assert folder.run("audit check --json --settings ../acme.toml")["found"] == 40
    assert "stopcert.toml is not valid TOML" in folder.run("audit check").said
    assert [folder.run(words).status for words in ("topics", "topics --settings ../acme.toml")] == [0, 0]


@pytest.mark.parametrize("line", ['seed = "known"', 'seed-file = "seed.txt"', ""])
def test_an_audits_seed_never_comes_from_the_file_or_a_variable(folder, monkeypatch, line):
    Path("seed.txt").write_text("known")
    Path("stopcert.toml").write_text(f"{SETTINGS}{line}\nsize = 7")
    monkeypatch.setenv("STOPCERT_SEED", "known")
    ran = folder.run("audit draw --out round-1.csv --json")
    assert (ran["seed"] == "known", ran["size"] == 7) == (False, False)
    assert not line or f"{line.split()[0]} is left out" in ran.said


def test_a_gold_samples_evidence_takes_no_flag(folder):
    shutil.copytree(EXAMPLE, ".", dirs_exist_ok=True)
    folder.run("sample population.csv --size 160 --seed-file seed.txt --out sheet.csv")
    folder.run("keygen --out acme.key")
    names = {"sample": "coded.csv", "decisions": "decisions.csv", "population": "population.csv", "key": "acme.pub"}
    names |= {"protocol": "sheet.protocol.json", "seed-file": "seed.txt", "evidence": "e.json", "sign": "acme.key"}
    Path("stopcert.toml").write_text("".join(f'{key} = "{value}"\n' for key, value in names.items()))
    assert folder.run("check").status == 0
    assert folder.run(f"check --seed {Path('seed.txt').read_text()}").status == 0
    assert "unchanged since it was signed" in folder.run("verify").out
    assert folder.run("sample --size 160 --out again.csv --protocol again.json").status == 0
    assert folder.rows("again.csv") != folder.rows("sheet.csv")
