import json
from dataclasses import replace
from decimal import Decimal

import pytest

from stopcert.core.entries import Close, DeadLetters
from stopcert.core.errors import BadInputError, DamagedLogError, StopcertError
from stopcert.core.sample import rank_positives
from stopcert.evidence.format.contents import Published
from tests.histories import decisions
from tests.unit.evidence import cases
from tests.unit.evidence.cases import (
    ORDER,
    POPULATION,
    RELEVANT,
    SEED,
    drawn,
    evidence,
    listed,
    protocol,
    review,
    run,
    sample,
    saved,
    verify,
)

POSITIVES = [each for each in ORDER if each in RELEVANT and each in drawn()]
OTHER_SEED = "another-seed-0123456789-abcdefghijk"


def copy_of(folder, sealed, name="protocol.json"):
    (folder / name).write_text(sealed.text())
    return folder / name


def test_each_thing_that_the_verifier_supplies_moves_from_trust_to_proof(tmp_path):
    private, public = cases.keys(tmp_path)
    path = saved(tmp_path, key=private)
    alone = verify(path)
    supplied = verify(
        path, "--key", public, "--population", listed(tmp_path), "--protocol", copy_of(tmp_path, protocol())
    )
    moved = {"signature", "draw", "protocol_copy"}
    assert (alone.status, supplied.status) == (0, 0)
    assert set(alone.checks("on_trust")) - set(supplied.checks("on_trust")) == moved
    assert set(supplied.checks("proved")) - set(alone.checks("proved")) == moved
    assert {"coding", "blindness"} <= set(supplied.checks("on_trust"))
    assert supplied.json["warnings"] == []
    standing = supplied.json["standing"]
    assert standing["stop_rank"] == ORDER.index(POSITIVES[standing["required"] - 1]) + 1


def test_in_words_it_gives_the_claim_and_says_what_an_unsigned_file_cannot_show(tmp_path):
    words = " ".join(run("verify", saved(tmp_path)).out.split())
    assert words.startswith("VERIFIED. Matter m: With 95% confidence, at least 80% of the relevant documents")
    assert "anyone could have rewritten it whole" in words.partition("Taken on trust")[2]


def test_evidence_before_the_stop_is_refused_unless_forced_and_then_is_no_certificate(tmp_path):
    early = [sample(), review(ORDER[:40])]
    with pytest.raises(StopcertError, match=r"unblind.*--force"):
        evidence(early)
    result = verify(saved(tmp_path, evidence(early, force=True)))
    assert (result.status, result.json["verdict"], result.json["verified"]) == (1, "not_stopped", False)


def test_a_withdrawn_certificate_is_not_a_stop():
    with pytest.raises(StopcertError, match="has not stopped"):
        evidence([sample(), review(), decisions([(each, "cleared", 999, 0) for each in POSITIVES[:9]])])


@pytest.mark.parametrize(("rule", "status"), [("qbcb-finite", 0), ("target", 0), ("qpet", 4), ("pet", 4)])
def test_every_rule_verifies_and_an_estimate_only_advises(tmp_path, rule, status):
    contents = evidence([sample(rule=rule), review(ORDER)], protocols=[protocol(rule=rule)], seeds=[SEED])
    result = verify(saved(tmp_path, contents), "--population", listed(tmp_path))
    assert (result.status, result.json["stop"]["data"]["rule"]) == (status, rule)


def test_a_planned_top_up_follows_the_protocol_of_its_first_look(tmp_path):
    first, second = protocol(70, top_up_size=200), protocol(200, top_up_size=200)
    entries = [
        sample(drawn(70), top_up_size=200),
        review(ORDER[:50]),
        sample(drawn(200), sample_id="s2", top_up_size=200),
        sample(drawn(200), sample_id="s2", supersedes="s1", reason="planned", top_up_size=200),
        review(ORDER[50:], start=51),
    ]
    path = saved(tmp_path, evidence(entries, protocols=[first, second], seeds=[SEED]))
    result = verify(path, "--population", listed(tmp_path), "--protocol", copy_of(tmp_path, first))
    assert (result.status, result.json["stop"]["data"]["sample_size"]) == (0, 200)
    assert {"draw", "protocol_copy"} <= set(result.checks("proved"))
    assert "extended" not in result.checks("warnings")


def test_an_extended_sample_needs_the_protocol_that_extended_it(tmp_path):
    first = ("--protocol", copy_of(tmp_path, protocol(60), "first.json"))
    assert "its size is 60" in verify(saved(tmp_path), *first).text()
    result = verify(saved(tmp_path), *first, "--protocol", copy_of(tmp_path, protocol()))
    assert (result.status, result.checks("warnings")) == (0, ["extended"])
    assert "first sealed at 60 documents" in result.text("warnings")


def test_the_protocol_of_a_superseded_sample_does_not_cover_its_successor(tmp_path):
    entries = [sample(), sample(drawn(seed=OTHER_SEED), sample_id="s2", supersedes="s1", reason="r"), review(ORDER)]
    path = saved(tmp_path, evidence(entries, protocols=[protocol(), protocol(seed=OTHER_SEED)]))
    assert "no longer stands" in verify(path, "--protocol", copy_of(tmp_path, protocol())).text()


def test_a_cutoff_is_checked_against_the_ranking(tmp_path):
    positives = sample().sample.positive_ids
    ranking = rank_positives(ORDER, positives)

    def cutoff(ranks):
        return saved(tmp_path, evidence([sample(ranking_digest=ranking.digest, positive_ranks=list(ranks))]))

    path, ranked = cutoff(ranking.ranks), listed(tmp_path, ORDER, "ranking.csv")
    assert "ranking" in verify(path).checks("on_trust")
    assert "ranking" in verify(path, "--ranking", ranked, "--population", listed(tmp_path)).checks("proved")
    assert verify(path, "--ranking", listed(tmp_path, ORDER[::-1], "other.csv")).checks("failures") == ["ranking"]
    assert repr(positives[0]) in verify(cutoff([400, *ranking.ranks[1:]]), "--ranking", ranked).text()


def test_superseded_samples_refusals_withdrawals_and_dead_letters_are_all_there_and_warned_of(tmp_path):
    second = drawn(seed=OTHER_SEED)
    entries = [
        sample(),
        review(),
        sample(second, sample_id="s2"),
        DeadLetters("m", "t", 0, [4, 9]),
        sample(second, sample_id="s3", supersedes="s1", reason="miscoded"),
        review(ORDER[260:], start=261),
    ]
    result = verify(saved(tmp_path, evidence(entries)))
    assert (result.status, result.json["verdict"], result.json["standing"]["dead_letters"]) == (4, "advised", 2)
    assert result.checks("warnings") == ["no_seed", "superseded", "refused", "withdrawn", "dead_letters"]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_wrong_file_that_was_once_registered_does_not_fail_the_evidence_for_ever(tmp_path, hidden):
    wrong = sample(["ELSEWHERE-1"], sample_id="s0", population_size=None, population_digest=None)
    key = tmp_path / "names.key" if hidden else None
    path = saved(tmp_path, evidence([wrong, sample(), review()], seeds=[SEED]), pseudonyms=key)
    result = verify(path, "--population", listed(tmp_path), *(("--pseudonyms", key) if key else ()))
    assert (result.status, result.checks("warnings"), "draw" in result.checks("proved")) == (0, ["refused"], True)


def test_a_closed_matter_keeps_its_certificate_and_nothing_after_the_close_counts(tmp_path):
    late = decisions([(each, "cleared", 999, 0) for each in POSITIVES])
    closed = evidence([sample(), Close("m", 1, "not the stop"), review(), Close("m", 500), late])
    assert (closed.about.closed, len(closed.decisions.codes)) == (True, 260)
    assert verify(saved(tmp_path, closed)).status == 0


def test_decisions_with_no_order_give_no_stop_rank(tmp_path):
    result = verify(saved(tmp_path, evidence([review(sorted(ORDER[:260])), sample()], ordered=False)))
    assert (result.status, result.json["standing"]["stop_rank"], result.json["stop"]["data"]["stop_rank"]) == (
        0,
        None,
        None,
    )


def test_a_sample_without_its_negatives_is_redrawn_as_far_as_it_goes(tmp_path):
    contents = evidence([sample(negative_ids=None), review()], protocols=[protocol()], seeds=[SEED])
    assert "include every positive" in verify(saved(tmp_path, contents), "--population", listed(tmp_path)).text(
        "proved"
    )


def test_a_sample_with_no_seed_from_part_of_the_population_is_warned_of(tmp_path):
    for ids, warned in ((drawn(), False), (drawn(population=POPULATION[:300]), True)):
        result = verify(saved(tmp_path, evidence([sample(ids), review(ORDER)])), "--population", listed(tmp_path))
        assert ("draw" in result.checks("warnings")) == warned


def test_decisions_outside_the_population_are_counted(tmp_path):
    path = saved(tmp_path, evidence([sample(), review([*ORDER, "NEW-1", "NEW-2"])]))
    assert "not in the population: 2." in verify(path, "--population", listed(tmp_path)).text("warnings")


def test_a_protocol_or_seed_of_another_sample_is_refused_when_the_evidence_is_written():
    with pytest.raises(BadInputError, match=r"target is 0\.8, and the protocol's is 0\.9"):
        evidence(protocols=[protocol(target=Decimal("0.9"))])
    with pytest.raises(BadInputError, match="The seed is not"):
        evidence(seeds=[OTHER_SEED])


class TestAFileWrittenAfreshWithRightChecks:
    """Every number and digest of the file's frame is in order, so only the substance can give it away."""

    def test_a_certificate_that_the_decisions_do_not_earn(self, tmp_path):
        result = verify(saved(tmp_path, replace(evidence(), decisions=review(ORDER[:40]))))
        assert (result.status, result.json["proved"], result.json["standing"]) == (1, [], None)
        assert "Event 2 does not follow" in result.text()

    @pytest.mark.parametrize(("field", "value"), [("required", 3), ("stop_rank", 7), ("claim", "All were found.")])
    def test_a_certificate_that_says_something_else(self, tmp_path, field, value):
        honest = evidence()
        event = json.loads(honest.events[1].text)
        event["data"][field] = value
        forged = replace(honest, events=[honest.events[0], Published(json.dumps(event))])
        assert f"its data.{field} is {json.dumps(value)}," in verify(saved(tmp_path, forged)).text()

    def test_a_withdrawal_that_is_left_out(self, tmp_path):
        withdrawn = evidence(
            [sample(), review(), decisions([(each, "cleared", 999, 0) for each in POSITIVES])], force=True
        )
        result = verify(saved(tmp_path, replace(withdrawn, events=withdrawn.events[:2])))
        assert "Event 3 was dropped: the decisions and samples give stop-withdrawn" in result.text()

    def test_a_positive_that_is_struck_after_sealing(self, tmp_path):
        honest = evidence()
        filed = honest.samples[0]
        struck = replace(filed.sample, positive_ids=filed.sample.positive_ids[1:])
        forged = replace(honest, samples=[replace(filed, registration=replace(filed.registration, sample=struck))])
        assert "sample_digest" in verify(saved(tmp_path, forged)).checks("failures")

    def test_a_sample_that_the_seed_did_not_draw(self, tmp_path):
        extra = next(each for each in ORDER if each not in drawn())
        ids = [extra if each == POSITIVES[-1] else each for each in drawn()]
        path = saved(tmp_path, evidence([sample(ids), review()], seeds=[SEED]))
        failure = verify(path, "--population", listed(tmp_path)).text()
        assert f"1 missing ({POSITIVES[-1]!r}); 1 added ({extra!r})" in failure

    def test_extreme_decisions_give_a_verdict_and_no_crash(self, tmp_path):
        rows = [("", "relevant", -(2**63) + 1, -(2**63)), ("\0" * 70_000, "cleared", 2**57, 2**63 - 1)]
        result = verify(saved(tmp_path, replace(evidence(), decisions=decisions(rows))))
        assert (result.status, result.checks("failures")) == (1, ["replay"])

    def test_another_seed_than_the_protocol_sealed(self, tmp_path):
        honest = evidence()
        forged = replace(honest, samples=[replace(honest.samples[0], seed=OTHER_SEED)])
        assert "the seed is not the one" in verify(saved(tmp_path, forged)).text()

    @pytest.mark.parametrize("with_protocol", [True, False])
    def test_a_target_that_was_lowered_after_the_exchange(self, tmp_path, with_protocol):
        lowered = [protocol(target=Decimal("0.7"))] if with_protocol else []
        path = saved(tmp_path, evidence([sample(target="0.7"), review()], protocols=lowered))
        assert verify(path).status == 0
        result = verify(path, "--protocol", copy_of(tmp_path, protocol()))
        assert (result.status, result.checks("failures")) == (1, ["protocol_copy"])
        assert "target is" in result.text()

    def test_a_first_sample_that_is_left_out(self, tmp_path):
        copies = [copy_of(tmp_path, protocol(seed=OTHER_SEED), "first.json"), copy_of(tmp_path, protocol())]
        result = verify(saved(tmp_path), "--protocol", copies[0], "--protocol", copies[1])
        assert "fits no sample here: its seed_hash" in result.text()


@pytest.mark.parametrize("population", [POPULATION[1:], [*POPULATION, "X"], ["X", *POPULATION[1:]]])
def test_another_population_fails(tmp_path, population):
    result = verify(saved(tmp_path), "--population", listed(tmp_path, population))
    assert (result.status, result.checks("failures")) == (1, ["population"])


@pytest.mark.parametrize("content", [b"", b"[]", b"{}", b"document_id\na\n", b"\xff\x00\x80", b"[" * 100_000])
def test_what_is_not_evidence_is_bad_input(tmp_path, content):
    (tmp_path / "x").write_bytes(content)
    result = verify(tmp_path / "x")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert "is not evidence" in result.err


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    path = saved(tmp_path)
    path.write_bytes(path.read_bytes().replace(b'"version":2', b'"version":3', 1))
    result = verify(path)
    assert (result.status, "Upgrade" in result.err) == (2, True)


def test_published_events_that_the_log_does_not_give_stop_an_export():
    first, stop = evidence().events
    for published in ({1: first, 2: first}, {1: first, 2: stop, 3: stop}):
        with pytest.raises(DamagedLogError, match="does not follow from the log"):
            evidence(published=published)


def test_an_event_that_is_due_but_not_yet_published_is_included(caplog):
    assert evidence(published={1: evidence().events[0]}).events == evidence().events
    assert "not yet published event 2" in caplog.text
