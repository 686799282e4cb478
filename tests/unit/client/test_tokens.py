"""Tokens for the three Kafka clients, with no broker. tests/kafka/test_security.py signs in with them."""

import asyncio
import base64
import hashlib
import hmac
import pickle
import time
from functools import reduce
from types import SimpleNamespace
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest

from stopcert import Connection, UnavailableError
from stopcert.cli.options import flags
from stopcert.client.connection import client_settings, librdkafka_settings, shared_settings
from tests.endpoints import endpoint, status
from tests.issuer import MSK, issuer, made_up_aws_account


def from_each_client(connection):
    """librdkafka's settings are pickled, as for the fetcher."""
    plain, asynchronous = client_settings(connection), shared_settings(connection)
    native = pickle.loads(pickle.dumps(librdkafka_settings(connection, "group")))
    assert {plain["sasl_mechanism"], asynchronous["sasl_mechanism"], native["sasl.mechanism"]} == {"OAUTHBEARER"}
    providers = plain["sasl_oauth_token_provider"], asynchronous["sasl_oauth_token_provider"]
    token, _, _, extensions = native["oauth_cb"](None)
    assert [each.extensions() for each in providers] == [extensions] * 2
    return {providers[0].token(), asyncio.run(providers[1].token()), token}, extensions


@pytest.fixture
def signed_in(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("STOPCERT_SASL_PASSWORD", "hunter2:é +")

    def by_flags(server):
        flags.add_kafka(parser := flags.Parser())
        oauth = f"--sasl-oauth-token-url={server.url} --sasl-oauth-scope=kafka --sasl-oauth-extension=pool=a=b"
        return flags.cluster(parser.parse_args(f"--sasl-mechanism=OAUTHBEARER --sasl-username=ann {oauth}".split()))

    return by_flags


def test_the_clients_share_a_token_which_is_renewed_at_half_its_life_and_outlasts_an_outage(signed_in, monkeypatch):
    def minutes_later(minutes):
        for module in "tokens", "tokens.issuers":
            clock = SimpleNamespace(time=lambda: time.time() + 60 * minutes)
            monkeypatch.setattr(f"stopcert.client.{module}.time", clock)

    with issuer("hunter2:é +") as server:
        connection = signed_in(server)
        first, extensions = from_each_client(connection)
        assert (len(first), extensions) == (1, {"pool": "a=b"})
        fetchers = pickle.loads(pickle.dumps(connection.tokens))
        minutes_later(29)
        assert (from_each_client(connection)[0], len(server.posts)) == (first, 1)

        minutes_later(31)
        server.seconds = 3000
        second, _ = from_each_client(connection)
        assert (len(second - first), len(server.posts)) == (1, 2)
        assert fetchers.current().value not in first

        server.answer = lambda _: status(503)
        minutes_later(80)
        assert from_each_client(connection)[0] == second
        minutes_later(82)
        with pytest.raises(UnavailableError, match="status 503"):
            connection.tokens.current()


def test_an_answer_that_is_no_token_is_refused_and_not_repeated(signed_in):
    with endpoint(lambda _: (200, {}, b'{"access_token": "abc", "expires_in": "3599"}')) as server:
        assert signed_in(server).tokens.current().expires_at == pytest.approx(time.time() + 3599, abs=60)
        for body in b"<html>hunter2\xff", b'{"access_token": "hunter2\\u0001"}', b'{"error": "hunter2"}':
            server.answer = lambda _, body=body: (200, {}, body)
            with pytest.raises(UnavailableError, match=r"no token to the client 'ann' \(status 200\)"):
                signed_in(server).tokens.current()


@pytest.mark.parametrize("service", ["kafka", "kafka-serverless"])
def test_msk_gets_a_request_to_connect_signed_for_the_brokers_region(service, monkeypatch, tmp_path):
    """Nothing connects to this address. The signature is checked as AWS's guide to Signature Version 4 defines it."""
    made_up_aws_account(monkeypatch, tmp_path)
    connection = Connection(f"b-1.made-up.c2.{service}.us-east-2.amazonaws.com:9098", sasl_mechanism="aws_msk_iam")
    [token], _ = from_each_client(connection)
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
    key_id, _, scope = query["X-Amz-Credential"].partition("/")
    assert (connection.security_protocol, key_id, query["Action"]) == ("SASL_SSL", "MADEUP", "kafka-cluster:Connect")
    assert scope.endswith("/us-east-2/kafka-cluster/aws4_request")

    def digest(text):
        return hashlib.sha256(text.encode()).hexdigest()

    request = f"GET\n/\n{urlencode(sorted(query.items()), quote_via=quote)}\nhost:{url.netloc}\n\nhost\n{digest('')}"
    parts = [*scope.split("/"), f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{digest(request)}"]
    assert reduce(lambda key, part: hmac.digest(key, part.encode(), "sha256"), parts, b"AWS4hunter2").hex() == signature
    assert connection.tokens.current().expires_at == pytest.approx(time.time() + 900, abs=60)


def test_msk_with_no_credentials_says_so(monkeypatch, tmp_path):
    made_up_aws_account(monkeypatch, tmp_path)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(UnavailableError, match="none were found"):
        Connection("127.0.0.1:1", **MSK).tokens.current()
