"""An Avro value that is read by its layout gives what fastavro and the definition give."""

import json
import random
import tomllib
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from stopcert.ingest.reader import MappedReader
from stopcert.ingest.tables import parse_input
from stopcert.wire.fitting import FEWEST_VALUES
from stopcert.wire.records import BadRecordError
from tests.batches import raw
from tests.columns import by_record
from tests.platforms import MAPPING, MILLIS, Sent, avro, ce_headers, change, cloudevent, framed, row


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": each, "type": kind} for each, kind in fields.items()]}


def logical(kind, name, **others):
    return {"type": kind, "logicalType": name, **others}


ROW = record(
    "Row",
    workspace="string",
    doc=["string", "long"],
    code=["null", {"type": "enum", "name": "Code", "symbols": ["Yes", "No", "Later"]}],
    at=["null", logical("long", "timestamp-millis")],
    local=logical("long", "local-timestamp-micros"),
    day=logical("int", "date"),
    v="long",
    gone="boolean",
    batch=["string", "null"],
    by=["null", "string"],
    score=["null", "double"],
    old="Code",
    digest={"type": "fixed", "name": "Digest", "size": 3},
    blob="bytes",
    price=logical("bytes", "decimal", precision=4, scale=2),
    tags={"type": "array", "items": "string"},
    more={"type": "map", "values": "int"},
)
MOMENT = datetime(2026, 3, 1, 9, 30, 0, 250_000, UTC)
DATA = row(
    at=MOMENT, local=MILLIS * 1000 + 1, day=date(2026, 3, 1), v=MILLIS, gone=False, batch="b", by=None, score=0.5
)
DATA |= {"old": "No", "digest": b"abc", "blob": b"\xff\0", "price": Decimal("1.50"), "tags": ["a"], "more": {}}
OTHERS = {
    "workspace": ["b", "", " ", "é", 'a"\\'],
    "doc": [
        *(f"D-{number}" for number in range(9)),
        0,
        7,
        -7,
        2**62,
        "",
        "\n",
        *("d" * n for n in (126, 127, 128, 513)),
    ],
    "code": [None, "No", "Later"],
    "at": [None, 0, -1, MILLIS + 1, 315_532_800_000, 315_532_799_999, 2**55],
    "local": [0, MILLIS * 1000 + 7, 2**62],
    "day": [0, -1, 2**30],
    "v": [0, 9, 10, -1, 10**18, 2**62 - 1, 2**62, -(2**63)],
    "gone": [True],
    "batch": [None, "gold 1", "draft"],
    "by": ["someone", "é", "x" * 300],
    "score": [None, float("nan")],
    "old": ["Later"],
    "blob": [b""],
    "tags": [[], ["gold"], ["a", "b"]],
    "more": [{"a": 1}],
}
SETTINGS = 'time-field = "at"\nrevision-field = "v"\nsample = { batch = "gold*" }\nskip = { gone = true }'
SOURCE = record("Source", ts_ms="long")
CHANGE = record("Change", before=["null", ROW], after=["null", "Row"], source=SOURCE, op="string")
EVENT = record("Event", **dict.fromkeys(cloudevent(None), "string"), data=ROW, data_base64=["null", "string"])
WRAPPED = record("Wrapped", schema="string", payload=["null", ROW])
IN_HEADER = (("__value_schema_id", b"\0\0\0\0\1"),)


def varied(chance):
    return DATA | {name: chance.choice(OTHERS[name]) for name in chance.sample(list(OTHERS), chance.randrange(3))}


def as_it_is(data, chance):
    return data


def as_update(data, chance):
    return change(chance.choice("uuuuuuucd"), chance.choice([data, data, DATA, None]), data)


def as_event(data, chance):
    return cloudevent(data, id=chance.choice(["", *"abcdefgh"]), data_base64=chance.choice([None] * 9 + ["e30="]))


def as_payload(data, chance):
    return {"schema": "", "payload": chance.choice([data] * 9 + [None])}


def avro_reader(settings, *schemas):
    table = {"topic": "in", "encoding": "avro", **tomllib.loads(MAPPING), **tomllib.loads(settings)}
    return MappedReader(*parse_input(table, "in"), lambda number: [json.dumps(schemas[(number - 1) % len(schemas)])])


def compared(mapped, records):
    """How many records were read by a layout."""
    read = by_record(mapped.read_alike(raw(records)))
    for each, decisions in zip(records, read, strict=True):
        try:
            assert decisions is None or decisions == mapped.read(each), each
        except BadRecordError as error:
            pytest.fail(f"{each} is a dead letter: {error}")
    return len(read) - read.count(None)


@pytest.mark.parametrize(
    ("settings", "schema", "event", "headers"),
    [
        (SETTINGS, ROW, as_it_is, ()),
        (SETTINGS, ROW, as_it_is, IN_HEADER),
        ('time-field = "local"\ntime-format = "seconds"\nsample = { "tags[0]" = "gold" }', ROW, as_it_is, ()),
        ('time-field = "v"\ntime-format = "milliseconds"\ncleared = { by = "some*" }', ROW, as_it_is, ()),
        ('document-field = "v"\nmatter-field = "$key"', ROW, as_it_is, ()),
        (f'envelope = "debezium"\n{SETTINGS}', CHANGE, as_update, ()),
        ('envelope = "debezium-flattened"', WRAPPED, as_payload, ()),
        ('envelope = "cloudevents"', ROW, as_it_is, ce_headers()),
        ('envelope = "cloudevents"', EVENT, as_event, ()),
    ],
    ids=range(9),
)
def test_a_layout_agrees_with_the_definition(settings, schema, event, headers, monkeypatch):
    monkeypatch.setattr("stopcert.wire.fitting.FEWEST_VALUES", 1)
    chance, mapped = random.Random(1), avro_reader(settings, schema, SOURCE)

    def made():
        value = avro(event(varied(chance), chance), schema)
        value = value if headers == IN_HEADER else framed(1, value)
        at, odd = chance.randrange(len(value)), bytes(chance.choices(b"\0\1\2\4\6\x7f\x80\xff", k=chance.randrange(3)))
        value = chance.choice([value, value, value[:at] + odd + value[at + chance.randrange(3) :]])
        return Sent(value, b"acme", chance.choice([headers] * 19 + [(("__value_schema_id", b"\0\0\0\0\2"),)]))

    assert sum(compared(mapped, [made() for _ in range(size)]) for size in [10] * 10 + [100] * 12) > 150


def test_fields_that_are_not_read_may_differ_freely():
    chance, mapped = random.Random(2), avro_reader(SETTINGS, ROW)
    free = {"by": [None, "", "x" * 300], "score": [None, 2.5], "old": ["Yes", "Later"], "blob": [b"", b"\x80" * 99]}
    rows = [DATA | {name: chance.choice(values) for name, values in free.items()} for _ in range(FEWEST_VALUES)]
    assert compared(mapped, [Sent(framed(1, avro(each, ROW))) for each in rows]) == FEWEST_VALUES


@pytest.mark.parametrize("settings", ['document-field = "at"', 'revision-field = "at"', "skip = { at = 1 }"])
def test_a_timestamp_is_not_taken_for_a_number(settings):
    assert compared(avro_reader(settings, ROW), [Sent(framed(1, avro(DATA, ROW)))] * FEWEST_VALUES) == 0


def beside_usual(odd, usual):
    """The first example is taken from the middle."""
    return [Sent(framed(1, each)) for each in [*odd, *[usual] * FEWEST_VALUES]]


@pytest.mark.parametrize("size", ["4", 4.0, None, -1, 2**70])
def test_a_size_that_fastavro_cannot_read_is_not_passed_over(size):
    odd = {"type": "fixed", "name": "Odd", "size": size}
    mapped = avro_reader("", record("Row", **dict.fromkeys(row(), "string"), odd=["null", odd], last="long"))
    records = beside_usual([avro(row()) + end for end in (b"\2", b"\2abcd\0")], avro(row()) + b"\0\0")
    assert compared(mapped, records) == FEWEST_VALUES


def test_a_name_that_fastavro_takes_for_a_type_has_no_layout():
    named = {"type": "enum", "name": "enum", "symbols": ["a"]}
    mapped = avro_reader("", record("Row", **dict.fromkeys(row(), "string"), one=named, two=["null", "enum"]))
    assert compared(mapped, beside_usual([avro(row()) + b"\0\2\0"], avro(row()) + b"\0\0")) == 0


def test_a_row_can_leave_an_empty_before():
    after = record("Row", code="string", batch="string")
    schema = record("Change", before=record("Empty"), after=after, source=SOURCE, op="string")
    fields = 'matter-field = "$key"\ndocument-field = "$key"\ndecision-field = "$event.after.code"'
    mapped = avro_reader(f'envelope = "debezium"\n{fields}\nskip = {{ batch = "draft" }}', schema)
    values = [avro(change("u", {}, row(batch=batch)), schema) for batch in ["draft", *"b" * FEWEST_VALUES]]
    assert compared(mapped, [Sent(framed(1, each), b"acme") for each in values]) == 0


@pytest.mark.parametrize(
    ("settings", "kind", "usual", "odd"),
    [
        ("", {"type": "enum", "name": "Two", "symbols": ["a", "b"]}, b"\0\0", b"\4\0"),
        ("", "long", b"\0\0", b"\x80" * 10 + b"\0"),
        ('revision-field = "x"', "long", b"\0\0", b"\x80" * 10 + b"\0"),
        ('skip = { "x.y" = 1 }', ["null", "string"], b"\0\0", b"\2\2a\0"),
        ('skip = { "x[0]" = 1 }', "string", b"\2a\0", b"\2b\0"),
    ],
    ids=["no symbol", "endless number", "endless revision", "field of a text", "item of a text"],
)
def test_a_dead_letter_is_not_read_by_layout(settings, kind, usual, odd):
    mapped = avro_reader(settings, record("Row", **dict.fromkeys(row(), "string"), x=kind, last="long"))
    records = beside_usual([avro(row()) + odd], avro(row()) + usual)
    with pytest.raises(BadRecordError):
        mapped.read(records[0])
    compared(mapped, records)


def test_a_repeated_field_has_no_layout():
    schema = record("Row", **dict.fromkeys(row(), "string"))
    schema["fields"].append({"name": "code", "type": "null"})
    assert compared(avro_reader("", schema), beside_usual([], avro(row()))) == 0


def test_a_content_type_can_end_binary_mode():
    kinds = [b"application/cloudevents+avro", *[b"application/avro"] * FEWEST_VALUES]
    value = framed(1, avro(DATA, ROW))
    records = [Sent(value, None, (*ce_headers(), ("content-type", kind))) for kind in kinds]
    assert compared(avro_reader('envelope = "cloudevents"', ROW), records) == FEWEST_VALUES
