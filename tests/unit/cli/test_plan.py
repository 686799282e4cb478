import json
import re
from pathlib import Path

import pytest
from scipy.stats import hypergeom

from stopcert.cli.main import main
from stopcert.study.rules import STUDY_RULES, StudyTerms

POPULATION = "--population-size 100000 --prevalence 3%"


@pytest.fixture
def words(capsys):
    def run(argv):
        assert main(["plan", *argv.split()]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def plan(words):
    return lambda argv: json.loads(words(f"{argv} --json"))


@pytest.mark.parametrize("rule", ["qbcb", "qpet", "pet"])
def test_required_is_what_the_vectors_say(plan, data_rows, rule):
    for row in data_rows("vectors/rules.csv")[::23]:
        answer = plan(f"--rule {rule} --positives {row['r']} --target {row['target']} --confidence {row['confidence']}")
        assert (answer["required"] or int(row["r"]) + 1) == int(row[f"{rule}_j"])


@pytest.mark.parametrize("size", ["--positives 30", "--sample-size 1000", "--positives 0", "--sample-size 1"])
@pytest.mark.parametrize("rule", STUDY_RULES)
def test_every_rule_is_set_beside_reading_everything(words, plan, rule, size):
    argv = f"--rule {rule} {size} --population-size 2000 --prevalence 3% --review-cost 2"
    assert plan(argv)["costs"]["read_everything"] == 4000
    text = words(argv)
    assert "4,000" in text
    assert "One person cannot both code the sample and review blind" in text
    assert ("never gives a certificate" in text) == (not StudyTerms(rule).certifies)
    assert "None" not in text


def test_only_the_proved_rules_certify():
    assert all(StudyTerms(rule).certifies for rule in ("qbcb", "qbcb-finite", "qbcb-known", "target"))
    unproved = ("qpet", "pet", "countdown", "rpet-zero", "rpet-elusion", "rpet-recall")
    assert not any(StudyTerms(rule).certifies for rule in unproved)


@pytest.mark.parametrize(
    ("argv", "text"),
    [
        ("--positives 25", "22 cost less to draw"),
        ("--positives 20 --rule target", "14 cost less to draw"),
        ("--positives 10 --rule qpet", "positive number 8.2"),
        ("--positives 129 --rule qbcb-known --relevant 200", "Find 108 of the 129"),
        ("--positives 10 --rule qbcb-known --relevant 1000", "14 positives would do"),
        ("--positives 30 --rule countdown --sample-size 300 --population-size 1000", "once 80 documents"),
        ("--rule rpet-zero --sample-size 400", "none of them is relevant"),
        ("--rule rpet-elusion --sample-size 400", "at most 3 of them"),
        ("--rule rpet-recall --sample-size 400", "at least 80%"),
        ("--positives 34 --top-up-positives 125", "Find 32 of the 34"),
        ("--positives 34 --top-up-positives 125", "find 109 of 125"),
        ("--positives 34 --top-up-positives 125", "miss the target.\nAll other figures are for the first look"),
        ("--positives 30 --confidence 0.05", "type --confidence 95%"),
        ("--positives 30 --population-size 1000", "No cost is worked out"),
        ("--positives 30 --review-cost 2", "No cost is worked out"),
        ("--table --target 70%", "does not certify"),
        ("--table --target 0.99999999", "No sample of up to"),
        ("--population-size 1000 --prevalence 1.5%", "Certifying by this rule does not pay"),
        ("--population-size 1000 --prevalence 1% --sample-cost 0.1", "qbcb-finite would pay"),
        (f"{POPULATION} --positives 2900", "This sample does not pay"),
    ],
)
def test_it_says_so_in_words(words, argv, text):
    assert text in words(argv)


def test_with_no_size_it_picks_the_cheapest_and_says_how_many_to_sample(plan):
    answer = plan(POPULATION)
    costs = answer["costs"]
    best, safest = costs["lowest_expected"], costs["lowest_worst_case"]
    assert (best, best["positives"], costs["pays"], costs["finite"]) == (
        costs["chosen"],
        answer["positives"],
        True,
        None,
    )
    assert best["sample_size"] == pytest.approx(best["positives"] / 0.03, rel=0.001)
    assert best["sample_size"] < best["safe_sample_size"]
    assert best["expected_cost"] == min(size["expected_cost"] for size in costs["sizes"])
    assert safest["worst_cost"] == min(size["worst_cost"] for size in costs["sizes"])
    assert plan(f"{POPULATION} --sample-cost 10")["positives"] < best["positives"] < safest["positives"]


def test_a_past_review_gives_the_curve_and_what_is_not_said_of_the_population(plan, data):
    past = f"--past-review {data / 'reviews/CD011145.csv'}"
    costs = plan(past)["costs"]
    assert (costs["population_size"], costs["relevant"], costs["lowest_expected"]["positives"]) == (10_872, 202, 22)
    assert plan(f"{past} --population-size 108720")["costs"]["relevant"] == 2020
    assert plan(f"{past} --population-size 100000")["costs"]["relevant"] == 1858
    assert plan(f"{past} {POPULATION}")["costs"]["chosen"] != plan(POPULATION)["costs"]["chosen"]


def test_a_size_in_documents_is_warned_of_falling_short_and_not_told_to_shrink(plan, words):
    argv = f"{POPULATION} --sample-size 500"
    short = hypergeom.cdf(13, 100_000, 3000, 500)
    assert plan(argv)["costs"]["chosen"]["refusal_chance"] == pytest.approx(short)
    assert "36% of such samples turn out too small" in words(argv)
    assert "wasteful" not in words(argv)
    assert "of such samples turn out too small" in words(f"{POPULATION} --sample-size 440")
    assert "too small" not in words(f"{POPULATION} --sample-size 1000") + words(f"{argv} --positives 15")


def test_a_given_sample_does_not_take_the_label_of_the_cheapest(words):
    rows = words(f"{POPULATION} --positives 106 --sample-size 5000").splitlines()
    assert [row.split()[2] for row in rows if "lowest expected" in row] == ["3,532"]


def test_a_sample_that_is_already_coded_is_not_told_to_change_its_rule(plan):
    argv = "--population-size 1000 --prevalence 1% --sample-cost 0.1 --sample-size 900"
    assert plan(argv)["costs"]["finite"]
    assert plan(f"{argv} --positives 9")["costs"]["finite"] is None


def test_the_table_as_json(plan):
    last = plan("--table")["table"][-1]
    assert (last["positives"], last["required"], last["certifies"], last["recall"]["upper"]) == (457, 380, True, 0.8598)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("--positives 30 --confidence 95", "type 95%"),
        ("--positives 30 --target 1", "such as 0.8"),
        ("--population-size 1000 --prevalence 3", "as in 3%"),
        ("--population-size 1000 --prevalence 1", "type the sign"),
        (f"{POPULATION} --positives 34 --top-up-positives 3001", "Type --top-up-positives 3000 or fewer"),
        ("--table --top-up-positives 125", "single look"),
        ("--population-size 1000", "--prevalence"),
        ("--prevalence 3%", "--population-size"),
        ("--population-size 10 --prevalence 1%", "higher --prevalence"),
        (f"{POPULATION} --positives 3001", "Type --positives 3000 or fewer"),
        (f"{POPULATION} --sample-size 100001", "Type --sample-size 100000 or fewer"),
        (f"{POPULATION} --relevant 5", "Give one of them"),
        (f"{POPULATION} --review-cost $2", "no currency"),
        (f"{POPULATION} --rule pet", "--positives or --sample-size"),
        ("--positives 30 --rule qbcb-known", "--relevant"),
        ("--positives 30 --rule qbcb-finite", "--population-size"),
        ("--positives 30 --rule rpet-zero", "--sample-size"),
        ("--positives 30 --top-up-positives 30", "above 30"),
        ("--table --rule pet", "--table is for qbcb"),
    ],
)
def test_a_question_that_cannot_be_answered_is_told_what_to_type(capsys, argv, message):
    code, (out, err) = main(["plan", *argv.split()]), capsys.readouterr()
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_example_in_the_docs_is_what_it_prints(words):
    page = (Path(__file__).parents[3] / "docs/managers/planning.md").read_text("utf-8")
    argv, shown = re.search(r"stopcert plan (.+)\n```\n\n```text\n([^`]+)```", page).groups()
    assert words(argv).startswith(shown)


@pytest.mark.parametrize(
    ("argv", "method"),
    [
        (POPULATION, "qbcb"),
        (f"{POPULATION} --gold-false-positives 1%", "audit"),
        (f"{POPULATION} --sample-cost 10 --rule audit", "audit"),
        ("--population-size 400 --relevant 2 --target 95%", "read-everything"),
    ],
)
def test_it_sets_the_methods_side_by_side_and_recommends_one(plan, argv, method):
    methods = plan(argv)["methods"]
    costs = {option["method"]: option["expected_cost"] for option in methods["options"]}
    assert methods["recommended"] == method
    assert {"audit", "read-everything"} <= set(costs)
    assert costs[method] <= 1.06 * min(costs.values())


def test_an_audit_is_planned_with_no_word_of_a_second_person(words):
    text = words("--rule audit --population-size 2000 --prevalence 3%")
    assert "and to draw" in text
    assert "Warning" not in text


def test_a_sample_that_is_already_coded_is_not_offered_another_method(plan):
    assert plan(f"{POPULATION} --positives 30 --sample-size 1000")["methods"] is None


@pytest.fixture
def unfinished(tmp_path, data_rows):
    def write(read, *, blanks=False):
        rows = data_rows("reviews/CD008803.csv")
        lines = [f"{row['document_id']},{row['relevant'] if at < read else ''}" for at, row in enumerate(rows)]
        path = tmp_path / "so-far.csv"
        path.write_text("\n".join(["document_id,relevant", *lines[: None if blanks else read]]), encoding="utf-8")
        return path

    return write


def test_an_unfinished_review_is_not_taken_for_a_whole_one(unfinished, capsys, words):
    for blanks, more in ((False, ["--population-size=5220"]), (True, [])):
        assert main(["plan", f"--past-review={unfinished(1200, blanks=blanks)}", *more]) == 2
        assert "give it as --review-so-far" in capsys.readouterr().err
    assert "Warning: The past review seems unfinished" in words(f"--past-review {unfinished(400)}")
    assert "unfinished" not in words(f"--past-review {unfinished(5220)}")


def test_a_review_that_stopped_finding_early_in_its_population_is_not_taken_for_a_whole_one(unfinished, capsys):
    assert main(["plan", f"--past-review={unfinished(1200)}", "--population-size=15000"]) == 2
    assert "give it as --review-so-far" in capsys.readouterr().err


def test_a_review_under_way_is_planned_from_where_it_stands(unfinished, plan):
    answer = plan(f"--review-so-far {unfinished(1200)} --population-size 5220 --target 95%")
    assert answer == plan(f"--review-so-far {unfinished(1200, blanks=True)} --target 95%")
    assert 98 <= answer["costs"]["relevant"] <= 101
    assert answer["methods"]["recommended"] == "audit"
    assert answer["methods"]["advice"].startswith("Draw 1,800")
    assert all(option["reviewed"] >= 1200 for option in answer["methods"]["options"])


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("", "Give --population-size"),
        ("--population-size 1000", "more than --population-size 1000"),
        ("--population-size 5220 --relevant 50", "98 to 4,118 documents are relevant"),
        ("--population-size 5220 --rule audit --positives 30", "sizes its own rounds"),
        ("--gold-false-positives 60% --gold-false-negatives 40%", "no better than guessing"),
    ],
)
def test_what_does_not_fit_a_review_under_way_is_named(unfinished, capsys, argv, message):
    assert main(["plan", f"--review-so-far={unfinished(1200)}", *argv.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_plan_that_recommends_the_audit_opens_with_it_and_urges_no_other_sample(capsys):
    assert main(["plan", "--population-size", "5220", "--relevant", "99", "--target", "95%"]) == 0
    said = capsys.readouterr().out
    assert said.index("the audit") < said.index("is for a gold sample") < said.index("positives to certify")
    assert "qbcb-finite would pay" not in said
