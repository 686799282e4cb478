import json
import random
from pathlib import Path

import pytest
from jsonschema import validate
from kafka.admin import ConfigResource

from tests import oracle
from tests.histories import POSITIVES, kinds
from tests.kafka.bus import eventually, get, ready_text


@pytest.mark.parametrize("name", ["CD009925", "CD011145", "CD008803"])
def test_stop_rank_on_a_real_review_is_the_brute_force_count(live, matter, real_review, name):
    review = real_review(name)
    positives = random.Random(name).sample([document for document, relevant in review if relevant], 30)
    rank = oracle.stop_rank([document for document, _ in review], set(positives), oracle.required(30))
    events = [
        {"matter_id": matter, "document_id": int(document), "decision": "relevant" if relevant else "not_relevant"}
        for document, relevant in review
    ]
    live.register(matter, positives)
    live.produce("reviewed-documents", events[: rank - 1], b"one partition")
    one_short = live.standing(matter, documents_reviewed=rank - 1, required=28)
    assert (one_short["state"], one_short["found"]) == ("reviewing", 27)
    assert kinds(live.events(matter)) == ["sample-registered"]

    live.produce("reviewed-documents", events[rank - 1 :], b"one partition")
    assert live.standing(matter, documents_reviewed=len(review))["stop_rank"] == rank
    [_, certificate] = live.events(matter)
    assert rank == certificate["data"]["stop_rank"] <= certificate["data"]["documents_reviewed"]


def test_a_real_review_with_too_few_relevant_documents_is_refused(live, matter, real_review):
    live.register(matter, [document for document, relevant in real_review("CD009786") if relevant])
    live.standing(matter, state="awaiting_sample")
    [refusal] = live.events(matter)
    assert (refusal["data"]["positives"], refusal["data"]["positives_needed"]) == (10, 14)


@pytest.mark.parametrize("key", [None, b"\xff", lambda value: str(value.get("document_id")).encode()])
def test_a_plain_producer_with_any_key_gets_a_certificate(live, matter, key):
    sample = {"matter_id": matter, "sample_id": "s1", "positive_ids": POSITIVES, "rule": "qbcb", "target": 0.8}
    sample |= {"confidence": 0.95, "found_when": "reviewed", "sample_size": 430, "population_size": 6531}
    live.produce("gold-samples", [sample], key)
    live.produce("reviewed-documents", live.decisions(matter, POSITIVES[:28], reviewer="unknown field"), key)
    assert live.standing(matter, state="certified") == {
        "matter_id": matter,
        "state": "certified",
        "positives": 30,
        "required": 28,
        "found": 28,
        "documents_reviewed": 28,
        "stop_rank": 28,
        "dead_letters": 0,
        "watchable_bound": None,
        "waiting_for": None,
        "warnings": [],
        "population_list": None,
        "audit": None,
    }
    [_, event] = live.events(matter)
    validate(event, json.loads((Path(__file__).parents[2] / "schemas/stop-certified.v1.schema.json").read_text()))
    assert (event["specversion"], event["subject"], event["data"]["sequence"]) == ("1.0", matter, 2)
    assert event["data"]["recall"] == {"lower": 0.8046, "plug_in": 0.9333, "upper": 0.9881}


@pytest.mark.parametrize("others", [0, 8, 100], ids=["shorter", "as long", "longer"])
def test_an_input_that_is_made_anew_is_read_from_its_start(bus, others):
    bus.create("reviewed-documents")
    bus.start()
    bus.register("m", POSITIVES[:14])
    bus.code("m", POSITIVES[:13])
    bus.standing("m", found=13, required=14)
    bus.await_commits("reviewed-documents")
    bus.delete("reviewed-documents")
    bus.create("reviewed-documents")
    bus.producer = bus.new_producer()
    fresh = [f"D-{number}" for number in range(others)]
    events = bus.decisions("m", POSITIVES[:4], "cleared") + bus.decisions("m", [*fresh, POSITIVES[13]])
    bus.produce("reviewed-documents", events)
    bus.standing("m", found=10, documents_reviewed=10 + others)
    bus.await_commits("reviewed-documents")
    assert kinds(bus.events("m")) == ["sample-registered"]


def test_a_header_name_that_is_not_utf8_loses_nothing(live, matter):
    class Latin(str):
        def encode(self, *_):
            return b"caf\xe9"

    value = json.dumps(live.decisions(matter, ["a"])[0]).encode()
    live.producer.send(live.topic("reviewed-documents"), value, headers=[(Latin("cafe"), b"")]).get(10)
    live.standing(matter, documents_reviewed=1)


@pytest.mark.parametrize("codec", [None, "gzip", "snappy", "lz4", "zstd"])
def test_large_batches_of_mixed_records_give_exact_counts(live, matter, codec):
    chance, producer = random.Random(1), live.new_producer(compression_type=codec, linger_ms=500, batch_size=500_000)
    current, bad = {}, 0
    for event in live.decisions(matter, [chance.choice(["D-", "é-", ""]) + str(n % 900) for n in range(3000)]):
        event["decision"] = chance.choice(["relevant", "not_relevant", "cleared"] * 20 + ["maybe"])
        if event["decision"] == "maybe":
            bad += 1
        else:
            current[event["document_id"]] = event["decision"]
        value = json.dumps(event | chance.choice([{}, {}, {"score": chance.random()}])).encode()
        producer.send(live.topic("reviewed-documents"), value, chance.choice([None, b"\0key"]), partition=0)
    producer.flush()
    live.standing(matter, documents_reviewed=sum(code != "cleared" for code in current.values()), dead_letters=bad)


def test_metrics_and_routes_keep_a_matters_name_as_text(live, matter):
    matter += ' a/../b?c#d%20{e} "é"\\\n'
    live.register(matter, POSITIVES)
    live.code(matter, ["p0", "p1", "x"], reviewed_at="2026-03-01T09:30:00Z")
    standing = live.standing(matter, documents_reviewed=3, required=28)
    assert standing in json.loads(ready_text(live.worker, "/matters"))
    expected = {
        "sample_positives": 30,
        "sample_positives_required": 28,
        "sample_positives_found": 2,
        "documents_reviewed": 3,
        "certified": 0,
        "last_decision_timestamp_seconds": 1772357400,
    }
    assert {name: live.metric(f"stopcert_{name}", matter=matter) for name in expected} == expected
    assert live.metric("stopcert_latency_seconds_count") > 0
    assert eventually(lambda: get(live.worker, "/matters/unheard-of")[0], lambda status: status != 503) == 404


def test_serve_creates_missing_topics_and_leaves_the_others(bus):
    bus.create("gold-samples", partitions=2, retention_ms=123456789)
    bus.start()
    assert bus.metric("stopcert_dead_letters_total", reason="not_json") == 0
    assert bus.metric("stopcert_records_total", input="decisions") == 0
    names = ["gold-samples", "matter-log", "certifications", "reviewed-documents", "dead-letters", "standings"]
    assert {name for name in bus.admin.list_topics() if name.startswith(bus.prefix)} == set(map(bus.topic, names))
    configs = bus.admin.describe_configs([ConfigResource("topic", bus.topic(name)) for name in names[:3]])["topic"]
    assert [configs[bus.topic(name)]["retention.ms"]["value"] for name in names[:3]] == ["123456789", "-1", "-1"]


def test_a_dead_letter_topic_with_a_low_size_limit_gets_a_prefix(bus):
    bus.create("dead-letters", max_message_bytes=20_000)
    bus.create("reviewed-documents")
    bus.produce("reviewed-documents", [b"x" * 50_000, b"y" * 10_000])
    bus.start()
    letters = eventually(bus.dead_letters, lambda letters: len(letters) == 2)
    assert [value for value, _ in letters.values()] == [b"x" * 4096, b"y" * 10_000]


def test_intake_commits_nothing_while_a_dead_letter_is_refused(bus):
    bus.create("dead-letters", max_message_bytes=100)
    bus.create("reviewed-documents")
    bus.produce("reviewed-documents", [b"bad", *bus.decisions("m", ["a"])])
    worker = bus.start()
    bus.standing("m", documents_reviewed=1)
    eventually(lambda: worker.log.read_text().count("Intake waits") > 1)
    assert bus.metric("stopcert_lag_records", stage="intake") == 2
    bus.stop()
    bus.admin.alter_configs([ConfigResource("topic", bus.topic("dead-letters"), {"max.message.bytes": "100000"})])
    bus.start()
    assert [value for value, _ in eventually(bus.dead_letters).values()] == [b"bad"]


@pytest.mark.parametrize("topic", ["certifications", "standings"])
def test_a_certificate_outlasts_a_topic_that_refuses_writes(bus, topic):
    bus.create(topic, max_message_bytes=100)
    worker = bus.start()
    bus.register("m", POSITIVES)
    bus.code("m", POSITIVES)
    eventually(lambda: f"Cannot write to {bus.topic(topic)}" in worker.log.read_text())
    assert get(worker, "/matters/m")[0] == 503
    bus.admin.alter_configs([ConfigResource("topic", bus.topic(topic), {"max.message.bytes": "100000"})])
    bus.standing("m", state="certified")
    assert len({record.value for record in bus.records("certifications")}) == 2


def test_with_two_workers_only_the_owner_answers_for_a_matter(bus):
    matters = [f"m{number}" for number in range(12)]
    first = bus.start("first")
    for matter in matters:
        bus.register(matter, POSITIVES)
        bus.code(matter, POSITIVES[:20])
    second = bus.start("second")
    for matter in matters:
        bus.code(matter, POSITIVES[20:])

    def certified():
        answers = [get(worker, "/matters") for worker in (first, second)]
        lists = [json.loads(text) for code, text in answers if code == 200]
        return [[s["matter_id"] for s in each if (s["found"], s["state"]) == (30, "certified")] for each in lists]

    owned = eventually(certified, lambda lists: len(lists) == 2 and all(lists) and len(lists[0] + lists[1]) == 12)
    assert sorted(owned[0] + owned[1]) == sorted(matters)
    first.await_json(f"/matters/{owned[1][0]}", lambda s: (s["found"], s["state"]) == (30, "certified"))
    assert bus.metric("stopcert_certified", first, matter=owned[1][0]) is None
    assert bus.metric("stopcert_certified", second, matter=owned[1][0]) == 1

    bus.stop()
    bus.worker = first
    assert [bus.standing(matter, found=30)["state"] for matter in matters] == ["certified"] * 12
