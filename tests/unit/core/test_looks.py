"""The rules other than plain QBCB, and second looks, as the fold applies them."""

import hashlib
from decimal import Decimal

import pytest
from pydantic import ValidationError

from stopcert.cli.output import in_words
from stopcert.core.errors import BadInputError
from stopcert.core.sample import rank_positives
from tests.histories import POSITIVES, History, kinds, registration

MANY = [f"p{number}" for number in range(130)]
PLAN = {"top_up_positives": 125}
SECOND = {"sample_id": "s2", "supersedes": "s1", "reason": "The planned top-up."}
RANKED = {"ranking_digest": "R", "positive_ranks": list(range(300, 0, -10))}


@pytest.fixture
def history():
    return History()


@pytest.fixture
def first_look(history):
    history.register(MANY[:34], **PLAN)
    history.code(MANY[:31])
    return history


@pytest.mark.parametrize(("rule", "required"), [("qpet", 25), ("pet", 24)])
def test_an_estimate_advises_and_never_certifies(history, rule, required):
    [sealed] = history.register(rule=rule)
    assert (sealed.data.certifies, sealed.data.required) == (False, required)
    assert history.code(POSITIVES[: required - 1]) == []
    assert history.standing.watchable_bound is None
    [advice] = history.code(POSITIVES)
    assert (advice.data.cause, advice.data.stop_rank, advice.data.state) == ("advisory_rule", required, "advised")
    assert (advice.data.quantile_estimate is None) == (rule == "pet")


def test_qpet_carries_the_quantile_estimate_of_the_paper(history):
    order = [f"d{rank}" for rank in range(1, 22152)]
    history.register([*order[:7], "d18307", "d22151", "unfound"], rule="qpet")
    [advice] = history.code(order)
    assert (advice.data.stop_rank, advice.data.quantile_estimate) == (22151, 19076)
    assert "19,076" in in_words(advice)


def test_a_rule_cannot_be_swapped_for_one_that_certifies_after_a_find(history):
    history.register(rule="pet")
    history.code(POSITIVES[:1])
    assert not history.register(**SECOND)[0].data.certifies


def test_ten_positives_certify_no_more_than_the_target_rule_allows(history):
    [refusal] = history.register(POSITIVES[:10], rule="target")
    assert (refusal.data.cause, refusal.data.positives_needed) == ("never_certifies", 14)
    assert "up to 74.11%" in refusal.data.why
    history.register(POSITIVES[:10], "s2", rule="target", target="0.7411")
    assert history.code(POSITIVES[:9]) == []
    assert "at least 74.11%" in history.code(POSITIVES)[0].data.claim


def test_finite_certifies_sooner_and_states_what_it_assumes(history):
    history.register(MANY[:129], rule="qbcb-finite", sample_size=6943, population_size=10872)
    [event] = history.code(MANY)
    assert (event.data.required, event.data.recall.lower) == (109, 0.8025)
    assert "size was fixed beforehand" in event.data.claim


def test_the_watchable_bound_is_shown_only_before_the_stop(history):
    assert history.standing.watchable_bound is None
    history.register()
    assert history.standing.watchable_bound == 0
    history.code(POSITIVES[:27])
    assert history.standing.watchable_bound == int(10_000 / ((2**30 / 0.05) ** (1 / 27) - 1)) / 10_000
    history.code(POSITIVES[27:28])
    assert history.standing.watchable_bound is None
    history.code(POSITIVES[:1], "cleared")
    assert (history.standing.state, history.standing.watchable_bound) == ("reviewing", None)


def test_the_planned_top_up_certifies_after_finds(first_look):
    assert first_look.standing.required == 32
    [sealed] = first_look.register(MANY[:125], **PLAN, **SECOND)
    assert (sealed.data.certifies, sealed.data.required, sealed.data.top_up_positives) == (True, 109, 125)
    [event] = first_look.code(MANY)
    assert (kinds([event]), event.data.stop_rank, event.data.joint_confidence) == (["stop-certified"], 109, None)
    assert event.data.claim.startswith("With 95% confidence")


def test_a_top_up_may_be_planned_in_documents(history):
    history.register(MANY[:34], sample_size=400, top_up_size=1500)
    history.code(MANY[:3])
    assert "exactly 1,500 documents" in history.register(MANY, sample_size=1499, top_up_size=1500, **SECOND)[0].data.why
    assert history.register(MANY, sample_size=1500, top_up_size=1500, **SECOND)[0].data.certifies


@pytest.mark.parametrize(
    ("positives", "terms"),
    [
        (MANY[1:126], PLAN),
        (MANY[:124], PLAN),
        (MANY[:126], {"top_up_positives": 126}),
        (MANY[:125], {}),
        (MANY[:125], {**PLAN, "target": "0.75"}),
        (MANY[:125], {**PLAN, "population_size": 900}),
        (MANY[:125], {**PLAN, "ranking_digest": "R", "positive_ranks": list(range(1, 126))}),
    ],
)
def test_a_top_up_that_strays_from_the_plan_is_refused_and_spends_nothing(first_look, positives, terms):
    [refusal] = first_look.register(positives, **terms, **SECOND)
    assert refusal.data.cause == "top_up_mismatch"
    assert "exactly 125 positives" in refusal.data.why
    assert first_look.register(MANY[:125], **PLAN, **SECOND)[0].data.certifies


def test_there_is_no_third_look(first_look):
    first_look.register(MANY[:125], **PLAN, **SECOND)
    assert not first_look.register(MANY[:125], "s3", **PLAN, supersedes="s2", reason="Again.")[0].data.certifies


def test_a_top_up_that_the_first_registration_did_not_plan_only_advises(history):
    history.register(MANY[:34])
    history.code(MANY[:1])
    assert not history.register(MANY[:125], **PLAN, **SECOND)[0].data.certifies


def test_a_top_up_of_a_sample_that_is_no_longer_blind_only_advises(first_look):
    first_look.code(MANY[:32])
    first_look.code(MANY[:1], "cleared")
    assert not first_look.register(MANY[:125], **PLAN, **SECOND)[0].data.certifies


def test_joint_confidence_counts_every_population_with_a_find_and_a_top_up_once(history):
    history.code(MANY)
    steps = [
        (MANY[:34], {"population_size": 500, **PLAN}),
        (MANY[:125], {"population_size": 500, **PLAN}),
        (MANY[:50], {"population_size": 600, "confidence": "0.99"}),
        (MANY[:30], {"population_size": 700}),
    ]
    joint = []
    for number, (positives, terms) in enumerate(steps):
        replacing = {"supersedes": f"s{number - 1}", "reason": "r"} if number else {}
        joint.append(history.register(positives, f"s{number}", **terms, **replacing)[-1].data.joint_confidence)
    assert joint == [None, None, Decimal("0.94"), Decimal("0.89")]
    assert in_words(history.events[-1]).endswith("is 89%.")


def test_a_cutoff_is_certified_at_once_and_no_decision_moves_it(history):
    _, event = history.register(**RANKED)
    assert (event.data.stop_rank, event.data.found, event.data.ranking_digest) == (280, 28, "R")
    assert "among the first 280 of the ranking" in event.data.claim
    assert "cutoff at rank 280" in in_words(event)
    assert history.code(POSITIVES) + history.code(POSITIVES, "cleared") == []
    assert (history.standing.state, history.standing.found) == ("certified", 28)


def test_trying_a_second_ranking_on_one_population_only_advises(history):
    history.register(**RANKED)
    events = history.register(ranking_digest="better", positive_ranks=list(range(1, 31)), **SECOND)
    assert kinds(events) == ["stop-withdrawn", "sample-registered", "stop-advised"]


@pytest.mark.parametrize(("ranking", "message"), [("abca", "rank 1 and rank 4"), ("ac", "lacks 1 of")])
def test_a_ranking_must_list_each_document_once(ranking, message):
    with pytest.raises(BadInputError, match=message):
        rank_positives(ranking, ["a", "b"])


def test_plans_and_rankings_are_sealed_as_documented():
    def digest(text):
        return "sha256:" + hashlib.sha256(text.encode()).hexdigest()

    ranking = rank_positives(["b", "x", "a"], ["b", "a"])
    assert ranking.digest == digest("stopcert-ranking 1:1\nid 1:b\nid 1:x\nid 1:a\n")
    entry = registration(["b", "a"], top_up_positives=9, ranking_digest="R", positive_ranks=ranking.ranks)
    assert entry.digest == digest(
        "stopcert-sample 1:1\nrule 4:qbcb\ntarget 3:0.8\nconfidence 4:0.95\nfound_when 8:reviewed\n"
        "top_up_positives 1:9\npositive 1:a\npositive 1:b\nranking_digest 1:R\nrank 1:3\nrank 1:1\n"
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rule": "qbcb-finite", "sample_size": 400}, "needs sample_size and population_size"),
        ({"top_up_positives": 29}, "both looks together"),
        ({"top_up_size": 900}, "needs a sample_size"),
        ({"top_up_size": 900, "sample_size": 400, "population_size": 800}, "less than the planned top-up"),
        ({"top_up_size": 900, **PLAN}, "not by both"),
        ({"rule": "pet", **PLAN}, "only advises"),
        ({"ranking_digest": "R"}, "go together"),
        ({**RANKED, "positive_ranks": [1] * 30}, "a rank of its own"),
        ({**RANKED, "positive_ranks": [1, 2]}, "a rank of its own"),
        ({**RANKED, "population_size": 299}, "past population_size"),
        ({**RANKED, "found_when": "coded_relevant"}, "codes nothing"),
    ],
)
def test_terms_that_cannot_work_are_named(fields, message):
    with pytest.raises(ValidationError, match=message):
        registration(**fields)
