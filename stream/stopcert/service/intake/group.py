"""Intake's place in its consumer group: which partitions are its own, and how far each has been written.

This consumer fetches nothing. A Feed does that, so the group is served however long intake has to wait.
"""

import logging
import threading
from collections.abc import Callable, Collection, Mapping

from confluent_kafka import OFFSET_BEGINNING, OFFSET_INVALID, Consumer, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from stopcert.client.connection import librdkafka_settings
from stopcert.client.feed import Place
from stopcert.core.errors import UnavailableError
from stopcert.service.settings import HEARTBEAT_SECONDS, SESSION_SECONDS, Settings

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_ASK_SECONDS = 2
# A new partition, or an input that was missing, is taken up within this time. The admin client needs it too: it asks
# only the broker that it takes for the controller, and nothing else makes it choose again when that one has gone.
_REFRESH = {"topic.metadata.refresh.interval.ms": 5000}


def ask_offsets(
    ask: Callable[[list[TopicPartition], float], list[TopicPartition]],
    places: Collection[Place],
    seconds: float,
    of: int = OFFSET_INVALID,
) -> dict[Place, int]:
    """Puts a consumer's question about offsets to Kafka, and gives an answer for every partition or none."""
    try:
        found = ask([TopicPartition(*place, of) for place in places], seconds) if places else []
        if refused := next((each.error for each in found if each.error), None):
            raise KafkaException(refused)
    except KafkaException as error:
        raise UnavailableError(f"Kafka does not give the inputs' offsets: {error.args[0].str()}") from None
    return {(each.topic, each.partition): each.offset for each in found}


class Group:
    def __init__(self, settings: Settings) -> None:
        shared = librdkafka_settings(settings.cluster, settings.intake_group) | _REFRESH
        self._consumer = Consumer(
            shared
            | {
                "session.timeout.ms": SESSION_SECONDS * 1000,
                "heartbeat.interval.ms": int(HEARTBEAT_SECONDS * 1000),
                # It spreads the partitions of all topics evenly, and workers of 0.2.0 use it too.
                "partition.assignment.strategy": "roundrobin",
            }
        )
        self._admin = AdminClient(shared)
        # A new list after each rebalance, even one that changes nothing.
        self.owned: list[Place] = []
        # Keeps a commit from crossing a rebalance.
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._consumer.subscribe(settings.input_topics, on_assign=self._assigned, on_revoke=self._revoked)
        self._serving = threading.Thread(target=self._serve, daemon=True)
        self._serving.start()

    def committed(self, places: Collection[Place]) -> dict[Place, int | None]:
        """Gives each partition's committed offset, or None if it has none."""
        found = ask_offsets(self._consumer.committed, places, SESSION_SECONDS)
        return {place: offset if offset >= 0 else None for place, offset in found.items()}

    def starts(self, places: Collection[Place]) -> dict[Place, int]:
        """Gives the first offset that each partition still holds."""
        return ask_offsets(self._consumer.offsets_for_times, places, SESSION_SECONDS, OFFSET_BEGINNING)

    def is_compacted(self, topic: str) -> bool | None:
        """Gives None if this account may not know."""
        [answer] = self._admin.describe_configs([ConfigResource("topic", topic)]).values()
        try:
            return "compact" in answer.result(SESSION_SECONDS)["cleanup.policy"].value
        except (KafkaException, TimeoutError) as error:
            if error.args and error.args[0].code() > 0:
                return None
            raise UnavailableError(f"Kafka does not give the settings of {topic}") from None

    def topic_ids(self, places: Collection[Place]) -> dict[str, str]:
        """Gives the id of each of their topics that exists. A topic that is deleted and made anew has another."""
        if not places:
            return {}
        # Its reports of failed connections would otherwise pile up.
        self._admin.poll(0)
        ids, topics = {}, TopicCollection(list({topic for topic, _ in places}))
        for topic, answer in self._admin.describe_topics(topics, request_timeout=_ASK_SECONDS).items():
            try:
                ids[topic] = str(answer.result().topic_id)
            except KafkaException as error:
                # A broker's own answer, such as that the topic is missing, has a positive code.
                if error.args[0].code() < 0:
                    raise UnavailableError(f"Kafka does not describe {topic}: {error.args[0].str()}") from None
        return ids

    def commit(self, owned: list[Place], offsets: Mapping[Place, int]) -> bool:
        """Commits, unless a rebalance has come since `owned`. The next owner then reads the records again."""
        with self._lock:
            if owned is not self.owned:
                return False
            try:
                asked = [TopicPartition(*place, offset) for place, offset in offsets.items()]
                return not any(each.error for each in self._consumer.commit(offsets=asked, asynchronous=False))
            except KafkaException as error:
                log.info("Intake could not commit its position: %s", error.args[0].name())
                return False

    def check(self) -> None:
        """Raises if the consumer can no longer serve the group."""
        if not self._serving.is_alive():
            raise ConnectionError("Intake has lost its consumer group")

    def close(self) -> None:
        self._closing.set()
        self._serving.join()
        self._consumer.close()

    def _serve(self) -> None:
        while not self._closing.wait(_POLL_SECONDS):
            with self._lock:
                message = self._consumer.poll(0)
            if message is not None and (error := message.error()):
                log.error("Intake cannot read every input, and goes on with the rest. %s.", error.str().rstrip("."))
                if error.fatal():
                    return

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.assign([])
        self.owned = [(each.topic, each.partition) for each in partitions]

    def _revoked(self, *_: object) -> None:
        self.owned = []
