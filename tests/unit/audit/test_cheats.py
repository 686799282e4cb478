"""Each known way to cheat with an audit fails, or is named as open. The other side's seeds rule most of them out."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest


def their_round(folder, size, seed, hits=0):
    """Takes the steps of the emails, and returns the flags that the other side then holds."""
    frame = folder.draw(f"--digest --size {size}")["frame_digest"]
    folder.round(size, seed, hits, f"--frame {frame}")
    return f"--frame {frame} --size {size} --their-seed {seed}"


def verified(folder, flags="", writing=""):
    assert folder.check(f"--evidence e.json {writing}").status == 0
    return folder.run(f"verify e.json --json {flags}")


def named(ran, kind):
    return [each["check"] for each in ran[kind]]


def still_open(ran):
    return [each["name"] for each in ran["cheats"] if each["closable"] and each["status"] == "open"]


def suspected(ran):
    return [each["name"] for each in ran["cheats"] if each["signs"]]


def test_an_audit_that_took_every_step_is_strong_and_without_the_emails_is_weak(folder):
    folder.run("keygen --out k.key")
    held = their_round(folder, 20, "first")
    shutil.copy("audit.json", "sent.json")
    held += " " + their_round(folder, 100, "second")
    ran = verified(folder, f"{held} --key k.pub --audit sent.json", "--sign k.key")
    assert (ran["strength"], still_open(ran), ran["warnings"]) == ("strong", [], [])
    assert not {"seed", "rounds"} & set(named(ran, "on_trust"))
    assert still_open(folder.run("verify e.json --json")) == [
        "rewriting",
        "seed_picking",
        "discarding",
        "changed_terms",
    ]
    assert "WEAK EVIDENCE" in folder.run("verify e.json").out


def test_a_round_that_was_thrown_away_fails_or_is_suspected(folder):
    codes = dict(folder.codes)
    lost = their_round(folder, 120, "first", hits=9)
    assert folder.check().status == 1
    Path("audit.json").unlink()
    folder.codes = {}
    folder.code(codes)
    kept = their_round(folder, 120, "second")
    assert named(verified(folder, lost), "failures") == ["seed"]
    ran = verified(folder, f"{lost} {kept}")
    assert (named(ran, "warnings"), suspected(ran), ran["strength"]) == (["left_out"], ["discarding"], "suspect")


def test_a_round_by_the_makers_own_seed_among_theirs_is_suspected(folder):
    held = their_round(folder, 20, "first")
    folder.round(100, "lucky")
    ran = verified(folder, held)
    assert (named(ran, "warnings"), suspected(ran)) == (["own_seed"], ["seed_picking"])


@pytest.mark.parametrize(("read", "size"), [(1, 120), (0, 119)], ids=["frame", "size"])
def test_a_frame_or_a_size_changed_once_the_seed_was_known_fails(folder, read, size):
    frame = folder.draw("--digest --size 120")["frame_digest"]
    folder.code(dict.fromkeys(folder.ids[100 : 100 + read], "No"))
    folder.round(size, "theirs")
    assert named(verified(folder, f"--frame {frame} --size 120 --seed theirs"), "failures") == ["frame"]
    assert "seed_picking" in still_open(folder.run("verify e.json --json --their-seed theirs"))
    assert "once for each round" in folder.run(f"verify e.json --frame {frame} --their-seed theirs").said


def test_pseudonyms_leave_the_draws_open_until_their_key_is_given(folder):
    held = their_round(folder, 120, "theirs")
    hidden = verified(folder, held, "--pseudonyms names.key")
    shown = folder.run(f"verify e.json --json {held} --pseudonyms names.key --population population.csv")
    assert set(still_open(hidden)) - set(still_open(shown)) == {"hand_picking", "seed_picking", "discarding"}


def test_documents_marked_not_relevant_in_one_instant_are_suspected(folder):
    folder.code(dict.fromkeys(folder.ids[100:250], "No"))
    folder.round(70, "a")
    minutes = [*range(100), *[100] * 150, *range(101, 171)]
    times = (datetime(2026, 1, 5) + timedelta(minutes=each) for each in minutes)
    rows = [(*pair, time) for pair, time in zip(folder.codes.items(), times, strict=True)]
    folder.write("review.csv", [("document_id", "relevant", "reviewed_at"), *rows])
    ran = verified(folder, writing="--all-read")
    assert ("one_instant" in named(ran, "warnings"), suspected(ran)) == (True, ["unread_rows"])


@pytest.mark.parametrize("name", ["evidence.v1.json", "evidence.v2.validation.json"])
def test_an_audit_file_is_not_passed_over_beside_another_methods_evidence(folder, name):
    folder.round(10, "a")
    command = f"verify {Path(__file__).parents[2] / 'golden' / name} --json"
    assert "method" not in named(folder.run(command), "warnings")
    assert "method" in named(folder.run(f"{command} --audit audit.json"), "warnings")
