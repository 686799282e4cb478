"""Today's schemas against those of each release. To release, copy schemas/*.schema.json into tests/golden/."""

import json
from functools import reduce
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from schemas.generate import generate
from tests.compatibility import breaks

GOLDEN = Path(__file__).parents[2] / "golden"
INPUTS = ("reviewed-document", "gold-sample", "close-matter")
RELEASED = {f"{path.parent.name}/{path.name}": path for path in sorted(GOLDEN.glob("schemas-*/*.schema.json"))}
GONE = object()


@pytest.fixture(scope="module")
def today():
    return {name: json.loads(text) for name, text in generate().items()}


@pytest.mark.parametrize("path", RELEASED.values(), ids=RELEASED)
def test_a_released_schema_has_only_changed_compatibly(path, today):
    name, released = path.name.removesuffix(".schema.json"), json.loads(path.read_text())
    assert breaks(released, today[path.name], is_input=name in INPUTS) == []
    if name not in INPUTS:
        Draft202012Validator(released).validate(today[f"examples/{name}.json"])


DATA = "$defs/CertifiedData"


@pytest.mark.parametrize(
    ("name", "place", "value", "found"),
    [
        ("stop-certified.v1", f"{DATA}/properties/stop_rank", GONE, ["/data/stop_rank: removed"]),
        ("stop-certified.v1", f"{DATA}/properties/found/type", "string", ["/data/found: type"]),
        ("stop-certified.v1", f"{DATA}/properties/found/type", "number", ["/data/found: type"]),
        ("stop-certified.v1", f"{DATA}/properties/found/type", ["integer", "null"], ["/data/found: type"]),
        ("stop-certified.v1", f"{DATA}/properties/state/enum", ["certified", "paused"], ["/data/state: enum"]),
        ("stop-certified.v1", "$defs/RecallBounds/required", ["lower", "upper"], ["/data/recall/plug_in: required"]),
        ("stop-certified.v1", "$defs/SupersededSample/properties/reason", GONE, ["/data/superseded[]/reason: removed"]),
        ("stop-certified.v1", "properties/type/const", "stopcert.certified.v1", ["/type: enum"]),
        ("stop-certified.v1", "properties/time/format", "date", ["/time: format"]),
        ("stop-certified.v1", f"{DATA}/properties/signature", {"type": "string"}, []),
        ("stop-certified.v1", f"{DATA}/properties/stop_rank", {"type": "integer"}, []),
        ("stop-certified.v1", "description", "Other words.", []),
        ("reviewed-document", "required", ["matter_id", "reviewed_at"], ["/reviewed_at: required"]),
        ("reviewed-document", "properties/decision/enum", ["relevant", "not_relevant"], ["/decision: enum"]),
        ("reviewed-document", "properties/document_id/type", "string", ["/document_id: type"]),
        ("reviewed-document", "properties/purpose", GONE, ["/purpose: removed"]),
        ("reviewed-document", "additionalProperties", False, [": additionalProperties"]),
        ("reviewed-document", "properties/purpose/enum", ["review", "sample", "audit"], []),
        ("gold-sample", "properties/target/default", 0.9, ["/target: default"]),
        ("gold-sample", "properties/target/exclusiveMinimum", 0.5, ["/target: exclusiveMinimum"]),
        ("gold-sample", "properties/positive_ids/maxItems", 1000, ["/positive_ids: maxItems"]),
        ("gold-sample", "properties/positive_ids/maxItems", GONE, []),
        ("gold-sample", "properties/note", {"type": "string"}, []),
    ],
)
def test_the_check_tells_a_break_from_a_safe_change(name, place, value, found):
    text = (GOLDEN / "schemas-0.1.0" / f"{name}.schema.json").read_text()
    changed = json.loads(text)
    *parents, key = place.split("/")
    node = reduce(dict.__getitem__, parents, changed)
    if value is GONE:
        del node[key]
    else:
        node[key] = value
    assert breaks(json.loads(text), changed, is_input=name in INPUTS) == found
