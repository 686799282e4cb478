import json
import math
import re
import shutil
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from stopcert.evidence.audit import contents
from stopcert.evidence.format import signing
from stopcert.evidence.format.contents import Published

GOLDEN = Path(__file__).parents[2] / "golden"
NEW = [f"NEW-{number}" for number in range(60)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return tmp_path_factory.mktemp("audited")


@pytest.fixture
def audited(folder, made):
    """An audit with a hit, a find after a round, a cleared coding, a second load, and draws that do not yet count."""
    if (made / "e.json").exists():
        shutil.copytree(made, ".", dirs_exist_ok=True)
        folder.codes = dict(folder.rows("review.csv")[1:])
        return folder
    folder.round(90, "first", hits=1)
    unreviewed = [each for each in folder.ids if each not in folder.codes]
    folder.code({unreviewed[0]: "Yes", folder.ids[2]: ""})
    shutil.copy("audit.json", "early.json")
    folder.list(folder.ids + NEW)
    folder.round(18, "second", flags="--load 2")
    drawn = folder.round(125, "third")
    folder.code({drawn[120]: ""})
    assert folder.check("--evidence e.json --matter acme").status == 0
    shutil.copytree(".", made, dirs_exist_ok=True)
    return folder


def texts(ran, kind):
    return " ".join(each["text"] for each in ran[kind])


def forge(edit):
    """Changes the evidence as a forger would, with its digests worked out again."""
    evidence, _ = contents.decode(Path("e.json").read_bytes())
    edit(evidence)
    contents.write_evidence(evidence, Path("e.json"), None, None)


def test_verify_redraws_every_round_and_gives_the_claim_of_check(audited):
    ran = audited.run("verify e.json --population population.csv --audit early.json --json")
    checked = audited.check()
    assert (ran.status, ran["verdict"], ran["failures"]) == (0, "certified", [])
    assert [ran["standing"][name] for name in ("claim", "most_missed")] == list(checked["claim", "most_missed"])
    assert {"draw", "replay", "population", "rounds"} <= {each["check"] for each in ran["proved"]}
    assert [each["check"] for each in ran["warnings"]] == ["uncoded"]
    assert audited.run("verify e.json").out.startswith("VERIFIED, with warnings. Matter acme: With 95% confidence")


def test_evidence_short_of_the_target_certifies_nothing(audited):
    assert audited.check("--target 99% --evidence e.json").status == 1
    ran = audited.run("verify e.json")
    assert (ran.status, ran.out[:11]) == (1, "NOT STOPPED")
    assert audited.run("report e.json --out r.html").status == 0
    assert "not a certificate" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda file: file["about"].update(target="0.9"), "The description was changed"),
        (lambda file: file["audit"]["rounds"].pop(), "Round 3 was dropped"),
        (lambda file: file["decisions"]["ids"].reverse(), "The list of decisions was changed"),
        (lambda file: file["decisions"]["ids"].pop(), "differ in length"),
    ],
)
def test_a_changed_item_is_named(audited, edit, named):
    file = json.loads(Path("e.json").read_text())
    edit(file["evidence"])
    Path("e.json").write_text(json.dumps(file))
    ran = audited.run("verify e.json --json")
    assert (ran.status, ran["standing"], ran["proved"]) == (1, None, [])
    assert named in texts(ran, "failures")
    assert (audited.run("report e.json --out r.html").status, Path("r.html").exists()) == (1, False)


def test_evidence_may_be_indented_but_may_not_have_a_field_twice(audited):
    text = Path("e.json").read_text()
    Path("e.json").write_text(json.dumps(json.loads(text), indent=2, sort_keys=True))
    assert audited.run("verify e.json").status == 0
    Path("e.json").write_text(text.replace('"found":', '"found":400,"found":'))
    assert audited.run("verify e.json").status == 1


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda it: setattr(it.result, "most_missed", 1), "most_missed is 1"),
        (lambda it: setattr(it.about, "target", Decimal("0.99")), "state is 'certified'"),
        (lambda it: setattr(it.about, "confidence", Decimal("0.99")), "not the one that the first round sealed"),
        (lambda it: it.audit.rounds[0].drawn.reverse(), "seed of round 1 does not draw"),
        (lambda it: setattr(it.audit.rounds[2], "seed", "first"), "Round 1 used this seed"),
        (lambda it: setattr(it.audit.rounds[0], "frame", b"\xff" * 50), "frame of round 1 does not have its digest"),
        (lambda it: setattr(it.audit.rounds[0], "frame", b""), "has 0 bytes"),
        (lambda it: setattr(it.audit.rounds[0], "loads", 9), "Round 1 does not fit the loads"),
        (lambda it: it.audit.rounds.pop(1), "round 2 does not draw"),
        (lambda it: it.audit.loads[1].ids.pop(), "Load 2 does not list"),
        (lambda it: it.audit.hits.append("DOC-000"), "never drawn"),
    ],
)
def test_a_forgery_with_fresh_digests_fails_the_replay(audited, edit, named):
    forge(edit)
    ran = audited.run("verify e.json --json")
    assert ran.status == 1
    assert named in texts(ran, "failures")


def test_the_verifiers_own_files_expose_a_restarted_audit_and_a_smaller_population(audited):
    Path("audit.json").rename("sent.json")
    audited.round(100, "again")
    assert audited.check("--evidence e.json").status == 0
    assert "Round 1 of your copy" in texts(audited.run("verify e.json --audit sent.json --json"), "failures")
    audited.list([*audited.ids, *NEW, "HELD-BACK"])
    assert "lacks 1 documents" in texts(audited.run("verify e.json --population population.csv --json"), "failures")


def test_signatures_on_the_file_and_on_events_are_checked(audited):
    for name in ("ours", "theirs"):
        audited.run(f"keygen --out {name}.key")
    assert audited.run("verify e.json --key ours.pub").status == 1
    assert audited.run("verify e.json --service-key ours.pub").status == 1
    signature = signing.sign(signing.read_private_key(Path("ours.key")), signing.EVENT_TYPE, b"{}")
    forge(lambda it: it.events.append(Published("{}", signature)))
    for name, failed in (("ours", ["events"]), ("theirs", ["service", "events"])):
        failures = audited.run(f"verify e.json --service-key {name}.pub --json")["failures"]
        assert [each["check"] for each in failures] == failed
    audited.check("--evidence e.json --sign ours.key")
    assert [audited.run(f"verify e.json --key {name}.pub").status for name in ("ours", "theirs")] == [0, 1]


def test_pseudonyms_hide_ids_and_seeds_and_their_key_restores_every_check(audited):
    plain = audited.run("verify e.json --json")
    audited.check("--evidence e.json --matter acme --pseudonyms names.key")
    assert not re.search("DOC-|NEW-|first|second|third", Path("e.json").read_text())
    hidden = audited.run("verify e.json --json")
    shown = audited.run("verify e.json --json --pseudonyms names.key --population population.csv --audit audit.json")
    assert plain["standing"] == hidden["standing"] == shown["standing"]
    assert ["draw" in [each["check"] for each in ran["proved"]] for ran in (hidden, shown)] == [False, True]
    assert audited.run("verify e.json --pseudonyms names.key").status == 2
    forge(lambda it: it.audit.rounds[0].drawn.__setitem__(1, it.audit.rounds[0].drawn[0]))
    assert "distinct documents" in texts(audited.run("verify e.json --json"), "failures")


@pytest.mark.parametrize(
    ("seconds", "rechecked", "sign"),
    [(50, False, None), (5, False, "5.0 s apart"), (0, False, "in bulk"), (50, True, "more than once")],
)
def test_verify_warns_of_draws_that_got_less_care(folder, seconds, rechecked, sign):
    start = datetime(2026, 1, 5)
    rows = [(*pair, start + timedelta(minutes=at)) for at, pair in enumerate(folder.codes.items())]
    rows += [(each, code, time + timedelta(days=3)) for each, code, time in rows if rechecked]
    drawn = folder.round(120, "a")
    rows += [(each, "No", start + timedelta(days=1, seconds=at * seconds)) for at, each in enumerate(drawn)]
    folder.write("review.csv", [("document_id", "relevant", "reviewed_at"), *rows])
    folder.check("--evidence e.json")
    warnings = folder.run("verify e.json --json")["warnings"]
    assert [sign in each["text"] for each in warnings] == ([True] if sign else [])


def test_finds_that_the_draws_should_have_hit_are_a_sign_of_less_care(folder):
    folder.round(120, "a")
    folder.code(dict.fromkeys([each for each in folder.ids if each not in folder.codes][:15], "Yes"))
    assert "with less care" in folder.check("--evidence e.json").said
    assert "with less care" in texts(folder.run("verify e.json --json"), "warnings")


def test_the_reports_tables_give_the_bound_with_no_help_from_stopcert(audited, page):
    audited.check("--evidence e.json --matter '<b>acme'")
    assert audited.run("report e.json --out r.html").status == 0
    page.goto(Path("r.html").resolve().as_uri())
    assert (page.inner_text("#matter"), re.search("DOC-|NEW-", page.content())) == ("<b>acme", None)

    def table(name):
        return [row.split("\t") for row in page.locator(f"#{name} tbody tr").all_inner_texts()]

    rounds = {int(row[0]): (int(row[2]), int(row[4])) for row in table("rounds")}
    hits, found, unreviewed = sum(int(row[5]) for row in table("rounds")), [], []
    for frames, place, shown, its_found, its_unreviewed in table("groups"):
        spans = [re.findall(r"\d+", span) for span in frames.split(" and ") if span != "none"]
        steps = [rounds[number] for span in spans for number in range(int(span[0]), int(span[-1]) + 1)]
        if place:
            steps[-1] = (steps[-1][0], int(place))
        exposure = sum(1 / (size - at) for size, count in steps for at in range(count))
        assert exposure == pytest.approx(float(shown), abs=1e-11)
        found += [exposure] * int(its_found)
        unreviewed += [exposure] * int(its_unreviewed)
    bets = re.findall(r"([\d.]+)\*EXP\(h\*LN\(([\d.]+)\)\+([\d.]+)\*L\)", page.inner_text("#wealth"))

    def ruled_out(missed):
        expected = sum(found) + sum(sorted(unreviewed)[:missed])
        return sum(float(w) * float(theta) ** hits * math.exp(float(rest) * expected) for w, theta, rest in bets) >= 20

    missed = next(missed for missed in range(400) if ruled_out(missed + 1))
    assert (len(found), len(unreviewed), missed) == audited.check()["found", "unreviewed", "most_missed"]


def test_the_golden_audit_file_and_evidence_are_what_this_release_writes(audited):
    assert Path("audit.json").read_bytes() == (GOLDEN / "audit.v1.json").read_bytes()
    golden, ours = (
        contents.decode(path.read_bytes())[0] for path in (GOLDEN / "evidence.v2.audit.json", Path("e.json"))
    )
    # An export with no times is dated when it was saved.
    ours.decisions.times = golden.decisions.times
    assert msgspec.json.encode(ours) == msgspec.json.encode(golden)


def test_the_golden_evidence_verifies(folder):
    ran = folder.run(f"verify {GOLDEN}/evidence.v2.audit.json --audit {GOLDEN}/audit.v1.json --json")
    assert (ran.status, ran["standing"]["found"], ran["standing"]["counted"]) == (0, 42, 228)
