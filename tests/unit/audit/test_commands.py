import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from stopcert.files.population import read_population
from stopcert.files.read_options import ReadOptions
from tests.unit.audit.conftest import FILES


def refused(ran, *words):
    assert ran.status == 2, ran
    assert [word for word in words if word not in ran.said] == [], ran.said


def test_a_lone_reviewer_is_done_after_1800_draws_with_none_relevant(folder, real_review):
    review = real_review("CD008803")
    folder.list([each for each, _ in review])
    folder.codes = {each: int(relevant) for each, relevant in review[:1200]}
    folder.code({})
    advice = folder.check("--target 95%")["advice"]
    assert (advice["action"], folder.draw("--target 95% --digest")["size"]) == ("draw", advice["size"])
    folder.round(1750, "a")
    assert folder.check("--target 95%").status == 1
    folder.round(50, "b")
    done = folder.check("--target 95%")
    assert (done.status, *done["state", "found", "most_missed", "recall_bound"]) == (0, "certified", 98, 5, 0.9514)
    assert "review's own codes" in done["claim"]


def test_check_before_any_round_advises_and_writes_nothing(folder):
    ran = folder.run(f"audit check {FILES} --decisions review.csv")
    assert (ran.status, Path("audit.json").exists()) == (1, False)
    assert f"Next: {folder.check()['advice']['sentence']}" in ran.out
    assert "at most 300 missed" in ran.out


@pytest.mark.parametrize("name", ["s.csv", "s.tsv", "s.xlsx", "s.dat"])
def test_the_sheet_lists_the_draws_in_order(folder, name):
    drawn = folder.draw(f"--size 30 --out {name}")["ids"]
    assert read_population(Path(name), ReadOptions()) == drawn
    assert not set(drawn) & folder.codes.keys()


def test_codes_come_back_in_the_sheet_and_count_up_to_the_first_gap(folder):
    drawn = folder.draw("--size 150 --out s.csv")["ids"]
    assert folder.check(decisions="review.csv s.csv")["counted", "uncoded"] == (0, drawn)
    header, *rows = folder.rows("s.csv")
    assert rows[0][2] == f"On {drawn[0]}"
    # Sorted, and with its numbers rewritten, as a spreadsheet may save it.
    folder.write("s.csv", [header, *([row[0], "No" * (row[0] != drawn[5]), row[2], "1.0"] for row in sorted(rows))])
    ran = folder.check(decisions="review.csv s.csv")
    assert (ran.status, *ran["counted", "uncoded"]) == (1, 5, [drawn[5]])
    assert drawn[5] in folder.run(f"audit check {FILES} --decisions review.csv s.csv").out

    for flags in (f"--declare-hit {drawn[5]}", ""):
        ran = folder.check(flags, "review.csv s.csv")
        assert (ran.status, *ran["counted", "hits", "found", "uncoded"]) == (0, 150, 1, 40, [])
    refused(folder.check(f"--declare-hit {folder.ids[0]}"), folder.ids[0], "no round drew")


def test_codes_come_back_in_an_overlay(folder):
    folder.draw("--size 20 --out s.dat")
    Path("s.dat").write_text(Path("s.dat").read_text("utf-8").replace("þþ", "þNoþ"), "utf-8")
    assert folder.check(decisions="review.csv s.dat")["counted"] == 20


def test_a_hit_stays_a_hit_when_the_next_export_recodes_it(folder):
    drawn = folder.round(100, "a", hits=1)
    assert folder.check()["hits", "found"] == (1, 41)
    folder.code({drawn[0]: "No"})
    assert folder.check()["hits", "found"] == (1, 40)


def test_a_hit_in_one_file_counts_though_another_file_overrules_it(folder):
    drawn = folder.round(100, "a")
    folder.write("second.csv", [("document_id", "relevant"), (drawn[3], "Yes")])
    assert folder.check(decisions="review.csv second.csv")["hits", "found"] == (1, 40)


def test_the_order_of_the_files_changes_neither_the_draw_nor_the_audit_file(folder):
    folder.draw("--size 30 --seed s --out a.csv")
    first = Path("audit.json").rename("first.json")
    folder.list(folder.ids[::-1])
    folder.codes = dict(reversed(folder.codes.items()))
    folder.code({})
    folder.draw("--size 30 --seed s --out b.csv")
    assert (Path("audit.json").read_bytes(), folder.rows("b.csv")) == (first.read_bytes(), folder.rows("a.csv"))


@pytest.mark.parametrize("flags", ["", "--size 30", "--size 30 --seed s"])
def test_a_repeated_request_draws_nothing(folder, flags):
    first, kept = folder.draw(f"{flags} --out s.xlsx"), Path("audit.json").read_bytes()
    again = folder.draw(f"{flags} --out s.xlsx")
    assert (first["new"], again["new"], again["ids"]) == (True, False, first["ids"])
    assert Path("audit.json").read_bytes() == kept


def test_draw_with_no_size_gives_the_draws_that_are_still_uncoded(folder):
    drawn = folder.draw("--size 30 --out s.csv")["ids"]
    folder.code(dict.fromkeys(drawn[:20], "No"))
    assert folder.draw("--out rest.csv")["new", "ids"] == (False, drawn[20:])


def test_a_used_seed_another_confidence_and_a_coded_sheet_are_refused_with_nothing_drawn(folder):
    folder.round(30, "a", flags="--confidence 90%")
    kept = Path("audit.json").read_bytes()
    refused(folder.draw("--size 30 --seed a --out b.csv"), "Round 1 used this seed")
    refused(folder.draw("--size 30 --confidence 95% --out b.csv"), "sealed a confidence of 90%")
    refused(folder.check("--confidence 80%"), "sealed a confidence of 90%")
    refused(folder.draw("--size 30 --out a.csv"), "a.csv exists and differs")
    refused(folder.draw("--size 271 --out b.csv"), "270 are neither coded nor already drawn")
    refused(folder.draw("--size 3 --out b.pdf"), "what kind of sheet")
    refused(folder.draw("--size 3"), "Give --out")
    assert (Path("audit.json").read_bytes(), Path("b.csv").exists()) == (kept, False)
    assert folder.check()["confidence"] == 0.9


def test_the_other_side_can_choose_the_seed_after_the_frame_is_fixed(folder):
    digest = folder.run(f"audit draw {FILES} --decisions review.csv --digest --size 30").out.strip()
    assert not Path("audit.json").exists()
    folder.code({folder.ids[200]: "No"})
    refused(folder.draw(f"--size 30 --frame {digest} --seed theirs --out s.csv"), "not the one given by --frame")
    folder.code({folder.ids[200]: ""})
    assert folder.draw(f"--size 30 --frame {digest} --seed theirs --out s.csv")["frame_digest"] == digest


def test_a_longer_list_is_a_new_load_that_a_round_brings_level(folder):
    folder.round(120, "a")
    assert folder.check().status == 0
    new = [f"NEW-{number}" for number in range(60)]
    folder.list(folder.ids + new)
    ran = folder.check()
    assert (ran.status, ran["loads"], ran["most_missed"] > 60, ran["advice"]["load"]) == (1, 2, True, 2)
    assert set(folder.round(25, "b", flags="--load 2")) < set(new)
    assert folder.check()["state", "counted"] == ("certified", 145)

    folder.list(folder.ids + new[1:])
    refused(folder.check(), "lacks 1 of the 460", "'NEW-0'")


def test_a_code_outside_the_population_is_refused_by_name(folder):
    folder.code({"STRAY": "Yes"})
    for ran in (folder.check(), folder.draw("--out s.csv")):
        refused(ran, "review.csv line 102", "'STRAY' is outside the population")


def test_an_id_that_is_only_written_otherwise_is_not_taken_for_a_new_load(folder):
    folder.code({folder.ids[-1].swapcase(): "Yes"})
    refused(folder.check(), "review.csv line 102", "would match one in the population but for")


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda file: file["audit"].update(confidence="0.5"), "The confidence was changed"),
        (lambda file: file["audit"]["rounds"][1].update(seed="other"), "Round 2 was changed"),
        (lambda file: file["audit"]["rounds"].pop(), "Round 2 was dropped"),
        (lambda file: (file["audit"]["rounds"].pop(), file["contents"].pop("round 2")), "contents was changed"),
        (lambda file: file["audit"]["hits"].clear(), "The list of hits was changed"),
        (lambda file: file["audit"]["loads"][0]["ids"].pop(), "Load 1 was changed"),
        (lambda file: file["audit"].update(note="x"), "unknown field `note`"),
        (lambda file: file.update(version=2), "Upgrade stopcert"),
        (lambda file: file.update(format="other"), "not an audit file"),
    ],
)
def test_an_edited_audit_file_is_refused_by_name(folder, edit, named):
    folder.round(20, "a", hits=1)
    folder.round(20, "b")
    file = json.loads(Path("audit.json").read_text())
    edit(file)
    Path("audit.json").write_text(json.dumps(file))
    refused(folder.check(), "audit.json", named)


def test_an_audit_file_may_be_saved_in_another_way_but_not_cut_short(folder):
    folder.round(20, "a")
    text = Path("audit.json").read_text()
    Path("audit.json").write_text(json.dumps(json.loads(text), sort_keys=True, indent=4), "utf-16", newline="\r\n")
    assert folder.check()["counted"] == 20
    Path("audit.json").write_text(text[:-50])
    refused(folder.check(), "cut short")


def test_a_sheet_shows_that_its_round_was_thrown_away(folder):
    folder.draw("--size 20 --seed a --out s.csv")
    Path("audit.json").unlink()
    refused(folder.check(decisions="review.csv s.csv"), "s.csv line 2", "has no such draw")


@pytest.mark.parametrize("unmarked", ["", "No"])
def test_an_export_with_the_overlays_mark_shows_that_its_round_was_thrown_away(folder, unmarked):
    first = folder.round(20, "a")
    older = Path("audit.json").read_bytes()
    drawn = [*first, *folder.round(20, "b", hits=5)]
    rows = [(each, code, "Yes" if each in drawn else unmarked) for each, code in folder.codes.items()]
    folder.write("review.csv", [("document_id", "relevant", "stopcert_audit"), *rows])
    assert folder.check()["hits"] == 5
    Path("audit.json").write_bytes(older)
    refused(folder.draw("--size 20 --out c.csv"), "review.csv line 122", "has no such draw")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dat"])
def test_drawing_beside_the_sheet_of_a_round_that_the_file_lacks_warns(folder, kind):
    Path(f"damaged.{kind}").write_bytes(b"PK\x03\x04")
    folder.write("other-matter.csv", [("document_id", "relevant", "stopcert_round"), ("X-1", "No", 1)])
    folder.draw(f"--size 20 --seed a --out a.{kind}")
    older = Path("audit.json").read_bytes()
    assert "lacks" not in folder.draw(f"--size 21 --seed b --out b.{kind}").said
    Path("audit.json").write_bytes(older)
    again = folder.draw(f"--size 21 --seed c --out c.{kind}")
    assert (again.status, f"b.{kind} is the sheet of a draw that audit.json lacks" in again.said) == (0, True)


@pytest.mark.parametrize("rounds", [0, 1])
def test_an_export_that_codes_every_document_needs_its_users_word(folder, rounds):
    if rounds:
        folder.round(10, "a")
    folder.code({each: "No" for each in folder.ids if each not in folder.codes})
    refused(folder.check(), "nothing to audit", "--all-read")
    refused(folder.draw("--out s.csv"), "nothing to draw")
    assert folder.check("--all-read")["state", "recall_bound"] == ("certified", 1)


@pytest.mark.parametrize(("last", "status"), [(400, 0), (100, 2)])
def test_times_tell_reading_the_rest_from_coding_it_in_bulk(folder, last, status):
    times = (datetime(2026, 1, 5) + timedelta(minutes=min(at, last)) for at in range(400))
    rows = [(each, folder.codes.get(each, "No"), time) for each, time in zip(folder.ids, times, strict=True)]
    folder.write("review.csv", [("document_id", "relevant", "reviewed_at"), *rows])
    assert folder.check().status == status


def test_a_mass_edit_of_part_of_the_rest_needs_its_users_word(folder):
    times = (datetime(2026, 1, 5) + timedelta(minutes=min(at, 100)) for at in range(300))
    rows = [(each, folder.codes.get(each, "No"), time) for each, time in zip(folder.ids, times, strict=False)]
    folder.write("review.csv", [("document_id", "relevant", "reviewed_at"), *rows])
    drawn = folder.draw("--size 60 --seed a --out a.csv")["ids"]
    folder.write("drawn.csv", [("document_id", "relevant"), *((each, "No") for each in drawn)])
    refused(folder.check(decisions="review.csv drawn.csv"), "line 102", "200 documents", "--all-read")
    assert folder.check("--all-read", "review.csv drawn.csv")["state"] == "certified"


def test_a_mass_edit_is_noticed_where_only_relevant_documents_were_coded_one_by_one(folder):
    start = datetime(2026, 1, 5, 9, 1)
    found = [each for each, code in folder.codes.items() if code in (1, "1", "Yes")]
    rows = [(each, "Yes", start + timedelta(minutes=at)) for at, each in enumerate(found)]
    rows += [(each, "No", start + timedelta(days=1)) for each in folder.ids[:300] if each not in found]
    folder.write("review.csv", [("document_id", "relevant", "reviewed_at"), *rows])
    drawn = folder.draw("--size 60 --seed a --out a.csv")["ids"]
    folder.write("drawn.csv", [("document_id", "relevant"), *((each, "No") for each in drawn)])
    refused(folder.check(decisions="review.csv drawn.csv"), "260 documents", "--all-read")
    assert folder.check("--all-read --evidence e.json", "review.csv drawn.csv").status == 0
    assert "260 decisions were made in one instant" in folder.run("verify e.json").out


@pytest.mark.parametrize("flags", ["", "--load 2"])
def test_draws_from_a_new_load_do_not_vouch_for_a_wholly_coded_one(folder, flags):
    folder.round(10, "a")
    folder.code({each: "No" for each in folder.ids if each not in folder.codes})
    folder.list([*folder.ids, *(f"NEW-{number}" for number in range(100))])
    folder.round(50, "b", flags=flags)
    refused(folder.check(), "All 400 documents of load 1", "--all-read")
    assert folder.check("--all-read").status == 0
    folder.code({next(each for each in map("NEW-{}".format, range(100)) if each not in folder.codes): ""})
    assert folder.check().status == 0


def test_a_draw_that_quality_control_overturned_is_a_hit(folder):
    drawn = folder.round(100, "a", hits=3)
    rows = [(each, code, "No" * (each in drawn)) for each, code in folder.codes.items()]
    folder.write("review.csv", [("document_id", "First", "QC"), *rows])
    assert folder.check("--code-column QC --code-column First")["hits", "found"] == (3, 40)


def test_maybe_on_a_sheet_holds_up_the_later_draws_and_costs_no_more_of_them(folder):
    drawn = folder.draw("--size 150 --out s.csv")["ids"]
    header, *rows = folder.rows("s.csv")
    folder.write("s.csv", [header, *([row[0], "Maybe" if row[0] == drawn[5] else "No", *row[2:]] for row in rows)])
    ran = folder.check(decisions="review.csv s.csv")
    assert (ran["counted", "uncoded"], ran["advice"]["expected"]) == ((5, [drawn[5]]), 1)
    assert folder.check("--code Maybe=relevant", "review.csv s.csv")["counted", "hits"] == (150, 1)


def test_the_advice_never_sends_the_user_back_to_a_declared_hit(folder):
    drawn = folder.round(30, "a")
    folder.code({drawn[0]: ""})
    advice = folder.check(f"--declare-hit {drawn[0]}")["advice"]
    assert advice["size"] > 1, advice


def test_a_sheet_whose_ids_were_respelt_is_not_taken_for_a_lost_round(folder):
    folder.draw("--size 5 --out s.csv")
    Path("s.csv").write_text(Path("s.csv").read_text("utf-8").replace("DOC", "doc"), "utf-8")
    refused(folder.check(decisions="review.csv s.csv"), "s.csv line 2", "but for its capitals")


def test_drawing_all_the_rest_needs_nobodys_word(folder):
    folder.round(300, "a")
    assert folder.check()["state", "most_missed"] == ("certified", 0)


def test_beside_a_gold_sample_the_claim_has_the_joint_confidence(folder):
    folder.round(120, "a")
    folder.write("gold.csv", [("document_id", "relevant", "purpose"), (folder.ids[0], "No", "sample")])
    refused(folder.check(decisions="review.csv gold.csv"), "--also-sampled")
    ran = folder.check("--also-sampled 95%", "review.csv gold.csv")
    assert (ran["joint_confidence", "found"], ran["claim"][:19]) == ((0.9, 40), "With 90% confidence")


def test_records_with_no_ids_are_audited_by_made_ones(folder):
    rows = [(f"A trial of {each}", 2020, "Ng, A.", folder.codes.get(each, "")) for each in folder.ids]
    folder.write("population.csv", [("title", "year", "authors", "included"), *rows])
    folder.draw("--make-ids --size 120 --out s.csv", "population.csv")
    Path("s.csv").write_text(Path("s.csv").read_text().replace(",,", ",No,"))
    assert folder.check("--make-ids", "population.csv s.csv")["state", "counted"] == ("certified", 120)
