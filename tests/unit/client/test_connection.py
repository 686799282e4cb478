import socket
import threading

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from stopcert import BadInputError, Connection, UnavailableError
from stopcert.client.connection import client_settings, connect
from tests.certificates import Authority

ADDRESS = "127.0.0.1:9093"
IMPATIENT = {"bootstrap_timeout_ms": 50}
SASL = {"sasl_mechanism": "plain", "sasl_username": "ann", "sasl_password": "hunter2"}
OAUTH = SASL | {"sasl_mechanism": "oauthbearer", "sasl_oauth_token_url": "https://127.0.0.1:1/token"}


def test_a_password_travels_in_the_clear_only_when_that_is_asked_for(tmp_path):
    assert client_settings(ADDRESS)["security_protocol"] == "PLAINTEXT"
    assert Connection(ADDRESS, ssl_ca_file=Authority(tmp_path).file).security_protocol == "SSL"
    assert Connection(ADDRESS, **SASL).security_protocol == "SASL_SSL"
    assert Connection(ADDRESS, security_protocol="sasl_plaintext", **SASL).tls is None


def test_no_text_of_a_connection_holds_its_password():
    connection = Connection(ADDRESS, ssl_key_password="hunter2", **SASL)
    assert f"{connection}" == ADDRESS
    assert "hunter2" not in f"{connection!r} {client_settings(connection)}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"security_protocol": "TLS"}, "must be one of"),
        ({"security_protocol": "PLAINTEXT", "ssl_ca_file": "ca.pem"}, "does not use TLS"),
        ({"security_protocol": "SSL", **SASL}, "does not use SASL"),
        (SASL | {"sasl_mechanism": "GSSAPI"}, "needs --sasl-mechanism"),
        (SASL | {"sasl_username": None}, "needs --sasl-username"),
        (SASL | {"sasl_password": None}, "STOPCERT_SASL_PASSWORD"),
        (SASL | {"sasl_oauth_scope": "kafka"}, "need --sasl-mechanism OAUTHBEARER"),
        (OAUTH | {"sasl_oauth_token_url": None}, "--sasl-oauth-token-url must be a whole address"),
        (OAUTH | {"sasl_oauth_ca_file": "ann.key"}, "holds no PEM certificate"),
        (OAUTH | {"sasl_oauth_extensions": {"pool": "a\x01auth=b"}}, "is NAME=VALUE"),
        (OAUTH | {"sasl_aws_region": "eu-west-1"}, "needs --sasl-mechanism AWS_MSK_IAM"),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, "needs --sasl-aws-region"),
        (SASL | {"sasl_mechanism": "AWS_MSK_IAM"}, "Give no SASL user name"),
        ({"ssl_ca_file": "absent.pem"}, "Cannot read absent.pem"),
        ({"ssl_ca_file": "ann.key"}, "holds no PEM certificate"),
        ({"ssl_key_file": "ann.key"}, "needs its certificate"),
        ({"ssl_cert_file": "ann.crt"}, "its PEM key"),
        ({"ssl_cert_file": "bob.crt", "ssl_key_file": "ann.key"}, "does not belong"),
        ({"ssl_cert_file": "bob.crt", "ssl_key_file": "bob.key"}, "password is missing"),
        ({"ssl_cert_file": "bob.crt", "ssl_key_file": "bob.key", "ssl_key_password": "x"}, "password is wrong"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_connecting(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    authority = Authority(tmp_path)
    authority.issue("ann")
    authority.issue("bob", "hunter2")
    with pytest.raises(BadInputError, match=message):
        Connection(ADDRESS, **settings)


def test_a_failed_connection_leaves_no_thread_behind(monkeypatch):
    """A worker tries again for as long as Kafka is away."""
    monkeypatch.setattr("stopcert.client.connection.client_settings", lambda to: client_settings(to) | IMPATIENT)
    before = set(threading.enumerate())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for kind in KafkaAdminClient, KafkaConsumer, KafkaProducer:
            with pytest.raises(UnavailableError, match="Check the address"):
                connect(kind, f"127.0.0.1:{deaf.getsockname()[1]}")
    assert set(threading.enumerate()) <= before
