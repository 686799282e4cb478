"""What stopcert needs of a cluster: its topics with their settings, its groups, and each account's least rights."""

import re
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Literal

from stopcert.core.errors import BadInputError

DEFAULT_PREFIX = "stopcert"
DEFAULT_PARTITIONS = 4

SECURITY_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")
ACCOUNTS = ("service", "platform", "keeper", "subscriber")

# The size is Kafka's default, which a cluster may have lowered.
MESSAGE_BYTES = 1048588
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_WHOLE_FOR_EVER = {**_FOR_EVER, "max.message.bytes": str(MESSAGE_BYTES)}
UNCLEAN_ELECTION = "unclean.leader.election.enable"
MIN_IN_SYNC = "min.insync.replicas"


@dataclass(frozen=True, kw_only=True)
class Topics:
    """Topic names. Each one left empty is the prefix, a dot, and the topic's usual name."""

    prefix: str = DEFAULT_PREFIX
    reviewed_documents: str = ""
    gold_samples: str = ""
    certifications: str = ""
    dead_letters: str = ""
    matter_log: str = ""
    standings: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "prefix", self.prefix.removesuffix("."))
        check_name("prefix", self.prefix)
        names = set()
        for role in ROLES:
            name = getattr(self, role) or f"{self.prefix}.{role.replace('_', '-')}"
            check_name("topic name", name)
            if name in names:
                raise BadInputError(f"The topic {name!r} is named for two jobs. Give each its own.")
            names.add(name)
            object.__setattr__(self, role, name)


ROLES = tuple(field.name for field in fields(Topics) if field.name != "prefix")


def check_name(kind: str, name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise BadInputError(
            f"The {kind} {name!r} is not valid in Kafka. Use up to 249 letters, digits, '.', '_' or '-'."
        )


@dataclass(frozen=True)
class Topic:
    name: str
    holds: str
    settings: dict[str, str]
    # False for the platform's own, which stopcert never creates: a misspelt name would look like a quiet feed.
    ours: bool = True


@dataclass(frozen=True)
class Right:
    account: str
    kind: Literal["topic", "group"]
    name: str
    operation: Literal["Read", "Write", "DescribeConfigs"]
    # The commands that need it, if the account's main work does not.
    only_for: str = ""


def planned_topics(topics: Topics, inputs: Collection[str] = ()) -> list[Topic]:
    """Lists stopcert's own topics with their settings, and then the mapped topics, `inputs`."""
    own = [
        Topic(topics.reviewed_documents, "decisions, as plain JSON", {}),
        Topic(topics.gold_samples, "samples; secret", _WHOLE_FOR_EVER),
        Topic(topics.certifications, "certification events", _WHOLE_FOR_EVER),
        # A letter that expired could be neither replayed nor taken off its matter's count.
        Topic(topics.dead_letters, "records that could not be read", _FOR_EVER),
        Topic(topics.matter_log, "the log; secret, and never to be repartitioned", _WHOLE_FOR_EVER),
        Topic(topics.standings, "Faust's changelog; partitions as in the log", {"cleanup.policy": "compact"}),
    ]
    theirs = [Topic(name, "the platform's own events", {}, ours=False) for name in inputs]
    return [topic for topic in own if topic.name not in inputs] + theirs


def least_in_sync(replicas: int) -> int:
    """Returns how many replicas must take each write: two, if a broker can then still fail without stopping writes."""
    return 2 if replicas >= 3 else 1


def groups(topics: Topics) -> tuple[str, str]:
    """Returns the names of intake's consumer group and of the ledger's."""
    return f"{topics.prefix}.intake", f"{topics.prefix}.ledger"


def notifier_group(topics: Topics) -> str:
    return f"{topics.prefix}.notify"


def least_rights(topics: Topics, inputs: Collection[str] = (), *, ingest: bool = False) -> list[Right]:
    """Lists the rights that each account needs. Read and Write imply Describe, and none is on the cluster.

    With `ingest`, the service writes what is posted to it.
    """
    decisions = list(dict.fromkeys([topics.reviewed_documents, *inputs]))
    internal = [topics.matter_log, topics.standings]
    read = [*decisions, topics.gold_samples]
    others = [topic.name for topic in planned_topics(topics, inputs) if topic.name not in read]
    return [
        *(Right("service", "topic", name, "Read") for name in [*read, *internal]),
        *(Right("service", "topic", name, "Write") for name in [topics.certifications, topics.dead_letters, *internal]),
        *(Right("service", "topic", name, "Write") for name in decisions if ingest),
        *(Right("service", "group", name, "Read") for name in groups(topics)),
        # To tell whether a gap in an input is due to compaction.
        *(Right("service", "topic", name, "DescribeConfigs") for name in read),
        Right("service", "topic", topics.dead_letters, "Read", "dead-letters"),
        *(Right("service", "topic", name, "DescribeConfigs", "doctor") for name in others),
        *(Right("platform", "topic", name, "Write") for name in decisions),
        Right("keeper", "topic", topics.gold_samples, "Write"),
        Right("keeper", "topic", topics.certifications, "Read"),
        Right("keeper", "topic", topics.standings, "Read", "status, close, acknowledge, audit"),
        Right("keeper", "topic", topics.matter_log, "Read", "export, audit"),
        Right("subscriber", "topic", topics.certifications, "Read"),
        Right("subscriber", "topic", topics.standings, "Read", "status"),
        Right("subscriber", "group", notifier_group(topics), "Read", "notify"),
    ]


def harmful_rights(topics: Topics, account: str) -> list[tuple[Right, str]]:
    """Lists the rights that would let this account undo a guarantee, each with what it could then do."""
    if account == "service":
        return []
    harms = [
        (Right(account, "topic", name, "Write"), "forge a certificate")
        for name in (topics.certifications, topics.matter_log, topics.standings)
    ]
    if account != "keeper":
        harms += [
            (Right(account, "topic", topics.gold_samples, "Read"), "see the sample"),
            (Right(account, "topic", topics.matter_log, "Read"), "see the sample"),
            (Right(account, "topic", topics.gold_samples, "Write"), "replace the sample"),
        ]
    return harms
