"""What a release has written must verify in every later one. Add golden files; never edit them."""

from pathlib import Path

import pytest

from stopcert.core.sample import rank_positives
from stopcert.core.terms import Terms
from stopcert.evidence.format.codec import decode, encode
from stopcert.evidence.format.protocol import (
    commit,
    read_commitment,
    read_protocol,
    read_receipt,
    receipt_for,
    seal_protocol,
)
from tests.unit.evidence.cases import ORDER, POPULATION, RELEVANT, SEED, drawn, listed, protocol, verify

GOLDEN = Path(__file__).parents[2] / "golden"


def test_a_protocol_is_still_written_as_it_was():
    assert protocol().text() == (GOLDEN / "protocol.v1.json").read_text()


def test_evidence_is_still_written_as_it_was():
    data = (GOLDEN / "evidence.v2.json").read_bytes()
    assert encode(decode(data)[0])[0] == data


def test_evidence_of_version_2_verifies_and_tells_of_its_acknowledged_loss():
    result = verify(GOLDEN / "evidence.v2.json")
    assert (result.status, result.json["standing"]["stop_rank"]) == (0, 28)
    assert result.checks("warnings") == ["no_seed", "one_instant", "withdrawn", "reversals", "lost_input"]
    assert "in partition 1 offsets 5 to 9 expired" in result.text("warnings")
    assert "with the reason “Reconciled.”" in result.text("warnings")


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("evidence.v1.json", ()),
        (
            "evidence.v1.signed.json",
            ("--key", GOLDEN / "evidence.v1.pub", "--pseudonyms", GOLDEN / "pseudonyms.v1.txt"),
        ),
    ],
)
def test_evidence_of_version_1_verifies(tmp_path, name, more):
    supplied = ("--service-key", GOLDEN / "evidence.v1.pub", "--protocol", GOLDEN / "protocol.v1.json")
    result = verify(GOLDEN / name, "--population", listed(tmp_path), *supplied, *more)
    assert (result.status, result.json["standing"]["stop_rank"]) == (0, 210)
    assert {"draw", "sample_digest", "service", "protocol_copy"} <= set(result.checks("proved"))
    assert result.checks("warnings") == ["superseded", "refused", "dead_letters"]


def test_a_commitment_a_protocol_with_a_ranking_and_a_receipt_are_still_written_as_they_were():
    ranking = rank_positives(ORDER, []).digest
    sealed = seal_protocol(Terms(), POPULATION, drawn(), SEED, ranking)
    for name, read, paper in (
        ("commitment.v1.json", read_commitment, commit(Terms(), POPULATION, 100, SEED, ranking)),
        ("protocol.v2.json", read_protocol, sealed),
        ("receipt.v1.json", read_receipt, receipt_for(sealed, RELEVANT.intersection(drawn()))),
    ):
        assert read(GOLDEN / name).text() == paper.text() == (GOLDEN / name).read_text()
