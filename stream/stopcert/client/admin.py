"""Describes topics, and creates the missing ones with the settings that the guarantees need."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import (
    CoordinatorLoadInProgressError,
    CoordinatorNotAvailableError,
    GroupAuthorizationFailedError,
    NotCoordinatorError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from stopcert.client.connection import TIMEOUT_MS, Cluster, connect, kafka_errors
from stopcert.client.topics import (
    DEFAULT_PARTITIONS,
    MIN_IN_SYNC,
    UNCLEAN_ELECTION,
    Topics,
    groups,
    least_in_sync,
    planned_topics,
)
from stopcert.core.errors import UnavailableError

log = logging.getLogger(__name__)

MISSING = UnknownTopicOrPartitionError.errno
# Kafka does not tell an account with no right on a topic whether it exists.
HIDDEN = TopicAuthorizationFailedError.errno


@dataclass(frozen=True)
class Description:
    topic_id: str
    partitions: int


class Admin:
    def __init__(self, bootstrap: Cluster, topics: Topics) -> None:
        self._bootstrap, self._topics = bootstrap, topics
        self._settings = {topic.name: topic.settings for topic in planned_topics(topics)}
        self.client = connect(KafkaAdminClient, bootstrap)

    def survey(self, names: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Returns Kafka's metadata on each topic, whose error_code may be MISSING or HIDDEN."""
        names = list(names)
        with kafka_errors(self._bootstrap):
            found = {topic["name"]: topic for topic in self.client.describe_topics(names)}
        return {name: found[name] for name in names}

    def describe(self, name: str) -> Description | None:
        """Returns a topic's id and number of partitions, or None if there is no such topic."""
        topic = self.survey([name])[name]
        if topic["error_code"] == MISSING:
            return None
        if topic["error_code"] == HIDDEN:
            raise _lacking({}, [name])
        if topic["error_code"]:
            raise UnavailableError(f"Kafka will not describe the topic {name}: {_reason(topic)}.")
        return Description(str(topic.get("topic_id")), len(topic["partitions"]))

    def ensure(self, names: Iterable[str], partitions: int = DEFAULT_PARTITIONS) -> None:
        self._provide(dict.fromkeys(names, partitions))

    def provide_all(self, partitions: int, inputs: Collection[str]) -> None:
        """Creates the service's missing topics. The mapped topics, `inputs`, are the platform's to create."""
        wanted = {topic.name: partitions for topic in planned_topics(self._topics, inputs) if topic.ours}
        # Faust needs the table's changelog and the log to have the same partitions.
        pair = self.survey([self._topics.matter_log, self._topics.standings])
        existing = next(filter(None, (len(topic["partitions"]) for topic in pair.values())), partitions)
        self._provide(wanted | dict.fromkeys(pair, existing))

    def _provide(self, partitions: Mapping[str, int]) -> None:
        """Creates the topics that are missing. The error names all that are still lacking."""
        codes = {name: topic["error_code"] for name, topic in self.survey(partitions).items()}
        wanted = {name: count for name, count in partitions.items() if codes[name] == MISSING}
        missing = self.create(wanted)
        hidden = [name for name, code in codes.items() if code == HIDDEN]
        if missing or hidden:
            raise _lacking(missing, hidden)
        if wanted:
            with kafka_errors(self._bootstrap):
                self.client.wait_for_topics(list(wanted), timeout_ms=TIMEOUT_MS)

    def create(self, partitions: Mapping[str, int], *, only_ask: bool = False) -> dict[str, str]:
        """Creates topics with the cluster's replication, and returns the reason for each that Kafka refuses."""
        configs = {name: {**self._settings.get(name, {}), UNCLEAN_ELECTION: "false"} for name in partitions}
        wanted = {name: {"num_partitions": count, "configs": configs[name]} for name, count in partitions.items()}
        if not wanted:
            return {}
        with kafka_errors(self._bootstrap):
            # A trial tells the cluster's replication, and its defaults to an account that may see them.
            for trial in self.client.create_topics(wanted, validate_only=True, raise_errors=False)["topics"]:
                configs[trial["name"]] |= _in_sync(trial)
            answers = self.client.create_topics(wanted, validate_only=only_ask, raise_errors=False)["topics"]
        for topic in answers:
            if not topic["error_code"] and not only_ask:
                log.info("Created the topic %s.", topic["name"])
        refused = {t["name"]: _reason(t) for t in answers if t["error_code"] not in (0, TopicAlreadyExistsError.errno)}
        return {name: refused[name] for name in wanted if name in refused}

    def group(self, name: str) -> dict[str, Any] | None:
        """Returns Kafka's description of a consumer group, or None if this account may not see it."""
        with kafka_errors(self._bootstrap):
            try:
                return dict(_once_coordinated(lambda: self.client.describe_groups([name]))[name])
            except GroupAuthorizationFailedError:
                return None

    def intake_positions(self) -> dict[tuple[str, int], int]:
        """Returns, by topic and partition, the offset before which every record is in the log or dead-lettered."""
        group = groups(self._topics)[0]
        with kafka_errors(self._bootstrap):
            offsets = _once_coordinated(lambda: self.client.list_group_offsets(group))[group]
        return {(place.topic, place.partition): at.offset for place, at in offsets.items() if at.offset >= 0}

    def close(self) -> None:
        self.client.close()


def _once_coordinated(ask: Callable[[], Any]) -> Any:
    """Repeats a request until its group has a coordinator, which a new cluster sets up only when first asked."""
    deadline = time.monotonic() + 3 * TIMEOUT_MS / 1000
    while time.monotonic() < deadline:
        with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
            return ask()
        time.sleep(0.2)
    return ask()


def _in_sync(trial: dict[str, Any]) -> dict[str, str]:
    """Keeps the cluster's own minimum where that is higher and the replicas can meet it."""
    if (replicas := trial.get("replication_factor", -1)) < 1:
        return {}
    usual = int((trial.get("configs") or {}).get(MIN_IN_SYNC, {}).get("value") or 1)
    return {MIN_IN_SYNC: str(min(max(usual, least_in_sync(replicas)), replicas))}


def _reason(topic: dict[str, Any]) -> str:
    if topic["error_code"] == HIDDEN:
        return "this account may not create topics"
    return str(topic.get("error_message") or for_code(topic["error_code"]).__name__).rstrip(".")


def _lacking(missing: Mapping[str, str], hidden: Collection[str]) -> UnavailableError:
    sentences = []
    for reason in dict.fromkeys(missing.values()):
        names = [name for name in missing if missing[name] == reason]
        sentences.append(f"Missing from Kafka: {', '.join(names)} ({reason}).")
    if hidden:
        sentences.append(f"This account has no rights on {', '.join(hidden)}.")
    return UnavailableError(" ".join([*sentences, "`stopcert topics` lists the topics and rights that are needed."]))
