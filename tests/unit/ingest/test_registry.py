import base64
import json
import os
import ssl
import subprocess
import sys
import uuid

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.confluent.meta_pb2 import field_meta
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from stopcert.core.entries import NOT_RELEVANT, RELEVANT
from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.ingest.encodings.registry import Registry
from stopcert.wire.records import BadRecordError
from tests.certificates import Authority
from tests.platforms import CODING_SCHEMA, Sent, avro, framed, reader, row, schema_registry
from tests.serializers import CODING_FIELDS, IN_HEADER, client, written

AVRO = 'encoding = "avro"\nsample = { batch = "gold" }'
RECORD = Sent(framed(1, avro(row())))


@pytest.mark.parametrize(
    "outage",
    [
        (503, {}),
        (401, {}),
        (404, b"<html>"),
        (404, {"error_code": 404}),
        (200, b"<html>"),
        (200, []),
        (200, {}),
        (302, {}),
    ],
)
def test_a_registry_that_fails_makes_no_dead_letter(outage):
    with schema_registry() as server:
        mapped, server.outage = reader(AVRO, registry=Registry(server.url)), outage
        with pytest.raises(UnavailableError, match=server.url):
            mapped.read(RECORD)
        assert (mapped.matters(RECORD), mapped.is_secret(RECORD)) == ([], True)
        server.outage = None
        assert mapped.read(RECORD)
        assert set(server.asked) == {"schemas/ids/1"}


def test_a_schema_that_is_unknown_or_not_avro_is_a_dead_letter_and_is_asked_for_once():
    with schema_registry() as server:
        server.answers["schemas/ids/3"] = {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'}
        mapped = reader(AVRO, registry=Registry(server.url))
        for number in (2, 2, 3, 3):
            with pytest.raises(BadRecordError) as caught:
                mapped.read(Sent(framed(number, b"")))
            assert caught.value.reason == "unknown_schema"
        assert server.asked == ["schemas/ids/2", "schemas/ids/3"]


def test_a_registry_behind_tls_and_a_password(tmp_path):
    authority, context = Authority(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("registry"))
    with schema_registry("ann:pass:word", context) as server:
        registry = Registry(server.url, "ann", "pass:word", authority.file)
        assert reader(AVRO, registry=registry).read(RECORD)
        assert "pass:word" not in repr(registry)
        with pytest.raises(UnavailableError, match="check the user name and password"):
            Registry(server.url, "ann", "wrong", authority.file).check()
        with pytest.raises(UnavailableError, match="certificate verify failed"):
            Registry(server.url, "ann", "pass:word").check()


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1:8081", "ftp://127.0.0.1", "http://ann:secret@127.0.0.1", "http://[", "http://", "http://127.0.0.1/,x"],
)
def test_a_bad_address_is_refused_and_not_repeated(url):
    with pytest.raises(BadInputError) as caught:
        Registry(url)
    assert "secret" not in str(caught.value)


def test_a_bad_authority_file_is_refused(tmp_path):
    with pytest.raises(BadInputError, match=r"Cannot read .*ca\.pem"):
        Registry("https://127.0.0.1", ca_file=tmp_path / "ca.pem")
    (tmp_path / "ca.pem").write_text("text")
    with pytest.raises(BadInputError, match="holds no PEM certificate"):
        Registry("https://127.0.0.1", ca_file=tmp_path / "ca.pem")


def test_the_environments_proxy_is_not_used(monkeypatch):
    with schema_registry("ann:word") as server, schema_registry() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "other.invalid")
        before = dict(os.environ)
        Registry(server.url, "ann", "word").check()
        assert (server.asked, proxy.asked, os.environ) == (["schemas/types"], [], before)


def test_a_frame_that_a_registry_has_no_route_for_does_not_pass_for_an_outage():
    guid, no_route = uuid.uuid4(), (404, {"error_code": 404})
    with schema_registry() as server:
        server.answers |= {f"schemas/guids/{guid}": no_route, f"schemas/ids/{2**31}": no_route}
        for value in b"\1" + guid.bytes, framed(2**31, b""):
            with pytest.raises(BadRecordError, match="does not have the schema"):
                reader(AVRO, registry=Registry(server.url)).read(Sent(value))
        server.outage = no_route
        with pytest.raises(UnavailableError):
            reader(AVRO, registry=Registry(server.url)).read(Sent(b"\1" + guid.bytes))


def in_context(url, symbols, topic, settings):
    """Writes the code "Yes" under a schema that refers to its context's own enum."""
    with client(url) as registry:
        registry.register_schema("codes", Schema(json.dumps({"type": "enum", "name": "Code", "symbols": symbols})))
    schema = CODING_SCHEMA | {"fields": [*CODING_SCHEMA["fields"][:2], {"name": "code", "type": "Code"}]}
    references = [SchemaReference("Code", "codes", 1)]
    return written(url, row(), schema, references=references, topic=topic, settings=settings)


@pytest.mark.parametrize("settings", [{}, IN_HEADER])
def test_the_topics_subject_finds_the_context_of_a_schema_and_of_its_references(settings):
    with schema_registry() as server:
        ours = in_context(server.url, ["Yes", "No"], "ours", settings)
        theirs = in_context(f"{server.url}/contexts/.linked", ["No", "Yes"], "theirs", settings)
        assert ours.value[:-1] == theirs.value[:-1]
        registry = Registry(server.url)
        for topic, record in ("ours", ours), ("theirs", theirs):
            assert reader(f'{AVRO}\ntopic = "{topic}"', registry=registry).read(record)[0][2] == RELEVANT


def test_an_address_names_a_context_whatever_the_subjects_are():
    with schema_registry() as server:
        in_context(server.url, ["Yes", "No"], "in", {})
        linked = f"{server.url}/contexts/.linked"
        record = in_context(linked, ["No", "Yes"], "in", {"subject.name.strategy.type": "RECORD"})
        codes = [reader(AVRO, registry=Registry(url)).read(record)[0][2] for url in (linked, server.url)]
    assert codes == [RELEVANT, NOT_RELEVANT]


def test_references_in_a_circle_are_a_dead_letter():
    answer = {"schema": '"string"', "references": [{"name": "a", "subject": "a", "version": 1}]}
    with schema_registry() as server:
        server.answers |= {"schemas/ids/2": answer, "subjects/a/versions/1": answer}
        with pytest.raises(BadRecordError, match="circle"):
            reader(AVRO, registry=Registry(server.url)).read(Sent(framed(2, b"")))


def tagged_avro(tags):
    more = {"name": "batch", "type": "string", "confluent:tags": tags}
    schema = CODING_SCHEMA | {"fields": [*CODING_SCHEMA["fields"], more]}
    return "avro", json.dumps(schema), avro(row(batch="Zm9v"), schema)


def tagged_protobuf(tags):
    file = text_format.Parse(f'message_type {{ name: "Coding" {CODING_FIELDS} }}', FileDescriptorProto())
    file.message_type[0].field.add(name="batch", number=4, type="TYPE_STRING").options.Extensions[field_meta].tags[
        :
    ] = tags
    file.dependency.append("confluent/meta.proto")
    body = b"\0\x0a\x04acme\x12\x03D-1\x1a\x03Yes\x22\x04Zm9v"
    return "protobuf", base64.b64encode(file.SerializeToString()).decode(), body


@pytest.mark.parametrize("tagged", [tagged_avro, tagged_protobuf])
@pytest.mark.parametrize(("inline", "by_path"), [(["PII"], {}), ([], {"**.batch": ["PII"]})])
def test_no_rule_is_run_and_ciphertext_does_not_pass_for_no_mark(tagged, inline, by_path):
    encoding, text, body = tagged(inline)
    with schema_registry() as server, schema_registry() as key_service:
        params = {"encrypt.kms.type": "hcvault", "encrypt.kms.key.id": key_service.url}
        rules = [
            {
                "name": "hide",
                "kind": "TRANSFORM",
                "mode": "WRITEREAD",
                "type": "ENCRYPT",
                "tags": ["PII"],
                "params": params,
            },
            {"name": "refuse", "kind": "CONDITION", "mode": "READ", "type": "CEL", "expr": "false"},
        ]
        answer = {"schemaType": encoding.upper(), "schema": text, "metadata": {"tags": by_path}}
        server.answers["schemas/ids/2"] = answer | {"ruleSet": {"domainRules": rules}}
        server.answers["schemas/ids/3"] = answer | {
            "ruleSet": {"encodingRules": [rules[0] | {"type": "ENCRYPT_PAYLOAD"}]}
        }
        settings, registry = f'encoding = "{encoding}"\n', Registry(server.url)
        assert reader(settings, registry=registry).read(Sent(framed(2, body)))[0][:3] == ("acme", "D-1", RELEVANT)
        with pytest.raises(BadRecordError, match="batch"):
            reader(settings + 'sample = { batch = "gold" }', registry=registry).read(Sent(framed(2, body)))
        with pytest.raises(BadRecordError, match="whole records"):
            reader(settings, registry=registry).read(Sent(framed(3, body)))
        assert key_service.asked == []


@pytest.mark.parametrize("settings", [{}, IN_HEADER])
def test_json_from_confluents_serializer_is_read_without_the_registry(settings):
    with schema_registry() as server:
        record = written(server.url, row(), {"title": "Coding", "type": "object"}, "JSON", settings=settings)
    assert reader().read(record) == [("acme", "D-1", RELEVANT, None, None)]


def test_an_unknown_encoding_is_told_the_choices():
    with pytest.raises(BadInputError, match="encoding must be 'json', 'avro' or 'protobuf'"):
        reader('encoding = "xml"')


def test_a_json_input_loads_no_library_of_schemas():
    script = """
import pathlib, sys
from stopcert.cli.options.input_flags import Topics, build_readers
table = {"topic": "in", "matter": "acme", "document-field": "doc", "decision-field": "code"}
build_readers([table], pathlib.Path("stopcert.toml"), Topics(), None)
print({"confluent_kafka.schema_registry", "fastavro", "google.protobuf"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
