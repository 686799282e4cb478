import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.unit.evidence.cases import keys, verify
from tests.unit.validation.matter import CHECK, DRAW, IDS, RELEVANT, code, read, stopcert, stored, write

pytestmark = pytest.mark.usefixtures("matter")
ROOT = Path(__file__).parents[3]
GOLDEN = ROOT / "tests" / "golden"
MARKUP = "<script>document.title='ran'</script><img src=x>&amp; {{ 7*7 }}"


def digest(file):
    body = {name: value for name, value in file.items() if name not in ("format", "version", "method", "digest")}
    text = json.dumps(body, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.MULTILINE | re.DOTALL)


def test_signed_evidence_verifies_against_the_other_sides_frame_seed_and_population(matter):
    private, public = keys(matter)
    frame = stopcert(f"{DRAW} --sizes 100,100,300 --seed theirs --out sheet.csv --json").json["frame"]
    code()
    checked = stopcert(f"{CHECK} --target 0.5 --json --evidence e.json --sign {private}").json
    result = verify("e.json", "--key", public, "--frame", frame, "--seed", "theirs", "--population", "population.csv")
    assert (result.status, result.json["standing"] | {"warnings": []}) == (0, checked)
    assert result.checks("proved") == ["signature", "items", "arithmetic", "draw", "seed", "population"]
    assert {"signature", "seed", "population"} <= set(verify("e.json").checks("on_trust"))
    wrong = ("--key", keys(matter, "other")[1], "--frame", "sha256:0", "--seed", "mine", "--population", "review.csv")
    result = verify("e.json", *wrong)
    assert (result.status, result.json["standing"]) == (1, None)
    assert result.checks("failures") == ["signature", "frame", "seed", "population"]

    stopcert(f"{CHECK} --target 0.99 --evidence e.json")
    short = stopcert("verify e.json")
    assert (short.status, short.out[:10]) == (1, "NOT PROVED")


def test_a_platforms_sample_verifies_with_a_warning_that_nobody_can_redraw_it():
    rows = [(IDS[start + at], int(start == 0), n) for n, start in enumerate((0, 500, 2000), 1) for at in range(90)]
    write("coded.csv", "document_id,relevant,stratum", rows)
    stopcert(f"{CHECK} --stratum-sizes 400,600,5000 --target 0.5 --evidence e.json")
    result = verify("e.json", "--population", "population.csv")
    assert (result.status, result.checks("warnings"), "draw" in result.checks("proved")) == (0, ["draw"], False)


def second(file):
    return file["record"]["validations"][1]


def swap_a_sampled_document(file):
    unsampled = set(second(file)["strata"][2]["ids"]).difference(dict(second(file)["sample"]))
    next(row for row in second(file)["sample"] if row[1] == "unreviewed")[0] = min(unsampled)


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (lambda file: file["result"].update(recall_lower="0.990000"), "recall_lower is 0.990000"),
        (lambda file: file["result"].update(joint_confidence=None), "joint_confidence"),
        (lambda file: file.update(target="0.999"), "target_proved"),
        (lambda file: file.update(confidence="0.5"), "fixed before the draw"),
        (lambda file: file.update(confidence="NaN"), "between 0 and 1"),
        (lambda file: file.update(relevant=file["relevant"][1:]), "bounds"),
        (lambda file: file["relevant"].append("stranger"), "not in the sample"),
        (lambda file: file.update(number=3), "no validation of that number"),
        (lambda file: file.update(number=1), "stated number of distinct documents"),
        (lambda file: (file["record"]["validations"].pop(0), file.update(number=1)), "The frame of validation 1"),
        (lambda file: second(file).update(seed="luckier"), "does not draw"),
        (lambda file: second(file).update(seed="first"), "seed of an earlier one"),
        (lambda file: second(file).update(source="platform"), "does not match its digest"),
        (lambda file: second(file)["strata"][2].update(size=20), "The frame of validation 2"),
        (lambda file: second(file)["strata"][2]["ids"].pop(), "stratum unreviewed do not match"),
        (lambda file: second(file)["strata"].pop(), "names or counts"),
        (lambda file: second(file)["sample"].pop(), "stated number"),
        (swap_a_sampled_document, "does not draw"),
    ],
)
def test_a_forgery_fails_even_with_its_digest_made_good(forge, message):
    file = stored(GOLDEN / "evidence.v2.validation.json")
    forge(file)
    Path("e.json").write_text(json.dumps(file | {"digest": digest(file)}))
    result = verify("e.json")
    assert (result.status, message in result.text()) == (1, True), result.out


def test_damage_fails_and_a_later_version_asks_for_an_upgrade():
    text = (GOLDEN / "evidence.v2.validation.json").read_text("utf-8")
    for damaged in (text[:-40], text.replace('"target": "0.5"', '"target": "0.4"')):
        Path("e.json").write_text(damaged, "utf-8")
        assert stopcert("report e.json --out e.html").err.startswith("NOT VERIFIED")
    Path("e.json").write_text(text.replace('"version": 2', '"version": 3'), "utf-8")
    assert "Upgrade stopcert" in stopcert("verify e.json").err


def test_a_frame_or_a_seed_is_not_taken_for_checked_on_other_evidence():
    assert verify(GOLDEN / "evidence.v1.json", "--frame", "sha256:0").status == 2


def test_the_golden_files_open_whole_and_give_the_same_evidence():
    evidence = stored(GOLDEN / "evidence.v2.validation.json")
    result = verify(GOLDEN / "evidence.v2.validation.json")
    assert (result.status, result.json["digest"], result.checks("warnings")) == (0, digest(evidence), ["looks"])
    shutil.copyfile(GOLDEN / "validation.v1.json", "v.json")
    sample = second(evidence)["sample"]
    write("coded.csv", "document_id,relevant", [(each, int(each in evidence["relevant"])) for each, _ in sample])
    assert stopcert(f"{CHECK} --target 0.5 --evidence e.json").status == 0
    assert (stored("e.json"), stored()) == (evidence, stored(GOLDEN / "validation.v1.json"))


def test_the_recipe_redraws_the_sheet_without_stopcert():
    [recipe] = blocks("experts/validation.md", "python")
    for name, number in (("validation.v1.json", 1), ("evidence.v2.validation.json", 2)):
        printed = subprocess.check_output([sys.executable, "-IS", "-Xutf8", "-c", recipe, GOLDEN / name, str(number)])
        validation = stored(GOLDEN / "validation.v1.json")["validations"][number - 1]
        assert printed.decode().splitlines() == [validation["frame"], *dict(validation["sample"])]


def test_the_result_in_the_docs_is_what_is_printed():
    counts = {1: (450, 500), 2: (15, 500), 3: (10, 2000)}
    rows = [(f"D{n}-{at}", int(at < relevant), n) for n, (relevant, drawn) in counts.items() for at in range(drawn)]
    write("coded.csv", "document_id,relevant,stratum", rows)
    [shown] = blocks("managers/validation.md", "text")
    assert " ".join(shown.split()) in " ".join(stopcert(f"{CHECK} --stratum-sizes 15000,20000,265000").out.split())


def test_in_a_browser_the_report_is_whole_stays_text_and_prints(matter, page):
    write("population.csv", "document_id", [[each] for each in [*IDS[:1100], MARKUP]])
    stopcert(f"""{DRAW} --sizes 100,100,200 --seed "{MARKUP}" --matter "{MARKUP}" --out sheet.csv""")
    code(relevant={*RELEVANT, MARKUP})
    facts = stopcert(f"{CHECK} --json --evidence e.json").json
    assert stopcert("report e.json --out e.html").status == 0
    page.goto((matter / "e.html").as_uri())
    assert (page.locator("script, img, a, link").count(), page.inner_text("#matter")) == (0, MARKUP)
    assert page.inner_text("#claim") == facts["claim"]
    assert page.locator("#produce li").all_inner_texts() == [each["document_id"] for each in facts["to_produce"]]
    assert MARKUP in page.inner_text("#produce")
    assert page.locator("#strata tr").all_inner_texts()[3].split("\t")[:4] == ["Unreviewed", "101", "101", "21"]
    assert len(read("sheet.csv")) == 301
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter"))) <= 3
