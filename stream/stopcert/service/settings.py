"""A worker's settings."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stopcert.client.connection import Cluster
from stopcert.client.topics import Topics, groups
from stopcert.ingest.reader import MappedReader
from stopcert.service.access import Access


@dataclass(frozen=True)
class Settings:
    cluster: Cluster
    data_dir: Path
    host: str
    port: int
    topics: Topics
    # For the topics that the worker has to create.
    partitions: int
    # By topic. The reviewed-documents topic is read as plain JSON unless it is here.
    inputs: Mapping[str, MappedReader] = field(default_factory=dict)
    # From a certification event's bytes to the headers that sign it.
    sign: Callable[[bytes], list[tuple[str, bytes]]] = field(default=lambda _: [])
    access: Access = field(default_factory=Access)
    # The most records a second that may be posted.
    ingest_rate: int = 100_000
    # How many matters get series of their own in /metrics.
    metrics_matters: int = sys.maxsize

    @property
    def input_topics(self) -> list[str]:
        return list(dict.fromkeys([self.topics.gold_samples, self.topics.reviewed_documents, *self.inputs]))

    @property
    def intake_group(self) -> str:
        return groups(self.topics)[0]

    @property
    def ledger_group(self) -> str:
        return groups(self.topics)[1]


# A restart after a crash waits this long for the dead worker's partitions. Brokers allow no less than 6 s.
SESSION_SECONDS = 10
HEARTBEAT_SECONDS = 1
