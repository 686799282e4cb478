"""No verdict comes from input that is still on its way, or that was lost."""

import json
import random
import time
from contextlib import closing

import pytest
from kafka import TopicPartition

from tests.histories import POSITIVES, kinds
from tests.kafka.bus import Bus, eventually
from tests.unit.evidence.cases import run, verify

DECISIONS = "reviewed-documents"


def here(bus, *argv):
    return run(*argv, "--bootstrap", bus.bootstrap, "--prefix", bus.prefix)


def by_document(value):
    return value["document_id"].encode()


def send(bus, producer, events, partition=None, timestamp_ms=None):
    for event in events:
        producer.send(bus.topic(DECISIONS), json.dumps(event).encode(), None, None, partition, timestamp_ms)
    producer.flush()


def transaction(bus, name):
    producer = bus.new_producer(transactional_id=name)
    producer.init_transactions()
    producer.begin_transaction()
    return producer


def certify(bus, matter):
    bus.register(matter, POSITIVES)
    bus.code(matter, POSITIVES[:28])
    bus.standing(matter, state="certified")


def test_two_workers_on_a_backlog_in_key_order_certify_what_check_does_and_nothing_else(bus, tmp_path):
    bus.create(DECISIONS, partitions=6)
    bus.create("gold-samples")
    chance, others = random.Random(1), [f"d{number}" for number in range(6000)]
    order = chance.sample([*POSITIVES, *others], 6030)
    events = bus.decisions("whole", order)
    # Each reaches 28 in all, but never at one time.
    for matter in ("short", "shorter"):
        events += bus.decisions(matter, POSITIVES[:27]) + bus.decisions(matter, POSITIVES[:5], "cleared")
        events += bus.decisions(matter, POSITIVES[27:])
    for matter in ("whole", "short", "shorter"):
        bus.register(matter, POSITIVES)
    # One partition has the clearings, behind everything else.
    events.sort(key=lambda event: event["document_id"])
    bus.produce(DECISIONS, [event for event in events if event["decision"] != "cleared"], by_document)
    send(bus, bus.producer, bus.decisions("filler", range(20_000)), partition=0)
    send(bus, bus.producer, [event for event in events if event["decision"] == "cleared"], partition=0)
    bus.start("one", ready=False)
    bus.start("other")

    relevant = {*POSITIVES, *others[:270]}
    whole = [(each["document_id"], each["reviewed_at"]) for each in events if each["matter_id"] == "whole"]
    rows = "".join(f"{name},{name in relevant:d},{at}\n" for name, at in whole)
    (tmp_path / "review.csv").write_text("document_id,relevant,reviewed_at\n" + rows)
    rows = "".join(f"{name},{name in relevant:d}\n" for name in chance.sample([*POSITIVES, *others[270::10]], 603))
    (tmp_path / "sample.csv").write_text("document_id,relevant\n" + rows)
    checked = run("check", "--sample", tmp_path / "sample.csv", "--decisions", tmp_path / "review.csv", "--json").json
    rank = sorted(map(order.index, POSITIVES))[27] + 1
    assert bus.standing("whole", state="certified")["stop_rank"] == checked["stop_rank"] == rank
    bus.await_commits(DECISIONS)
    for matter in ("short", "shorter"):
        bus.standing(matter, found=25, required=28)
        assert kinds(bus.events(matter)) == ["sample-registered"]


def test_an_open_transaction_holds_up_a_certificate_and_a_close_but_not_a_withdrawal(live, matter):
    closing_matter, withdrawn = f"{matter}-closing", f"{matter}-withdrawn"
    certify(live, closing_matter)
    certify(live, withdrawn)
    live.register(matter, POSITIVES)
    clearings = live.decisions(closing_matter, POSITIVES[:5], "cleared")
    finds, overturn = live.decisions(matter, POSITIVES[:28]), live.decisions(matter, ["p0"], "cleared")
    producer = transaction(live, matter)
    try:
        # A clock that is ten minutes fast changes nothing.
        send(live, producer, clearings + overturn, partition=0, timestamp_ms=int(time.time() * 1000) + 600_000)
        send(live, live.producer, finds + live.decisions(withdrawn, ["p0"], "cleared"), partition=1)
        assert here(live, "close", closing_matter, "--wait", "0").status == 1
        live.standing(closing_matter, state="certified", waiting_for="input_to_settle")
        live.standing(withdrawn, state="reviewing")
        live.standing(matter, state="reviewing", found=28, waiting_for="input_to_settle")
    finally:
        producer.commit_transaction()
    live.standing(matter, found=27)
    live.standing(closing_matter, state="reviewing", found=23)
    assert kinds(live.events(matter)) == ["sample-registered"]


def test_a_delete_and_insert_withdraws_nothing_and_a_restored_coding_reinstates(live, matter, tmp_path):
    certify(live, matter)
    producer = transaction(live, matter)
    send(live, producer, live.decisions(matter, ["p0"], "cleared"), partition=2)
    send(live, producer, live.decisions(matter, ["p0", "later"]), partition=3)
    producer.commit_transaction()
    live.standing(matter, state="certified", documents_reviewed=29)

    live.code(matter, ["p1"], "cleared")
    live.standing(matter, state="reviewing")
    live.code(matter, ["p1"])
    live.standing(matter, state="certified", stop_rank=28)
    events = live.events(matter)
    assert kinds(events)[1:] == ["stop-certified", "stop-withdrawn", "stop-certified"]
    assert events[3]["data"]["reinstates"] == events[1]["id"]
    assert here(live, "export", matter, "--out", tmp_path / "evidence.json").status == 0
    assert verify(tmp_path / "evidence.json").json["stop"] == events[3]


@pytest.fixture(scope="module")
def lossy(broker, tmp_path_factory):
    """A service that comes back to find expired input, with and without its own position there."""
    folder = tmp_path_factory.mktemp("lossy")
    mapping = 'matter-field = "matter_id"\ndocument-field = "document_id"\ndecision-field = "decision"\n'
    topics = {"expired": {}, "forgotten": {}}
    with closing(Bus(broker.bootstrap, folder.name, folder)) as bus:
        for name, settings in topics.items():
            bus.create(name, **settings)
        (folder / "s.toml").write_text("".join(f'[[input]]\ntopic = "{bus.topic(name)}"\n{mapping}' for name in topics))
        bus.flags = "--settings", str(folder / "s.toml")
        # What expired before the service first ran is not a loss.
        bus.produce("expired", bus.decisions("before", "ab"))
        bus.admin.delete_records({TopicPartition(bus.topic("expired"), 0): 2})
        bus.start(flags=bus.flags)
        certify(bus, "certified")
        bus.register("m", POSITIVES)
        bus.code("m", POSITIVES[:27])
        bus.standing("m", found=27, required=28)
        bus.await_commits(DECISIONS, "gold-samples", "expired")
        bus.stop()

        for name in ("expired", "forgotten"):
            [*_, (_, last)] = bus.produce(name, bus.decisions("m", POSITIVES[:3], "cleared"))
            bus.admin.delete_records({TopicPartition(bus.topic(name), 0): last + 1})
        eventually(lambda: not bus.admin.describe_groups([group := f"{bus.prefix}.intake"])[group]["members"])
        bus.admin.delete_group_offsets(f"{bus.prefix}.intake", [TopicPartition(bus.topic("forgotten"), 0)])
        bus.code("m", POSITIVES[27:28])
        bus.start(flags=bus.flags)
        bus.await_commits(DECISIONS, *topics)
        yield bus


def test_lost_input_holds_certificates_back_until_it_is_acknowledged(lossy, tmp_path):
    lossy.standing("m", state="reviewing", found=28, waiting_for="acknowledgement")
    listed = eventually(lambda: here(lossy, "acknowledge", "m"), lambda ran: ran.out.count("Lost: ") == 2)
    assert listed.status == 2
    assert f"{lossy.topic('expired')} partition 0 offsets 2 to 4 expired before they were read" in listed.out
    assert f"{lossy.topic('forgotten')} partition 0 offsets 0 to 2 expired while the service had no" in listed.out
    assert lossy.metric("stopcert_matter_lost_input", matter="m") == 1
    assert lossy.metric("stopcert_lost_records_total") == 3

    # The log's partitions with no matter hold the losses too, and must not look out of date for it.
    assert "m" in [each["matter_id"] for each in lossy.worker.await_json("/matters?all=true")]

    # A certificate that stood says so, and a matter that comes later is held too.
    eventually(lambda: "certified: Input was lost before it was read." in here(lossy, "status").out)
    assert "stopcert acknowledge" in here(lossy, "close", "certified", "--force").err
    lossy.register("later", POSITIVES)
    lossy.code("later", POSITIVES)
    lossy.standing("later", state="reviewing", waiting_for="acknowledgement")

    assert here(lossy, "acknowledge", "m", "--reason", "Checked against the export.").status == 0
    lossy.standing("m", state="certified")
    assert "the loss was acknowledged" in here(lossy, "watch", "--timeout", "0").out
    lossy.standing("later", state="reviewing", waiting_for="acknowledgement")
    assert here(lossy, "acknowledge", "--all", "--reason", "Nothing of theirs.").status == 0
    lossy.standing("later", state="certified")
    certify(lossy, "last")
    for matter, reason in (("m", "Checked against the export."), ("later", "Nothing of theirs."), ("last", None)):
        assert here(lossy, "export", matter, "--out", tmp_path / f"{matter}.json").status == 0
        result = verify(tmp_path / f"{matter}.json")
        assert (result.status, result.checks("warnings")) == (0, ["no_seed", *["lost_input"] * bool(reason)])
        assert (reason or "") in result.text("warnings")
