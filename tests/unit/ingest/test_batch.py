"""A batch gives what the definition gives for each of its records, and never fails in an unforeseen way."""

import copy
import json
import random

import pytest

from stopcert.wire.records import UNREADABLE_HEADERS
from stopcert.wire.times import EARLIEST, latest_allowed
from tests.arrivals import NOW, outcome, read_together
from tests.platforms import MILLIS, Sent, ce_headers, change, cloudevent, framed, reader, row, with_columns

SETTINGS = """
document-field = "d.id"
time-field = "at"
revision-field = "v"
only = { kind = "coded" }
skip = { "d.state" = "draft" }
sample = { batch = "gold*" }
cleared = { gone = true }
"""
OTHER_PARTS = (
    'document-field = "$key"\nmatter-field = "$headers.m"\ndecision-field = "f[n=r].v"\nsample = { "f[0].n" = 1 }'
)
EPOCH = 'time-field = "ms"\ntime-format = "milliseconds"\nif-blank = "cleared"\nif-absent = "skip"'
TWO_MATTERS = '[[mapping]]\nonly = { v = 3 }\n[[mapping]]\nmatter = "m"\ndecision-field = "f[0].v"\nif-absent = "skip"'
BY_TYPE = 'only = { "$event.type" = "coded" }'
DATA = row(d={"id": "D-1"}, at="2026-03-01T09:30:00Z", ms=MILLIS, v=3, kind="coded", batch="b", gone=False)
DATA["f"] = [{"n": "q", "v": "No"}, {"n": "r", "v": "Yes"}]

ODD = [
    *(None, True, False, 0, 1, -1, 1.0, 2.5, 2**63, 10**30, 1e300, float("nan"), "", " ", "é", "\ud800", "x" * 513),
    *("Yes", "no", "gold 1", "draft", "true", "12", "d", "t", "m", "__debezium_unavailable_value", "2026-03-01"),
    "1970-01-01T00:00:00Z",
    *([], {}, ["Yes"], ["Yes", "No"], [True], [None], [[1]], [{"n": "r"}], {"id": 5}, {"ts_ms": 5}),
]
KEYS = [*[b"D-1"] * 9, None, b"\0\1", b"\xff"]
ROW_KEYS = [b'{"doc": 1}', b'{"doc": 1, "workspace": 2}', b'{"schema": {}, "payload": {"doc": 1}}', b'{"id": 7}', b"{}"]
NAMES = ["state", "schema", "payload", "data", "data_base64", "__deleted", "op", "after", "time"]


def wrapped(payload):
    return {"schema": {}, "payload": payload}


def altered(fields, chance):
    fields = json.loads(json.dumps(fields))
    for _ in range(chance.randrange(3)):
        place = fields
        while (inner := [v for v in place.values() if v and isinstance(v, dict)]) and chance.random() < 0.65:
            place = chance.choice(inner)
        name = chance.choice([*place, chance.choice(NAMES)])
        place[name] = copy.deepcopy(chance.choice(ODD))
        if chance.random() < 0.2:
            del place[name]
    value = json.dumps(fields).encode()
    cut = chance.randrange(len(value))
    repeated = value[:-1] + b', "d": {}, "code": "No"}'
    return chance.choice([value] * 12 + [framed(1, value), repeated, value[:cut] + b"\xff" + value[cut:], b"", None])


INPUTS = [
    ("none", SETTINGS, DATA, ()),
    ("none", EPOCH, DATA, ()),
    # Paths that fit no struct.
    ("none", EPOCH + '\nskip = { "d.id" = 1, "d.id[0]" = 1 }', DATA | {"d": None}, ()),
    ("debezium", SETTINGS.replace('"d.state"', "'a\"b'"), change("c", after=DATA), ()),
    ("none", SETTINGS + TWO_MATTERS, DATA, ()),
    ("none", OTHER_PARTS, DATA, (("m", b"acme"),)),
    ("cloudevents", SETTINGS, cloudevent(DATA), ()),
    ("cloudevents", BY_TYPE, cloudevent(DATA), (("content-type", b"application/cloudevents+json"),)),
    ("cloudevents", BY_TYPE, DATA, ce_headers()),
    ("cloudevents", 'document-field = "$event.id"', DATA, (*ce_headers(), ("content-type", b"text/json"), ("t", b"1"))),
    ("debezium", SETTINGS, change("u", DATA, DATA), ()),
    ("debezium", SETTINGS + TWO_MATTERS, change("u", DATA | {"code": "No"}, DATA), ()),
    ("debezium", EPOCH, wrapped(change("r", after=DATA)), ()),
    ("debezium", "", change("c", after=DATA), ()),
    ("debezium", EPOCH, change("c", after=DATA, at=MILLIS + 9), ()),
    ("debezium", 'time-field = "at"\n' + TWO_MATTERS, change("c", after=DATA, at=MILLIS + 9), ()),
    ("debezium-flattened", SETTINGS, DATA | {"__deleted": "false"}, ()),
    ("debezium-flattened", EPOCH, wrapped(DATA), ()),
    ("debezium", EPOCH, with_columns(change("u", after=DATA | {"code": None}), code={"default": "?"}), ()),
]
ALONE = [*INPUTS[2:4], *INPUTS[8:10]]


@pytest.mark.parametrize(
    ("envelope", "settings", "fields", "headers", "takes_batches"), [(*each, each not in ALONE) for each in INPUTS]
)
def test_a_batch_agrees_with_the_definition(envelope, settings, fields, headers, takes_batches):
    chance, usual = random.Random(1), 0
    mapped = reader(f'envelope = "{envelope}"\n{settings}')

    def made():
        texts = [(name, chance.choice([text] * 30 + [None, b"", b"\xff"])) for name, text in headers]
        return Sent(
            altered(fields, chance), chance.choice(KEYS + ROW_KEYS * 3 * (envelope == "debezium")), tuple(texts)
        )

    # A whole column takes a quicker way when its values are alike, which they are in small batches.
    for size in [1, 2, 4] * 130 + [400]:
        usual += sum(read_together(mapped, [made() for _ in range(size)]))
    # Paths that fit no struct, and binary CloudEvents, are left to the definition.
    assert 250 < usual < 1310 if takes_batches else usual == 0


@pytest.mark.parametrize(("unit", "scale"), [("seconds", 10**9), ("milliseconds", 10**6), ("nanoseconds", 1)])
def test_whole_times_agree_at_their_bounds(unit, scale):
    mapped = reader(f'time-field = "at"\ntime-format = "{unit}"')
    for nanoseconds in EARLIEST * 1000, MILLIS * 10**6 + 999, (latest_allowed(NOW) + 10**10) * 1000, 2**63, 10**21, 0:
        for record in (Sent(row(at=nanoseconds // scale + step)) for step in (-1, 0, 1)):
            is_dated = not isinstance(outcome(mapped, record), str) and mapped.read(record)[0][3] is not None
            assert read_together(mapped, [record]) == [is_dated]


@pytest.mark.parametrize("note", ["", "]" * 70, "[" * 70, '"]]', "\\"])
def test_a_value_is_too_deep_however_it_is_read(note):
    mapped = reader()
    deepest, deeper = (Sent(row(note=note, x=json.loads("[" * lists + "]" * lists))) for lists in (63, 64))
    assert outcome(mapped, deeper) == "too_deep"
    assert read_together(mapped, [deepest, deeper]) == [True, False]


def test_true_never_passes_for_the_id_or_the_revision_1():
    mapped = reader('revision-field = "v"')
    for field in "workspace", "doc", "v":
        records = [Sent(row(**{field: value})) for value in (1, True, 1)]
        assert not read_together(mapped, records)[1]
        assert outcome(mapped, records[1]) in ("invalid_id", "invalid_field")


def test_an_empty_row_before_an_update_can_still_leave_the_filters():
    places = 'document-field = "$key"\nmatter-field = "$key"\ndecision-field = "$event.after.code"'
    mapped = reader(f'envelope = "debezium"\nskip = {{ batch = "draft" }}\n{places}')
    record = Sent(change("u", {}, row(batch="draft")), b"k")
    assert (len(mapped.read(record)), read_together(mapped, [record])) == (1, [False])


def test_a_batch_restates_the_inserts_that_are_keyed_by_document():
    mapped, coded = reader('envelope = "debezium"\ntime-field = "at"'), row(at="2026-02-01T09:00:00Z")
    records = [Sent(change("c", after=coded), key) for key in ROW_KEYS]
    assert [len(mapped.read(record)) for record in records] == [2, 2, 2, 1, 1]
    assert all(read_together(mapped, records))


def test_a_batch_leaves_a_moved_row_to_the_definition():
    mapped = reader('envelope = "debezium"\nskip = { gone = true }')
    records = [Sent(change("u", row(), row(**new))) for new in ({"doc": "D-2"}, {"workspace": "b"}, {"gone": True}, {})]
    assert read_together(mapped, records) == [False, False, False, True]


@pytest.mark.parametrize(
    ("settings", "value", "is_read"),
    [
        ("", row(), True),
        ('sample = { "$headers.purpose" = "gold" }', row(), False),
        ('envelope = "cloudevents"', cloudevent(row()), False),
    ],
)
def test_unreadable_headers_make_a_dead_letter_only_where_they_could_matter(settings, value, is_read):
    mapped, record = reader(settings), Sent(value, headers=UNREADABLE_HEADERS)
    assert read_together(mapped, [record]) == [is_read]
    assert (outcome(mapped, record) != "invalid_field") == is_read
