"""The connection settings that a worker's aiokafka consumers and producers share."""

from typing import Any

from stopcert.client.connection import Cluster, connection, servers


def client_options(cluster: Cluster) -> dict[str, Any]:
    return {"bootstrap_servers": servers(cluster), "client_id": "stopcert", **connection(cluster).options()}
