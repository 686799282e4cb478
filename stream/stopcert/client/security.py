"""A cluster's address, with the TLS and SASL settings that reach it."""

import logging
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from stopcert.client.tokens import KafkaPythonTokens, Tokens
from stopcert.client.topics import SASL_MECHANISMS, SECURITY_PROTOCOLS
from stopcert.core.errors import BadInputError

File = str | os.PathLike[str]

# At debug level these log each request's bytes or signature, and so the sign-in.
# The program that uses us sets the level.
_WIRE_LOGS = ("kafka.net.connection", "kafka.protocol.parser", "botocore.auth")


@dataclass(frozen=True)
class Connection:
    """Goes wherever a "host:port" does. Its text is the address, and its repr holds no password.

    Unless `security_protocol` is given, SASL settings mean SASL_SSL, and TLS files alone mean SSL: a password
    travels unencrypted only when that is asked for by name.

    With OAUTHBEARER, the user name and the password are the client's id and secret.
    """

    bootstrap: str
    _: KW_ONLY
    security_protocol: str | None = None
    ssl_ca_file: File | None = None
    ssl_cert_file: File | None = None
    ssl_key_file: File | None = None
    ssl_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    sasl_oauth_token_url: str | None = field(default=None, repr=False)
    sasl_oauth_scope: str | None = None
    sasl_oauth_ca_file: File | None = None
    sasl_oauth_extensions: Mapping[str, str] = field(default_factory=dict, hash=False)
    sasl_aws_region: str | None = None

    def __post_init__(self) -> None:
        tls = self.ssl_ca_file or self.ssl_cert_file or self.ssl_key_file
        oauth = any(
            [self.sasl_oauth_token_url, self.sasl_oauth_scope, self.sasl_oauth_ca_file, self.sasl_oauth_extensions]
        )
        sasl = self.sasl_mechanism or self.sasl_username or self.sasl_password or oauth or self.sasl_aws_region
        protocol = (self.security_protocol or ("SASL_SSL" if sasl else "SSL" if tls else "PLAINTEXT")).upper()
        object.__setattr__(self, "security_protocol", protocol)
        object.__setattr__(self, "sasl_mechanism", self.sasl_mechanism and self.sasl_mechanism.upper())
        if protocol not in SECURITY_PROTOCOLS:
            raise BadInputError(f"The security protocol must be one of {', '.join(SECURITY_PROTOCOLS)}.")
        if tls and not self.uses_tls:
            raise BadInputError(f"TLS files are given, but {protocol} does not use TLS. Choose SSL or SASL_SSL.")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise BadInputError("The TLS key needs its certificate. Give --ssl-cert-file.")
        if sasl and not self.uses_sasl:
            raise BadInputError(f"SASL settings are given, but {protocol} does not use SASL. Choose SASL_SSL.")
        if self.uses_sasl:
            if self.sasl_mechanism not in SASL_MECHANISMS:
                raise BadInputError(f"{protocol} needs --sasl-mechanism: one of {', '.join(SASL_MECHANISMS)}.")
            if oauth and self.sasl_mechanism != "OAUTHBEARER":
                raise BadInputError("The --sasl-oauth settings need --sasl-mechanism OAUTHBEARER.")
            if self.sasl_aws_region and self.sasl_mechanism != "AWS_MSK_IAM":
                raise BadInputError("--sasl-aws-region needs --sasl-mechanism AWS_MSK_IAM.")
        if self.sasl_mechanism == "AWS_MSK_IAM":
            if self.sasl_username or self.sasl_password:
                raise BadInputError("AWS_MSK_IAM signs in with AWS's credentials. Give no SASL user name or password.")
        elif self.uses_sasl:
            if not self.sasl_username:
                raise BadInputError(f"{protocol} needs --sasl-username.")
            if not self.sasl_password:
                raise BadInputError(f"{protocol} needs a password, in STOPCERT_SASL_PASSWORD or --sasl-password-file.")
        # A bad file or address is reported now, not at the first attempt to connect.
        _ = self.tls, self.tokens

    def __str__(self) -> str:
        return self.bootstrap

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol in ("SSL", "SASL_SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol in ("SASL_PLAINTEXT", "SASL_SSL")

    @cached_property
    def tls(self) -> ssl.SSLContext | None:
        if not self.uses_tls:
            return None
        return tls_context(self.ssl_ca_file, self.ssl_cert_file, self.ssl_key_file, self.ssl_key_password)

    @cached_property
    def tokens(self) -> Tokens | None:
        """The bearer tokens of every client that is made from this connection, if it signs in with them."""
        if self.sasl_mechanism not in ("OAUTHBEARER", "AWS_MSK_IAM"):
            return None
        from stopcert.client.tokens.issuers import ClientCredentials, MskSigner

        if self.sasl_mechanism == "AWS_MSK_IAM":
            return Tokens(MskSigner.for_brokers(self.bootstrap, self.sasl_aws_region), {})
        for name, value in self.sasl_oauth_extensions.items():
            # By RFC 7628, section 3.1.
            if name == "auth" or not re.fullmatch("[A-Za-z]+", name) or not re.fullmatch("[ -~]+", value):
                raise BadInputError("A --sasl-oauth-extension is NAME=VALUE, such as logicalCluster=lkc-1a2b3c.")
        if ca_file := os.fspath(self.sasl_oauth_ca_file or ""):
            tls_context(ca_file)
        client = self.sasl_username or "", self.sasl_password or ""
        issuer = ClientCredentials(self.sasl_oauth_token_url or "", *client, self.sasl_oauth_scope, ca_file)
        return Tokens(issuer, self.sasl_oauth_extensions)

    def options(self) -> dict[str, Any]:
        """Gives the settings under kafka-python's names, which aiokafka shares."""
        if self.uses_sasl:
            for name in _WIRE_LOGS:
                logging.getLogger(name).addFilter(_above_debug)
        options: dict[str, Any] = {"security_protocol": self.security_protocol, "ssl_context": self.tls}
        if self.tokens:
            options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": KafkaPythonTokens(self.tokens)}
        else:
            options |= {
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": self.sasl_username,
                "sasl_plain_password": self.sasl_password and _Unprintable(self.sasl_password),
            }
        return {name: value for name, value in options.items() if value}

    def librdkafka_options(self) -> dict[str, Any]:
        """Gives the same settings under confluent-kafka's names."""
        # Its wheels bring their own OpenSSL, which would not look for the system's authorities where Python does.
        system = ssl.get_default_verify_paths()
        options = {
            "security.protocol": self.security_protocol,
            "ssl.ca.location": (self.ssl_ca_file or system.cafile or system.capath) if self.uses_tls else None,
            "ssl.certificate.location": self.ssl_cert_file,
            "ssl.key.location": self.ssl_key_file or self.ssl_cert_file,
            "ssl.key.password": self.ssl_key_password,
        }
        sign_in: dict[str, Any] = {}
        if self.tokens:
            # A client that is made with no token to be had would hang for 10 s, and then not say why.
            self.tokens.current()
            sign_in = {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": self.tokens.for_librdkafka}
        elif self.uses_sasl:
            sign_in = {
                "sasl.mechanism": self.sasl_mechanism,
                "sasl.username": self.sasl_username,
                "sasl.password": self.sasl_password,
            }
        return {name: os.fspath(value) for name, value in options.items() if value} | sign_in


def _above_debug(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG


class _Unprintable(str):
    """At debug level, kafka-python's admin client logs the repr of its settings."""

    def __repr__(self) -> str:
        return "'...'"


def tls_context(
    ca_file: File | None, cert_file: File | None = None, key_file: File | None = None, key_password: str | None = None
) -> ssl.SSLContext:
    """Always checks the server's certificate and name: against `ca_file`, or else the system's authorities."""
    for file in filter(None, (ca_file, cert_file, key_file)):
        try:
            open(file, "rb").close()
        except OSError as error:
            raise BadInputError(f"Cannot read {os.fspath(file)}: {error.strerror}.") from None
    # Not create_default_context: from Python 3.13 it refuses the certificates that keytool's usual recipe makes.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if ca_file:
        try:
            context.load_verify_locations(ca_file)
        except ssl.SSLError:
            raise BadInputError(f"{os.fspath(ca_file)} holds no PEM certificate. {_CONVERT}") from None
    else:
        context.load_default_certs()
    if cert_file:
        _load_identity(context, os.fspath(cert_file), os.fspath(key_file or cert_file), key_password)
    return context


_CONVERT = "Convert a JKS or PKCS #12 store to PEM first."


def _load_identity(context: ssl.SSLContext, cert_file: str, key_file: str, password: str | None) -> None:
    encrypted = False

    # Without this, OpenSSL would ask at the terminal.
    def unlock() -> str:
        nonlocal encrypted
        encrypted = True
        return password or ""

    try:
        context.load_cert_chain(cert_file, key_file, unlock)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED", "KEY_TYPE_MISMATCH"):
            problem = f"The key in {key_file} does not belong to the certificate in {cert_file}."
        elif encrypted:
            problem = (
                f"The key in {key_file} is encrypted, and its password is {'wrong' if password else 'missing'}. "
                "Give it in STOPCERT_SSL_KEY_PASSWORD or --ssl-key-password-file."
            )
        else:
            problem = f"{cert_file} must hold a PEM certificate, and {key_file} its PEM key. {_CONVERT}"
        raise BadInputError(problem) from None
