import json
import re
import subprocess
import sys

import pytest

import stopcert
from stopcert.cli.commands import check, plan
from stopcert.cli.main import main
from stopcert.cli.output import printable


@pytest.fixture
def run(capsys):
    return lambda *argv: (main(argv), *capsys.readouterr())


def test_plan_gives_required_and_the_bounds(run):
    code, out, _ = run("plan", "--positives", "30", "--json")
    assert code == 0
    released = {
        "rule": "qbcb",
        "target": 0.8,
        "confidence": 0.95,
        "positives": 30,
        "required": 28,
        "recall": {"lower": 0.8046, "plug_in": 0.9333, "upper": 0.9881},
        "positives_needed": None,
    }
    assert {name: json.loads(out)[name] for name in released} == released
    assert "Find 28 of the 30 positives" in run("plan", "--positives", "30")[1]


def test_plan_says_never_and_what_would_do(run):
    assert json.loads(run("plan", "--positives", "13", "--json")[1])["required"] is None
    assert "14 positives would do" in run("plan", "--positives", "13")[1]


def test_a_variable_sets_a_flag_and_the_flag_wins(run, monkeypatch):
    for name, value in {"POSITIVES": "9", "TARGET": "70%", "JSON": "1"}.items():
        monkeypatch.setenv(f"STOPCERT_{name}", value)
    assert json.loads(run("plan")[1])["required"] == 9
    assert json.loads(run("plan", "--target", "0.8")[1])["required"] is None
    monkeypatch.setenv("STOPCERT_RULE", "guess")
    assert run("plan")[0] == 2


@pytest.fixture
def parsed(monkeypatch):
    """The arguments that `check` would run with."""

    def parse(*argv, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"STOPCERT_{name}", value)
        seen = []
        monkeypatch.setattr(check, "run", lambda args: seen.append(args) or 0)
        assert main(["check", "--sample", "s.csv", *argv]) == 0
        return seen[0]

    return parse


@pytest.mark.parametrize("word", ["1", "true", "yes", "on", "t", "y", "TRUE", "Y", " yes "])
def test_a_variable_that_says_yes_sets_its_switch(parsed, word):
    assert parsed(NO_TIME=word).no_time is True


@pytest.mark.parametrize("word", ["0", "false", "no", "off", "f", "n", "False", "N", "no ", ""])
def test_a_variable_that_says_no_leaves_its_switch_to_the_flag(parsed, word):
    assert parsed(NO_TIME=word).no_time is False
    assert parsed("--no-time", NO_TIME=word).no_time is True


@pytest.mark.parametrize("word", ["nope", "2", "nein", " "])
def test_a_variable_that_says_neither_stops_only_the_commands_that_have_its_switch(run, monkeypatch, word):
    monkeypatch.setenv("STOPCERT_NO_TIME", word)
    code, _, err = run("check", "--sample", "s.csv")
    assert code == 2
    assert f"STOPCERT_NO_TIME must be yes or no, and is {word!r}" in err
    assert run("topics")[0] == 0


def test_sample_coding_adds_to_its_variable(parsed):
    args = parsed("--sample-coding", "Set=QC", "--sample-coding=Set=Pilot", SAMPLE_CODING="Batch=Gold;Batch=Gold 2")
    assert args.sample_coding == ["Batch=Gold", "Batch=Gold 2", "Set=QC", "Set=Pilot"]


def test_one_decisions_flag_takes_several_files(parsed):
    assert [path.name for path in parsed("--decisions", "a.csv", "b.csv").decisions] == ["a.csv", "b.csv"]


def test_the_help_starts_with_the_demo_and_then_follows_a_review(run):
    listed = re.findall(r"^    (\S+)", run()[2], re.MULTILINE)
    assert listed[:5] == ["demo", "plan", "simulate", "sample", "check"]
    assert listed.index("serve") < listed.index("register") < listed.index("send") < listed.index("close")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("plan", "--positives"),
        ("plan --positives -1", "whole number"),
        ("plan --positives 30 --target 80", "type 80%"),
        ("plan --positives 30 --target nan", "between 0 and 1"),
        ("plan --positives 30 --confidence 0,95", "like 0.8"),
        ("plan --positives 30 --target 1e-1999999999999999997%", "like 0.8"),
        ("plan --positives 30 --rule guess", "qbcb"),
        ("watch --bootstrap nowhere", "HOST:PORT"),
        ("watch --bootstrap nowhere --prefix a/b", "not valid in Kafka"),
        ("watch --bootstrap nowhere --matter-log-topic stopcert.certifications", "two jobs"),
        ("send absent.csv --matter m --bootstrap nowhere", "Cannot read absent.csv"),
        ("send absent.csv --matter m --bootstrap nowhere --code Hot", "VALUE=DECISION"),
        ("register absent.csv --matter m --bootstrap nowhere --supersedes s1", "go together"),
        ("demo --review absent.csv", "Cannot read absent.csv"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(run, argv, message):
    code, out, err = run(*argv.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_review_with_too_few_relevant_documents_is_explained(run, data):
    code, _, err = run("demo", "--review", str(data / "reviews/CD009786.csv"))
    assert code == 2
    assert "has 10 relevant documents" in err
    assert "14 positives would do" in err


def test_a_bug_is_status_70(run, monkeypatch):
    monkeypatch.setattr(plan, "run", lambda *_: 1 / 0)
    assert run("plan", "--positives", "30")[0] == 70


def test_text_cannot_steer_the_terminal():
    assert printable("é \x1b[2J\n\u202e") == r"é \x1b[2J\n\u202e"


def test_starting_up_imports_nothing_heavy():
    script = "import sys, stopcert.cli.main as cli; cli.main([]); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert "stopcert.cli.commands.cluster.serve" in loaded
    assert not loaded & {"faust", "kafka", "aiokafka", "scipy", "pydantic", "numpy"}


def test_every_public_name_resolves():
    assert all(getattr(stopcert, name) for name in stopcert.__all__)
    assert not hasattr(stopcert, "Admin")
