from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from stopcert.core.validation.recall import Tally, bounds
from tests.unit.validation.matter import (
    CHECK,
    DRAW,
    IDS,
    RELEVANT,
    SMALL,
    STRATA,
    code,
    drawn_and_coded,
    export,
    read,
    stopcert,
    stored,
    write,
)

pytestmark = pytest.mark.usefixtures("matter")
PLATFORM = f"{CHECK} --stratum-sizes 400,600,5000"


def strata(result):
    return [(each["name"], each["size"], each["drawn"]) for each in result.json["strata"]]


def test_the_sheet_is_shuffled_and_shows_neither_stratum_nor_code():
    ids = drawn_and_coded()
    rows = read("sheet.csv")
    assert rows[0] == {
        "document_id": ids[0],
        "relevant": "",
        "privileged": "",
        "title": f"About {ids[0]}",
        "stopcert_validation": "1",
        "purpose": "sample",
    }
    assert len({tuple(cell for cell in row.values() if row["document_id"] not in cell) for row in rows}) == 1
    assert [len(set(ids) & set(members)) for members in STRATA.values()] == [100, 200, 2000]
    assert 30 < len(set(ids[:1150]) & set(STRATA["coded_relevant"])) < 70


def test_the_result_weighs_each_stratum_and_lists_what_to_produce():
    sampled = set(drawn_and_coded())
    found, miscoded, missed = (sorted(sampled & RELEVANT & set(members)) for members in STRATA.values())
    rows = [row | {"privileged": "=AC" * (row["document_id"] == missed[0])} for row in read("coded.csv")]
    write("coded.csv", ",".join(rows[0]), [row.values() for row in rows])
    result = stopcert(f"{CHECK} --json --table table.xlsx")
    facts, totals = result.json, [4 * len(found), 3 * len(miscoded), 2.5 * len(missed)]
    tallies = [Tally(400, 100, len(found)), Tally(600, 200, len(miscoded)), Tally(5000, 2000, len(missed))]
    limits = bounds(tallies, Decimal("0.95"))
    assert (result.status, facts["target_proved"], facts["joint_confidence"], facts["warnings"]) == (0, True, None, [])
    assert facts["recall"]["estimate"] == pytest.approx(totals[0] / sum(totals))
    assert 0 <= limits[0] / sum(limits) - facts["recall"]["lower"] < 1e-6
    assert facts["recall"]["lower"] < facts["recall"]["interval"][0] < facts["recall"]["estimate"]
    assert [facts[name] for name in ("precision", "elusion", "prevalence")] == pytest.approx(
        [len(found) / 100, len(missed) / 2000, sum(totals) / 6000]
    )
    errors = [*((each, "miscoded") for each in miscoded), *((each, "missed") for each in missed)]
    assert [tuple(each.values()) for each in facts["to_produce"]] == errors
    header, *table = openpyxl.load_workbook("table.xlsx").active.values
    assert (header[:5], len(table)) == (("document_id", "relevant", "privileged", "stratum", "to_produce"), 2300)
    assert table[len(miscoded)][:5] == (missed[0], "Yes", "=AC", "unreviewed", "missed")

    short = stopcert(f"{CHECK} --target 99%")
    assert (short.status, short.out[:10], missed[0] in short.out) == (1, "NOT PROVED", True)


def test_the_code_that_stands_sets_the_stratum_and_a_small_one_is_drawn_whole():
    rows = [(IDS[0], 1), (IDS[1], 0), (IDS[2], 1), (IDS[3], "undecided"), (IDS[1], 1), (IDS[2], 0), (IDS[4], "")]
    write("review.csv", "document_id,relevant,purpose", [*((*row, "") for row in rows), (IDS[5], 1, "sample")])
    assert strata(stopcert(f"{DRAW} --digest --json")) == [
        ("coded_relevant", 2, 2),
        ("coded_not_relevant", 1, 1),
        ("unreviewed", 5997, 2000),
    ]


def test_culled_documents_are_a_stratum_whether_or_not_the_population_lists_them():
    outside = [f"C{number}" for number in range(900)]
    write("culled.csv", "document_id,title", [(each, f"About {each}") for each in [*outside, *IDS[-100:], IDS[0]]])
    drew = stopcert(f"{DRAW} --culled culled.csv --sizes 100,100,500,200 --seed s --out sheet.csv --json")
    assert strata(drew)[2:] == [("unreviewed", 4900, 500), ("culled", 1000, 200)]
    assert all(row["title"] == f"About {row['document_id']}" for row in read("sheet.csv"))
    code(relevant={*RELEVANT, *outside[:400]})
    facts = stopcert(f"{CHECK} --json").json
    assert (facts["population_size"], facts["to_produce"][-1]["why"]) == (6900, "culled")
    assert facts["recall"]["lower"] < 380 / 806 < facts["recall"]["estimate"] + 0.1


def test_the_other_side_can_choose_the_seed_once_it_has_the_frame(matter):
    frame = stopcert(f"{SMALL} --digest --json").json["frame"]
    assert not (matter / "v.json").exists()
    for changed in ("--sizes 100,200,1999", "--confidence 0.9", "--matter other"):
        refused = stopcert(f"{SMALL} --frame {frame} --seed theirs --out sheet.csv {changed}")
        assert (refused.status, "The frame is now" in refused.err) == (2, True)
    export(reviewed=IDS[999::-1])
    drawn_and_coded(f"--frame {frame} --seed theirs")
    assert stored()["validations"][0]["frame"] == frame


def test_no_variable_or_settings_file_gives_the_seed(monkeypatch):
    monkeypatch.setenv("STOPCERT_SEED", "kept")
    Path("stopcert.toml").write_text('seed = "kept"\nseed-file = "seed.txt"\n')
    Path("seed.txt").write_text("kept")
    drawn_and_coded("")
    assert (stored()["validations"][0]["source"], "kept" in Path("v.json").read_text()) == ("made_seed", False)


def test_a_repeated_request_draws_nothing_and_spares_a_coded_sheet():
    first = drawn_and_coded("")
    assert drawn_and_coded("--again", "copy.csv") == first
    coded = Path("coded.csv").read_bytes()
    assert stopcert(f"{SMALL} --out coded.csv").status == 2
    assert (Path("coded.csv").read_bytes(), len(stored()["validations"])) == (coded, 1)


def test_a_second_validation_is_fresh_lists_the_first_and_states_the_joint_confidence():
    first = drawn_and_coded()
    estimate = stopcert(f"{CHECK} --confidence 0.9 --json").json["recall"]["estimate"]
    assert "add --again" in stopcert(f"{SMALL} --seed another --out second.csv").err
    export(reviewed=IDS[:1010], found={*IDS[:400], *IDS[1000:1010]})
    assert "drew an earlier validation" in stopcert(f"{SMALL} --again --seed theirs --out second.csv").err
    second = drawn_and_coded("--again --seed another", "second.csv")
    assert len(set(first) & set(second)) < 1000
    said = stopcert(CHECK).out
    assert "has had 2 validations, so the confidence that none of their bounds is false is 85%." in said
    assert f"Validation 1, of 2,300 documents, showed an estimated recall of {estimate:.1%}" in said


def test_a_draw_that_was_never_checked_counts_as_a_look():
    drawn_and_coded()
    drawn_and_coded("--again --seed another", "second.csv")
    assert stopcert(f"{CHECK} --json").json["joint_confidence"] == 0.9


def test_recoding_after_a_look_is_told():
    drawn_and_coded()
    stopcert(CHECK)
    code(relevant=IDS[:380])
    assert "checked before with other codes" in stopcert(CHECK).err


def test_a_confidence_that_was_fixed_is_kept():
    drawn_and_coded("--confidence 99%")
    assert stopcert(f"{CHECK} --json").json["confidence"] == 0.99
    assert "fixed at 99%" in stopcert(f"{CHECK} --confidence 0.9").err


def test_a_sheet_that_copies_the_review_is_warned_of():
    stopcert(f"{DRAW} --sizes 200,10,10 --out sheet.csv")
    code(relevant=IDS[:400])
    assert "agrees with the review on all 210" in stopcert(CHECK).err


@pytest.mark.parametrize(
    "names", [("1", "2", "3"), ("D(1)", "D(2)", "D(3)"), ("Responsive", "Non-Responsive", "Null Set")]
)
def test_a_platforms_sample_gives_the_same_figures_from_each_rows_stratum(names):
    ids = drawn_and_coded()
    ours = stopcert(f"{CHECK} --json").json
    Path("v.json").unlink()
    named = {each: name for name, members in zip(names, STRATA.values(), strict=True) for each in members}
    write("coded.csv", "Control Number,Responsive,Set", [(each, int(each in RELEVANT), named[each]) for each in ids])
    for _ in range(2):
        theirs = stopcert(f"{PLATFORM} --stratum-column Set --json").json
        assert theirs | {"frame": "", "source": "", "seed": ""} == ours | {"frame": "", "source": "", "seed": ""}
    assert "with other strata or sizes" in stopcert(f"{CHECK} --stratum-sizes 400,600,2000 --stratum-column Set").err


@pytest.mark.parametrize(
    ("rows", "line", "message"),
    [
        ("a,1,1 b,0,2 c,0,3", CHECK, "v.json does not exist"),
        ("a,1,1 b,0,2", PLATFORM, "no document from the stratum 'unreviewed'"),
        ("a,1,1 b,0,2 c,0,3 d,0,culled", PLATFORM, "--stratum-sizes gives it 0"),
        ("a,1,1 b,0,2 c,0,Excluded", PLATFORM, "line 4: 'Excluded' is not a stratum"),
        ("a,1,1 b,0,2 c,,3", PLATFORM, "line 4: the document is not coded"),
        ("a,1,1 b,0,2 c,0,3 c,0,2", PLATFORM, "two strata"),
        ("", f"{CHECK} --stratum-sizes 400,600,5,000", "no commas inside"),
        ("", f"{DRAW} --out s.csv --sizes 500,500,2,500", "fourth number"),
        ("", f"{DRAW} --out s.csv --sizes 500,0,2000", "must draw from 1"),
        ("", f"{DRAW} --out v.json", "two jobs"),
        ("", f"{DRAW} --out s.pdf", "what kind of sheet"),
        ("", f"{DRAW} --out s.csv --frame sha256:00", "Give --seed"),
        ("", f"{DRAW} --out s.csv --population review.csv --column relevant", "would show the expert"),
        ("x,1,", f"{DRAW} --out s.csv --decisions coded.csv", "coded.csv line 2: 'x' is not in the population"),
        ("x,,", f"{DRAW} --out s.csv --culled coded.csv", "has no column 'title'"),
        ("", f"{DRAW} --out s.csv --code 1=not_relevant", "No document is coded relevant"),
    ],
)
def test_bad_input_is_named_and_leaves_no_record(matter, rows, line, message):
    write("coded.csv", "document_id,relevant,stratum", [row.split(",") for row in rows.split()])
    result = stopcert(line)
    assert (result.status, message in result.err, (matter / "v.json").exists()) == (2, True, False), result.err


def test_a_sheet_that_lost_a_row_and_an_edited_record_are_refused():
    ids = drawn_and_coded()
    whole = Path("coded.csv").read_text()
    Path("coded.csv").write_text(whole.replace(ids[0], "other"))
    assert f"1 missing ('{ids[0]}'); 1 added ('other')" in stopcert(CHECK).err
    Path("coded.csv").write_text(whole)
    Path("v.json").write_text(Path("v.json").read_text().replace('"size": 5000', '"size": 2000'))
    assert "do not match its digest" in stopcert(CHECK).err


def test_drawing_beside_the_sheet_of_a_validation_that_the_file_lacks_warns(caplog):
    stopcert(f"{SMALL} --seed a --out a.csv")
    older = Path("v.json").read_bytes()
    assert stopcert(f"{SMALL} --seed b --out b.csv --again").status == 0
    assert "lacks" not in caplog.text
    Path("v.json").write_bytes(older)
    assert stopcert(f"{SMALL} --seed c --out c.csv --again").status == 0
    assert "b.csv is the sheet of a draw that v.json lacks" in caplog.text
