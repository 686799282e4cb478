import json
import random
import subprocess
import sys
from itertools import combinations

import pytest
from scipy.stats import hypergeom

from stopcert.cli.main import main
from stopcert.core.entries import Decisions
from stopcert.core.index.documents import Documents
from stopcert.core.sample import draw
from stopcert.files.guards import blindness
from tests import oracle

STANDING = ("state", "found", "documents_reviewed", "stop_rank")
BOTH = "--sample sample.csv --decisions review.csv"


def table(rows, header="document_id,relevant"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


class Case:
    """An invented review of 2,000 documents, best first, and a random sample of 300."""

    def __init__(self, seed=1):
        chance = random.Random(seed)
        ids = [f"D-{number:05}" for number in chance.sample(range(90_000), 2000)]
        self.review = [(each, int(chance.random() < 0.8 * 0.996**rank)) for rank, each in enumerate(ids)]
        self.sample = chance.sample(self.review, 300)
        self.positives = [each for each, relevant in self.sample if relevant]
        self.negatives = [each for each, relevant in self.sample if not relevant]
        self.required = oracle.required(len(self.positives))
        self.stop = oracle.stop_rank(ids, set(self.positives), self.required)


@pytest.fixture
def case(file):
    made = Case()
    file(table(made.sample), "sample.csv")
    file(table(made.review[: made.stop + 50]))
    file(table(sorted([each] for each, _ in made.review), "Control Number"), "population.csv")
    return made


def test_every_awkward_case(check, data, data_rows):
    cases = data_rows("awkward/expected.csv")
    assert len(cases) >= 26
    for row in cases:
        folder = data / "awkward"
        result = check(f"--sample {folder / row['sample']} --decisions {folder / row['decisions']} {row['flags']}")
        assert result.status == int(row["exit"]), (row, result)
        if result.status == 2:
            assert (result.out, row["message_holds"] in result.said) == ("", True), (row, result)
        else:
            names = ("found", "stop_rank", "documents_reviewed")
            assert result[names] == tuple(int(row[name]) if row[name] else None for name in names), row


def test_a_claim_names_its_population_and_gives_both_counts(check, case):
    result = check(f"{BOTH} --population population.csv", words=True)
    read = case.review[: case.stop + 50]
    found = len(set(case.positives) & dict(read).keys())
    assert result.status == 0
    for words in (
        f"CERTIFIED: the review may stop. It reached that point at document {case.stop}.",
        "at least 80% of the relevant documents in the sampled population of 2,000 documents have been reviewed",
        "Population: population.csv, 2,000 documents, sha256:",
        f"Positives:  {found} reviewed, {found} coded relevant",
        f"Documents:  {len(read)} reviewed, {sum(code for _, code in read)} coded relevant",
        "nothing was sealed",
    ):
        assert words in result.out
    assert "population.csv (CSV in UTF-8): 2,000 ids from 'Control Number'" in result.said
    assert "the documents that sample.csv was drawn from" in check(BOTH, words=True).out


def test_one_document_short_is_not_yet_and_names_no_positive(check, case, file):
    file(table(case.review[: case.stop - 1]))
    assert check(BOTH)[STANDING] == ("reviewing", case.required - 1, case.stop - 1, None)
    result = check(BOTH, words=True)
    assert (result.status, result.out.startswith("NOT YET"), "D-" in result.out + result.said) == (1, True, False)


def test_an_advisory_rule_only_advises(check, case):
    advised = check(f"{BOTH} --rule qpet")
    assert (advised.status, advised["claim"], advised["quantile_estimate"] <= advised["stop_rank"]) == (4, None, True)


def test_the_input_settles_after_each_distinct_time(check, case, file):
    last = case.review[case.stop - 1][0]

    def history(*later):
        rows = [(*row, 1) for row in case.review[: case.stop]] + [(last, *row) for row in later]
        file("id,relevant,reviewed_at\n" + "".join(f"{name},{code},2026-03-0{day}\n" for name, code, day in rows))
        return check(f"{BOTH} --found-when coded_relevant")

    never, withdrawn, reinstated = history((0, 1)), history((0, 2)), history((0, 2), (1, 3))
    assert never["state", "why"] == ("reviewing", None)
    assert (withdrawn.status, "withdrawn" in withdrawn["why"]) == (1, True)
    assert withdrawn["positives_reviewed", "positives_coded_relevant"] == (case.required, case.required - 1)
    assert reinstated["state", "stop_rank"] == ("certified", case.stop)


def test_the_other_rules_are_offered(check, case):
    assert "--population" in check(f"{BOTH} --rule qbcb-finite").said
    assert check(f"{BOTH} --rule qbcb-finite --population population.csv")["rule", "state"] == (
        "qbcb-finite",
        "certified",
    )
    assert check(f"{BOTH} --top-up-positives 125 --confidence 90%")["required", "top_up_positives"] == (
        case.required,
        125,
    )
    never = check(f"{BOTH} --target 99%")
    assert (never.status, "can never certify" in never.said) == (2, True)


def test_a_ranking_gets_a_cutoff(check, case, file):
    rows = [(each, 2000 - rank) for rank, (each, _) in enumerate(case.review)]
    file(table(rows, "id,Score"), "ranking.csv")
    flags = "--sample sample.csv --ranking ranking.csv"
    assert check(flags)["state", "stop_rank", "population_size"] == ("certified", case.stop, 2000)
    assert f"the cutoff is rank {case.stop}" in check(flags, words=True).out
    assert "either" in check(f"{flags} --decisions review.csv").said
    file(table(sorted(rows), "id,Score"), "ranking.csv")
    assert "not in order of 'Score'" in check(flags).said
    unscored = [*rows[:-1], (rows[-1][0], "")]
    file(table(unscored, "id,Score"), "ranking.csv")
    assert check(flags)["stop_rank"] == case.stop
    file(table(sorted(unscored), "id,Score"), "ranking.csv")
    assert "not in order of 'Score'" in check(flags).said


@pytest.mark.parametrize("mark", [",", ".", "\N{NO-BREAK SPACE}"])
def test_thousands_may_be_grouped_in_ranks_and_flags(check, case, file, mark):
    rows = [(each, f'"{rank:,}"'.replace(",", mark)) for rank, (each, _) in enumerate(case.review, start=1)]
    flags = "--sample sample.csv --ranking ranking.csv --population-size"
    file(table(rows, "id,Rank"), "ranking.csv")
    assert check(f"{flags} 2,000")["stop_rank", "population_size"] == (case.stop, 2000)
    assert "not a whole number" in check(f"{flags} 20,00").said
    file(table([*rows[1000:], *rows[:1000]], "id,Rank"), "ranking.csv")
    assert "not in order of 'Rank'" in check(f"{flags} 2000").said


def test_an_export_sorted_by_label_has_no_stop_rank_unless_its_times_give_one(check, case, file):
    by_label = sorted(enumerate(case.review[:900]), key=lambda row: -row[1][1])
    for time, rank in (
        (None, None),
        (lambda at: "2026-03-01", None),
        (lambda at: f"2026-03-01 09:{at // 60:02}:{at % 60:02}", case.stop),
    ):
        rows = [(*row, time(at)) if time else row for at, row in by_label]
        file(table(rows, "id,relevant,reviewed_at" if time else "id,relevant"))
        assert check(BOTH)["state", "stop_rank"] == ("certified", rank)
    assert check(f"{BOTH} --unordered")["state", "stop_rank"] == ("certified", None)


def test_asreviews_default_export_is_called_out(check, case, file):
    file(table([row for row in case.review if row[1]], "id,asreview_label"))
    result = check(BOTH)
    assert (result["state", "stop_rank"], "only relevant documents" in result.said) == (("certified", None), True)


def test_files_of_different_formats_and_headings_follow_one_another(check, case, file):
    file(table(case.review[:200], "Ref,Call"))
    file("".join(json.dumps({"id": each, "relevant": code}) + "\n" for each, code in case.review[150:]), "more.jsonl")
    flags = "--id-column Ref --code-column Call"
    for files in ("review.csv more.jsonl", "review.csv --decisions more.jsonl"):
        assert check(f"--sample sample.csv --decisions {files} {flags}")["stop_rank"] == case.stop
    assert "no column is called 'QC'" in check(f"{BOTH} --code-column QC {flags}").said


@pytest.mark.parametrize(
    ("first", "second", "rule", "relevant"),
    [
        ((1, None), (0, None), "latest", False),
        ((1, None), (0, None), "relevant", True),
        ((1, "2026-01-02"), (0, "2026-01-01"), "latest", True),
        ((0, "2026-01-02"), (1, "2026-01-01"), "latest", False),
        ((1, "2026-01-02"), (0, "2026-01-02"), "latest", False),
        ((1, "2026-01-02"), (0, "2026-01-01"), "not_relevant", False),
        ((0, "2026-01-02"), (1, "2026-01-01"), "relevant", True),
        ((1, None), (0, "2026-01-01"), "latest", False),
    ],
)
def test_screeners_who_disagree_are_settled_whichever_file_comes_first(
    check, case, file, first, second, rule, relevant
):
    for name, (code, time) in (("a.csv", first), ("b.csv", second)):
        row = (case.positives[0], code, time)
        file(table([row], "id,relevant,reviewed_at") if time else table([row[:2]]), name)
    for files in ("a.csv b.csv", "b.csv a.csv"):
        result = check(f"--sample sample.csv --decisions {files} --disagreement {rule}")
        assert result["found", "positives_coded_relevant", "documents_coded_relevant"] == (1, relevant, relevant)
        assert "The files disagree on 1 documents" in result.said


@pytest.mark.parametrize("population", ["", "--population population.csv", "--population-size 2000"])
@pytest.mark.parametrize("reviewed", [0, 20, 300, 2000])
def test_the_samples_own_coding_is_refused_until_it_is_marked(check, case, file, population, reviewed):
    rows = [*((*row, "QC; Gold") for row in case.sample), *((*row, "First") for row in case.review[:reviewed])]
    file(table(rows, "id,relevant,Batch"))
    refused = check(f"{BOTH} {population}")
    assert (refused.status, "--sample-coding COLUMN=VALUE" in refused.said, "D-" in refused.said) == (2, True, False)
    marked = check(f"{BOTH} {population} --sample-coding batch=gold")
    if reviewed:
        assert marked["documents_reviewed", "stop_rank"] == (reviewed, case.stop if reviewed > case.stop else None)
    else:
        assert "Every row" in marked.said


def test_the_marks_of_the_settings_file_count_and_so_do_its_other_keys(check, case, file, monkeypatch):
    monkeypatch.setenv("STOPCERT_SETTINGS", str(file('sample-coding = "Batch=Gold"\nmatter = "other"', "s.toml")))
    file(table(case.review))
    assert check(BOTH)["matter_id", "stop_rank"] == ("other", case.stop)
    marked = [(case.positives[0], 1, "Gold"), (case.positives[1], 1, "QC")]
    file(table([*marked, *((f"other-{at}", 0, "") for at in range(5))], "id,relevant,Batch"))
    assert check(f"{BOTH} --sample-coding Batch=QC")["found", "documents_reviewed"] == (0, 5)


def test_a_misspelt_mark_is_refused(check, case, file):
    file(table([(*row, "Gold sample") for row in case.review[:5]], "id,relevant,Batch"))
    assert "Is it 'Gold sample'?" in check(f"{BOTH} --sample-coding Batch=Gold").said
    assert "no column is called 'Bach'" in check(f"{BOTH} --sample-coding Bach=Gold").said
    assert "COLUMN=VALUE" in check(f"{BOTH} --sample-coding Batch").said


@pytest.mark.parametrize("marks", ["Batch=Gold;Batch=QC", "Batch=Gold,Batch=QC", "Batch=QC,Batch=Gold"])
def test_two_marks_written_as_one_are_refused(check, case, file, marks):
    file(table([(*row, "Gold") for row in case.review[:5]], "id,relevant,Batch"))
    assert "a --sample-coding of its own" in check(f"{BOTH} --sample-coding {marks}").said


@pytest.mark.parametrize(
    ("mark", "saved", "opened"),
    [
        ("Batch=Эталон", "cp1251", None),
        ("Batch=QC 見本", "cp932", None),
        ("Batch=金", "cp1252", None),
        ("Batch=Próbka złota", "cp1250", None),
        ("Batch=Étalon", "mac_roman", None),
        ("Партия=Yes", "cp1251", None),
        ("Batch=Эталон", "cp866", "cp1251"),
        ("Batch=Тест", "utf-8", "cp1252"),
    ],
)
def test_a_garbled_mark_is_refused_though_another_file_has_it_whole(check, case, file, mark, saved, opened):
    heading, value = mark.split("=")
    gold = [(*row, value) for row in case.sample]
    file(table(gold[:1], f"id,relevant,{heading}"))
    garbled = table(gold[1:], f"id,relevant,{heading}").encode(saved, "replace")
    file(garbled.decode(opened, "replace") if opened else garbled, "more.csv")
    result = check(f"{BOTH} more.csv --sample-coding '{mark}'")
    assert (result.status, "more.csv line 2" in result.said, "as UTF-8" in result.said) == (2, True, True)


@pytest.mark.parametrize(
    ("mark", "found"),
    [
        ("Batch=Эталон", "Batch=??????"),
        ("Batch=Ýòàëîí", "Batch=Эталон"),
        ("Batch=??????", "Batch=Эталон"),
        ("Batch=Gold", "Batch=Samples\\Gold"),
        ("Batch=Gold", "Batch=QC | Gold"),
        ("Batch=Gold", "Batch Name=Gold"),
        ("Batch=TRUE", "Batch=WAHR"),
        ("Batch=001", "Batch=1"),
    ],
)
def test_another_spelling_of_a_mark_is_refused_until_it_is_given_too(check, case, file, mark, found):
    (heading, value), (its_heading, its_value) = mark.split("="), found.split("=")
    file(table([(*case.sample[0], value), *((*row, "") for row in case.review)], f"id,relevant,{heading}"))
    file(table([(each, 1, its_value) for each in case.positives], f"id,relevant,{its_heading}"), "more.csv")
    flags = f"{BOTH} more.csv --sample-coding '{mark}'"
    refused = check(flags)
    assert (refused.status, f"more.csv line 2: {found!r} may stand for" in refused.said) == (2, True)
    assert check(f"{flags} --sample-coding '{found}'")["stop_rank"] == case.stop


@pytest.mark.parametrize(
    ("mark", "other"),
    [("Эталон", "Первый"), ("Étalon", "Première"), ("Эталон", "Qué?"), ("No", "N/A"), ("Yes", "Nein"), ("7", "2")],
)
def test_other_values_are_not_taken_for_a_mark(check, case, file, mark, other):
    file(table([(*row, other) for row in case.review], "id,relevant,Batch"))
    assert check(f"{BOTH} --sample-coding Batch={mark}")["stop_rank"] == case.stop


def test_an_overlays_mark_covers_only_its_own_codes(check, case, file):
    rows = [(*row, "Yes" if row in case.sample else "") for row in case.review]
    file(table(rows, "id,Responsive,stopcert_sample"))
    assert check(BOTH)["stop_rank"] == case.stop
    file(table(rows, "id,relevant,stopcert_sample"))
    assert check(BOTH)["found"] == 0


def test_blind_reviews_are_not_taken_for_leaks(monkeypatch):
    monkeypatch.setattr(blindness, "FALSE_ALARM", 0.02)
    chance, review, alarms = random.Random(2), Case().review, 0
    for _ in range(200):
        # Reviewers err, and the sample's coder does not.
        read = [(each, code ^ (chance.random() < 0.2)) for each, code in review[: chance.randrange(50, 2001)]]
        documents, sample = Documents(), chance.sample(review, 300)
        ids, codes = zip(*read, strict=True)
        documents.decide(Decisions("m", list(ids), [code + 1 for code in codes], [0] * len(ids), [0] * len(ids)))
        kinds = ([each for each, code in sample if code == wanted] for wanted in (1, 0))
        size = chance.choice([None, 2000])
        alarms += bool(blindness.sign_of_leak(documents, *kinds, coded_relevant=sum(codes), population_size=size))
    assert alarms <= 2 * 0.02 * 200


@pytest.mark.parametrize("numbers", [(16, 900, 60, 30), (400, 6531, 1500, 430), (3, 10**12, 10**6, 3000)])
def test_the_tail_is_the_hypergeometric_one(numbers):
    count, *law = numbers
    assert blindness._at_least(*numbers) == pytest.approx(hypergeom.sf(count - 1, *law), rel=0.02)


def test_a_grown_collection_is_refused_with_what_to_do(check, case, file):
    file(table([*case.review, ("NEW-1", 1), ("NEW-2", 0), ("NEW-3", "")]))
    result = check(f"{BOTH} --population population.csv")
    assert result.status == 2
    for words in ("review.csv line 2002: 'NEW-1'", "outside it: 2", "fresh sample"):
        assert words in result.said
    assert "outside the population of 2,000" in check(f"{BOTH} --population-size 2000").said
    file(table([*case.review, ("NEW-3", "")]))
    result = check(f"{BOTH} --population population.csv")
    assert (result.status, "1 uncoded documents are outside" in result.said) == (0, True)


@pytest.mark.parametrize("flags", [f"{BOTH} --population", "--sample sample.csv --ranking"])
def test_an_old_sample_is_refused_with_the_list_of_a_grown_collection(check, case, file, flags):
    old = [[each] for each, _ in case.review]
    file(table([*old, *([f"NEW-{number}"] for number in range(200))], "id"), "grown.csv")
    result = check(f"{flags} grown.csv")
    assert (result.status, "D-" in result.said, "fresh sample" in result.said) == (2, False, True)
    before = sum(each > max(case.sample)[0] for [each] in old)
    assert f"{200 + before} consecutive documents of the 2,200 hold none" in result.said


def test_only_the_seed_shows_that_a_collection_has_grown_a_little(check, case, file):
    codes = dict(case.review)
    file(table((each, codes[each]) for each in draw(codes, "right", 300)), "sample.csv")
    file(table(case.review))
    file(table(([each] for each in [*codes, *(f"NEW-{number}" for number in range(50))]), "id"), "grown.csv")
    assert "nothing shows that the sample was drawn" in check(f"{BOTH} --population grown.csv", words=True).out
    assert "does not draw this sample from grown.csv" in check(f"{BOTH} --population grown.csv --seed right").said
    result = check(f"{BOTH} --population population.csv --seed right", words=True)
    assert (result.status, "nothing shows" in result.out) == (0, False)


def test_random_samples_are_not_taken_for_old_ones(check, case, file, monkeypatch):
    file(table(([each, 1] for each, _ in sorted(case.review)[:30])), "sample.csv")
    assert check("--sample sample.csv --ranking population.csv").status == 0  # positives alone may cluster
    monkeypatch.setattr(blindness, "FALSE_ALARM", 0.1)
    samples = list(combinations(population := "abcdefghijklmnopqr", 6))
    assert 0 < sum(bool(blindness.sign_of_growth(each, population)) for each in samples) <= 0.1 * len(samples)


def test_the_population_must_be_the_samples(check, case, file):
    assert "lists 2,000 documents, not 9" in check(f"{BOTH} --population population.csv --population-size 9").said
    file(table(row for row in case.review if row[0] != case.positives[0]), "population.csv")
    assert "1 of the sample's 300 documents match no id" in check(f"{BOTH} --population population.csv").said


@pytest.mark.parametrize(
    ("right", "mangled", "cause"),
    [
        (lambda number: f"{number:05}", str, "leading zeros"),
        (str, lambda number: f"{number:05}", "leading zeros"),
        (lambda number: f"AB{number}", lambda number: f"ab{number}", "its capitals"),
        (lambda number: f"\u00e9{number}", lambda number: f"e\u0301{number}", "how its accents are encoded"),
        (lambda number: str(10**15 + number), lambda number: str(10**15 + number // 10 * 10), "rounding"),
    ],
)
def test_ids_that_nearly_match_are_refused(check, case, file, right, mangled, cause):
    file(table((right(int(each[2:])), code) for each, code in case.sample), "sample.csv")
    file(table((mangled(int(each[2:])), code) for each, code in case.review))
    result = check(BOTH)
    assert (result.status, f"would match a sampled document's but for {cause}" in result.said) == (2, True)


def test_a_population_shows_that_no_match_is_only_an_early_review(check, case, file):
    file(table([row for row in case.review if row not in case.sample][:3]))
    assert "No sampled document matches" in check(BOTH).said
    assert check(f"{BOTH} --population population.csv")[STANDING] == ("reviewing", 0, 3, None)


@pytest.mark.parametrize("prefix", ["", "rayyan-"])
def test_rayyans_log_matches_a_sample_with_or_without_the_prefix(check, case, file, prefix):
    file(table((prefix + each[2:], code) for each, code in case.sample), "sample.csv")
    rows = [
        (f"2026-03-01 09:{at // 60:02}:{at % 60:02} UTC", "a@example.org", each[2:], "included", code or -1)
        for at, (each, code) in enumerate(case.review)
    ]
    file(table(sorted(rows, key=lambda row: row[2]), "created_at,user_email,article_id,key,value"))
    assert check(BOTH)["stop_rank"] == case.stop


def test_a_protocol_is_obeyed_and_its_evidence_verifies(check, case, file, capsys, tmp_path):
    draw = "sample population.csv --seed a-long-secret-seed-for-tests --size 300 --target 0.7 --out sheet.csv"
    assert main(draw.split()) == 0
    capsys.readouterr()
    truth = dict(case.review)
    rows = [
        (each, truth[each])
        for each in (line.split(",")[0] for line in (tmp_path / "sheet.csv").read_text().split()[1:])
    ]
    flags = f"{BOTH} --protocol sheet.protocol.json"
    other = next(row for row in case.review if row not in rows)
    for wrong in (rows[1:], [*rows, other], [other, *rows[1:]], [(rows[0][0], ""), *rows[1:]]):
        file(table(wrong), "sample.csv")
        assert check(flags).status == 2
    file(table(rows), "sample.csv")
    assert "goes against the protocol" in check(f"{flags} --target 0.6").said
    result = check(f"{flags} --population population.csv --seed a-long-secret-seed-for-tests --evidence proof.json")
    assert (result.status, result["target", "sealed", "population_size"]) == (0, (0.7, True, 2000))
    assert main(["verify", "proof.json", "--population", "population.csv"]) == 0
    capsys.readouterr()
    file(table(case.review[:60]))
    assert (check(f"{flags} --evidence early.json").status, (tmp_path / "early.json").exists()) == (1, False)


def test_a_flag_replaces_its_variable(check, case, file, monkeypatch):
    file(table([(*row, 0) for row in case.review], "id,First,Other"))
    monkeypatch.setenv("STOPCERT_DECISIONS", "review.csv")
    monkeypatch.setenv("STOPCERT_CODE_COLUMN", "Other")
    assert check("--sample sample.csv")["positives_coded_relevant"] == 0
    assert check(f"{BOTH} --code-column First")["positives_coded_relevant"] == len(case.positives)


def test_check_needs_no_kafka(case, tmp_path):
    script = f"""import sys; from stopcert.cli.main import main
status = main({["check", *BOTH.split()]})
sys.exit(status or sorted({{"faust", "kafka", "aiokafka"}} & set(sys.modules)) or 0)"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout[:9]) == (0, "CERTIFIED"), done.stderr
    assert "review.csv (CSV in UTF-8): ids from 'document_id', codes from 'relevant'." in done.stderr


def test_the_last_id_and_time_columns_count_and_override_variables(check, case, file, monkeypatch):
    days = ("2026-01-01", "2026-01-02")
    rows = [(f"x{at}", each, code, days[at < 9], days[0]) for at, (each, code) in enumerate(case.review)]
    file(table(rows, "Other,Ref,relevant,Loaded,Read"))
    file(table(case.sample, "Ref,relevant"), "sample.csv")
    monkeypatch.setenv("STOPCERT_ID_COLUMN", "Other")
    for first in ("", "--id-column Other --time-column Loaded", "--id-column Absent --time-column Absent"):
        result = check(f"{BOTH} {first} --id-column Ref --time-column Read")
        assert (result["stop_rank"], "order from 'Read'" in result.said) == (case.stop, True)
    assert "no column is called 'Absent'" in check(f"{BOTH} --id-column Ref --id-column Absent").said


@pytest.mark.parametrize("heading", ["QC Responsive", "QC Decision", "Second Pass Code"])
def test_an_unknown_choice_does_not_hide_a_second_code_column(check, case, file, heading):
    rows = [(*row, "No; Privileged" if at else "Needs review") for at, row in enumerate(case.review)]
    file(table(rows, f"id,Responsive,{heading}"))
    result = check(f"{BOTH} --found-when coded_relevant")
    assert (result.status, f"--code-column '{heading}'" in result.said) == (2, True)


@pytest.mark.parametrize(
    ("heading", "read", "unread"), [("Review Status", "Done", "Not Reviewed"), ("Reviewed?", 1, 0)]
)
def test_a_code_on_a_row_that_is_not_reviewed_is_refused(check, case, file, heading, read, unread):
    done = [(*row, read) for row in case.review[:50]]
    file(table([*done, *((each, False, unread) for each, _ in case.review[50:])], f"id,Responsive,{heading}"))
    result = check(BOTH)
    assert (result.status, f"line 52: the row has a code, but '{heading}'" in result.said) == (2, True)
    file(table([*done, *((each, "", unread) for each, _ in case.review[50:])], f"id,Responsive,{heading}"))
    assert check(BOTH)["state", "documents_reviewed"] == ("reviewing", 50)


def test_an_export_that_says_no_for_unread_documents_is_warned_of(check, case, file):
    assert "Warning" not in check(f"{BOTH} --population population.csv").said
    file(table((each, code and int(at < 50)) for at, (each, code) in enumerate(case.review)))
    assert "documents that nobody has read" in check(BOTH).said


def test_a_tick_box_is_warned_of_when_most_positives_were_read(check, case, file):
    unread = set(case.positives[: len(case.positives) // 3])
    file(table((each, int(code and each not in unread)) for each, code in case.review))
    assert "documents that nobody has read" in check(BOTH).said


@pytest.mark.parametrize("spare", [0, 1])
def test_a_wholly_coded_population_is_warned_of_just_when_the_claim_rests_on_a_no(check, case, file, spare):
    unread = set(case.positives[case.required - 1 + spare :])
    file(table((each, int(code and each not in unread)) for each, code in case.review))
    result = check(f"{BOTH} --population population.csv")
    assert (result.status, "documents that nobody has read" in result.said) == (0, not spare)


@pytest.mark.parametrize(
    ("heading", "relevant", "other"),
    [
        ("QC Reviewer", "Ann", ""),
        ("Reviewer Comments", "See page 2", ""),
        ("Peer Reviewed", "Yes", "No"),
        ("Status", "Produced", ""),
        ("Review Status", "", ""),
        ("Date Coded", "", "2026-01-01"),
    ],
)
def test_a_column_that_is_kept_for_something_else_shows_no_document_unread(check, case, file, heading, relevant, other):
    cells = (relevant if code else other if at % 2 else "Done" for at, (_, code) in enumerate(case.review))
    file(table(((*row, cell) for row, cell in zip(case.review, cells, strict=True)), f"id,Responsive,{heading}"))
    assert check(BOTH)["state", "documents_reviewed"] == ("certified", 2000)


def test_an_id_outside_the_population_only_by_its_spelling_is_not_taken_for_growth(check, case, file):
    file(table((each.lower(), code) for each, code in case.review))
    said = check(f"{BOTH} --population population.csv").said
    assert ("line 2" in said, "but for its capitals" in said, "has grown" in said) == (True, True, False)


@pytest.mark.parametrize(
    ("heading", "read", "unread"),
    [
        ("Reviewed By", "Ann", ""),
        ("Reviewed By", "Ann", "NULL"),
        ("Last Coded By", "Ann", ""),
        ("First Pass Reviewer", "Ann", ""),
        ("Date Reviewed", "2026-01-01", "1900-01-01"),
        ("Date Reviewed", "2026-01-01", ""),
        ("Reviewed On", "1/2/2026", ""),
        ("Date Coded", "01/02/2026", "00/00/0000"),
        ("Review Status", "Complete", "Pending"),
        ("Reviewed", "Yes", ""),
        ("Batch::Reviewed", "Yes", "No"),
        ("Screened", "1", "0"),
        ("Status", "Reviewed", "Not Reviewed"),
    ],
)
def test_a_no_with_no_trace_of_reading_is_refused(check, case, file, heading, read, unread):
    done = [(*row, read) for row in case.review[:50]]
    file(table([*done, *((each, False, unread) for each, _ in case.review[50:])], f"id,Responsive,{heading}"))
    result = check(BOTH)
    assert (result.status, "line 52" in result.said, "tick box" in result.said) == (2, True, True)


@pytest.mark.parametrize(
    ("heading", "read", "lacking"), [("Reviewed By", "Ann", ""), ("Review Date", "2026-01-01", "1900-01-01")]
)
def test_an_overturn_needs_no_reviewer_or_date(check, case, file, heading, read, lacking):
    rows = [*((*row, read) for row in case.review), (case.positives[0], False, lacking)]
    file(table(rows, f"id,Responsive,{heading}"))
    assert check(BOTH)["positives_coded_relevant"] == len(case.positives) - 1


def test_overturns_whose_ids_are_spelt_otherwise_in_a_second_file_are_refused(check, case, file):
    file(table([(case.positives[0].swapcase(), "cleared")]), "overturns.csv")
    result = check("--sample sample.csv --decisions review.csv overturns.csv")
    assert (result.status, "overturns.csv line 2" in result.said, "its capitals" in result.said) == (2, True, True)


def test_positives_that_were_given_to_the_review_are_warned_of(check, case, file):
    file(table([*((each, 1) for each in case.positives), *case.review[:30]]))
    assert "was given the sample's positives" in check(f"{BOTH} --population population.csv").said


def test_no_evidence_is_written_with_a_seed_that_does_not_draw_the_sample(check, case, file, tmp_path):
    flags = f"{BOTH} --population population.csv --evidence e.json --force --seed"
    codes = dict(case.review)
    file(table((each, codes[each]) for each in draw(codes, "right", 300)), "sample.csv")
    result = check(f"{flags} mistyped")
    assert (result.status, "mistyped" in result.said, (tmp_path / "e.json").exists()) == (2, False, False)
    check(f"{flags} right")
    assert (tmp_path / "e.json").exists()


def test_check_does_not_wait_for_scipy_to_load(file):
    sample = file("id,relevant\n" + "".join(f"d{number},1\n" for number in range(30)), "sample.csv")
    review = file("id,relevant\n" + "".join(f"d{number},{number < 60:d}\n" for number in range(300)))
    script = "import sys, stopcert.cli.main as cli; sys.exit(cli.main() or 'scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, "check", "--sample", sample, "--decisions", review], check=True)
