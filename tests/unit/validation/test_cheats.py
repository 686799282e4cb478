"""Each known way to cheat with a validation fails, or is named as open."""

from pathlib import Path

import pytest

from tests.unit.evidence.cases import keys
from tests.unit.validation.matter import CHECK, DRAW, IDS, RELEVANT, code, stopcert, write

pytestmark = pytest.mark.usefixtures("matter")
EVIDENCE = f"{CHECK} --target 0.5 --evidence e.json"


def their_draw(seed, more=""):
    """Draws and codes a validation, and returns the flags that the other side then holds."""
    frame = stopcert(f"{DRAW} --sizes 100,100,300 --seed {seed} --out {seed}.csv --json {more}").json["frame"]
    code(f"{seed}.csv")
    return f"--frame {frame} --their-seed {seed}"


def verified(flags=""):
    return stopcert(f"verify e.json --json {flags}")


def still_open(result):
    return [each["name"] for each in result.json["cheats"] if each["closable"] and each["status"] == "open"]


def suspected(result):
    return [each["name"] for each in result.json["cheats"] if each["signs"]]


def test_a_validation_that_took_every_step_is_strong_and_without_the_emails_is_weak(matter):
    private, public = keys(matter)
    held = their_draw("theirs", "--confidence 90%")
    stopcert(f"{EVIDENCE} --sign {private}")
    result = verified(f"{held} --key {public}")
    assert (result.json["strength"], "looks" in result.checks("on_trust")) == ("strong", False)
    assert still_open(verified("--their-seed theirs")) == ["rewriting", "seed_picking", "discarding", "changed_terms"]
    assert "WEAK EVIDENCE" in stopcert("verify e.json").out


def test_a_validation_that_was_thrown_away_fails_or_is_suspected():
    lost = their_draw("first")
    Path("v.json").unlink()
    kept = their_draw("second")
    stopcert(EVIDENCE)
    assert verified(lost).checks("failures") == ["seed"]
    result = verified(f"{lost} {kept}")
    assert (result.checks("warnings"), suspected(result)) == (["left_out"], ["discarding"])


def test_a_second_validation_that_is_listed_is_no_cheat_but_each_seed_must_be_its_own_frames():
    first, second = their_draw("first"), their_draw("second", "--again")
    stopcert(EVIDENCE)
    result = verified(f"{first} {second}")
    assert (still_open(result), suspected(result)) == (["rewriting"], [])
    swapped = f"{first.replace('first', 'second')} {second.replace('second', 'first')}"
    assert verified(swapped).checks("failures") == ["frame"]
    assert verified(f"{second} --their-seed first").status == 2


def test_codes_or_a_confidence_that_were_changed_after_the_result_are_suspected():
    held = their_draw("theirs")
    stopcert(CHECK)
    code("theirs.csv", RELEVANT - set(IDS[:20]))
    stopcert(f"{EVIDENCE} --confidence 80%")
    assert suspected(verified(held)) == ["changed_terms", "slanted_coding"]


def test_a_platforms_sample_may_have_been_picked_by_hand():
    rows = [(IDS[start + at], int(start == 0), n) for n, start in enumerate((0, 500, 2000), 1) for at in range(90)]
    write("coded.csv", "document_id,relevant,stratum", rows)
    stopcert(f"{EVIDENCE} --stratum-sizes 400,600,5000")
    assert still_open(verified()) == ["rewriting", "hand_picking", "seed_picking", "discarding"]


def test_a_report_leaves_the_frame_and_the_seed_for_its_reader_to_fill_in():
    held = their_draw("theirs")
    stopcert(EVIDENCE)
    stopcert(f"report e.json {held} --out r.html")
    command = Path("r.html").read_text().partition("<pre>")[2].partition("</pre>")[0]
    assert ("YOUR_FRAME" in command, "YOUR_SEED" in command, "sha256" in command) == (True, True, False)
