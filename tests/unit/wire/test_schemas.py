import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from schemas.generate import generate

SCHEMAS = Path(__file__).parents[3] / "schemas"
NAMES = [
    "reviewed-document",
    "gold-sample",
    "standing",
    "close-matter",
    "population-list",
    "request-audit",
    *(f"audit-{kind}.v1" for kind in ("drawn", "amended", "refused")),
    *(f"sample-{kind}.v1" for kind in ("registered", "refused")),
    *(f"stop-{kind}.v1" for kind in ("certified", "advised", "withdrawn")),
]


def test_the_schemas_folder_has_not_drifted():
    committed = {path.relative_to(SCHEMAS).as_posix(): path.read_text() for path in SCHEMAS.rglob("*.json")}
    assert committed == generate(), "run `make schemas`"


@pytest.mark.parametrize("name", NAMES)
def test_each_example_fits_its_schema_and_needs_its_fields(name):
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    Draft202012Validator(schema).validate(json.loads((SCHEMAS / "examples" / f"{name}.json").read_text()))
    assert not Draft202012Validator(schema).is_valid({})
