"""The later decision stands, across partitions, snapshots and replays."""

import json
import uuid
from contextlib import closing

import pytest

from stopcert.cli.main import main
from stopcert.core.entries import CLEARED, Decisions
from stopcert.service.writer import partition_of
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.log import encode_decisions
from tests.kafka.bus import Bus
from tests.platforms import MAPPING, MILLIS, change, row

DAY = "2026-03-01"


@pytest.fixture(scope="module")
def shared(broker, tmp_path_factory):
    with closing(Bus(broker.bootstrap, f"t{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("order"))) as own:
        own.create("reviewed-documents", partitions=2)
        own.create("rows")
        own.start(flags=["--settings", settings(own)])
        yield own


def settings(bus, more=""):
    path = bus.folder / f"{uuid.uuid4().hex}.toml"
    path.write_text(f'[[input]]\ntopic = "{bus.topic("rows")}"\nenvelope = "debezium"\n{MAPPING}{more}')
    return str(path)


def send(bus, name, value, partition=0, **options):
    bus.producer.send(bus.topic(name), json.dumps(value).encode(), partition=partition, **options).get(30)


def event(matter, document, decision, at=DAY):
    return {"matter_id": matter, "document_id": document, "decision": decision, "reviewed_at": at}


def replay(bus, matter, path):
    flags = ["--settings", path, "--bootstrap", bus.bootstrap, "--prefix", bus.prefix]
    return main(["dead-letters", "--replay", "--matter", matter, *flags])


@pytest.mark.parametrize("at", [DAY, "1970-01-01T00:00:00Z", "0001-01-01T00:00:00Z"])
def test_an_overturn_on_a_shorter_partition_stands_with_the_same_date_or_none(shared, matter, at):
    for document in "abc":
        send(shared, "reviewed-documents", event(matter, document, "relevant"), timestamp_ms=MILLIS)
    shared.standing(matter, documents_reviewed=3)
    send(shared, "reviewed-documents", event(matter, "c", "cleared", at), partition=1, timestamp_ms=MILLIS + 1)
    shared.standing(matter, documents_reviewed=2, dead_letters=0)


def test_a_delete_stands_over_a_snapshot_row_that_was_read_after_it(shared, matter):
    snapshot = change("r", after=row(workspace=matter))
    snapshot["source"]["ts_ms"] += 125
    send(shared, "rows", snapshot)
    shared.standing(matter, documents_reviewed=1)
    send(shared, "rows", change("d", row(workspace=matter)))
    shared.standing(matter, documents_reviewed=0)


def test_a_replayed_letter_keeps_its_place_between_decisions_of_the_same_time(shared, matter):
    for document, code in ("a", "Hot"), ("a", None), ("b", None), ("b", "Hot"), ("c", None), ("c", "Hot"):
        send(shared, "rows", change("u", after=row(document, code, matter)))
    shared.standing(matter, dead_letters=3)
    shared.await_commits("rows")
    assert replay(shared, matter, settings(shared, 'other-codes = "relevant"')) == 0
    shared.standing(matter, dead_letters=0, documents_reviewed=2)


def test_a_letter_from_when_offsets_were_revisions_does_not_beat_the_overturn_that_followed_it(shared, matter):
    overturn = Decisions(matter, ["a"], [CLEARED], [MILLIS * 1000], [9001])
    log = shared.topic("matter-log")
    place = partition_of(matter, len(shared.producer.partitions_for(log)))
    shared.producer.send(log, *encode_decisions(overturn), key=matter.encode(), partition=place).get(30)
    for offset, document in (9000, "a"), (9002, "b"):
        value = json.dumps(event(matter, document, "relevant", "2026-03-01T09:30:00Z")).encode()
        place = shared.topic("reviewed-documents"), 5, offset, MILLIS
        key, value, headers = DeadLetter(*place, None, value, "invalid_field", "", False, (), (matter,)).record()
        headers.remove(("stopcert.order", b"sending"))
        shared.producer.send(shared.topic("dead-letters"), value, key, headers).get(30)
    replay(shared, matter, settings(shared))
    shared.standing(matter, documents_reviewed=1)
