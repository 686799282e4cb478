"""What every connection shares: its settings, and one line for each way in which it fails."""

import re
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kafka.errors import (
    AuthorizationError,
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    SaslAuthenticationFailedError,
    UnsupportedSaslMechanismError,
)
from kafka.net import KafkaConnectionManager, KafkaNetClient, NetworkSelector

from stopcert.client.security import Connection
from stopcert.core.errors import BadInputError, UnavailableError

TIMEOUT_MS = 10_000
_PROBE_SECONDS = 2
_PROBED_ADDRESSES = 3

# Where Kafka is, and how to connect to it. Text is an address that needs neither TLS nor SASL.
Cluster = str | Connection


def connection(cluster: Cluster) -> Connection:
    return Connection(cluster) if isinstance(cluster, str) else cluster


def servers(cluster: Cluster) -> list[str]:
    addresses = [address.strip() for address in str(cluster).split(",")]
    if "@" in str(cluster):
        raise BadInputError("The bootstrap address is HOST:PORT alone. A user name goes in --sasl-username.")
    for address in addresses:
        match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", address, re.ASCII)
        if not match or not 0 < int(match[1]) < 65536:
            raise BadInputError(f"The bootstrap address {address!r} is not HOST:PORT, such as 127.0.0.1:9092.")
    return addresses


def shared_settings(cluster: Cluster) -> dict[str, Any]:
    """Returns the settings that all of aiokafka's clients take."""
    settings = _common_settings(cluster)
    if tokens := connection(cluster).tokens:
        from stopcert.client.tokens.for_aiokafka import AiokafkaTokens

        settings["sasl_oauth_token_provider"] = AiokafkaTokens(tokens)
    return settings


def _common_settings(cluster: Cluster) -> dict[str, Any]:
    return {"bootstrap_servers": servers(cluster), "client_id": "stopcert", **connection(cluster).options()}


def client_settings(cluster: Cluster) -> dict[str, Any]:
    """Returns the settings of a kafka-python client, with timeouts short enough for a command."""
    return {
        **_common_settings(cluster),
        "bootstrap_timeout_ms": 5_000,
        "request_timeout_ms": TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1_000,
    }


def librdkafka_settings(cluster: Cluster, group: str) -> dict[str, Any]:
    """Gives the settings of a confluent-kafka consumer that sees only committed records, and commits when told."""
    return {
        "bootstrap.servers": ",".join(servers(cluster)),
        "client.id": "stopcert",
        "group.id": group,
        "enable.auto.commit": False,
        # Decisions from aborted transactions would give false certificates.
        "isolation.level": "read_committed",
        "reconnect.backoff.max.ms": 1_000,
        "enable.metrics.push": False,
        # It would write to stderr at each failed connection, which kafka-python and the ledger report better.
        "log_level": 0,
        **connection(cluster).librdkafka_options(),
    }


def connect(kind: Any, cluster: Cluster, **options: Any) -> Any:
    """Makes a kafka-python client. One that fails to connect would leave its thread and sockets behind."""
    if tokens := connection(cluster).tokens:
        # The issuer's refusal is reported at once, and not as a timeout.
        tokens.current()
    made = []

    def network(**settings: Any) -> Any:
        made.append(KafkaNetClient(**settings))
        return made[-1]

    with kafka_errors(cluster):
        try:
            return kind(**client_settings(cluster), **options, kafka_client=network)
        except KafkaError:
            for each in made:
                each.close()
            raise


@contextmanager
def kafka_errors(cluster: Cluster) -> Iterator[None]:
    try:
        yield
    except (KafkaTimeoutError, KafkaConnectionError, SaslAuthenticationFailedError) as error:
        why = _why_unreachable(connection(cluster), servers(cluster))
        raise UnavailableError(f"Cannot reach Kafka at {cluster}. {why}") from error
    except KafkaError as error:
        problem = " ".join(str(error).split())
        if isinstance(error, AuthorizationError):
            problem += ". This account lacks a right; `stopcert topics` lists the ACLs."
        raise UnavailableError(f"Kafka at {cluster} failed: {problem}") from error


def _why_unreachable(given: Connection, addresses: Sequence[str]) -> str:
    """Finds out why a connection fails, by the first address that is open.

    kafka-python reports a closed port, a bad certificate, a wrong protocol and a wrong password all as a timeout.
    """
    for address in addresses[:_PROBED_ADDRESSES]:
        host, _, port = address.rpartition(":")
        try:
            plain = socket.create_connection((host.strip("[]"), int(port)), _PROBE_SECONDS)
        except (OSError, UnicodeError):
            continue
        with plain:
            problem = given.tls and _tls_problem(given.tls, plain, host.strip("[]"))
        return (
            problem
            or (given.uses_sasl and _sasl_problem(given, address))
            or f"The port is open. Check that the broker is running, that this listener takes "
            f"{given.security_protocol} (--security-protocol), and that its advertised addresses can be reached."
        )
    return "Check the address and that the broker is running."


def _sasl_problem(given: Connection, address: str) -> str | None:
    refused = (
        f"It refused the user {given.sasl_username!r} with {given.sasl_mechanism}. "
        "Check the name, the password and --sasl-mechanism."
    )
    if given.tokens:
        try:
            given.tokens.current()
        except UnavailableError as error:
            return str(error)
        causes = "the IAM policy, the region" if given.sasl_mechanism == "AWS_MSK_IAM" else "its scope, its audience"
        refused = f"It refused the token. Check {causes}, and that this listener takes {given.sasl_mechanism}."
    net = NetworkSelector()
    manager = KafkaConnectionManager(net, bootstrap_servers=[address], client_id="stopcert", **given.options())

    async def sign_in() -> bool:
        """Tries to sign in, and tells whether that is refused."""
        node, wait_ms = manager.cluster.bootstrap_brokers()[0].node_id, 2 * _PROBE_SECONDS * 1000
        link = manager.get_connection(node, timeout_ms=wait_ms, refresh_metadata_on_err=False)
        try:
            await link
        except (KafkaConnectionError, SaslAuthenticationFailedError, UnsupportedSaslMechanismError):
            # The broker hangs up straight after its refusal, and kafka-python then mostly drops that unread.
            return link.broker_version is not None
        return False

    try:
        if manager.run(sign_in):
            return refused
    except (KafkaError, OSError):
        pass
    finally:
        manager.close()
        net.close()
    return None


def _tls_problem(context: ssl.SSLContext, plain: socket.socket, host: str) -> str | None:
    refused = "The broker refused this client's certificate, or wants one. Check --ssl-cert-file and --ssl-key-file."
    try:
        secured = context.wrap_socket(plain, server_hostname=host.rstrip("."))
    except ssl.SSLCertVerificationError as error:
        return (
            f"The broker's certificate is not trusted: {error.verify_message.rstrip('.')}. "
            "Give its authority with --ssl-ca-file, and use a host name that it lists."
        )
    except OSError as error:
        if "CERTIFICATE" in str(getattr(error, "reason", "")):
            return refused
        return "The TLS handshake failed. Check that this listener uses TLS (--security-protocol)."
    with secured:
        try:
            # In TLS 1.3 a server judges the client's certificate only after the handshake.
            secured.recv(1)
        except TimeoutError:
            return None
        except OSError:
            pass
    return refused
