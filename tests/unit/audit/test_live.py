"""The audit in the fold, with its cache and its evidence."""

import json
import random
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from stopcert.core.entries import AuditRequest, Close, Decisions, InputLost, Loss, PopulationPiece, Switch
from stopcert.core.fold import fold
from stopcert.core.sample import ids_digest
from stopcert.evidence.format.contents import NotVerifiedError, Published
from stopcert.evidence.gather import gather, write_evidence
from stopcert.service.ledger.cache import Cache, DamagedCacheError
from stopcert.wire.announcements import announce
from stopcert.wire.log import decode_entry, encode_entry
from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError, to_json
from tests.histories import POSITIVES, History, decisions, kinds, population_pieces

IDS = [f"d{number:03}" for number in range(400)]
MORE = [f"é{number:03}" for number in range(200)]


def listed(ids=IDS):
    history = History()
    history.fold(Switch("m"))
    assert history.send(population_pieces(ids, 150)) == []
    return history


def drawn(history, size, **fields):
    assert history.ask(size, **fields) == []
    return [each for event in history.settle() for each in event.data.document_ids]


@pytest.fixture
def begun():
    """40 found among 100 reviewed, and 300 left."""
    history = listed()
    history.code(IDS[:40])
    history.code(IDS[40:100], "not_relevant")
    return history


@pytest.fixture
def certified(begun):
    begun.drawn = drawn(begun, 100)
    begun.code(begun.drawn, "not_relevant")
    assert kinds(begun.settle()) == ["stop-certified"]
    return begun


def verified(folder, evidence, flags="", key=None):
    write_evidence(evidence, Path("evidence.json"), None, key)
    return folder.run(f"verify evidence.json --json {flags}")


def test_the_bound_moves_with_each_decision_and_certifies_once_the_input_settles(begun):
    bounds = []
    for each in drawn(begun, 100):
        assert begun.code([each], "not_relevant") == []
        bounds.append(begun.standing.audit.most_missed)
    # The draws' exposure is 1/300 + ... + 1/201 = 0.4046, and 9 times that is the first multiple to pass 3.52.
    assert (bounds[0], bounds[-1], bounds) == (299, 8, sorted(bounds, reverse=True))
    assert (begun.standing.waiting_for, begun.standing.watchable_bound) == ("input_to_settle", None)
    [stop] = begun.settle()
    assert (stop.data.rule, stop.data.found, stop.data.required, stop.data.positives) == ("audit", 40, 39, 48)
    assert (stop.data.recall.lower, stop.data.population_digest) == (0.8333, ids_digest(IDS))
    assert (begun.standing.state, begun.standing.watchable_bound) == ("certified", 0.8333)


def test_a_round_leaves_out_what_was_coded_before_the_input_settled(begun):
    begun.ask(10, target=0.9)
    noted = begun.note()
    begun.code(IDS[100:390], "not_relevant")
    [event] = begun.fold(noted)
    assert sorted(event.data.document_ids) == IDS[390:]


def test_a_request_waits_for_a_pass_that_began_after_it(begun):
    begun.ask(5)
    early = begun.note()
    begun.ask(7)
    assert begun.fold(early) == []
    assert [(event.data.round, event.data.size) for event in begun.settle()] == [(1, 5), (2, 7)]


def test_a_repeated_request_or_list_changes_nothing(certified):
    before = certified.standing
    for entry in list(certified.entries):
        if isinstance(entry, AuditRequest | PopulationPiece):
            assert certified.fold(entry) == []
    assert (certified.matter.due, certified.standing) == (None, before)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"seed": "first"}, "seed_used"),
        ({"confidence": 0.9}, "confidence_sealed"),
        ({"load": 2}, "unknown_load"),
        ({"size": 296}, "bad_size"),
        ({"hits": [IDS[0]]}, "not_drawn"),
        ({"frame_digest": "sha256:" + "0" * 64}, "frame_changed"),
    ],
)
def test_a_refused_request_changes_nothing(begun, fields, cause):
    drawn(begun, 5, seed="first")
    before = begun.standing
    begun.ask(**{"size": 5, "target": 0.5} | fields)
    [refusal] = begun.settle()
    assert (kinds([refusal]), refusal.data.cause, begun.standing) == (["audit-refused"], cause, before)


def test_a_request_needs_a_population_and_an_open_matter(certified):
    bare = History()
    bare.ask(5)
    assert ([event.data.cause for event in bare.settle()], bare.standing.state) == (
        ["no_population"],
        "awaiting_sample",
    )
    certified.fold(Close("m", 0))
    certified.settle()
    assert [event.data.cause for event in certified.ask(5)] == ["matter_closed"]
    assert (certified.standing.audit.found, set(certified.matter.listed.arrays())) == (40, {b""})


@pytest.mark.parametrize(
    "record",
    [
        {"action": "audit", "request_id": "r", "size": 5},
        {"action": "audit", "request_id": "r", "size": 0, "seed": "s"},
        {"action": "audit", "request_id": "r", "size": 0, "all_read": "no"},
        {"action": "audit", "request_id": "r", "size": 0, "taget": 0.9},
        population_pieces(IDS, size=399)[0],
        population_pieces(IDS, digest="abc")[0],
    ],
)
def test_a_malformed_request_is_a_dead_letter(record):
    with pytest.raises(BadRecordError):
        History().send([record | {"matter_id": "m"}])


def test_a_list_survives_repeats_gaps_and_other_cuts_and_blocks_until_it_is_whole(begun):
    small, large = population_pieces(IDS + MORE, 100), population_pieces(IDS + MORE, 250)
    begun.send([small[0], small[1], small[0], small[3]])
    begun.ask(5)
    standing = begun.standing
    assert (begun.matter.due, standing.waiting_for, standing.population_list.received) == (None, "population", 200)
    begun.send(large)
    [event] = begun.settle()
    assert (event.data.frame_size, event.data.population_digest) == (500, ids_digest(IDS + MORE))
    assert [load.digest for load in begun.matter.listed.audit.loads] == [ids_digest(IDS), ids_digest(MORE)]


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        (population_pieces(IDS + MORE, 300, digest=ids_digest(MORE)), "wrong_digest"),
        (population_pieces(IDS + MORE, 300, document_ids=IDS[:300]), "list_out_of_order"),
        (population_pieces(IDS[1:] + MORE), "list_shortened"),
    ],
)
def test_a_refused_list_blocks_until_a_right_one_comes(begun, pieces, cause):
    begun.code(drawn(begun, 100), "not_relevant")
    assert [event.data.cause for event in begun.send(pieces)] == [cause]
    assert (begun.settle(), begun.standing.waiting_for, begun.standing.population_list.size) == ([], "population", 400)
    begun.send(population_pieces(IDS))
    assert kinds(begun.settle()) == ["stop-certified"]


def test_a_new_load_withdraws_the_certificate_and_a_round_on_it_earns_it_again(certified):
    first = certified.events[-1]
    certified.send(population_pieces(IDS + MORE))
    [withdrawn] = certified.settle()
    assert (withdrawn.data.cause, withdrawn.data.withdrawn_id, withdrawn.data.state) == (
        "new_load",
        first.id,
        "reviewing",
    )
    ids = drawn(certified, 70, load=2)
    assert set(ids) < set(MORE)
    certified.code(ids, "not_relevant")
    [again] = certified.settle()
    assert ("600 documents" in again.data.claim, again.data.audit.rounds) == (True, 2)


def test_a_hit_withdraws_the_certificate_and_stays_a_hit(certified):
    certified.code(certified.drawn[:1])
    certified.code(certified.drawn[:1], "not_relevant")
    assert [event.data.cause for event in certified.settle()] == ["decision_changed"]
    assert certified.standing.audit.hits == 1


def test_a_declared_hit_lets_the_later_draws_count(begun):
    ids = drawn(begun, 150)
    begun.code(ids[1:], "not_relevant")
    assert (begun.standing.audit.counted, begun.matter.due) == (0, None)
    begun.ask(0, hits=ids[:1])
    assert kinds(begun.settle() + begun.settle()) == ["audit-amended", "stop-certified"]
    assert (begun.standing.audit.hits, begun.standing.audit.found) == (1, 40)


def test_a_certificate_is_held_to_its_own_target_and_to_a_higher_one(certified):
    certified.ask(0, target=0.5)
    certified.settle()
    assert certified.matter.due is None
    certified.code(certified.drawn[:1])
    assert kinds(certified.settle() + certified.settle()) == ["stop-withdrawn", "stop-certified"]
    assert certified.events[-1].data.target == Decimal("0.5")
    certified.ask(0, target=0.9)
    certified.settle()
    assert [event.data.cause for event in certified.settle()] == ["target_raised"]


def test_lost_input_holds_back_a_draw(begun):
    begun.ask(5)
    begun.fold(InputLost("m", Loss("t", "id", 0, "expired", 0, 1)))
    assert (begun.settle(), begun.standing.waiting_for) == ([], "acknowledgement")


@pytest.mark.parametrize("size", [0, 20, 100])
def test_coding_the_rest_in_bulk_certifies_only_once_the_keeper_vouches(begun, size):
    begun.ask(size)
    begun.settle()
    begun.code(IDS[100:], "not_relevant")
    assert (begun.settle(), begun.standing.waiting_for, begun.standing.watchable_bound) == ([], "vouching", None)
    with pytest.raises(NotVerifiedError, match="--all-read"):
        gather(begun.entries, "topics", force=True)
    begun.ask(0, all_read=True)
    assert kinds(begun.settle() + begun.settle()) == ["audit-amended", "stop-certified"]


def test_a_round_on_the_few_that_are_left_does_not_stand_in_for_vouching(begun):
    begun.code(IDS[100:395], "not_relevant")
    begun.ask(1)
    assert ([event.data.cause for event in begun.settle()], begun.matter.due) == (["not_vouched"], None)
    assert len(drawn(begun, 1, all_read=True)) == 1
    assert kinds(begun.settle()) == ["stop-certified"]


def code_at_once(history, ids, time):
    history.fold(decisions([(each, "not_relevant", time, 0) for each in ids]))


@pytest.mark.parametrize("mend", ["vouch", "clear"])
def test_a_mass_edit_is_not_left_out_of_a_frame_until_it_is_vouched_for(begun, mend):
    code_at_once(begun, IDS[100:200], 0)
    begun.ask(50)
    [refusal] = begun.settle()
    assert (refusal.data.cause, refusal.data.why[:13]) == ("not_vouched", "100 documents")
    if mend == "vouch":
        begun.ask(0, all_read=True)
        begun.settle()
    else:
        begun.code(IDS[100:200], "cleared")
    drawn(begun, 50)
    assert begun.events[-1].data.frame_size == (200 if mend == "vouch" else 300)


def test_a_sheet_of_draws_and_a_small_batch_are_no_mass_edit_but_vouching_covers_no_later_one(begun):
    first = drawn(begun, 100, target=0.99, all_read=True)
    rest = sorted(set(IDS[100:]) - set(first))
    code_at_once(begun, first + rest[:99], 0)
    [second] = drawn(begun, 1)
    code_at_once(begun, [next(each for each in rest[99:] if each != second)], 0)
    begun.ask(1)
    assert [event.data.cause for event in begun.settle()] == ["not_vouched"]


def test_a_certificate_that_took_no_round_keeps_its_confidence(begun):
    begun.code(IDS[100:395], "not_relevant")
    begun.ask(0, confidence=0.99, all_read=True)
    assert kinds(begun.settle() + begun.settle()) == ["audit-amended", "stop-certified"]
    begun.ask(2, confidence=0.5)
    assert [event.data.cause for event in begun.settle()] == ["confidence_sealed"]


@pytest.mark.parametrize("setback", ["cleared", "not_relevant", "hit"])
def test_a_stop_waits_for_another_pass_if_a_setback_was_made_up_for_during_the_first(begun, setback):
    ids = drawn(begun, 200)
    begun.code(ids, "not_relevant")
    early = begun.note()
    begun.code(ids[:1]) if setback == "hit" else begun.code(IDS[:1], setback)
    assert (begun.matter.due, begun.fold(early), kinds(begun.settle())) == ("stop", [], ["stop-certified"])


def test_vouching_does_not_cover_a_later_load_that_comes_already_coded(certified):
    certified.ask(0, all_read=True)
    certified.settle()
    certified.code(MORE, "not_relevant")
    certified.send(population_pieces(IDS + MORE))
    assert (kinds(certified.settle() + certified.settle()), certified.standing.waiting_for) == (
        ["stop-withdrawn"],
        "vouching",
    )


def test_culling_the_rest_after_a_certificate_leaves_it_standing_and_shows_no_higher_bound(certified):
    certified.code(IDS[100:], "not_relevant")
    assert (certified.matter.due, certified.standing.state, certified.standing.watchable_bound) == (
        None,
        "certified",
        None,
    )


def test_a_code_outside_the_population_holds_back_a_certificate_but_not_a_close(begun):
    begun.code(["stray"])
    begun.code(drawn(begun, 100), "not_relevant")
    assert (begun.settle(), begun.standing.waiting_for, begun.standing.found) == ([], "longer_population", 40)
    begun.code(["stray"], "cleared")
    assert begun.matter.due == "stop"
    begun.code(["stray"])
    begun.fold(Close("m", 0))
    assert (begun.settle(), begun.standing.state, begun.standing.stop_rank) == ([], "closed", None)


def test_a_population_guards_a_gold_sample_whose_evidence_still_verifies(folder):
    history = listed(POSITIVES + IDS)
    history.register(population_size=430)
    history.ask(5)
    assert [event.data.cause for event in history.settle()] == ["already_sealed"]
    history.code(["stray", *POSITIVES])
    assert (history.settle(), history.standing.waiting_for) == ([], "longer_population")
    history.send(population_pieces([*POSITIVES, *IDS, "stray"]))
    [stop] = history.settle()
    assert "not drawn from the population's list of 431" in stop.data.warnings[0]
    history.code(["later"])
    assert (history.standing.state, "1 coded document is outside" in history.standing.warnings[0]) == (
        "certified",
        True,
    )

    published = {event.data.sequence: Published(to_json(event).decode()) for event in history.events}
    ran = verified(folder, gather(history.entries, "topics", published=published))
    assert (ran["verdict"], ran["stop"]["id"]) == ("certified", stop.id)
    assert {"population_list", "refused"} <= {each["check"] for each in ran["warnings"]}


def test_an_audit_that_supersedes_a_sample_states_the_joint_confidence_and_admits_no_other(folder):
    history = listed(POSITIVES + IDS)
    history.register()
    history.code(POSITIVES + IDS[:10])
    history.settle()
    history.ask(150, supersedes="s1", reason="The coder left.")
    assert kinds(history.settle()) == ["stop-withdrawn", "audit-drawn"]
    history.code(history.events[-1].data.document_ids, "not_relevant")
    [stop] = history.settle()
    assert (stop.data.joint_confidence, stop.data.claim[:8], stop.data.supersedes) == (Decimal("0.9"), "With 90%", "s1")
    assert [event.data.cause for event in history.register(sample_id="s2")] == ["audit_begun"]
    assert verified(folder, gather(history.entries, "topics"))["standing"]["claim"] == stop.data.claim


def test_a_large_round_is_announced_in_parts_that_each_fit_a_record():
    ids = [f"{number:04}" + "\x01" * 500 for number in range(600)]
    history = History()
    history.send(population_pieces(ids, 200))
    assert sorted(drawn(history, 600)) == ids
    assert max(len(to_json(event)) for event in history.events) < MAX_RECORD_BYTES
    sizes = [len(event.data.document_ids) for event in history.events]
    assert [event.data.first for event in history.events] == [0, sizes[0], sizes[0] + sizes[1]]


def random_history(seed):
    chance, history, ids = random.Random(seed), listed(IDS[:60]), IDS[:60]
    for _ in range(60):
        step, code = chance.random(), chance.choice(["relevant", "not_relevant", "not_relevant", "cleared"])
        if step < 0.4:
            history.code(chance.choices([*ids, "stray"], k=chance.randint(1, 6)), code)
        elif step < 0.5:
            ids = ids + chance.sample(sorted(set(IDS) - set(ids)), 5)
            history.send(population_pieces(ids, 25))
        elif step < 0.65:
            history.ask(chance.randint(1, 8), load=chance.choice([None, None, 1, 2]), target=0.3, all_read=step < 0.53)
        elif step < 0.8:
            for event in history.events[-3:]:
                history.code(getattr(event.data, "document_ids", ids[:1]), "not_relevant")
        else:
            history.code(["stray"], "cleared")
            history.settle()
    history.ask(0, all_read=True)
    history.code(["stray"], "cleared")
    while history.matter.due:
        history.settle()
    return history


@pytest.mark.parametrize("seed", range(8))
def test_any_history_gives_the_same_events_through_the_cache_and_evidence_that_verifies(seed, folder, tmp_path):
    history, events, matter = random_history(seed), [], History().matter
    with closing(Cache(tmp_path, 0, "log")) as cache:
        cache.load()
        for position, entry in enumerate(history.entries):
            events += fold(matter, entry if isinstance(entry, Decisions) else decode_entry(encode_entry(entry)))
            cache.save(position, [matter])
            if position % 3 == 0:
                standing, matter = matter.standing(), cache.load()[1]["m"]
                assert matter.standing() == standing
                cache.load_index(matter)
            elif position % 3 == 1:
                cache.unload_index(matter)
                cache.load_index(matter)
    assert (list(map(announce, events)), matter) == (history.events, history.matter)

    # `verify` counts everything afresh, where the fold followed each decision.
    evidence, standing = gather(history.entries, "topics"), history.standing
    for key in (None, Path("key.txt")):
        ran = verified(folder, evidence, key=key)
        assert (ran["failures"], ran["standing"]["state"]) == ([], standing.state)
        assert (ran["standing"]["most_missed"], ran["standing"]["hits"]) == (
            standing.audit.most_missed,
            standing.audit.hits,
        )
    assert not re.search(r'"d\d{3}\\?"', Path("evidence.json").read_text())


def test_a_decision_rewrites_none_of_the_population_in_the_cache_and_damage_to_it_is_seen(certified, tmp_path):
    with closing(Cache(tmp_path, 0, "log")) as cache:
        cache.load()
        cache.save(1, [certified.matter])
        with closing(sqlite3.connect(tmp_path / "0.sqlite")) as database, database:
            assert database.execute("UPDATE arrays SET body = zeroblob(length(body))").rowcount == 3
        certified.code(IDS[:1], "cleared")
        cache.save(2, [certified.matter])
        with pytest.raises(DamagedCacheError):
            cache.load_index(certified.matter)


def test_the_evidence_of_a_closed_audit_is_whole(certified, folder):
    certified.fold(Close("m", 0))
    certified.settle()
    folder.list(IDS)
    ran = verified(folder, gather(certified.entries, "topics"), "--population population.csv")
    assert (ran.status, {"draw", "events", "population"} <= {each["check"] for each in ran["proved"]}) == (0, True)
    assert folder.run("report evidence.json --out report.html").status == 0


def without_the_last_round(evidence):
    return {"audit": msgspec.structs.replace(evidence.audit, rounds=evidence.audit.rounds[:1])}


def with_another_digest(evidence):
    event = json.loads(evidence.events[1].text)
    event["data"]["sample_digest"] = ids_digest([])
    return {"events": [evidence.events[0], replace(evidence.events[1], text=json.dumps(event)), evidence.events[2]]}


def with_a_grander_claim(evidence):
    grander = replace(evidence.events[1], text=evidence.events[1].text.replace("at least ", "all but "))
    return {"events": [evidence.events[0], grander, evidence.events[2]]}


@pytest.mark.parametrize(
    ("forge", "fault"),
    [
        (without_the_last_round, "not those that the service announced"),
        (with_another_digest, "other loads or rounds"),
        (with_a_grander_claim, "claims something other"),
        (lambda evidence: {"events": evidence.events[::2]}, "not all of this matter's"),
        (lambda evidence: {"events": evidence.events[:1]}, "no certificate that stands"),
    ],
)
def test_evidence_that_departs_from_the_services_events_fails(certified, folder, forge, fault):
    drawn(certified, 5)
    evidence = gather(certified.entries, "topics")
    ran = verified(folder, msgspec.structs.replace(evidence, **forge(evidence)))
    assert fault in " ".join(each["text"] for each in ran["failures"])
