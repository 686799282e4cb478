"""The standalone verifier, held to `stopcert verify` on honest and on forged evidence."""

import json
import os
from dataclasses import asdict, replace
from decimal import Decimal
from pathlib import Path

import pytest

from stopcert.core.audit import bound
from stopcert.core.rules import RULES
from stopcert.core.sample import ids_digest
from stopcert.core.terms import Stop, Terms, plan, required_for
from stopcert.core.validation import recall
from stopcert.evidence.standalone import verify_stopcert
from tests.histories import POSITIVES, population_pieces
from tests.unit.audit.test_live import random_history as random_audit
from tests.unit.evidence.cases import SEED, listed, verify
from tests.unit.standalone import specimens
from tests.unit.standalone.specimens import GOLDEN, IDS, RELEVANT, alone, exported, forgeries, golden, register
from tests.unit.validation import matter

LISTED = ("--population", "ids.csv")
SPECIMENS = {
    "reinstated": (lambda: exported(specimens.reinstated()), LISTED),
    "topped_up_after_growth": (lambda: exported(specimens.topped_up_after_growth()), LISTED),
    "finite": (lambda: exported(specimens.finite()), LISTED),
    "cutoff": (lambda: exported(specimens.cutoff()), (*LISTED, "--ranking", "ids.csv")),
    "audit_in_the_service": (lambda: exported(specimens.audited()), LISTED),
    "audit_from_files": (lambda: golden("evidence.v2.audit.json"), ()),
    "validation": (lambda: golden("evidence.v2.validation.json"), ()),
}
# Making every edit takes about a minute.
STEP = 1 if os.environ.get("EVERY_FORGERY") else 7


def shows_a_claim(result):
    return result.out.startswith(("VERIFIED.", "NOT FULLY CHECKED. The evidence claims"))


def claim_in(theirs):
    return theirs["stop"]["data"]["claim"] if theirs["stop"] else theirs["standing"]["claim"]


@pytest.mark.parametrize("name", SPECIMENS)
def test_honest_evidence_is_verified_and_no_forgery_passes_that_verify_fails(name):
    make, flags = SPECIMENS[name]
    file, path = make(), Path("e.json")
    path.write_text(json.dumps(file, indent=1, sort_keys=True))
    ours, theirs = alone(path, *flags), verify(path, *flags)
    assert (ours.status, theirs.status, theirs.json["digest"] in ours.out) == (0, 0, True), ours.out
    assert specimens.redigested(file) == file

    refused = 0
    for place, forged in forgeries(file, STEP):
        path.write_text(json.dumps(forged))
        if shows_a_claim(alone(path, *flags)):
            # A note may leave its setbacks unstated, so checking them would stop no forger.
            assert verify(path, *flags).status == 0 or place[-1] == "setbacks", place
        else:
            refused += 1
    assert refused > 50


def test_random_reviews_get_the_services_verdict():
    seen = set()
    for seed in range(60):
        history = specimens.random_review(seed)
        exported(history, ordered=seed % 5 > 0, key=Path("key.txt") if seed % 7 == 0 else None)
        ours = alone("made.json")
        if history.standing.state == "certified":
            stop = next(each for each in history.events if each.id == history.matter.issued.event_id)
            assert (ours.status, stop.data.claim in ours.out) == (3, True), (seed, ours.out)
        else:
            assert ours.out.startswith("NO CERTIFICATE"), (seed, ours.out)
        seen |= {getattr(each.data, "cause", None) for each in history.events}
    refusals = {"never_certifies", "already_sealed", "sample_id_reused", "nothing_to_supersede", "top_up_mismatch"}
    assert seen >= refusals | {
        "decision_changed",
        "sample_superseded",
        "certificate_withdrawn",
        "superseded_after_find",
    }


def test_random_audits_get_the_services_verdict():
    states = []
    for seed in range(8):
        history = random_audit(seed)
        exported(history)
        ours, standing = alone("made.json"), history.standing
        assert ours.out.startswith("VERIFIED" if standing.state == "certified" else "NO CERTIFICATE"), ours.out
        assert f"hits {standing.audit.hits}, most_missed {standing.audit.most_missed}," in ours.out
        states.append(standing.state)
    assert set(states) == {"certified", "reviewing"}


def test_a_sample_beside_a_populations_list_and_an_audit_that_supersedes_it_are_verified():
    history = specimens.switched()
    history.send(population_pieces(IDS))
    register(history, sample_id="s1")
    history.ask(5)
    history.settle()
    history.code(RELEVANT)
    history.settle()
    history.code(["stray"])
    exported(history)
    ours = alone("made.json", *LISTED)
    assert (ours.status, "1 coded document is outside" in ours.out) == (0, True), ours.out

    history.ask(20, supersedes="s1", reason="The coder left.", target=0.5)
    history.code(history.settle()[-1].data.document_ids, "not_relevant")
    history.code(["stray"], "cleared")
    [stop] = history.settle()
    exported(history)
    ours = alone("made.json", *LISTED)
    assert (ours.status, stop.data.claim in ours.out, "With 85% confidence" in ours.out) == (0, True, True), ours.out


@pytest.mark.parametrize(
    ("name", "status", "gap"),
    [
        ("evidence.v1.json", 0, ""),
        ("evidence.v1.signed.json", 3, "the evidence has pseudonyms"),
        ("evidence.v2.json", 3, "may be hand-picked"),
    ],
)
def test_the_golden_certificates_are_verified_as_far_as_they_can_be(name, status, gap, folder):
    flags = ("--population", listed(folder), "--protocol", GOLDEN / "protocol.v1.json") if "v1" in name else ()
    ours = alone(GOLDEN / name, *flags)
    assert (ours.status, gap in ours.out, claim_in(verify(GOLDEN / name).json) in ours.out) == (status, True, True)
    assert ("VERIFIED" in ours.out) == (status == 0)


@pytest.mark.parametrize("rule", ["qbcb", "target"])
@pytest.mark.parametrize(
    ("target", "confidence"), [("0.8", "0.95"), ("0.5", "0.875"), ("0.05", "0.3"), ("0.97", "0.99")]
)
def test_the_required_count_is_the_products_even_at_a_tie(rule, target, confidence):
    terms = {"rule": rule, "target": target, "confidence": confidence, "found_when": "reviewed"}
    sample = verify_stopcert.Sample(1, {"seed": None, "registration": terms}, [])
    for positives in [*range(40), 151, 152, 600]:
        theirs = required_for(positives, Terms(rule, Decimal(target), Decimal(confidence)))
        assert min(sample.required_of(positives), positives + 1) == (theirs or positives + 1)


@pytest.mark.parametrize("target", ["0.5", "0.8", "0.95"])
@pytest.mark.parametrize(
    ("positives", "size", "population"),
    [(0, 9, 50), (12, 40, 40), (13, 700, 1_000), (30, 1_000, 100_000), (129, 640, 1_000), (20, 40, 10**7)],
)
def test_the_finite_rule_requires_and_proves_what_it_does_in_the_product(target, positives, size, population):
    terms = {"rule": "qbcb-finite", "target": target, "confidence": "0.95", "found_when": "reviewed"}
    sizes = {"sample_size": size, "population_size": population}
    coded = [(1, str(each), "relevant", None) for each in range(positives)]
    ours = verify_stopcert.Sample(1, {"seed": None, "registration": terms | sizes}, coded)
    theirs = plan(positives, Terms("qbcb-finite", Decimal(target), Decimal("0.95")), **sizes)
    assert ours.required == (theirs.required if isinstance(theirs, Stop) else 0)
    if ours.required:
        assert {name: float(each) for name, each in ours.recall().items()} == asdict(theirs.recall)


class TestAProductThatIsWrong:
    """Its evidence agrees with itself in every digest and event, and its own `verify` passes it."""

    def caught(self, fault, *flags):
        ours = alone("made.json", *flags)
        assert (verify("made.json").status, ours.status, fault in ours.out) == (0, 1, True), ours.out

    def test_a_rule_that_requires_too_few(self, monkeypatch):
        monkeypatch.setitem(RULES, "qbcb", replace(RULES["qbcb"], required=lambda look: 27))
        history = specimens.History()
        history.register()
        history.code(POSITIVES[:27])
        exported(history)
        self.caught("gives required as 27, where this check finds 28")

    def test_a_sample_that_is_picked_by_hand_and_has_a_seed(self):
        history = specimens.History()
        history.register(RELEVANT[:14], sample_size=20, seed=SEED, population_digest=ids_digest(IDS))
        history.code(RELEVANT[:14])
        exported(history)
        self.caught("not what its seed draws", *LISTED)

    def test_an_audit_whose_threshold_is_too_low(self, monkeypatch):
        monkeypatch.setattr(bound, "threshold_millionths", lambda hits, confidence: 3_000_000)
        exported(specimens.audited())
        self.caught("The result gives most_missed")

    @pytest.mark.parametrize("error", [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0]])
    def test_a_validation_whose_bound_is_out_by_one(self, error, monkeypatch):
        matter.export()
        matter.drawn_and_coded()
        right = recall.bounds
        monkeypatch.setattr(recall, "bounds", lambda *args: list(map(sum, zip(right(*args), error, strict=True))))
        matter.stopcert(f"{matter.CHECK} --target 0.5 --evidence made.json")
        self.caught("is not what the counts give")
