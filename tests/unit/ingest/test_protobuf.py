"""Protobuf as Confluent's ProtobufSerializer writes it."""

import random
from contextlib import suppress

import pytest

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.core.errors import BadInputError
from stopcert.ingest.encodings.registry import Registry
from stopcert.wire.records import BadRecordError
from tests.platforms import MILLIS, Sent, framed, reader, row, schema_registry
from tests.serializers import CODING_FIELDS, IN_HEADER, field, message_classes, written

REPEATED = "label: LABEL_REPEATED"
COMMON = f"""
name: "acme/common.proto" package: "acme" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
enum_type {{ name: "Verdict" value {{ name: "UNSPECIFIED" number: 0 }} value {{ name: "YES" number: 1 }} }}
message_type {{ name: "Audit" {field("at", 1, ".google.protobuf.Timestamp")} {field("batch", 2, "string")} }}
"""
EVENTS = f"""
name: "acme/events.proto" package: "acme" syntax: "proto3" dependency: "acme/common.proto"
dependency: ["google/protobuf/wrappers.proto", "google/protobuf/struct.proto", "google/protobuf/any.proto"]
message_type {{
  name: "Coding" {CODING_FIELDS}
  {field("responsive", 4, "bool")} {field("is_control", 5, "bool")} {field("verdict", 6, ".acme.Verdict")}
  {field("number", 7, "uint64")} {field("audit", 8, ".acme.Audit")} {field("tags", 9, "string", REPEATED)}
  {field("coded", 10, ".acme.Audit", "oneof_index: 0")} {field("viewed", 11, "string", "oneof_index: 0")}
  {field("maybe", 12, "bool", "oneof_index: 1 proto3_optional: true")}
  {field("wrapped", 13, ".google.protobuf.BoolValue")} {field("free", 14, ".google.protobuf.Struct")}
  {field("packed", 15, ".google.protobuf.Any")} {field("labels", 16, ".acme.Coding.LabelsEntry", REPEATED)}
  {field("parent", 17, ".acme.Coding")}
  oneof_decl {{ name: "event" }} oneof_decl {{ name: "_maybe" }}
  nested_type {{
    name: "LabelsEntry" {field("key", 1, "string")} {field("value", 2, ".acme.Verdict")} options {{ map_entry: true }}
  }}
}}
message_type {{ name: "Sample" nested_type {{ name: "Other" }} nested_type {{ name: "Coding" {CODING_FIELDS} }} }}
"""
OLDER = f"""
name: "older.proto" syntax: "proto2"
enum_type {{
  name: "Batch" options {{ allow_alias: true }}
  value {{ name: "REVIEW" number: 1 }} value {{ name: "GOLD" number: 2 }} value {{ name: "CONTROL" number: 2 }}
}}
message_type {{
  name: "Coding" {CODING_FIELDS} {field("batch", 4, ".Batch")} {field("gold", 5, "bool", 'default_value: "true"')}
}}
"""
find = message_classes(COMMON, EVENTS, OLDER)
Coding = find("acme.Coding")
BOOLEAN = 'codes = { true = "relevant", false = "not_relevant" }\n'
MARKED = RELEVANT + SAMPLE_CODING


@pytest.fixture(scope="module")
def url():
    with schema_registry() as server:
        yield server.url


def mapped(url, settings=""):
    return reader(f'encoding = "protobuf"\n{settings}', registry=Registry(url))


def outcome(url, settings, message, more=b""):
    """Gives the decision's code, None if the record is skipped, or the reason of its dead letter."""
    record = written(url, message if hasattr(message, "DESCRIPTOR") else Coding(**row(**message)))
    try:
        return next((decision[2] for decision in mapped(url, settings).read(Sent(record.value + more))), None)
    except BadRecordError as error:
        return error.reason


@pytest.mark.parametrize("settings", [{}, IN_HEADER, {"skip.known.types": False}])
@pytest.mark.parametrize("name", ["acme.Coding", "acme.Sample.Coding"])
def test_a_message_is_found_by_its_indexes_after_an_id_or_a_guid(name, settings):
    with schema_registry() as server:
        record = written(server.url, find(name)(**row()), settings=settings)
        only = f'only = {{ "@type" = "{name}" }}'
        assert mapped(server.url, only).read(record) == [("acme", "D-1", RELEVANT, None, None)]
        assert mapped(server.url, only.replace("only", "skip")).read(record) == []


def test_a_long_id_is_exact_and_a_timestamp_needs_no_format(url):
    message = Coding(**row(number=2**64 - 1, audit={"at": {"seconds": MILLIS // 1000, "nanos": 5999}}))
    decisions = mapped(url, 'document-field = "number"\ntime-field = "audit.at"').read(written(url, message))
    assert decisions == [("acme", str(2**64 - 1), RELEVANT, MILLIS * 1000 + 5, None)]


def test_a_key_is_read_by_its_own_schema(url):
    key = written(url, find("google.protobuf.StringValue")(value="D-9"), part="key").value
    record = Sent(written(url, Coding(**row())).value, key)
    assert mapped(url, 'document-field = "$key"').read(record)[0][1] == "D-9"


@pytest.mark.parametrize(
    ("settings", "fields", "expected"),
    [
        # An overturn to false is not on the wire at all.
        (BOOLEAN + 'decision-field = "responsive"', {"responsive": False}, NOT_RELEVANT),
        (BOOLEAN + 'decision-field = "maybe"', {"maybe": False}, NOT_RELEVANT),
        (BOOLEAN + 'decision-field = "maybe"', {}, "unknown_decision"),
        (BOOLEAN + 'decision-field = "maybe"\nif-blank = "cleared"', {}, CLEARED),
        (BOOLEAN + 'decision-field = "wrapped"', {"wrapped": {"value": False}}, NOT_RELEVANT),
        (BOOLEAN + 'decision-field = "wrapped"\nif-blank = "cleared"', {}, CLEARED),
        ('decision-field = "verdict"', {"verdict": 1}, RELEVANT),
        ('decision-field = "verdict"', {}, "unknown_decision"),
        ('decision-field = "verdict"\nother-codes = "not_relevant"', {"verdict": 7}, "invalid_field"),
        ('decision-field = "labels.issue"', {"labels": {"issue": 1}}, RELEVANT),
        ('decision-field = "coded.batch"', {"coded": {"batch": "Yes"}}, RELEVANT),
        ('decision-field = "coded.batch"\nif-blank = "cleared"', {"viewed": "x"}, "unknown_decision"),
        ('only = { event = "coded" }', {"coded": {}}, RELEVANT),
        ('only = { event = "coded" }', {"viewed": ""}, None),
        ("sample = { is_control = true }", {}, RELEVANT),
        ("sample = { is_control = true }", {"is_control": True}, MARKED),
        ("sample = { isControl = true }", {"is_control": True}, MARKED),
        ('sample = { tags = "gold" }', {"tags": ["hot", "gold"]}, MARKED),
        ('sample = { "audit.batch" = "*" }', {}, RELEVANT),
        ('sample = { "free.sets" = "gold" }', {"free": {"sets": [None, 1, "gold"]}}, MARKED),
        ('sample = { "packed.batch" = "gold" }', {"packed": {"type_url": "acme/acme.Audit"}}, "invalid_field"),
        ('time-field = "audit.at"', {}, RELEVANT),
        ('time-field = "audit.at"', {"audit": {"at": {}}}, RELEVANT),
        ('time-field = "audit.at"', {"audit": {"at": {"seconds": 2**62}}}, "invalid_field"),
        ('time-field = "number"\ntime-format = "seconds"', {"number": 1}, "invalid_field"),
        ("", {"doc": ""}, "invalid_id"),
        ("", {"verdict": 7, "audit": {"at": {"seconds": 2**62}}, "packed": {}}, RELEVANT),
    ],
)
def test_what_each_kind_of_field_reads_as(url, settings, fields, expected):
    assert outcome(url, settings, fields) == expected


def test_a_field_that_the_schema_lacks_matters_only_if_it_could_be_the_mappings(url):
    field_100 = b"\xa0\x06\x01"
    assert outcome(url, "sample = { is_control = true }", {}, field_100) == RELEVANT
    assert outcome(url, "sample = { is_gold = true }", {}, field_100) == "invalid_field"


def test_a_mark_of_the_wrong_type_does_not_pass_for_false(url):
    field_5_as_text = b"\x2a\x04gold"
    assert outcome(url, "sample = { is_control = true }", {}, field_5_as_text) == "invalid_field"
    assert outcome(url, "", {}, field_5_as_text) == RELEVANT


def test_proto2s_defaults_aliases_and_closed_enums(url):
    older = find("Coding")
    assert outcome(url, "sample = { gold = true }", older(**row())) == MARKED
    assert outcome(url, 'sample = { batch = "*" }', older(**row())) == RELEVANT
    for alias in "GOLD", "CONTROL":
        assert outcome(url, f'sample = {{ batch = "{alias}" }}', older(**row(batch=2))) == MARKED
    assert outcome(url, 'sample = { batch = "GOLD" }', older(**row()), b"\x20\x09") == "invalid_field"


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def nested(depth):
    body = b""
    for _ in range(depth):
        body = b"\x8a\x01" + varint(len(body)) + body
    return b"\0" + body


@pytest.mark.parametrize(
    "body",
    [b"", b"\x02\x12", b"\x02\x01", b"\xff" * 400_000, b"\0\x0a\x09x", nested(5000), b"\0" + b"\xa3\x06" * 200_000],
    ids=["no indexes", "no such message", "negative index", "endless index", "cut short", "deep", "deep groups"],
)
def test_broken_protobuf_is_a_dead_letter(url, body):
    frame = written(url, Coding()).value[:5]
    with pytest.raises(BadRecordError) as caught:
        mapped(url).read(Sent(frame + body))
    assert caught.value.reason == "not_protobuf"


def test_damaged_bytes_raise_nothing_but_dead_letters(url):
    message = Coding(**row(audit={"at": {"seconds": 5}}, free={"a": [1]}, labels={"a": 1}, parent={"viewed": "x"}))
    value, read, chance = written(url, message).value, mapped(url).read, random.Random(1)
    decisions = []
    for _ in range(2000):
        place = chance.randrange(5, len(value))
        with suppress(BadRecordError):
            decisions += read(Sent(value[:place] + chance.randbytes(1) + value[place + 1 :]))
    assert 0 < len(decisions) < 2000


@pytest.mark.parametrize("count", [2000, 200_000])
def test_a_small_record_cannot_stand_for_a_vast_one(url, count):
    wide = "".join(field(f"f{number}", number, "string") for number in range(1, 1001))
    text = f'message_type {{ name: "W" {wide} }} message_type {{ name: "C" {field("w", 1, ".W", REPEATED)} }}'
    empty = message_classes(f'name: "wide.proto" syntax: "proto3" {text}')("C")()
    assert outcome(url, "", empty, b"\x0a\0" * count) == "too_large"


def test_a_wide_row_that_cannot_repeat_may_be_large(url):
    wide = CODING_FIELDS + "".join(field(f"f{number}", number, "string") for number in range(4, 1001))
    rows = field("before", 1, ".Row") + field("after", 2, ".Row") + field("op", 3, "string")
    text = f'message_type {{ name: "Envelope" {rows} }} message_type {{ name: "Row" {wide} }}'
    change = message_classes(f'name: "row.proto" syntax: "proto3" {text}')("Envelope")
    assert outcome(url, 'envelope = "debezium"', change(op="c", after=row(f9="x" * 400_000))) == RELEVANT


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"schema": "{}"}, "is not Protobuf"),
        ({"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'}, "format=serialized"),
        ({"schemaType": "PROTOBUF", "schema": "////"}, "not a valid Protobuf schema"),
    ],
)
def test_a_schema_that_is_no_descriptor_is_a_dead_letter(answer, cause):
    with schema_registry() as server:
        server.answers["schemas/ids/2"] = answer
        with pytest.raises(BadRecordError, match=cause):
            mapped(server.url).read(Sent(framed(2, b"\0")))


def test_protobuf_takes_a_registry_and_no_files(url):
    with pytest.raises(BadInputError, match="Protobuf needs schema-registry"):
        reader('encoding = "protobuf"')
    with pytest.raises(BadInputError, match="takes no files"):
        mapped(url, 'schemas = { 7 = "coding.proto" }')
