"""`check --evidence`, from files to `verify`."""

import pytest

from stopcert.core.sample import draw
from tests.unit.evidence.cases import ORDER, POPULATION, RELEVANT, SEED, drawn, keys, listed, run, verify


def coded(path, ids, relevant=RELEVANT):
    path.write_text("document_id,relevant\n" + "".join(f"{each},{int(each in relevant)}\n" for each in ids))
    return path


@pytest.fixture
def check(tmp_path):
    sample, out = coded(tmp_path / "sample.csv", drawn()), tmp_path / "evidence.json"
    return lambda *more: run("check", "--json", "--sample", sample, "--seed", SEED, "--evidence", out, *more)


@pytest.mark.parametrize(
    ("ids", "more"),
    [
        (ORDER, ("--rule", "qbcb-finite")),
        (ORDER, ("--rule", "qpet", "--found-when", "coded_relevant")),
        (sorted(ORDER[:260], key=lambda each: (each not in RELEVANT, each)), ("--rule", "qpet")),
        (POPULATION, ("--unordered", "--pseudonyms", "names.key")),
    ],
    ids=["finite", "advice", "sorted by label", "pseudonyms"],
)
def test_verify_gives_the_verdict_that_check_gave(check, tmp_path, monkeypatch, ids, more):
    monkeypatch.chdir(tmp_path)
    checked = check("--decisions", coded(tmp_path / "review.csv", ids), "--population", listed(tmp_path), *more)
    verified = verify("evidence.json", "--population", "population.csv")
    assert (verified.status, verified.json["warnings"]) == (checked.status, [])
    # In the output of `check`, the population is a file's name.
    assert (verified.json["standing"] | {"population": str(listed(tmp_path))}).items() <= checked.json.items()
    assert verified.json["stop"]["data"].get("quantile_estimate") == checked.json["quantile_estimate"]


def test_a_cutoff_verifies(check, tmp_path):
    ranking = listed(tmp_path, ORDER, "ranking.csv")
    cutoff = check("--ranking", ranking).json["stop_rank"]
    result = verify(tmp_path / "evidence.json", "--ranking", ranking, "--population", listed(tmp_path))
    assert (result.status, result.json["standing"]["stop_rank"]) == (0, cutoff)
    assert {"ranking", "draw"} <= set(result.checks("proved"))


def test_before_the_stop_the_verdict_is_printed_and_no_evidence_is_written(check, tmp_path):
    result = check("--decisions", coded(tmp_path / "review.csv", ORDER[:60]))
    assert (result.status, result.json["state"], "--force" in result.err) == (1, "reviewing", True)
    assert not (tmp_path / "evidence.json").exists()


def test_evidence_never_replaces_a_file_that_was_read(check, tmp_path):
    review = coded(tmp_path / "review.csv", ORDER)
    before = review.read_bytes()
    assert (check("--decisions", review, "--evidence", review).status, review.read_bytes()) == (2, before)


@pytest.mark.parametrize("leaked", [False, True])
def test_on_a_real_review_a_leak_is_warned_of_and_a_blind_sample_is_not(real_review, tmp_path, leaked):
    labels = dict(real_review("CD009925"))
    relevant, sample = {each for each in labels if labels[each]}, draw(labels, SEED, 450)
    first = relevant.intersection(sample) if leaked else ()
    review = coded(tmp_path / "review.csv", sorted(labels, key=lambda each: each not in first)[:2500], relevant)
    files = ("--sample", coded(tmp_path / "sample.csv", sample, relevant), "--decisions", review)
    assert run("check", *files, "--seed", SEED, "--evidence", tmp_path / "evidence.json").status == 0
    assert verify(tmp_path / "evidence.json").checks("warnings") == ["leak"] * leaked


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_that_notepad_or_powershell_saved_again_still_work(tmp_path, encoding):
    def saved_again(path):
        path.write_bytes(path.read_bytes().decode().replace("\n", "\r\n").encode(encoding))
        return path

    seed, seed_file, population = f"Größe {SEED}", tmp_path / "seed.txt", listed(tmp_path)
    seed_file.write_bytes(f"{seed}\n".encode())
    sheet, review, evidence = tmp_path / "s.csv", tmp_path / "review.csv", tmp_path / "e.json"
    assert run("sample", population, "--size", 100, "--seed-file", saved_again(seed_file), "--out", sheet).status == 0
    coded(sheet, drawn(seed=seed))
    coded(review, ORDER)
    private, public = map(saved_again, keys(tmp_path))
    names = tmp_path / "names.txt"
    names.write_bytes(f"stopcert-pseudonyms-1 {SEED * 2}\n".encode())
    shared = ("--protocol", saved_again(tmp_path / "s.protocol.json"), "--pseudonyms", saved_again(names))
    secret = ("--seed-file", seed_file, "--sign", private)
    assert run("check", "--sample", sheet, "--decisions", review, "--evidence", evidence, *shared, *secret).status == 0
    result = verify(saved_again(evidence), "--key", public, "--population", population, *shared)
    assert result.status == 0
    assert {"signature", "draw", "protocol_copy"} <= set(result.checks("proved"))
