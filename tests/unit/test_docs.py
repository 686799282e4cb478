"""The README's quick start, and what holds for every page."""

import random
import re
import shlex
from pathlib import Path

import pytest

from stopcert.cli.main import main
from stopcert.files.population import read_population
from stopcert.files.read_options import ReadOptions
from tests.unit.evidence.test_docs import ROOT

PAGES = sorted([*ROOT.glob("docs/**/*.md"), *ROOT.glob("[a-z]*/README.md"), ROOT / "tests/faults/README.md"])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in [ROOT / "README.md", *PAGES]:
        for link in re.findall(r"\]\((?!\w+:)([^)]+)\)", prose(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in PAGES if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/managers/*.md")), ids=lambda page: page.name)
def test_a_managers_page_shows_no_json(page):
    assert not re.search(r'```json|\{"|--json', page.read_text())


def test_the_quick_start_certifies_at_a_prevalence_of_3_percent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STOPCERT_SEED", "quick start")
    script = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    _, plan, sample, check = (shlex.split(line, comments=True)[1:] for line in script.splitlines())
    chance = random.Random(1)
    codes = {f"D{number:06}": int(chance.random() < 0.03) for number in range(20_000)}
    ranked = sorted(codes, key=lambda each: chance.gauss(-2.5 * codes[each], 1))

    def write(name, ids):
        Path(name).write_text("document_id,relevant\n" + "".join(f"{each},{codes[each]}\n" for each in ids))

    Path("population.csv").write_text("document_id\n" + "\n".join(codes))
    assert (main(plan), main(sample)) == (0, 0)
    write("sheet.xlsx", read_population(Path("sheet.xlsx"), ReadOptions()))
    for reviewed, status in ((500, 1), (6000, 0)):
        write("export.csv", ranked[:reviewed])
        assert main(check) == status
    assert "CERTIFIED" in capsys.readouterr().out
