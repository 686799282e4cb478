import json

import pytest

from stopcert.client.registry import Registry
from stopcert.core.errors import BadInputError
from stopcert.wire.records import BadRecordError
from tests.platforms import CODING_SCHEMA, Sent, avro, framed, reader, row, schema_registry


def record(name, *kinds):
    return {"type": "record", "name": name, "fields": [{"name": f"f{n}", "type": k} for n, k in enumerate(kinds)]}


def array(items):
    return {"type": "array", "items": items}


def coding(kind):
    return CODING_SCHEMA | {"fields": [*CODING_SCHEMA["fields"], {"name": "more", "type": kind}]}


def from_file(kind, folder):
    (folder / "s.avsc").write_text(json.dumps(coding(kind)))
    return reader('encoding = "avro"\nschemas = { 1 = "s.avsc" }', folder=folder)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (["null", "Coding"], "contains itself"),
        (record("a.A", {"type": "map", "values": record("B", array("A"))}), "contains itself"),
        (array("null"), "take no bytes"),
        (["null", array(record("A", {"type": "null"}, record("B")))], "take no bytes"),
        (record("A", {"type": "fixed", "name": "F", "size": 0}, array("F")), "take no bytes"),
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
