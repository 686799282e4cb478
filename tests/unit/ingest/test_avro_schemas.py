import json
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from stopcert.core.entries import RELEVANT, SAMPLE_CODING
from stopcert.core.errors import BadInputError
from stopcert.ingest.encodings.registry import Registry
from stopcert.wire.records import BadRecordError
from tests.platforms import CODING_SCHEMA, MILLIS, Sent, avro, framed, reader, row, schema_registry
from tests.serializers import IN_HEADER, client, written


def record(name, *kinds):
    return {"type": "record", "name": name, "fields": [{"name": f"f{n}", "type": k} for n, k in enumerate(kinds)]}


def array(items):
    return {"type": "array", "items": items}


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def coding(kind, **more):
    return CODING_SCHEMA | {"fields": [*CODING_SCHEMA["fields"], {"name": "more", "type": kind, **more}]}


def from_file(kind, folder, settings="", **more):
    (folder / "s.avsc").write_text(json.dumps(coding(kind, **more)))
    return reader(f'encoding = "avro"\nschemas = {{ 1 = "s.avsc" }}\n{settings}', folder=folder)


def chain(length, uses):
    """A union of records, each of which holds the one before it so many times."""
    return [record("R0"), *(record(f"R{n + 1}", *[f"R{n}"] * uses) for n in range(length))]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (["null", "Coding"], "contains itself"),
        (record("a.A", {"type": "map", "values": record("B", array("A"))}), "contains itself"),
        (array("null"), "take no bytes"),
        (["null", array(record("A", {"type": "null"}, record("B")))], "take no bytes"),
        (record("A", {"type": "fixed", "name": "F", "size": 0}, array("F")), "take no bytes"),
        (array(record("A", "int", *["null"] * 500)), "take no bytes"),
        ({"type": "map", "values": record("A", *["null"] * 500)}, "take no bytes"),
        (chain(50, uses=2), "take no bytes"),
        (chain(5000, uses=1), "nested more than"),
        (array("Missing"), "not a valid Avro schema"),
    ],
)
def test_a_schema_whose_small_values_have_no_bound_is_refused(kind, cause, tmp_path):
    with pytest.raises(BadInputError, match=f"s.avsc.*{cause}"):
        from_file(kind, tmp_path)


def test_a_record_may_be_used_twice_and_items_may_be_null(tmp_path):
    mapped = from_file(record("A", record("B", "int", "null"), array("B"), array(["null"])), tmp_path)
    assert mapped.read(Sent(framed(1, avro(row()) + b"\0\0\0")))[0][:2] == ("acme", "D-1")


def test_a_deep_value_under_a_registrys_recursive_schema_is_a_dead_letter():
    with schema_registry() as server:
        server.answers["schemas/ids/2"] = {"schema": json.dumps(coding(record("Link", ["null", "Link"])))}
        mapped = reader('encoding = "avro"', registry=Registry(server.url))
        for _ in range(2):
            with pytest.raises(BadRecordError, match="contains itself"):
                mapped.read(Sent(framed(2, avro(row()) + b"\2" * 50_000 + b"\0")))
        assert server.asked.count("schemas/ids/2") == 1


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        (logical("long", "timestamp-millis"), avro(2**62, "long")),
        (logical("long", "local-timestamp-micros"), avro(-(2**62), "long")),
        (logical("int", "date"), avro(2**31 - 1, "int")),
        (logical("int", "time-millis"), avro(-1 - 2**30, "int")),
        (logical("string", "uuid"), avro("", "string")),
        (["null", logical("string", "uuid")], b"\2" + avro("n/a", "string")),
        (logical("bytes", "decimal"), avro(b"\1", "bytes")),
        (logical("bytes", "decimal", precision=2, scale=5), avro(b"\1", "bytes")),
        (logical("bytes", "decimal", precision=2), avro(b"\x7f\xff", "bytes")),
        (logical("bytes", "decimal", precision=10**9), avro(b"\x7f" * 400_000, "bytes")),
        (logical("fixed", "decimal", name="F", size=1, precision=1), b"\x7f"),
        (logical("fixed", "duration", name="F", size=1), b"\1"),
        ("string", avro(b"caf\xe9", "bytes")),
        (array("string"), avro([b"a", b"\xff"], array("bytes"))),
        ({"type": "enum", "name": "E", "symbols": ["Yes"]}, avro(5, "int")),
        ({"type": "enum", "name": "E", "symbols": ["Yes"]}, avro(-1, "int")),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else json.dumps(value),
)
def test_a_value_that_cannot_be_converted_costs_its_record_only_if_it_is_used(kind, data, tmp_path):
    sent = Sent(framed(1, avro(row()) + data))
    assert from_file(kind, tmp_path).read(sent) == [("acme", "D-1", RELEVANT, None, None)]
    lenient = 'decision-field = "more"\nother-codes = "skip"\nif-blank = "skip"\nif-absent = "skip"'
    fields = [f'{name}-field = "more"' for name in ("document", "time", "revision")]
    for use in 'sample = { more = "x" }', lenient, *fields:
        with pytest.raises(BadRecordError, match="more"):
            from_file(kind, tmp_path, use).read(sent)


@pytest.mark.parametrize(
    ("kind", "more", "data"),
    [
        ("string", {"default": None}, b"\0"),
        (["null", "int"], {"default": "none"}, b"\0"),
        (logical("double", "unheard-of"), {"default": 0, "aliases": "old"}, bytes(8)),
        ({"type": "enum", "name": "E", "symbols": ["Tech Issue"], "default": "Other"}, {}, b"\0"),
        ({"type": "map", "values": "null"}, {}, b"\2\2\xff\0"),
    ],
)
def test_a_flaw_that_leaves_the_bytes_clear_rejects_nothing(kind, more, data, tmp_path):
    assert from_file(kind, tmp_path, **more).read(Sent(framed(1, avro(row()) + data)))[0][:2] == ("acme", "D-1")


@pytest.mark.parametrize("settings", [{}, IN_HEADER])
def test_logical_types_as_confluents_serializer_writes_them(settings):
    document, at = uuid.uuid4(), datetime.fromtimestamp(MILLIS / 1000, UTC)
    kinds = (
        logical("string", "uuid"),
        logical("long", "timestamp-micros"),
        logical("bytes", "decimal", precision=9, scale=2),
    )
    value = row(more={"f0": document, "f1": at, "f2": Decimal("-12.00")})
    paths = 'document-field = "more.f0"\ntime-field = "more.f1"\nrevision-field = "more.f2"'
    with schema_registry() as server:
        sent = written(server.url, value, coding(record("a.More", *kinds)), settings=settings)
        decisions = reader(f'encoding = "avro"\n{paths}', registry=Registry(server.url)).read(sent)
    assert decisions == [("acme", str(document), RELEVANT, MILLIS * 1000, -12)]


def test_a_union_of_references_tells_its_types_apart():
    names = ["acme.Viewed", "acme.Coded", "acme.SampleCoded"]
    settings = 'encoding = "avro"\nskip = { "@type" = "acme.Viewed" }\nsample = { "@type" = "*.SampleCoded" }'
    with schema_registry() as server, client(server.url) as registry:
        for name in names:
            registry.register_schema(name, Schema(json.dumps(CODING_SCHEMA | {"name": name})))
        references = [SchemaReference(name, name, 1) for name in names]
        records = [written(server.url, (name, row()), names, references=references) for name in names]
        mapped = reader(settings, registry=Registry(server.url))
        codes = [[decision[2] for decision in mapped.read(sent)] for sent in records]
    assert codes == [[], [RELEVANT], [RELEVANT + SAMPLE_CODING]]
