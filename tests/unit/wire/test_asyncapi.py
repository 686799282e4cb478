import json
import shutil
import subprocess
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from stopcert.client.topics import Topics
from stopcert.wire.certifications import ADAPTER
from tests.programs import program

ROOT = Path(__file__).parents[3]
PARSER = ROOT / "tests" / "asyncapi"


def parse(document):
    # One of the parser's dependencies installs this command, which shows that `npm ci` has been run in its folder.
    program(str(PARSER / "node_modules" / ".bin" / "js-yaml"))
    done = subprocess.run([program("node"), PARSER / "parse.mjs", document], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def parsed():
    return parse(ROOT / "schemas" / "asyncapi.json")


def test_the_official_parser_accepts_the_document(parsed):
    assert (parsed["version"], parsed["problems"]) == ("3.0.0", [])


def test_it_holds_every_public_topic_and_event_and_the_examples_fit(parsed):
    topics, operations = Topics(), {operation["topic"]: operation for operation in parsed["operations"]}
    assert {topic: operation["action"] for topic, operation in operations.items()} == {
        topics.reviewed_documents: "receive",
        topics.gold_samples: "receive",
        topics.certifications: "send",
        topics.dead_letters: "send",
    }
    types = {message["name"] for message in operations[topics.certifications]["messages"].values()}
    assert types == set(ADAPTER.json_schema()["discriminator"]["mapping"])
    messages = {name: each for operation in parsed["operations"] for name, each in operation["messages"].items()}
    examples = {path.stem: json.loads(path.read_text()) for path in (ROOT / "schemas" / "examples").iterdir()}
    for name in examples.keys() - {"standing"}:
        payload = Draft7Validator(messages[name]["payload"])
        payload.validate(examples[name])
        assert not payload.is_valid({})


def test_the_parser_would_notice_a_broken_payload(tmp_path):
    shutil.copytree(ROOT / "schemas", tmp_path, dirs_exist_ok=True)
    (tmp_path / "stop-certified.v1.schema.json").write_text('{"type": "certificate"}')
    assert parse(tmp_path / "asyncapi.json")["problems"]
