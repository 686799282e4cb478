"""The harness's side of the broker that all contenders share."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupState,
    ConsumerGroupTopicPartitions,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from benchmarks.answers import BenchmarkError
from benchmarks.workload import PARTITIONS, Record, partition_of


class Bus:
    def __init__(self, bootstrap: str, folder: Path) -> None:
        self.bootstrap = bootstrap
        self.folder = folder
        self.options = {"bootstrap.servers": bootstrap, "log_level": 2}
        self._admin = AdminClient(self.options)
        self._numbers = count(1)

    def new_prefix(self) -> str:
        return f"run{next(self._numbers)}"

    def create(self, *topics: str) -> None:
        new = [NewTopic(name, PARTITIONS, config={"file.delete.delay.ms": "0"}) for name in topics]
        for created in self._admin.create_topics(new).values():
            created.result()

    def delete(self, prefix: str) -> None:
        """Deletes a run's topics, which spares the next run the writing of their pages to disk."""
        topics = [name for name in self._admin.list_topics().topics if f"{prefix}." in name]
        for deleted in self._admin.delete_topics(topics).values():
            deleted.result()

    def write(self, topic: str, records: Iterable[Record], **parts: object) -> None:
        failures: list[object] = []
        options = {"linger.ms": 20, "delivery.report.only.error": True, "on_delivery": lambda e, _: failures.append(e)}
        producer = Producer({**self.options, "enable.idempotence": True, **options})
        producer.list_topics(topic)
        for key, value in records:
            try:
                producer.produce(topic, value, key, **parts)
            except BufferError:
                producer.flush()
                producer.produce(topic, value, key, **parts)
        producer.flush()
        if failures:
            raise BenchmarkError(f"Cannot write to {topic}: {failures[0]}")

    @contextmanager
    def held_back(self, topic: str, records: Iterator[Record], **parts: object) -> Iterator[None]:
        """Writes the records, and makes them all readable at once when the block ends.

        The first few are written in a transaction that reaches every partition. Until that commits, a consumer that
        reads committed records sees neither them nor the plain records behind them.
        """
        gate = Producer({**self.options, "transactional.id": topic, "transaction.timeout.ms": 900_000})
        gate.init_transactions()
        gate.list_topics(topic)
        gate.begin_transaction()
        unblocked = set(range(PARTITIONS))
        while unblocked:
            key, value = next(records)
            gate.produce(topic, value, key, **parts)
            unblocked.discard(partition_of(key))
        gate.flush()
        self.write(topic, records, **parts)
        yield
        gate.commit_transaction()

    @contextmanager
    def reader(self, *topics: str) -> Iterator[Consumer]:
        with closing(Consumer({**self.options, "group.id": "harness", "enable.auto.commit": False})) as consumer:
            consumer.assign([TopicPartition(name, n, OFFSET_BEGINNING) for name in topics for n in range(PARTITIONS)])
            yield consumer

    def records_in(self, topic: str) -> int:
        return sum(self._ends([TopicPartition(topic, number) for number in range(PARTITIONS)]))

    def lag(self, group: str) -> int:
        """Counts the records past the group's commits, less one a partition: that may be a transaction's marker."""
        [answer] = self._admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)]).values()
        commits = answer.result().topic_partitions
        return sum(max(0, end - 1 - commit.offset) for commit, end in zip(commits, self._ends(commits), strict=True))

    def has_members(self, prefix: str) -> bool:
        groups = self._admin.list_consumer_groups().result().valid
        return any(g.group_id.startswith(f"{prefix}.") and g.state != ConsumerGroupState.EMPTY for g in groups)

    def holders(self, group: str, topic: str) -> int:
        """Counts the group's members that hold partitions of the topic; 0 while it is rebalancing."""
        described = self._admin.describe_consumer_groups([group])[group].result()
        if described.state != ConsumerGroupState.STABLE:
            return 0
        return sum(any(p.topic == topic for p in each.assignment.topic_partitions) for each in described.members)

    def bytes_in(self, topic: str) -> int:
        return sum(segment.stat().st_size for segment in self.folder.glob(f"broker/kafka/{topic}-[0-9]*/*.log"))

    def _ends(self, places: list[TopicPartition]) -> list[int]:
        ends = self._admin.list_offsets({place: OffsetSpec.latest() for place in places}) if places else {}
        return [ends[place].result().offset for place in places]
