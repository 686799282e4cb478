"""Kafka's own cleaner thins inputs that no worker has read, and only those that may have lost an overturn count."""

import json
import re

from tests.kafka.bus import eventually
from tests.platforms import MAPPING, as_bytes, change, row

DEBEZIUM = MAPPING + 'envelope = "debezium"\n'
ONE_MATTER = MAPPING.replace('matter-field = "workspace"', 'matter = "acme"')


def thin(bus, name, keyed_values):
    """Has the cleaner drop the first of these. The last is sent again and again, to end each segment."""
    bus.create(name, cleanup_policy="compact", segment_ms=1, min_cleanable_dirty_ratio=0)
    for key, value in keyed_values:
        bus.produce(name, [as_bytes(value)], key.encode())

    def thinned():
        bus.produce(name, [value], key.encode())
        return bus.records(name)[0].offset > 0

    eventually(thinned)


def lost(bus, inputs):
    """Takes each input's mapping and records, and gives the names of those in which a worker finds a loss."""
    settings = bus.folder / "s.toml"
    settings.write_text("".join(f'[[input]]\ntopic = "{bus.topic(name)}"{inputs[name][0]}' for name in inputs))
    for name, (_, records) in inputs.items():
        thin(bus, name, records)
    bus.start(flags=["--settings", str(settings), "--partitions", "1"])
    bus.await_commits(*inputs)
    logged = b"".join(record.value for record in bus.records("matter-log") if b"input_lost" in record.value)
    return set(re.findall(rf'"topic":"{bus.prefix}\.([\w-]+)"', logged.decode()))


def test_a_key_that_two_matters_can_share_is_a_loss_though_only_one_of_them_is_left(bus):
    bus.start(flags=["--partitions", "1"])
    bus.code("acme", ["D-1"])
    bus.standing("acme", documents_reviewed=1)
    bus.stop()
    cleared, other, filler = row(code="No"), row(workspace="beta"), row("D-2", workspace="beta")
    first, second = (json.dumps({"doc": each}) for each in ("D-1", "D-2"))
    last = second, change("c", after=filler)
    inputs = {
        "by-matter": (MAPPING, [("beta", other), ("beta", filler)]),
        "by-document": (MAPPING, [("D-1", cleared), ("D-1", other), ("D-2", filler)]),
        "by-both": (MAPPING, [("beta/D-1", other), ("beta/D-1", other), ("beta/D-2", filler)]),
        "one-matter": (ONE_MATTER, [("D-1", cleared), ("D-1", row()), ("D-2", row("D-2"))]),
        "primary-key": (DEBEZIUM, [(first, change("c", after=other)), (first, change("u", other, other)), last]),
        "tombstone": (DEBEZIUM, [(first, change("d", row())), (first, None), last]),
    }
    assert lost(bus, inputs) == {"by-matter", "by-document", "tombstone"}
    assert "Input was lost" in eventually(lambda: bus.standing("acme")["warnings"])[0]


def test_the_document_is_key_enough_while_the_service_has_one_matter(bus):
    assert lost(bus, {"in": (MAPPING, [("D-1", row(code="No")), ("D-1", row()), ("D-2", row("D-2"))])}) == set()
    assert not bus.standing("acme", documents_reviewed=2).get("warnings")
