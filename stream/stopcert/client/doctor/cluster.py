"""The checks of topics, rights, retention and backlog."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from kafka.admin import ConfigResource

from stopcert.client.admin import HIDDEN, MISSING, Admin
from stopcert.client.topics import (
    DEFAULT_PARTITIONS,
    MESSAGE_BYTES,
    MIN_IN_SYNC,
    UNCLEAN_ELECTION,
    Right,
    Topic,
    Topics,
    groups,
    harmful_rights,
    least_in_sync,
    least_rights,
    planned_topics,
)

Level = Literal["ok", "warning", "problem"]


@dataclass(frozen=True)
class Finding:
    check: Literal["connection", "topics", "rights", "retention", "backlog", "records"]
    level: Level
    text: str


# By topic, the offsets that each partition holds.
Spans = Mapping[str, Sequence[range]]

_SAFE_REPLICAS = 3
_HOUR_MS = 3_600_000


class Survey:
    def __init__(self, admin: Admin, topics: Topics, inputs: Sequence[str], account: str) -> None:
        self._admin, self._names, self._account = admin, topics, account
        self._rights = [right for right in least_rights(topics, inputs) if right.account == account]
        planned = planned_topics(topics, inputs)
        self._found = admin.survey(topic.name for topic in planned)
        self._used = [topic for topic in planned if any(right.name == topic.name for right in self._rights)]
        self.brokers = len(admin.client.describe_cluster()["brokers"])
        self.decision_topics = list(dict.fromkeys([*inputs, topics.reviewed_documents]))

    def partitions(self) -> dict[str, int]:
        """The partition count of each topic that exists and that the account can see."""
        return {name: len(found["partitions"]) for name, found in self._found.items() if not found["error_code"]}

    def may(self, operation: str, topic: str) -> bool:
        found = self._found[topic]
        return not found["error_code"] and _allows(found.get("authorized_operations"), operation)

    def topics(self) -> Iterator[Finding]:
        counts = self.partitions()
        missing = [
            topic.name for topic in self._used if self._found[topic.name]["error_code"] == MISSING and topic.ours
        ]
        refused = self._admin.create(dict.fromkeys(missing, DEFAULT_PARTITIONS), only_ask=True)
        for topic in self._used:
            if topic.name in counts:
                yield self._existing(topic.name)
            elif topic.name in refused:
                yield Finding("topics", "problem", f"{topic.name} is missing, and {refused[topic.name]}.")
            elif topic.name in missing:
                yield Finding("topics", "ok", f"{topic.name} is missing, and will be created.")
            elif self._found[topic.name]["error_code"] != HIDDEN:
                yield Finding("topics", "problem", f"{topic.name} is missing. Check the input's topic.")
        log, standings = self._names.matter_log, self._names.standings
        if log in counts and counts[log] != counts.get(standings, counts[log]):
            yield Finding("topics", "problem", f"{log} and {standings} must have the same number of partitions.")

    def _existing(self, name: str) -> Finding:
        partitions = self._found[name]["partitions"]
        replicas = min(len(partition["replica_nodes"]) for partition in partitions)
        text = f"{name}: partitions {len(partitions)}, replicas {replicas}."
        if any(partition["leader_id"] < 0 for partition in partitions):
            return Finding("topics", "problem", f"{text} A partition has no leader.")
        if replicas < min(self.brokers, _SAFE_REPLICAS):
            return Finding("topics", "warning", f"{text} The cluster could keep more copies.")
        return Finding("topics", "ok", text)

    def rights(self) -> Iterator[Finding]:
        held = {right: self._holds(right) for right in self._rights}
        for right in (right for right in held if held[right] is False):
            text = f"This account lacks {right.operation} on the {right.kind} {right.name}"
            if right.only_for:
                yield Finding("rights", "warning", f"{text}; it is needed only for {right.only_for}.")
            else:
                yield Finding("rights", "problem", f"{text}.")
        if False not in held.values():
            unknown = " Those on what does not exist yet cannot be checked in full." * (None in held.values())
            yield Finding("rights", "ok", f"This account has the rights of the {self._account}.{unknown}")
        for right, harm in harmful_rights(self._names, self._account):
            if self.may(right.operation, right.name):
                text = f"With {right.operation} on {right.name}, the {self._account} could {harm}."
                yield Finding("rights", "problem", text)

    def _holds(self, right: Right) -> bool | None:
        """Tells whether the account has a right, or None: for a missing topic or group, Kafka shows only Describe."""
        if right.kind == "topic":
            return None if self._found[right.name]["error_code"] == MISSING else self.may(right.operation, right.name)
        group = self._admin.group(right.name)
        if group is None:
            return False
        operations = group.get("authorized_operations")
        return None if group["error"] or not operations else _allows(operations, right.operation)

    def retention(self, spans: Spans) -> Iterator[Finding]:
        for topic in self._used:
            if topic.name == self._names.matter_log and any(span.start for span in spans.get(topic.name, ())):
                yield Finding("retention", "problem", f"{topic.name} has lost its start. Restore it from a backup.")
            elif topic.name in self.decision_topics and (gone := sum(s.start for s in spans.get(topic.name, ()))):
                text = f"{topic.name} has dropped its first {gone:,} records. Backfill any that stopcert never read."
                yield Finding("retention", "warning", text)
            if settings := self.settings(topic.name):
                yield self._retention(topic, settings)
                if topic.name == self._names.matter_log:
                    yield self._durability(topic.name, settings)

    def settings(self, topic: str) -> dict[str, str]:
        """Gives a topic's settings, or none if the account may not see them."""
        if not self.may("DescribeConfigs", topic):
            return {}
        answer = self._admin.client.describe_configs([ConfigResource("topic", topic)], config_filter="all")
        return {key: entry["value"] for key, entry in answer["topic"][topic].items()}

    def _durability(self, name: str, settings: Mapping[str, str]) -> Finding:
        replicas = min(len(partition["replica_nodes"]) for partition in self._found[name]["partitions"])
        needed, in_sync = least_in_sync(replicas), int(settings.get(MIN_IN_SYNC, 0))
        level: Level = "problem"
        if settings.get(UNCLEAN_ELECTION) == "true":
            text = f"{UNCLEAN_ELECTION}=true (needs false). A replica that lacks decisions could take over."
        elif 0 < in_sync < needed:
            text = f"{MIN_IN_SYNC}={in_sync} (needs {needed}). Losing one broker could lose decisions."
        elif in_sync > max(replicas - 1, 1):
            level, text = (
                "warning",
                f"{MIN_IN_SYNC}={in_sync}. Losing one broker would stop writes.",
            )
        else:
            level, text = "ok", ", ".join(f"{key}={settings.get(key)}" for key in (UNCLEAN_ELECTION, MIN_IN_SYNC)) + "."
        return Finding("retention", level, f"{name} has {text}")

    def _retention(self, topic: Topic, settings: Mapping[str, str]) -> Finding:
        wrong = [
            f"{key}={settings[key]} (needs {value})"
            for key, value in topic.settings.items()
            if key in settings and not _suffices(key, settings[key], value)
        ]
        if wrong:
            level: Level = "warning" if topic.name == self._names.dead_letters else "problem"
            return Finding("retention", level, f"{topic.name} has {', '.join(wrong)}.")
        if "compact" in settings.get("cleanup.policy", ""):
            note = "" if topic.settings else " That is safe only if its key is the matter and document."
            return Finding("retention", "ok", f"{topic.name} is compacted.{note}")
        hours, size = int(settings.get("retention.ms", -1)) / _HOUR_MS, int(settings.get("retention.bytes", -1))
        limits = [f"for {hours:,.1f} hours"] * (hours >= 0) + [f"up to {size:,} bytes a partition"] * (size >= 0)
        if not limits:
            return Finding("retention", "ok", f"{topic.name} is kept for ever.")
        text = f"{topic.name} is kept {' and '.join(limits)}. An outage of stopcert beyond that loses decisions."
        return Finding("retention", "warning" if 0 <= hours < 24 else "ok", text)

    def backlog(self, spans: Spans) -> Iterator[Finding]:
        if self._holds(Right("service", "group", groups(self._names)[0], "Read")) is False:
            return
        read = self._admin.intake_positions()
        for name in filter(spans.__contains__, self.decision_topics):
            starts = (max(read.get((name, number), 0), span.start) for number, span in enumerate(spans[name]))
            if unread := sum(max(span.stop - start, 0) for start, span in zip(starts, spans[name], strict=True)):
                text = f"{name}: up to {unread:,} records are unread. Verdicts wait for them."
                yield Finding("backlog", "warning", text)
            else:
                yield Finding("backlog", "ok", f"{name}: no record is unread.")


def _allows(operations: Sequence[str] | None, operation: str) -> bool:
    # Kafka writes DescribeConfigs as DESCRIBE_CONFIGS.
    return bool({"ALL", operation.upper()} & {name.replace("_", "") for name in operations or ()})


def _suffices(key: str, value: str, needed: str) -> bool:
    return int(value) >= MESSAGE_BYTES if key == "max.message.bytes" else value == needed
