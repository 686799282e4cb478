"""Each format against its specification: the CloudEvents Kafka binding and JSON format, Debezium's change events and
their flattening, Confluent's wire format, and Avro's binary encoding."""

import base64
import json
import uuid
from datetime import UTC, datetime

import pytest

from stopcert.core.entries import CLEARED, RELEVANT
from stopcert.ingest.encodings.registry import Registry
from stopcert.wire.records import BadRecordError
from tests.arrivals import read_together
from tests.platforms import (
    CODING_SCHEMA,
    MILLIS,
    Sent,
    as_bytes,
    avro,
    ce_headers,
    change,
    cloudevent,
    framed,
    reader,
    row,
    schema_registry,
)

CODED = [("acme", "D-1", RELEVANT, MILLIS * 1000, None)]
UNTIMED = [("acme", "D-1", RELEVANT, None, None)]
STRUCTURED = (("content-type", b"Application/CloudEvents+json; charset=UTF-8"),)
CLOUDEVENTS, DEBEZIUM, FLATTENED = (f'envelope = "{e}"\n' for e in ("cloudevents", "debezium", "debezium-flattened"))


def reason(mapped, record):
    with pytest.raises(BadRecordError) as caught:
        mapped.read(record)
    return caught.value.reason


def with_schema(payload):
    return {"schema": {"type": "struct", "fields": [{"field": "f", "type": "string"}] * 80}, "payload": payload}


@pytest.mark.parametrize(
    "record",
    [
        Sent(cloudevent(row()), headers=STRUCTURED),
        Sent(cloudevent(row())),
        Sent(cloudevent(row(), subject=None), headers=STRUCTURED + ce_headers()),
        Sent(cloudevent(None, data_base64=base64.b64encode(as_bytes(row())).decode())),
        Sent(row(), headers=(("content-type", b"application/json"), *ce_headers())),
        Sent(row(), headers=ce_headers()),
    ],
)
def test_a_cloudevent_reads_alike_in_either_mode(record):
    assert reader(CLOUDEVENTS + 'only = { "$event.type" = "coded" }').read(record) == CODED


def test_the_data_of_a_filtered_cloudevent_need_not_be_json():
    mapped = reader(CLOUDEVENTS + 'only = { kind = "x", "$event.type" = "coded" }')
    assert mapped.read(Sent(b"\x89PNG", headers=ce_headers(type="imaged"))) == []
    assert mapped.read(Sent(cloudevent("<xml/>", type="imaged", datacontenttype="text/xml"))) == []


def test_a_cloudevent_with_no_data_can_still_be_a_decision():
    settings = 'document-field = "$event.subject"\nmatter-field = "$event.matter"\ncleared = { "$event.type" = "un" }'
    mapped, attributes = reader(CLOUDEVENTS + settings), {"subject": "D-1", "matter": "acme", "type": "un"}
    for record in Sent(None, headers=ce_headers(**attributes)), Sent(cloudevent(None, **attributes)):
        assert mapped.read(record) == [("acme", "D-1", CLEARED, MILLIS * 1000, None)]
    assert mapped.read(Sent(None)) == []


@pytest.mark.parametrize(
    "record",
    [
        Sent(row()),
        Sent(cloudevent(row(), specversion="0.3")),
        Sent(cloudevent(row(), id="")),
        Sent(cloudevent(row(), source=None)),
        Sent(cloudevent(row(), data_base64="e30=")),
        Sent(cloudevent(None, data_base64="not base64")),
        Sent(row(), headers=ce_headers()[:2]),
    ],
)
def test_what_is_not_a_cloudevent_is_a_dead_letter(record):
    assert reason(reader(CLOUDEVENTS), record) == "bad_envelope"


@pytest.mark.parametrize("wrap", [dict, with_schema])
def test_debezium_changes(wrap):
    def read(*args, **rows):
        return reader(DEBEZIUM).read(Sent(wrap(change(*args, **rows))))

    cleared = [("acme", "D-1", CLEARED, MILLIS * 1000, None)]
    assert read("c", after=row()) == read("r", after=row()) == read("u", row(code="No"), row()) == CODED
    assert read("d", row()) == read("d", row(code=None)) == read("u", after=row(code=None)) == cleared
    assert read("m") == read("u", after=row(code="__debezium_unavailable_value")) == []
    assert reader(DEBEZIUM).read(Sent(None, key=as_bytes(row()))) == []
    for bad in change("t"), change("c"), change("x", after=row()), row():
        assert reason(reader(DEBEZIUM), Sent(wrap(bad))) == "bad_envelope"


def test_an_update_takes_back_the_coding_of_the_place_that_it_leaves():
    mapped = reader(DEBEZIUM + "skip = { gone = true }")

    def read(before, after):
        return [decision[:3] for decision in mapped.read(Sent(change("u", before, after)))]

    undone = ("acme", "D-1", CLEARED)
    assert read(row(), row(doc="D-2")) == [undone, ("acme", "D-2", RELEVANT)]
    assert read(row(), row(workspace="beta")) == [undone, ("beta", "D-1", RELEVANT)]
    assert read(row(), row(gone=True)) == [undone]
    assert read(row(gone=True), row(gone=True, doc="D-2")) == read(row(code=None), row(gone=True)) == []
    assert mapped.matters(Sent(change("u", row(), row(workspace="beta", code="?")))) == ["beta", "acme"]


def test_intake_takes_both_decisions_of_a_moved_row():
    moved = Sent(change("u", row(), row(doc="D-2")))
    assert read_together(reader(DEBEZIUM), [moved]) == [False]
    assert [decision[1:3] for decision in reader(DEBEZIUM).read(moved)] == [("D-1", CLEARED), ("D-2", RELEVANT)]


def test_a_bad_update_of_a_row_that_was_marked_is_secret():
    mapped = reader(DEBEZIUM + "sample = { gold = true }")
    assert mapped.is_secret(Sent(change("u", row(gold=True), row(gold=False, code="?"))))
    assert not mapped.is_secret(Sent(change("u", row(gold=False), row(gold=False, code="?"))))


def test_a_key_only_delete_may_be_dated_1970():
    deleted = Sent(change("d", row(code=None, at="1970-01-01T00:00:00Z")))
    assert reader(DEBEZIUM + 'time-field = "at"').read(deleted) == [("acme", "D-1", CLEARED, MILLIS * 1000, None)]


def test_a_delete_outranks_the_coding_that_it_removes():
    mapped = reader(DEBEZIUM + 'time-field = "at"\ntime-format = "microseconds"\nrevision-field = "$event.source.lsn"')
    early, late = MILLIS * 1000 - 10**9, MILLIS * 1000 + 999
    assert mapped.read(Sent(change("c", after=row(at=early))))[0][3:] == (early, 24023128)
    assert mapped.read(Sent(change("d", row(at=early))))[0][3] == MILLIS * 1000
    assert mapped.read(Sent(change("d", row(at=late))))[0][3] == late


@pytest.mark.parametrize("filler", [None, "", 0])
def test_a_delete_that_carries_only_its_key_is_never_lost(filler):
    """Debezium fills the other columns with null or, if they may not be null, with a default."""
    settings = 'only = { stage = "first" }\ntime-field = "at"\ntime-format = "microseconds"'
    mapped, key_only = reader(DEBEZIUM + settings), row(code=None, stage=filler, at=filler)
    assert mapped.read(Sent(change("d", key_only))) == [("acme", "D-1", CLEARED, MILLIS * 1000, None)]
    assert mapped.read(Sent(change("d", row(stage="privilege")))) == []
    for lacking in {"doc": filler}, {"workspace": filler}:
        with pytest.raises(BadRecordError, match="REPLICA IDENTITY"):
            mapped.read(Sent(change("d", key_only | lacking)))


@pytest.mark.parametrize("wrap", [dict, with_schema])
def test_flattened_debezium_changes(wrap):
    mapped, source = reader(FLATTENED), {"__source_ts_ms": MILLIS}
    assert mapped.read(Sent(wrap(row(__deleted="false", **source)))) == UNTIMED
    assert mapped.read(Sent(wrap(row()))) == UNTIMED
    assert mapped.read(Sent(wrap(row(__deleted="true", **source))))[0][2:4] == (CLEARED, (MILLIS + 5000) * 1000)
    tombstone = Sent(None, key=as_bytes(wrap({"workspace": "acme", "doc": "D-1"})))
    assert mapped.read(tombstone) == [("acme", "D-1", CLEARED, tombstone.timestamp * 1000, None)]
    assert reason(mapped, Sent(None, key=b'{"id": 5}')) == "invalid_id"
    assert reader(FLATTENED + 'tombstone = "skip"').read(tombstone) == []


def test_framed_json_needs_no_registry():
    for value in framed(0x7B7B7B7B, row()), b"\1" + uuid.uuid4().bytes + as_bytes(row()):
        assert reader().read(Sent(value)) == UNTIMED
    assert reader(DEBEZIUM).read(Sent(framed(3, change("c", after=row())))) == CODED
    assert reason(reader(), Sent(b"\0\0")) == "not_json"


@pytest.fixture
def from_file(tmp_path):
    (tmp_path / "coding.avsc").write_text(json.dumps(CODING_SCHEMA))
    return reader('encoding = "avro"\nschemas = { 258 = "coding.avsc" }', folder=tmp_path)


def test_avro_written_out_by_the_specifications(from_file):
    # The magic byte, the id in big-endian, then each string after its zigzag length.
    assert from_file.read(Sent(b"\x00\x00\x00\x01\x02" + b"\x08acme" + b"\x06D-1" + b"\x06Yes")) == UNTIMED


@pytest.mark.parametrize(
    ("value", "why"),
    [
        (b"", "bad_framing"),
        (as_bytes(row()), "bad_framing"),
        (b"\0\0\1", "bad_framing"),
        (framed(9, avro(row())), "unknown_schema"),
        (framed(258, avro(row())[:-1]), "not_avro"),
        (framed(258, avro(row()) + b"x"), "not_avro"),
        (framed(258, b"\xfe" + b"\xff" * 8 + b"\x01"), "not_avro"),
        (framed(258, b"\x08acme\x02\xff\x06Yes"), "invalid_id"),
    ],
)
def test_broken_avro_is_a_dead_letter(from_file, value, why):
    assert reason(from_file, Sent(value)) == why


def test_avro_from_a_registry_with_references_logical_types_and_a_guid_in_a_header():
    guid, document = uuid.uuid4(), uuid.uuid4()
    fields = [
        {"name": "workspace", "type": "long"},
        {"name": "code", "type": ["null", {"type": "enum", "name": "Code", "symbols": ["No", "Yes"]}]},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ]
    inner = {"type": "record", "name": "acme.Row", "fields": fields}

    def outer(kind):
        fields = [{"name": "op", "type": "string"}, {"name": "after", "type": ["null", kind]}]
        return {"type": "record", "name": "Envelope", "fields": fields}

    key_schema = {"type": "string", "logicalType": "uuid"}
    after = {"workspace": 12, "code": "Yes", "at": datetime.fromtimestamp(MILLIS / 1000, UTC)}
    body, key = avro({"op": "c", "after": after}, outer(inner)), framed(3, avro(document, key_schema))
    with schema_registry() as server:
        references = [{"name": "acme.Row", "subject": "acme/row", "version": 4}]
        answer = {"schema": json.dumps(outer("acme.Row")), "references": references}
        server.answers |= {
            "schemas/ids/2": answer,
            f"schemas/guids/{guid}": answer,
            "subjects/acme%2Frow/versions/4": {"schema": json.dumps(inner)},
            "schemas/ids/3": {"schema": json.dumps(key_schema)},
        }
        settings = DEBEZIUM + 'encoding = "avro"\ndocument-field = "$key"\ntime-field = "at"'
        mapped = reader(settings, registry=Registry(server.url))
        for record in Sent(framed(2, body), key), Sent(body, key, (("__value_schema_id", b"\1" + guid.bytes),)):
            assert mapped.read(record) == mapped.read(record) == [("12", str(document), RELEVANT, MILLIS * 1000, None)]
        assert server.asked.count("schemas/ids/2") == 1
