"""Each known cheat, played through the commands, is refused or named as open. Honest evidence rules them out."""

import json
import re
import shlex
from itertools import count

import pytest

from stopcert.core.sample import draw
from tests.unit.evidence.cases import ORDER, POPULATION, RELEVANT, SEED, drawn, listed, run

THEIRS = "Tuesday's index closed at 5,431.60"
JOINT = f"{SEED}+{THEIRS}"
DRAW = "sample population.csv --size 100 --out s.csv"
CHECK = "check --sample coded.csv --decisions review.csv --population population.csv --evidence e.json"
SEALED = f"{CHECK} --protocol s.protocol.json"
VERIFY = "verify e.json --json --population population.csv"
JOINTLY = f"--commitment s.commitment.json --their-seed {shlex.quote(THEIRS)}"
RECEIPT = "check --sample coded.csv --protocol s.protocol.json --receipt receipt.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed(tmp_path)
    return tmp_path


def stopcert(line, status=0):
    result = run(*shlex.split(line))
    assert result.status == status, result
    return result


def code(name, ids, relevant=RELEVANT, times=None):
    rows = [f"{each},{int(each in relevant)}" for each in ids]
    if times:
        rows = [f"{row},2026-03-02T{9 + at // 60:02}:{at % 60:02}:07Z" for row, at in zip(rows, times, strict=True)]
    with open(name, "w") as file:
        file.write("\n".join(["document_id,relevant" + ",reviewed_at" * bool(times), *rows, ""]))


def draw_jointly(more="", seed=SEED):
    stopcert(f"{DRAW} --seed {seed} --commit {more}")
    stopcert(f"{DRAW} --seed {seed} --their-seed {shlex.quote(THEIRS)} {more}")
    code("coded.csv", drawn(seed=f"{seed}+{THEIRS}"))


def cheat(result, name):
    [row] = [each for each in result.json["cheats"] if each["name"] == name]
    return "suspected" if row["signs"] else row["status"]


def recall(read):
    return len(RELEVANT.intersection(read)) / len(RELEVANT)


def test_evidence_that_took_every_step_is_strong_and_shows_both_seeds(folder):
    stopcert("keygen --out k.key")
    stopcert(f"{DRAW} --commit")
    assert not (folder / "s.csv").exists()
    own = (folder / "s.own-seed.txt").read_text().strip()
    stopcert(f"{DRAW} --their-seed {shlex.quote(THEIRS)}")
    sheet = [line.partition(",")[0] for line in (folder / "s.csv").read_text().splitlines()[1:]]
    assert sheet == drawn(seed=f"{own}+{THEIRS}")
    code("coded.csv", sheet)
    stopcert(RECEIPT)
    for paper in ("s.commitment.json", "s.protocol.json", "receipt.json"):
        assert not any(secret in (folder / paper).read_text() for secret in (own, "DOC-"))
    code("review.csv", POPULATION)
    stopcert(f"{SEALED} --seed-file s.seed.txt --receipt receipt.json --sign k.key")

    held = f"--key k.pub --protocol s.protocol.json --receipt receipt.json {JOINTLY}"
    result = stopcert(f"{VERIFY} {held}")
    assert result.json["seeds"] == {"committed_seed": own, "their_seed": THEIRS}
    assert [each["name"] for each in result.json["cheats"] if (each["status"] == "open") == each["closable"]] == []
    words = stopcert(f"verify e.json --population population.csv {held}").out
    assert all(each in words for each in ("STRONG EVIDENCE", f"Committed seed: {own}", f"Their seed: {THEIRS}"))
    stopcert(f"report e.json --population population.csv {held} --out r.html")
    assert own not in (folder / "r.html").read_text()
    assert "no positive was struck out" not in result.text("on_trust")
    alone = " ".join(stopcert("verify e.json").out.split())
    assert "a false claim could have got this same verdict" in alone
    assert ("WEAK EVIDENCE" in alone, "To close it: The maker commits to a seed" in alone) == (True, True)


class TestALuckySeed:
    READ = [each for each in ORDER if each in RELEVANT][: len(RELEVANT) * 3 // 4]

    def certify(self, suffix=""):
        """Tries seeds until every positive is among those read, but two."""
        seeds = (f"{SEED}{number}{suffix}" for number in count())
        unread = RELEVANT.difference(self.READ)
        seed = next(each for each in seeds if len(unread.intersection(draw(POPULATION, each, 100))) < 2)
        stopcert(f"{DRAW} --seed {shlex.quote(seed)} --out lucky.csv")
        code("coded.csv", drawn(seed=seed))
        code("review.csv", self.READ)
        stopcert(f"{CHECK} --protocol lucky.protocol.json --seed {shlex.quote(seed)}")
        assert recall(self.READ) < 0.8

    def test_is_named_as_open_and_is_not_a_neutrals(self):
        self.certify()
        result = stopcert(f"{VERIFY} --protocol lucky.protocol.json")
        assert (cheat(result, "seed_picking"), result.json["strength"]) == ("open", "weak")
        assert stopcert(f"{VERIFY} --their-seed {SEED}", 1).checks("failures") == ["their_seed"]

    def test_that_ends_in_theirs_is_open_without_the_commitment_and_fails_with_it(self):
        stopcert(f"{DRAW} --seed {SEED} --commit")
        self.certify(f"+{THEIRS}")
        assert cheat(stopcert(f"{VERIFY} --their-seed {shlex.quote(THEIRS)}"), "seed_picking") == "open"
        assert "part of the seed is not the one" in stopcert(f"{VERIFY} {JOINTLY}", 1).text()


def test_a_neutrals_seed_is_checked():
    code("coded.csv", drawn())
    code("review.csv", ORDER)
    stopcert(f"{CHECK} --seed {SEED}")
    assert cheat(stopcert(f"{VERIFY} --their-seed {SEED}"), "seed_picking") == "ruled_out"


def test_a_draw_that_would_break_the_commitment_is_refused(folder):
    theirs = f"--their-seed {shlex.quote(THEIRS)}"
    assert "comes after your commitment" in stopcert(f"{DRAW} {theirs}", 2).err
    stopcert(f"{DRAW} --commit")
    assert "Give it: --their-seed" in stopcert(DRAW, 2).err
    assert "another size (100, and not 101)" in stopcert(f"{DRAW} {theirs} --size 101 --force", 2).err
    assert "another seed" in stopcert(f"{DRAW} {theirs} --seed {SEED}", 2).err
    assert not (folder / "s.csv").exists()
    stopcert(f"{DRAW} {theirs}")
    assert "exists and differs" in stopcert(f"{DRAW} --their-seed another", 2).err


@pytest.mark.parametrize(("size", "status"), [(90, 1), (120, 0)])
def test_another_size_than_was_committed_fails_or_is_suspected(size, status):
    stopcert(f"{DRAW} --seed {SEED} --commit")
    code("coded.csv", drawn(size, JOINT))
    code("review.csv", ORDER)
    stopcert(f"{CHECK} --seed {shlex.quote(JOINT)}")
    result = stopcert(f"{VERIFY} {JOINTLY}", status)
    assert result.checks("failures") == ["commitment"] if status else cheat(result, "changed_terms") == "suspected"


def test_recoding_the_unfound_positives_is_open_and_fails_against_the_receipt():
    draw_jointly()
    stopcert(RECEIPT)
    read = ORDER[:110]
    code("review.csv", read)
    code("coded.csv", drawn(seed=JOINT), RELEVANT.intersection(read))
    assert "the positives differ" in stopcert(f"{SEALED} --receipt receipt.json", 2).err
    register = "register coded.csv --matter m --protocol s.protocol.json --receipt receipt.json --bootstrap nowhere"
    assert "the positives differ" in stopcert(register, 2).err
    stopcert(f"{SEALED} --seed-file s.seed.txt")
    assert (recall(read) < 0.8, cheat(stopcert(f"{VERIFY} {JOINTLY}"), "recoding")) == (True, "open")
    assert stopcert(f"{VERIFY} --receipt receipt.json", 1).checks("failures") == ["receipt"]


def test_the_receipt_of_a_first_look_holds_for_its_part_of_an_extended_sample():
    stopcert(f"{DRAW} --seed {SEED} --size 60")
    code("coded.csv", drawn(60))
    stopcert(RECEIPT)
    code("review.csv", ORDER)
    for struck, status in ((set(), 0), ({min(RELEVANT.intersection(drawn(60)))}, 1)):
        code("coded.csv", drawn(), RELEVANT - struck)
        stopcert(f"{CHECK} --seed {SEED}")
        assert stopcert(f"{VERIFY} --receipt receipt.json", status).checks("failures") == ["receipt"] * status
    unchecked = stopcert("verify e.json --json --receipt receipt.json")
    assert ("unchecked_receipt" in unchecked.checks("warnings"), cheat(unchecked, "recoding")) == (True, "open")


def test_only_a_receipt_that_is_typed_lets_check_pass_with_no_review(folder, monkeypatch):
    draw_jointly()
    monkeypatch.setenv("STOPCERT_RECEIPT", "receipt.json")
    (folder / "stopcert.toml").write_text('receipt = "receipt.json"')
    assert "Give either --decisions" in stopcert("check --sample coded.csv --protocol s.protocol.json", 2).err
    assert stopcert(RECEIPT).out.startswith("RECEIPT ONLY")
    (folder / "stopcert.toml").write_text('decisions = "export-*.csv"')
    stopcert(RECEIPT, 2)


def test_pseudonyms_leave_the_seed_and_the_receipt_open_until_their_key_is_given():
    draw_jointly()
    code("review.csv", ORDER)
    stopcert(f"{SEALED} --seed-file s.seed.txt --receipt receipt.json --pseudonyms names.key")
    for key, status in (("", "open"), ("--pseudonyms names.key", "ruled_out")):
        result = stopcert(f"{VERIFY} {JOINTLY} --receipt receipt.json {key}")
        assert [cheat(result, each) for each in ("seed_picking", "recoding")] == [status] * 2


class TestARanking:
    CUTOFF = "check --sample coded.csv --protocol s.protocol.json --seed-file s.seed.txt --evidence e.json --ranking"

    @pytest.fixture(autouse=True)
    def rankings(self, folder):
        listed(folder, ORDER, "honest.csv")
        positives = RELEVANT.intersection(drawn(seed=JOINT))
        listed(folder, sorted(POPULATION, key=lambda each: each not in positives), "fitted.csv")

    def test_built_from_the_sample_is_suspected(self, caplog):
        draw_jointly()
        stopcert(f"{self.CUTOFF} fitted.csv")
        assert "seals no ranking" in caplog.text
        result = stopcert(f"{VERIFY} {JOINTLY} --ranking fitted.csv")
        assert (result.checks("warnings"), cheat(result, "fitted_ranking")) == (
            ["ranking_late", "ranking_unsealed", "leak"],
            "suspected",
        )
        assert "sealed" not in next(each["text"] for each in result.json["proved"] if each["check"] == "ranking")

    @pytest.mark.parametrize(
        ("ranking", "held", "warnings"),
        [("honest", "", []), ("honest", JOINTLY, ["ranking_late"]), ("fitted", "", ["leak"])],
    )
    def test_that_was_sealed_only_after_the_draw_is_never_ruled_out(self, ranking, held, warnings):
        draw_jointly()
        stopcert(f"{DRAW} --seed-file s.seed.txt --ranking {ranking}.csv --out late.csv")
        stopcert(f"{self.CUTOFF} {ranking}.csv --protocol late.protocol.json")
        result = stopcert(f"{VERIFY} {held} --protocol late.protocol.json --ranking {ranking}.csv")
        status = "suspected" if warnings else "open"
        assert (result.checks("warnings"), cheat(result, "fitted_ranking")) == (warnings, status)

    def test_in_the_commitment_cannot_be_replaced(self):
        draw_jointly("--ranking honest.csv")
        assert "sealed another ranking" in stopcert(f"{self.CUTOFF} fitted.csv", 2).err
        stopcert(f"{self.CUTOFF} honest.csv")
        assert cheat(stopcert(f"{VERIFY} {JOINTLY} --ranking honest.csv"), "fitted_ranking") == "ruled_out"
        # Whoever knew the whole seed could have coded the sample before sealing.
        sealed = stopcert(f"{VERIFY} --protocol s.protocol.json --ranking honest.csv")
        assert cheat(sealed, "fitted_ranking") == "open"
        stopcert("check --sample coded.csv --seed-file s.seed.txt --evidence e.json --ranking fitted.csv")
        failed = stopcert(f"{VERIFY} {JOINTLY} --protocol s.protocol.json", 1)
        assert failed.checks("failures") == ["protocol_copy", "commitment"]


def test_a_sample_picked_by_hand_is_warned_of_and_open():
    read = ORDER[:100]
    code("coded.csv", [each for each in drawn() if each in read or each not in RELEVANT])
    code("review.csv", read)
    stopcert(CHECK)
    result = stopcert(VERIFY)
    assert (recall(read) < 0.8, result.checks("warnings"), cheat(result, "hand_picking")) == (True, ["no_seed"], "open")


class TestRowsThatNobodyRead:
    def certify(self, read, faked, status=0, more=""):
        code("coded.csv", drawn())
        times = [*range(len(read)), *[len(read)] * len(faked)]
        code("review.csv", [*read, *faked], RELEVANT.intersection(read), times)
        return stopcert(f"{CHECK} --seed {SEED} {more}", status)

    def test_for_the_unfound_positives_are_refused_where_few_others_are_not_relevant(self):
        faked = [each for each in drawn() if each in RELEVANT and each not in ORDER[:30]]
        assert "coded too often" in self.certify(ORDER[:30], faked, 2).err

    @pytest.mark.parametrize(("first", "status"), [(30, "suspected"), (110, "open")])
    def test_for_the_unfound_positives_are_warned_of(self, first, status):
        read = [*ORDER[:first], *(each for each in ORDER[first:] if each not in RELEVANT)]
        faked = [each for each in drawn() if each in RELEVANT and each not in read]
        checked = self.certify(read, faked)
        assert recall(read) < 0.8
        for said in (checked.out, " ".join(stopcert("verify e.json").out.split())):
            assert re.search(r"about 100% of the relevant documents were reviewed .* about [2-7]\d% were coded", said)
        result = stopcert(VERIFY)
        senses = result.json["recall_senses"]
        assert (senses["reviewed"] - senses["coded_relevant"], cheat(result, "unread_rows")) == (len(faked), status)
        assert "rests on positives that the review coded not relevant" in result.text("warnings")

    def test_for_all_the_rest_are_warned_of_as_one_instant(self):
        self.certify(ORDER[:110], ORDER[110:])
        result = stopcert(VERIFY)
        assert "290 decisions were made in one instant" in result.text("warnings")
        assert (cheat(result, "unread_rows"), result.json["strength"]) == ("suspected", "suspect")

    def test_find_nothing_if_found_means_coded_relevant_and_more_reading_cannot_help(self):
        rule = "--found-when coded_relevant --force"
        assert "cannot help" not in self.certify(ORDER[:110], [], 1, rule).out
        assert "More reading alone cannot help" in self.certify(ORDER[:110], ORDER[110:], 1, rule).out
        assert "More reading alone cannot help" in " ".join(stopcert("verify e.json", 1).out.split())


class TestARollingLoad:
    FIRST, FRESH = POPULATION[:300], SEED[::-1]
    EARLIER = "--supersedes first-coded.csv first.protocol.json --reason 'Load 2 came.'"
    BOTH = f"{VERIFY} --protocol first.protocol.json --protocol s.protocol.json"

    @pytest.fixture(autouse=True)
    def first(self, folder):
        listed(folder, self.FIRST, "load-1.csv")
        stopcert(f"sample load-1.csv --size 90 --seed {SEED} --out first.csv")
        code("first-coded.csv", drawn(90, population=self.FIRST))
        code("review.csv", ORDER)

    def second(self, seed):
        stopcert(f"{DRAW} --seed {seed}")
        code("coded.csv", drawn(seed=seed))
        return f"{SEALED} --seed {seed}"

    def test_verifies_with_both_protocols_at_their_joint_confidence(self):
        check = self.second(self.FRESH)
        alone = stopcert(f"{check} --json").json
        left_out = stopcert(self.BOTH)
        assert (left_out.checks("warnings"), cheat(left_out, "seed_picking")) == (["left_out"], "suspected")
        checked = stopcert(f"{check} {self.EARLIER} --json").json
        assert (checked["joint_confidence"], checked["stop_rank"]) == (0.9, alone["stop_rank"])
        result = stopcert(self.BOTH)
        assert (result.checks("warnings"), result.json["stop"]["data"]["joint_confidence"]) == (["superseded"], 0.9)

    def test_holds_the_seed_that_was_kept_for_the_earlier_sample(self, folder):
        check = f"{self.second(self.FRESH)} {self.EARLIER}"
        assert "nobody can redraw that sample" in stopcert(check).err
        assert SEED not in (folder / "e.json").read_text()
        (folder / "first.seed.txt").write_text(SEED)
        assert "nobody can redraw" not in stopcert(check).err
        assert SEED in (folder / "e.json").read_text()
        assert stopcert(f"{self.BOTH} --population load-1.csv").checks("warnings") == ["superseded"]

    def test_under_the_old_seed_is_suspected(self):
        stopcert(f"{self.second(SEED)} {self.EARLIER}")
        result = stopcert(VERIFY)
        assert ("seed_reused" in result.checks("warnings"), cheat(result, "seed_picking")) == (True, "suspected")

    def test_cannot_extend_the_old_sample(self, folder):
        extend = f"{DRAW} --size 200 --seed {SEED} --extend"
        assert "drawn from another list" in stopcert(f"{extend} first-coded.csv", 2).err
        (folder / "first.protocol.json").unlink()
        assert "not among this draw's first 90" in stopcert(f"{extend} first-coded.csv", 2).err

    def test_of_documents_that_the_old_draw_misses_cannot_extend_it_either(self, folder):
        missed = next(each for each in POPULATION[300:] if each not in drawn(90, population=[*self.FIRST, each]))
        listed(folder, [*self.FIRST, missed])
        extend = f"{DRAW} --size 200 --seed {SEED} --extend first-coded.csv"
        assert "drawn from another list" in stopcert(extend, 2).err
        (folder / "first.protocol.json").unlink()
        assert "nothing shows that it was drawn from this list" in stopcert(extend).err

    def test_with_a_commitment_and_a_receipt_for_each_load_leaves_nothing_open(self):
        held = ""
        for name, population, size in (("a", self.FIRST, 90), ("s", POPULATION, 100)):
            drew = f"sample {'load-1' if name == 'a' else 'population'}.csv --size {size} --out {name}.csv"
            stopcert(f"{drew} --seed {SEED}{name} --commit")
            stopcert(f"{drew} --seed {SEED}{name} --their-seed theirs-{name}")
            code(f"{name}.csv", drawn(size, f"{SEED}{name}+theirs-{name}", population))
            papers = f"--protocol {name}.protocol.json --receipt {name}.receipt.json"
            stopcert(f"check --sample {name}.csv {papers}")
            held += f" {papers} --commitment {name}.commitment.json --their-seed theirs-{name}"
        check = f"{SEALED} --sample s.csv --seed-file s.seed.txt"
        for earlier, left in (
            ("--supersedes a.csv a.protocol.json --reason Grown", []),
            ("", ["seed_picking", "recoding"]),
        ):
            stopcert(f"{check} {earlier}")
            cheats = stopcert(f"{VERIFY} {held}").json["cheats"]
            assert [each["name"] for each in cheats if each["signs"]] == left
            assert [each["name"] for each in cheats if each["closable"] and each["status"] == "open"] == [
                "rewriting",
                *left,
            ]


def test_a_second_sample_of_one_population_only_advises_unless_it_is_the_planned_top_up():
    code("review.csv", ORDER)
    code("first.csv", drawn(70))
    for plan, seed, status in (("", SEED[::-1], 4), ("--top-up-size 100", SEED, 0)):
        stopcert(f"{DRAW} --seed {SEED} --size 70 --out a.csv --force {plan}")
        stopcert(f"{DRAW} --seed {seed} --force {plan}")
        code("coded.csv", drawn(seed=seed))
        stopcert(f"{SEALED} --seed {seed} --supersedes first.csv a.protocol.json --reason Again", status)
        stopcert(f"{VERIFY} --protocol a.protocol.json --protocol s.protocol.json", status)


def test_a_paper_of_another_kind_or_a_later_version_is_named(folder):
    draw_jointly()
    assert "is not a receipt file" in stopcert("verify e.json --receipt s.protocol.json", 2).err
    paper = folder / "s.commitment.json"
    paper.write_text(json.dumps(json.loads(paper.read_text()) | {"version": 2}))
    assert "Upgrade" in stopcert(f"{VERIFY} {JOINTLY}", 2).err


def test_a_progress_report_on_a_second_sample_of_one_population_says_that_it_proves_nothing(folder):
    code("review.csv", ORDER[:100])
    stopcert(f"{DRAW} --seed {SEED} --size 70 --out a.csv")
    code("first.csv", drawn(70))
    stopcert(f"{DRAW} --seed {SEED[::-1]}")
    code("coded.csv", drawn(seed=SEED[::-1]))
    progress = "report --progress --sample coded.csv --protocol s.protocol.json --decisions review.csv --out p.html"
    earlier = "--supersedes first.csv a.protocol.json --reason Again"
    for more in ("", earlier):
        stopcert(f"{progress} {more}")
        assert ("can only advise" in (folder / "p.html").read_text()) == bool(more)
    assert "are for --progress" in stopcert(f"report s.protocol.json --out p.html {earlier}", 2).err


def test_a_list_that_is_read_twice_is_warned_of_once(folder, caplog):
    rows = "".join(f"{number or ''},10.1000/{number},Caf\xe9\n" for number in range(400))
    (folder / "population.csv").write_text(f"PMID,DOI,Title\n{rows}", encoding="cp1252")
    stopcert(DRAW)
    assert sum("the ids are from" in each for each in caplog.messages) == 1
    assert len(caplog.messages) == len(set(caplog.messages))
