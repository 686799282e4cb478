import json
import random

import pytest

from stopcert.cli.main import main
from stopcert.files.population import read_population
from stopcert.files.read_options import ReadOptions

STANDING = ("state", "positives", "required", "found", "documents_reviewed", "stop_rank")


@pytest.fixture
def run(live, capsys):
    def command(name, *argv):
        kafka = ("--bootstrap", live.bootstrap) if name != "check" else ()
        status = main([name, *map(str, (*argv, *kafka))])
        return status, *capsys.readouterr()

    return command


def save(path, rows, header=("document_id", "relevant")):
    quote, between = ("þ", "\x14") if path.suffix == ".dat" else ("", ",")
    path.write_text("".join(between.join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in (header, *rows)))
    return path


@pytest.mark.parametrize(
    ("name", "size", "read", "terms", "state"),
    [
        ("CD009925", 430, 2500, (), "certified"),
        ("CD011145", 1600, 300, ("--found-when", "coded_relevant"), "reviewing"),
        ("CD008803", 1600, 5220, ("--rule", "qbcb-finite"), "certified"),
        ("CD009786", 1000, 2065, ("--rule", "qpet"), "advised"),
    ],
)
def test_check_and_the_service_agree_on_the_real_reviews(
    live, run, matter, tmp_path, real_review, name, size, read, terms, state
):
    review = real_review(name)
    sample = save(tmp_path / "sample.csv", random.Random(1).sample(review, size))
    # Two exports that overlap, in two formats.
    files = save(tmp_path / "a.dat", review[: read // 2]), save(tmp_path / "b.csv", review[read // 3 : read])
    terms = ("--matter", matter, "--population", save(tmp_path / "all.csv", review), *terms)
    checked = json.loads(run("check", "--sample", sample, "--decisions", *files, *terms, "--json")[1])
    assert (checked["state"], checked["documents_reviewed"]) == (state, read)

    assert run("register", sample, *terms, "--wait", 60)[0] == 0
    assert run("send", *files, "--matter", matter)[0] == 0
    standing = live.standing(matter, documents_reviewed=read)
    assert standing == {key: checked[key] for key in standing}
    assert set(STANDING) <= standing.keys()
    last = live.events(matter)[-1]["data"]
    assert [last.get(key) for key in ("sample_digest", "claim", "recall")] == [
        checked[key] for key in ("sample_digest", "claim", "recall")
    ]


def test_send_never_lets_the_samples_own_coding_count(live, run, matter, tmp_path):
    rows = [(f"s{number}", int(number < 20)) for number in range(200)]
    others = [(f"r{number}", int(number % 10 == 0)) for number in range(200)]
    sample = save(tmp_path / "sample.csv", rows)
    assert run("register", sample, "--matter", matter, "--wait", 60)[0] == 0

    def send(path, *flags):
        status, _, said = run("send", path, "--matter", matter, *flags)
        return status, said

    marked = [*((*row, "Gold") for row in rows), *((*row, "") for row in others[:20])]
    mixed = save(tmp_path / "mixed.dat", marked, ("DocID", "Responsive", "Batch"))
    alike = save(tmp_path / "alike.csv", others)
    for (status, said), words in (
        (send(sample, "--not-the-sample"), "it has that sample's digest"),
        (send(save(tmp_path / "shuffled.dat", rows[::-1])), "it has that sample's digest"),
        (send(mixed, "--sample", sample), "--sample-coding"),
        (send(alike), "--not-the-sample"),
    ):
        assert (status, words in said) == (2, True), said
    assert send(mixed, "--sample", sample, "--sample-coding", "Batch=Gold")[0] == 0
    assert send(alike, "--not-the-sample")[0] == 0
    assert live.standing(matter, documents_reviewed=200)["found"] == 0


def test_register_certifies_a_cutoff_on_a_ranking(live, run, matter, tmp_path):
    ranking = save(tmp_path / "ranking.csv", [(f"d{rank}",) for rank in range(1, 1001)], ("id",))
    sample = save(tmp_path / "sample.csv", [(f"d{rank}", int(rank <= 140)) for rank in range(10, 1001, 10)])
    assert run("register", sample, "--matter", matter, "--ranking", ranking, "--wait", 60)[0] == 0
    assert live.standing(matter, state="certified")["stop_rank"] == 140


def test_register_obeys_a_protocol_and_the_export_verifies(live, run, matter, tmp_path, real_review):
    review = real_review("CD009925")
    population, sheet, evidence = save(tmp_path / "all.csv", review), tmp_path / "sheet.csv", tmp_path / "e.json"
    terms = ("--target", "0.7", "--confidence", "0.9", "--found-when", "coded_relevant", "--rule", "qbcb-finite")
    assert main(["sample", str(population), "--seed", "a seed", "--size", "400", "--out", str(sheet), *terms]) == 0
    codes = dict(review)
    coded = [(each, codes[each]) for each in read_population(sheet, ReadOptions())]
    sealed = ("--protocol", tmp_path / "sheet.protocol.json")

    def register(rows, *flags):
        return run("register", save(sheet, rows), "--matter", matter, *sealed, "--wait", 60, *flags)

    for rows, flags, cause in (
        ([(coded[0][0], ""), *coded[1:]], (), "not coded"),
        (coded[1:], (), "missing"),
        ([*coded, ("extra", 1)], (), "added"),
        (coded, ("--target", "0.8"), "goes against the protocol"),
    ):
        status, _, said = register(rows, *flags)
        assert (status, cause in said) == (2, True)
    assert register(coded)[0] == 0
    [event] = live.events(matter)
    assert "a seed" not in json.dumps(event)

    decisions = save(tmp_path / "review.csv", review[:3000])
    assert run("send", decisions, "--matter", matter)[0] == 0
    standing = live.standing(matter, documents_reviewed=3000, state="certified")
    checked = json.loads(run("check", "--sample", sheet, "--decisions", decisions, *sealed, "--json")[1])
    assert [checked[key] for key in ("target", "confidence", "found_when", "rule")] == [0.7, 0.9, terms[5], terms[7]]
    assert [standing[key] for key in STANDING] == [checked[key] for key in STANDING]
    assert event["data"]["sample_digest"] == checked["sample_digest"]
    assert run("export", matter, "--out", evidence, *sealed, "--seed", "a seed")[0] == 0
    assert main(list(map(str, ("verify", evidence, "--population", population, *sealed)))) == 0


def test_a_recode_is_ranked_at_its_row_and_a_coding_taken_back_certifies_nothing_on_the_way(
    live, run, matter, tmp_path
):
    positives = [(f"p{number}", 1) for number in range(30)]
    others = [(f"r{number}", 0) for number in range(60)]
    rows = [
        ("p0", 0),
        ("r0", 1),
        ("p29", 1),
        *positives[1:28],
        *others[:40],
        ("p29", "cleared"),
        ("p0", 1),
        *others[40:],
    ]
    sample, review = save(tmp_path / "sample.csv", positives), save(tmp_path / "review.csv", rows)
    terms = ("--matter", matter, "--found-when", "coded_relevant")
    assert run("register", sample, *terms, "--wait", 60)[0] == 0
    assert run("send", review, "--matter", matter)[0] == 0
    # p0 is the 28th find, and is relevant only once 28 positives and 40 others are reviewed.
    live.standing(matter, state="certified", found=28, documents_reviewed=88, stop_rank=68)
    assert [event["type"].split(".")[1] for event in live.events(matter)] == ["sample-registered", "stop-certified"]
