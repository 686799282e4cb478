"""The standalone verifier as the other side uses it: written out, run alone, and given their own papers."""

import ast
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from stopcert.evidence.standalone import verify_stopcert
from tests.programs import program
from tests.unit.evidence.cases import POPULATION, RELEVANT, SEED, drawn, listed, run
from tests.unit.standalone import specimens
from tests.unit.standalone.specimens import GOLDEN, IDS, alone, exported
from tests.unit.validation import matter
from tests.unit.validation.matter import stopcert, write

AUDIT = GOLDEN / "evidence.v2.audit.json"


def says(result, status, words):
    assert (result.status, words in result.out) == (status, True), result.out


def test_the_written_file_needs_only_the_standard_library_of_python_3_9():
    assert run("verify", "--write-verifier", "check.py").status == 0
    ran = subprocess.run([sys.executable, "-I", "-S", "check.py", AUDIT], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout[:9], ran.stderr) == (0, "VERIFIED.", "")
    nodes = list(ast.walk(ast.parse(Path("check.py").read_text(), feature_version=(3, 9))))
    modules = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {each.partition(".")[0] for each in modules} <= sys.stdlib_module_names


def test_the_verifier_is_never_written_over_evidence_and_verify_still_needs_some():
    Path("e.json").write_text("{}")
    assert (run("verify", "--write-verifier", "e.json").status, Path("e.json").read_text()) == (2, "{}")
    nothing = run("verify")
    assert (nothing.status, "required: EVIDENCE" in nothing.err) == (2, True)


def test_a_joint_draw_is_held_to_each_of_the_other_sides_papers(folder):
    listed(folder)
    write("review.csv", "document_id,relevant", [(each, int(each in RELEVANT)) for each in POPULATION])
    for name, own in (("a", SEED), ("b", SEED[::-1])):
        draw = f"sample population.csv --size 100 --out {name}.csv --seed {own}"
        stopcert(f"{draw} --commit")
        stopcert(f"{draw} --their-seed ours")
        write(
            "coded.csv", "document_id,relevant", [(each, int(each in RELEVANT)) for each in drawn(seed=f"{own}+ours")]
        )
        check = f"check --sample coded.csv --protocol {name}.protocol.json"
        stopcert(f"{check} --receipt {name}.receipt.json")
    stopcert(f"{check} --decisions review.csv --seed-file b.seed.txt --evidence e.json")

    held = "--population population.csv --their-seed ours"
    held += "".join(f" --{paper} b.{paper}.json" for paper in ("commitment", "protocol", "receipt"))
    says(alone("e.json", *held.split()), 0, f"Your seed is in the sample's, which is '{own}+ours'")
    says(alone("e.json"), 3, "The draw. Give --population")
    for right, wrong, fault in (
        ("ours", "urs", "Your seed is not"),
        ("ours", f"{own}+ours", "Your seed is not"),
        ("b.commitment", "a.commitment", "Your commitment has the hash of another seed"),
        ("b.protocol", "a.protocol", "Your protocol has the hash of another seed"),
        ("b.receipt", "a.receipt", "Your receipt gives positives"),
        ("population.csv", "ids.csv", "not the sample's population"),
    ):
        says(alone("e.json", *held.replace(right, wrong).split()), 1, fault)
    says(alone("e.json", "--protocol", "b.receipt.json"), 2, "is not the protocol file")


def test_a_cutoff_is_held_to_the_ranking(folder):
    exported(specimens.cutoff())
    says(alone("made.json", "--population", "ids.csv"), 3, "Give --ranking")
    says(alone("made.json", "--ranking", listed(folder, IDS[::-1])), 1, "Your ranking is not the sample's")


def test_an_audit_is_held_to_the_other_sides_copy_and_list(folder):
    says(alone(AUDIT, "--audit", GOLDEN / "audit.v1.json"), 0, "rounds of your audit file")
    says(alone(AUDIT, "--population", "ids.csv"), 1, "another population")
    copy = specimens.golden("audit.v1.json")
    for change, fault in (
        ({"rounds": copy["audit"]["rounds"] * 2}, "A round of your audit file"),
        ({"hits": ["DOC-073"]}, "A hit of your audit file"),
        ({"confidence": "0.99"}, "another confidence"),
    ):
        Path("copy.json").write_text(json.dumps(copy | {"audit": copy["audit"] | change}))
        says(alone(AUDIT, "--audit", "copy.json"), 1, fault)


def emails(*rounds):
    return [word for seed, frame, size in rounds for word in ("--their-seed", seed, "--frame", frame, "--size", size)]


def test_an_audit_is_held_to_the_other_sides_seeds_frames_and_sizes_as_verify_holds_it():
    stored = specimens.golden(AUDIT.name)["evidence"]["audit"]["rounds"]
    first, *rest = [(each["seed"], each["frame_digest"], len(each["drawn"])) for each in stored]
    seed, frame, size = first
    for flags, status, words in (
        (emails(first, *rest), 0, "Draw 2 has your seed"),
        (emails(*rest), 0, "No seed of yours made draw 1"),
        (emails(first, *rest, ("lost", frame, size)), 0, "Your seed 'lost' drew nothing"),
        (emails((seed, frame, size + 1), *rest), 1, "another size"),
        (emails(first, (seed, "sha256:0", size), *rest), 1, "another frame"),
        (emails(("other", frame, size)), 1, "Nothing was drawn by a seed that you gave"),
        (emails(first)[:-2], 2, "For each draw, give"),
    ):
        ours, theirs = alone(AUDIT, *flags), run("verify", AUDIT, *flags)
        says(ours, status, words)
        assert (theirs.status, "seed of yours" in theirs.out) == (status, "seed of yours" in ours.out)
        assert ("Seeds that you gave" in theirs.out) == ("drew nothing" in ours.out)


def test_a_validation_is_held_to_the_other_sides_frame_seed_and_list():
    matter.export()
    matter.drawn_and_coded()
    stopcert(f"{matter.CHECK} --target 0.5 --evidence e.json")
    frame = matter.stored()["validations"][0]["frame"]
    held = f"--frame {frame} --their-seed theirs --population population.csv"
    says(alone("e.json", *held.split()), 0, "Draw 1 has your seed")
    says(alone("e.json", *f"{held} --frame {frame} --their-seed lost".split()), 0, "Your seed 'lost' drew nothing")
    for right, wrong in ((frame, "sha256:0"), ("theirs", "other"), ("population.csv", "ids.csv")):
        says(alone("e.json", *held.replace(right, wrong).split()), 1, "FAILED")
    stopcert(f"{matter.CHECK} --target 0.99 --evidence e.json")
    says(alone("e.json"), 1, "NO CERTIFICATE")


def test_what_is_not_covered_is_named_and_never_called_verified():
    rows = [(f"{n}-{at}", int(n == 1), n) for n in (1, 2, 3) for at in range(90)]
    write("coded.csv", "document_id,relevant,stratum", rows)
    stopcert(f"{matter.CHECK} --stratum-sizes 400,600,5000 --target 0.5 --evidence e.json")
    results = {"A platform drew this sample": alone("e.json")}
    exported(specimens.audited(), key=Path("key.txt"))
    results["the evidence has pseudonyms"] = alone("made.json", "--population", "ids.csv")
    history = specimens.History()
    history.code(specimens.register(history, rule="qpet"))
    results["does not know the evidence's version"] = alone(saved(exported(history) | {"version": 3}))
    results["has the rule qpet"] = alone("made.json", "--population", "ids.csv")
    for words, result in results.items():
        says(result, 3, words)
        assert (result.out[:17], "VERIFIED" in result.out) == ("NOT FULLY CHECKED", False)


def saved(contents):
    Path("e.json").write_bytes(contents if isinstance(contents, bytes) else json.dumps(contents).encode())
    return "e.json"


@pytest.mark.parametrize(
    ("contents", "status", "words"),
    [
        (b"", 2, "is not JSON"),
        (AUDIT.read_bytes()[:5000], 2, "was cut short"),
        (b"[" * 100_000, 2, "is not JSON"),
        (b"PK\x03\x04\xff\x00", 2, "is not text"),
        (b"[1]", 2, "is not stopcert's evidence"),
        (AUDIT.read_bytes().replace(b'"target"', b'"target":"0.99","target"'), 1, "has a key twice"),
        (AUDIT.read_text().encode("utf-16"), 0, "VERIFIED"),
    ],
    ids=["empty", "cut", "deep", "binary", "other", "repeated key", "UTF-16"],
)
def test_a_bad_file_gets_a_clear_message(contents, status, words):
    says(alone(saved(contents)), status, words)


def test_a_huge_file_a_missing_one_and_a_flag_of_another_method_are_refused():
    os.truncate(saved(b"{"), verify_stopcert.MOST_BYTES + 1)
    says(alone("e.json"), 2, "at most 1,024 MiB")
    says(alone("missing.json"), 2, "There is no file missing.json")
    says(alone(AUDIT, "--receipt", "r.json"), 2, "--receipt is for another kind of evidence")


def test_the_evidences_own_text_cannot_pass_for_a_verdict(capsys):
    file = specimens.golden("evidence.v2.audit.json")
    file["evidence"]["about"] |= {"matter_id": "x\x1b[2J\nVERIFIED." + " VERIFIED." * 30, "pseudonyms": "key"}
    assert verify_stopcert.main([saved(specimens.redigested(file))]) == 3
    out = capsys.readouterr().out
    assert ("x\\x1b[2J\\nVERIFIED" in out, "\nVERIFIED" in out) == (True, False)


def test_the_printed_commands_check_the_signatures_with_openssl(capsys):
    openssl = program("openssl")
    if not subprocess.check_output([openssl, "version"]).startswith((b"OpenSSL 3", b"OpenSSL 4")):
        pytest.skip("Ed25519 needs OpenSSL 3")
    verify_stopcert.main([str(GOLDEN / "evidence.v1.signed.json"), "--signatures", "signed"])
    commands = [shlex.split(line) for line in capsys.readouterr().out.splitlines() if line.startswith("  openssl ")]

    def statuses(key):
        for name in ("signer.pub", "service.pub"):
            Path("signed", name).write_bytes(key.read_bytes())
        return [subprocess.run(each, cwd="signed", capture_output=True).returncode for each in commands]

    stopcert("keygen --out other.key")
    assert (statuses(GOLDEN / "evidence.v1.pub"), statuses(Path("other.pub"))) == ([0] * 5, [1] * 5)
    says(alone(GOLDEN / "evidence.v1.signed.json", "--signatures", "signed"), 2, "exists")


def test_a_repeated_paper_is_refused_and_not_passed_over(capsys):
    with pytest.raises(SystemExit, match="2"):
        verify_stopcert.main([str(AUDIT), "--population", "first.csv", "--population", "ids.csv"])
    assert "give --population once" in capsys.readouterr().err


def test_a_ranking_that_came_after_the_commitment_is_warned_of(folder):
    listed(folder)
    write("coded.csv", "document_id,relevant", [(each, int(each in RELEVANT)) for each in drawn(seed=f"{SEED}+ours")])
    draw, ranked = f"sample population.csv --size 100 --seed {SEED}", "--ranking population.csv"
    stopcert(f"{draw} --out without.csv --commit")
    stopcert(f"{draw} --out with.csv --commit {ranked}")
    stopcert(f"{draw} --out with.csv --their-seed ours {ranked}")
    stopcert(f"check --sample coded.csv --protocol with.protocol.json --seed {SEED}+ours --evidence e.json {ranked}")
    held = f"e.json --population population.csv --their-seed ours {ranked} --commitment".split()
    says(alone(*held, "without.commitment.json"), 0, "The ranking was not sealed")
    result = alone(*held, "with.commitment.json")
    assert (result.status, "Warnings" in result.out) == (0, False)
