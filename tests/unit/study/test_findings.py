import re
from pathlib import Path

from docs.experts.findings import experiments

DOCS = Path(__file__).parents[3] / "docs/experts"


def words(page):
    return re.sub(r"[\d.,%*]+", "", page.read_text("utf-8"))


def test_one_command_writes_the_page_that_is_in_the_docs(data, tmp_path):
    assert experiments.main([str(data / "reviews"), str(tmp_path), "--replications", "200"]) == 0
    page = tmp_path / "findings.md"
    assert words(page) == words(DOCS / "findings.md")
    assert b"\r" not in page.read_bytes()
    pictures = re.findall(r"\]\((\S+\.png)\)", page.read_text("utf-8"))
    assert len(pictures) == 3
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in pictures for folder in (tmp_path, DOCS))


def test_missing_reviews_are_named(tmp_path, capsys):
    assert experiments.main([str(tmp_path), str(tmp_path)]) == 2
    assert "CD009925.csv" in capsys.readouterr().err
