import ssl

import pytest

from stopcert.client.registry import Registry
from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.wire.records import BadRecordError
from tests.certificates import Authority
from tests.platforms import Sent, avro, framed, reader, row, schema_registry

AVRO = 'encoding = "avro"\nsample = { batch = "gold" }'
RECORD = Sent(framed(1, avro(row())))


@pytest.mark.parametrize(
    "outage",
    [(503, {}), (401, {}), (404, b"<html>"), (404, {"error_code": 404}), (200, b"<html>"), (200, []), (302, {})],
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
        assert registry.schema(1)
        assert "pass:word" not in repr(registry)
        with pytest.raises(UnavailableError, match="check the user name and password"):
            Registry(server.url, "ann", "wrong", authority.file).check()
        with pytest.raises(UnavailableError, match="certificate verify failed"):
            Registry(server.url, "ann", "pass:word").check()


@pytest.mark.parametrize(
    "url", ["127.0.0.1:8081", "ftp://127.0.0.1", "http://ann:secret@127.0.0.1", "http://[", "http://"]
)
def test_a_bad_address_is_refused_and_not_repeated(url):
    with pytest.raises(BadInputError) as caught:
        Registry(url)
    assert "secret" not in str(caught.value)
