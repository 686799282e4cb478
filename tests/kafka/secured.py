"""One broker with a listener for each way to connect, and an authorizer that denies whatever no ACL allows."""

import os
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.server import HTTPServer
from pathlib import Path

import pytest
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from stopcert import Connection
from stopcert.client.topics import ACCOUNTS
from stopcert.local.broker import run_broker
from tests.certificates import Authority
from tests.issuer import issuer
from tests.ports import lasting_port

PASSWORD = "hunter2-é$"
KEY_PASSWORD = "hunter2-key"

_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_SSL", "CLEAR": "SASL_PLAINTEXT", "OAUTH": "SASL_SSL"}
_MODULES = {
    "plain": "plain.PlainLoginModule required " + " ".join(f'user_{name}="{PASSWORD}"' for name in ACCOUNTS),
    "scram-sha-256": "scram.ScramLoginModule required",
    "scram-sha-512": "scram.ScramLoginModule required",
}


@dataclass
class Secured:
    folder: Path
    authority: Authority
    # By listener. On PLAINTEXT and TLS a client is anonymous, and is the administrator.
    addresses: dict[str, str]
    admin: KafkaAdminClient
    issuer: HTTPServer

    def settings(self, listener, account=None, mechanism="SCRAM-SHA-512"):
        """Connection's keyword arguments."""
        settings = {"security_protocol": _PROTOCOLS[listener]}
        if listener != "CLEAR":
            settings["ssl_ca_file"] = self.authority.file
        if listener == "MUTUAL":
            files = self.folder / f"{account}.crt", self.folder / f"{account}.key"
            settings |= {"ssl_cert_file": files[0], "ssl_key_file": files[1], "ssl_key_password": KEY_PASSWORD}
        elif listener != "TLS":
            settings |= {"sasl_mechanism": mechanism, "sasl_username": account, "sasl_password": PASSWORD}
        if listener == "OAUTH":
            settings |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_url": f"{self.issuer.url}/token"}
            settings |= {"sasl_oauth_scope": "kafka", "sasl_oauth_ca_file": self.authority.file}
        return settings

    def connection(self, listener, *who, **changes):
        return Connection(self.addresses[listener], **self.settings(listener, *who) | changes)

    def variables(self, listener, *who):
        settings = {"bootstrap": self.addresses[listener], **self.settings(listener, *who)}
        return os.environ | {f"STOPCERT_{name.upper()}": str(value) for name, value in settings.items()}

    def allow(self, rights):
        """Takes them as `stopcert topics --json` lists them."""
        acls = [
            ACL(
                f"User:{right['account']}",
                "*",
                ACLOperation[right["operation"].replace("Configs", "_Configs").upper()],
                ACLPermissionType.ALLOW,
                ResourcePattern(ResourceType[right["kind"].upper()], right["name"]),
            )
            for right in rights
        ]
        assert not self.admin.create_acls(acls)["failed"]


@contextmanager
def secured_broker(folder):
    authority = Authority(folder)
    (folder / "broker.pem").write_bytes(b"".join(file.read_bytes() for file in authority.issue("broker")))
    for account in ACCOUNTS:
        authority.issue(account, KEY_PASSWORD)
    addresses = {name: f"127.0.0.1:{lasting_port()}" for name in _PROTOCOLS}
    listeners = "PLAINTEXT://127.0.0.1:{port}," + ",".join(f"{name}://{at}" for name, at in addresses.items())
    protocols = ",".join(map(":".join, _PROTOCOLS.items()))
    properties = f"""
listeners={listeners},CONTROLLER://127.0.0.1:{{controller_port}}
advertised.listeners={listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,{protocols}
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
ssl.keystore.type=PEM
ssl.keystore.location=broker.pem
ssl.truststore.type=PEM
ssl.truststore.location=authority.crt
ssl.principal.mapping.rules=RULE:^CN=(.*)$/$1/
listener.name.mutual.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
listener.name.oauth.sasl.enabled.mechanisms=OAUTHBEARER
"""
    keys, package = folder / "jwks.json", "org.apache.kafka.common.security.oauthbearer"
    for name, value in {
        "sasl.jaas.config": f"{package}.OAuthBearerLoginModule required;",
        "sasl.server.callback.handler.class": f"{package}.OAuthBearerValidatorCallbackHandler",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.issuer": "local",
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.clock.skew.seconds": 0,
        # With this, the broker ends a connection once its token has expired.
        "connections.max.reauth.ms": 3_600_000,
    }.items():
        properties += f"listener.name.oauth.oauthbearer.{name}={value}\n"
    for listener in ("sasl", "clear"):
        for name, module in _MODULES.items():
            properties += (
                f"listener.name.{listener}.{name}.sasl.jaas.config=org.apache.kafka.common.security.{module};\n"
            )
    # Java reads the file as Latin-1.
    properties = properties.replace("é", r"\u00e9")
    with ExitStack() as stack:
        tokens = stack.enter_context(issuer(PASSWORD, authority.issue("issuer")))
        keys.write_text(tokens.jwks)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("no_proxy", "*")
        allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"
        patch.setenv("JAVA_TOOL_OPTIONS", allowed, prepend=" ")
        broker = stack.enter_context(run_broker(0, folder, grace=0, properties=properties))
        admin = stack.enter_context(closing(KafkaAdminClient(bootstrap_servers=broker.bootstrap)))
        for mechanism in ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512:
            admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion(name, mechanism, PASSWORD) for name in ACCOUNTS]
            )
        yield Secured(folder, authority, addresses | {"PLAINTEXT": broker.bootstrap}, admin, tokens)
