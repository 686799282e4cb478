"""A file far larger than its kind is refused without being read."""

import json
import os
import tracemalloc

import pytest

from tests.unit.evidence.cases import RELEVANT, drawn, listed, run, saved


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path), listed(tmp_path)
    (tmp_path / "s.csv").write_text("id,relevant\n" + "".join(f"{each},{int(each in RELEVANT)}\n" for each in drawn()))
    (tmp_path / "vast").touch()
    return tmp_path


def with_peak(command):
    tracemalloc.start()
    try:
        return run(*command.split()), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("verify evidence.json --protocol vast", "a protocol file"),
        ("verify evidence.json --key vast", "a key"),
        ("verify evidence.json --pseudonyms vast", "a pseudonym key"),
        ("sample population.csv --size 99 --out new.csv --seed-file vast", "a seed"),
        ("check --sample s.csv --decisions s.csv --protocol vast", "a protocol file"),
        ("status --settings vast", "a settings file"),
    ],
)
def test_a_vast_file_is_refused_unread(folder, command, kind):
    os.truncate("vast", 3 * 2**30)
    result, peak = with_peak(command)
    assert (result.status, result.err) == (2, f"stopcert: vast is too large to be {kind}: the limit is 4 MiB.\n")
    assert peak < 2**27


@pytest.mark.parametrize("gibibytes", [3, 9])
@pytest.mark.parametrize(("name", "status", "words"), [("vast", 2, "not evidence"), ("evidence.json", 1, "cut short")])
def test_a_vast_file_that_is_not_whole_evidence_is_refused_unread(folder, gibibytes, name, status, words):
    os.truncate(name, gibibytes * 2**30)
    result, peak = with_peak(f"verify {name}")
    assert (result.status, words in result.out + result.err, peak < 2**27) == (status, True, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("sort_keys", [False, True])
def test_large_evidence_verifies_however_it_was_saved(folder, monkeypatch, encoding, sort_keys):
    monkeypatch.setattr("stopcert.evidence.verify._LARGE_BYTES", 5000)
    path = folder / "evidence.json"
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4, sort_keys=sort_keys), encoding)
    assert run("verify", path).status == 0


def test_an_endless_pipe_is_refused(folder):
    result = run("verify", "evidence.json", "--protocol", "/dev/zero")
    assert (result.status, "too large to be a protocol file" in result.err) == (2, True)


def test_a_vast_file_in_the_way_of_a_sheet_is_kept_unread(folder):
    os.truncate((folder / "vast").rename("old.csv"), 3 * 2**30)
    result, peak = with_peak("sample population.csv --size 99 --out old.csv")
    assert (result.status, "exists and differs" in result.err, peak < 2**27) == (2, True, True)


def test_running_out_of_memory_is_one_line_and_no_bug_report(folder, monkeypatch):
    monkeypatch.setattr("stopcert.evidence.verify.verify", lambda *_: bytes(2**60))
    result = run("verify", "evidence.json")
    assert (result.status, result.err.count("\n"), "out of memory" in result.err) == (3, 1, True)
