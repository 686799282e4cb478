import csv
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import xlsxwriter

from stopcert.cli.commands import simulate
from stopcert.cli.main import main
from stopcert.files.coding import read_review
from stopcert.files.read_options import ReadOptions
from stopcert.study.rules import STUDY_RULES


@pytest.fixture
def review(tmp_path):
    """40 relevant documents of 300, each third one until the 120th."""
    path = tmp_path / "a $review$ <1>.csv"
    with path.open("w", newline="") as file:
        labels = [number % 3 == 0 and number < 120 for number in range(300)]
        rows = [
            (f"=d{n}", int(yes), f"{'merger talks' if yes else 'lunch plans'} n{n}") for n, yes in enumerate(labels)
        ]
        csv.writer(file).writerows([("document_id", "relevant", "body"), *rows])
    return path


@pytest.fixture
def run(capsys, review):
    return lambda argv="", path=review: (main(["simulate", str(path), *argv.split()]), *capsys.readouterr())


def test_json_gives_the_miss_rate_and_mean_recall(run, data, caplog):
    argv = "--rule qbcb --positives 30 --replications 10000 --seed 1 --target 80% --json"
    code, out, _ = run(argv, data / "reviews/CD011145.csv")
    answer = json.loads(out)
    low, high = answer["miss_rate_interval"]
    assert (code, answer["documents"], answer["relevant"], answer["target_rank"]) == (0, 10_872, 202, 1144)
    assert 0.02 < low < answer["miss_rate"] < high < 0.05
    assert answer["mean_recall"] == pytest.approx(28 / 31 * 203 / 202, abs=0.002)
    assert sum(answer["cost"].values()) == pytest.approx(answer["total_cost"]["mean"])
    assert answer["results"][0].items() <= answer.items()
    assert caplog.text.count("ids from") == 1


def test_the_table_has_each_rule_at_each_size(run):
    _, out, _ = run("--rule all --positives 13,30 --positives 22 --replications 50")
    cells = [tuple(line.split()[:2]) for line in out.splitlines()]
    assert all(cells.count((rule, size)) == 2 for rule in STUDY_RULES for size in ("13", "22", "30"))
    assert "qbcb with 13 positives can never stop" in out


def test_a_flag_replaces_its_variable(run, monkeypatch):
    monkeypatch.setenv("STOPCERT_RULE", "pet,rpet")
    assert len(json.loads(run("--json")[1])["results"]) == 4
    assert json.loads(run("--json --rule qpet")[1])["rule"] == "qpet"


def test_batches_stop_at_their_ends(run):
    answer = json.loads(run("--batch 200 --json")[1])
    assert (answer["stop_rank"]["p1"], answer["stop_rank"]["p99"], answer["mean_recall"]) == (200, 200, 1)


def test_svg_plots_keep_the_files_name_as_text(run, tmp_path):
    assert run(f"--rule qbcb,pet --positives 14,30 --plots {tmp_path}/new/plots --plot-format svg")[0] == 0
    for name in ("recall", "cost", "cost-dynamics"):
        text = "".join(ElementTree.parse(tmp_path / f"new/plots/{name}.svg").getroot().itertext())
        assert "a $review$ <1>" in text
        assert "pet" in text


def test_a_learnt_order_can_be_saved_and_replayed(run, review, tmp_path):
    saved = tmp_path / "order.csv"
    learnt = json.loads(run(f"--learn --text-column body --batch 10 --save-order {saved} --plots {tmp_path} --json")[1])
    assert learnt["target_rank"] < 45
    assert json.loads(run("--batch 10 --json", saved)[1]) == learnt
    assert "\n'=d0,1" in saved.read_text()
    assert read_review(saved, ReadOptions()) == read_review(review, ReadOptions())
    assert (tmp_path / "cost-dynamics.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_sorted_by_code_gets_a_warning(run, tmp_path, caplog):
    path = tmp_path / "sorted.csv"
    path.write_text("document_id,relevant\n" + "".join(f"d{n},{int(n < 30)}\n" for n in range(60)))
    assert run("", path)[0] == 0
    assert "no review order: the rows are sorted by code. Its stops and costs are not real." in caplog.text


@pytest.mark.parametrize(
    "name", ["semicolons.csv", "unicode.txt", "load-cp1252.dat", "by-id.csv", "repeats.csv", "no-header.csv"]
)
def test_a_review_gives_the_same_result_however_it_was_saved(run, data, name):
    argv = "--positives 14 --replications 100 --json"
    _, clean, _ = run(argv, data / "awkward/clean.csv")
    assert run(argv + " --no-header" * (name == "no-header.csv"), data / "awkward" / name)[:2] == (0, clean)


def test_a_workbook_and_json_lines_can_be_learnt_from(run, review, tmp_path):
    with review.open(newline="") as file:
        header, *rows = csv.reader(file)
    (tmp_path / "a.jsonl").write_text("\n".join(json.dumps(dict(zip(header, row, strict=True))) for row in rows))
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"strings_to_formulas": False}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([header, *rows]):
            sheet.write_row(number, 0, row)
    argv = "--learn --text-column body --batch 20 --json"
    assert run(argv, tmp_path / "a.xlsx")[:2] == run(argv, tmp_path / "a.jsonl")[:2] == (0, run(argv)[1])


def test_progress_shows_only_on_a_long_run(run, monkeypatch):
    monkeypatch.setattr(simulate, "_PROGRESS_AFTER_SECONDS", 1000)
    assert "Simulating" not in run("--json")[2]
    monkeypatch.setattr(simulate, "_PROGRESS_AFTER_SECONDS", 0)
    _, out, err = run("--json --replications 50000")
    assert "20000/50000" in err
    assert json.loads(out)["replications"] == 50_000


@pytest.mark.parametrize(
    ("module", "flag", "extra"), [("matplotlib", "--plots p", "plot"), ("sklearn", "--learn", "learn")]
)
def test_a_missing_extra_says_what_to_install(run, monkeypatch, module, flag, extra):
    monkeypatch.setitem(sys.modules, module, None)
    code, _, err = run(flag)
    assert code == 2
    assert f'pip install ".[{extra}]"' in err


def test_the_extras_are_imported_only_when_asked_for(review):
    script = (
        "import sys, stopcert.cli.main as c; c.main(['plan', '--table']); c.main(sys.argv[1:]); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, "simulate", review], capture_output=True, text=True)
    assert "Reading everything" in done.stdout
    assert not set(done.stdout.split()) & {"matplotlib", "sklearn", "scipy.stats", "faust"}


def test_plan_and_simulate_need_neither_posix_nor_a_default_encoding(review, tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios", "uvloop"]))
from stopcert.cli.main import main
review, out = sys.argv[1:]
learn = ["--learn", "--text-column=body", f"--save-order={out}/order.csv", f"--plots={out}", "--plot-format=svg"]
sys.exit(main(["plan", "--past-review", review]) or main(["simulate", review, "--replications=20", *learn]))
"""
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    done = subprocess.run([sys.executable, *strict, "-c", script, review, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search(r"stopcert[/\\]\S+: EncodingWarning", done.stderr)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("--positives 41", "Type --positives 40 or fewer"),
        ("--sample-size 301", "Type --sample-size 300 or fewer"),
        ("--positives 30 --sample-size 100", "Give one of them"),
        ("--sample-size 1,200", "commas separate sizes"),
        ("--sample-size 12,200", "commas separate sizes"),
        ("--sample-size 100,1,200", "commas separate sizes"),
        ("--target 80", "type 80%"),
        ("--confidence 0", "between 0 and 1"),
        ("--rule qbcb,guess", "'guess' is not one of"),
        ("--replications 0", "from 1"),
        ("--plots recall.png", "takes a folder"),
        ("--learn", "--text-column"),
        ("--learn --text-column absent", "--text-column"),
        ("--save-order order.csv", "with --learn"),
        ("--learn --save-order absent/order.csv", "a folder that exists"),
        ("--code 1=not_relevant", "no relevant document"),
    ],
)
def test_bad_input_is_told_what_to_type(run, argv, message):
    code, out, err = run(argv)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_learning_needs_no_review_order(run, review, caplog):
    review.write_text(review.read_text().replace("relevant", "asreview_label", 1))
    assert run("--learn --text-column body --batch 50")[0] == 0
    assert "no review order" not in caplog.text


def test_a_samples_secret_seed_is_neither_used_nor_shown(run, monkeypatch, capsys):
    usual = run("--json")[:2]
    monkeypatch.setenv("STOPCERT_SEED", "hush-hush")
    answer = run("--json")
    assert (answer[:2], "hush" in answer[2]) == (usual, False)
    assert main(["demo", "--review", "absent.csv"]) == 2
    said = capsys.readouterr().err
    assert ("absent.csv" in said, "hush" in said) == (True, False)
    assert run("--seed other")[0] == 2
    monkeypatch.setenv("STOPCERT_SEED", "7")
    assert json.loads(run("--json")[1])["seed"] == 7


def test_the_audit_gives_the_usual_json_and_pays_the_reviews_price(run):
    answer = json.loads(run("--rule audit --replications 20 --review-cost 2 --sample-cost 50 --json")[1])
    assert (answer["rule"], answer["certifies"], answer["positives"], answer["miss_rate"]) == ("audit", True, None, 0)
    assert answer["total_cost"]["mean"] == pytest.approx(2 * (answer["stop_rank"]["mean"] + answer["mean_sample_size"]))
    assert answer["total_cost"]["mean"] == pytest.approx(sum(answer["cost"].values()))
    assert 1 <= answer["mean_rounds"] < answer["mean_checks"]


def test_the_audit_and_buscar_need_no_sample_that_the_review_is_too_small_for(run, tmp_path):
    path = tmp_path / "few.csv"
    path.write_text("id,relevant\n" + "".join(f"d{n},{int(n in (1, 3, 8))}\n" for n in range(200)), encoding="utf-8")
    status, out, _ = run("--rule audit,buscar --replications 5", path)
    assert status == 0
    assert "audit follows its advice 5 times" in out
    assert "buscar is for study only" in out


def test_buscar_is_said_to_run_once_and_to_have_no_gold_coder(run, caplog):
    status, out, err = run("--rule buscar --gold-false-positives 1%")
    assert status == 0
    assert "\n1 replication, at 95% confidence." in out
    assert "buscar has no gold coder" in err + caplog.text


def test_a_coders_false_positives_raise_the_cost_of_a_gold_sample_and_not_of_the_audit(run):
    def costs(flags):
        results = json.loads(run(f"--rule qbcb,rpet-zero,audit --replications 20 --json {flags}")[1])["results"]
        return [result["stop_rank"]["mean"] for result in results]

    right, wrong = costs("--gold-false-positives 0"), costs("--gold-false-positives 10%")
    assert wrong[0] > 1.5 * right[0]
    assert wrong[1] > 1.5 * right[1]
    assert wrong[2] == right[2]


def test_a_coder_who_sees_too_few_positives_leaves_everything_to_read(run):
    answer = json.loads(run("--gold-false-negatives 97% --replications 20 --json")[1])
    assert (answer["never_stops"], answer["mean_sample_size"], answer["certifies"]) == (1, 300, False)
