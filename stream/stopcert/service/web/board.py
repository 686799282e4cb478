"""The board: every matter's latest row, whoever owns it, and whether that row is up to date.

A partition is up to date as of a moment once its rows cover all that its log held at that moment. So a dead or
lagging owner shows here just as this worker's own loss of Kafka does.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stopcert.client.admin import Description
from stopcert.client.connection import shared_settings
from stopcert.service.settings import Settings
from stopcert.service.writer import partition_of
from stopcert.wire.standing_row import Brief, decode_brief, decode_folded_to

log = logging.getLogger(__name__)

_FRESH_SECONDS = 5
# Rows gather on the broker meanwhile, so a backfill is read in few fetches.
_ROUND_SECONDS = 0.5
_RETRY_SECONDS = 2
_PATIENCE_SECONDS = 10
_ROWS_AT_ONCE = 1000


class Posted(NamedTuple):
    brief: Brief
    encoded: bytes
    partition: int


@dataclass
class _PartitionRows:
    rows: dict[bytes, Posted] = field(default_factory=dict)
    # (when, the log's end then), for the ends that no row has reached yet. An older one would be of no use.
    awaited: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=64))
    current_at: float = float("-inf")
    # How far the log is folded, where it has entries and no matter.
    progress: int = 0


class Board:
    def __init__(self, log: Description, clock: Callable[[], float] = time.monotonic) -> None:
        self.log = log
        self._clock = clock
        self._partitions = [_PartitionRows() for _ in range(log.partitions)]

    def take(self, number: int, key: bytes, value: bytes | None) -> None:
        """Applies one record of the standings topic, whose partitions are the log's."""
        rows = self._partitions[number].rows
        if not value:
            rows.pop(key, None)
            return
        if not key and (progress := decode_folded_to(value)) and progress.log_id == self.log.topic_id:
            self._partitions[number].progress = progress.position
        brief, held = decode_brief(value), rows.get(key)
        # A worker that was paused can write an old row after the new owner's.
        if brief is None or brief.log_id != self.log.topic_id or (held and brief.position < held.brief.position):
            return
        rows[key] = Posted(brief, value, number)

    def compare(self, log_ends: Mapping[int, int], asked_at: float) -> None:
        """Notes which partitions' rows have reached the log's ends. Call it with the standings read to their end."""
        for number, end in log_ends.items():
            partition = self._partitions[number]
            position = max((row.brief.position for row in partition.rows.values()), default=partition.progress)
            partition.awaited.append((asked_at, end))
            while partition.awaited and partition.awaited[0][1] <= position:
                partition.current_at, _ = partition.awaited.popleft()

    def behind(self) -> set[int]:
        """Returns the partitions whose rows may be out of date."""
        oldest = self._clock() - _FRESH_SECONDS
        return {number for number, partition in enumerate(self._partitions) if partition.current_at < oldest}

    def age(self) -> float:
        """Returns the seconds since every partition was last up to date. It is infinite until each has been."""
        return self._clock() - min(partition.current_at for partition in self._partitions)

    def is_whole(self) -> bool:
        """Says that no partition's rows are still to be rebuilt from the log."""
        return all(each.rows or each.current_at > float("-inf") for each in self._partitions)

    def is_current(self, matter_id: str) -> bool:
        return self._home(matter_id) not in self.behind()

    def get(self, matter_id: str) -> Posted | None:
        return self._partitions[self._home(matter_id)].rows.get(matter_id.encode())

    def rows(self) -> Iterator[Posted]:
        for partition in self._partitions:
            # A copy, since intake reads them from another thread.
            yield from list(partition.rows.values())

    def _home(self, matter_id: str) -> int:
        return partition_of(matter_id, self.log.partitions)


class RestrictedBoard(Board):
    """Reads a board as if it held only the matters that someone may see.

    It has no rows of its own, so a method of Board that is not overridden here fails, and shows nobody's matters.
    """

    def __init__(self, whole: Board, may_see: Callable[[str], bool]) -> None:
        self.log = whole.log
        self._whole = whole
        self._may_see = may_see

    def behind(self) -> set[int]:
        return self._whole.behind()

    def age(self) -> float:
        return self._whole.age()

    def get(self, matter_id: str) -> Posted | None:
        return self._whole.get(matter_id) if self._may_see(matter_id) else None

    def rows(self) -> Iterator[Posted]:
        return (row for row in self._whole.rows() if self._may_see(row.brief.standing.matter_id))


async def follow(settings: Settings, board: Board, loaded: Callable[[Board], None]) -> NoReturn:
    """Follows the standings topic onto the board, with no consumer group.

    Calls `loaded` each time that the board has reached the topic's end. Before that it holds the past.
    """
    positions = dict.fromkeys(range(board.log.partitions), 0)
    while True:
        consumer = AIOKafkaConsumer(
            **shared_settings(settings.cluster), enable_auto_commit=False, auto_offset_reset="earliest"
        )
        try:
            await consumer.start()
            consumer.assign([TopicPartition(settings.topics.standings, number) for number in positions])
            for place in consumer.assignment():
                consumer.seek(place, positions[place.partition])
            while True:
                await _read_round(consumer, settings.topics.matter_log, board, positions)
                loaded(board)
                await asyncio.sleep(_ROUND_SECONDS)
        except (KafkaError, OSError) as error:
            # The ledger reports Kafka's failures, and the board shows that it is behind.
            log.debug("Cannot follow %s: %r", settings.topics.standings, error)
        except Exception:
            # No fault in showing standings is worth stopping the certificates for.
            log.exception("Cannot follow %s, so the status page is out of date.", settings.topics.standings)
        finally:
            # On its own, since stop() can hang or let a cancellation escape when the broker is gone.
            await asyncio.wait([asyncio.create_task(consumer.stop())], timeout=1)
        await asyncio.sleep(_RETRY_SECONDS)


async def _read_round(consumer: AIOKafkaConsumer, log_name: str, board: Board, positions: dict[int, int]) -> None:
    """Reads the standings to their end, and compares them with the log's end."""
    asked_at, places = time.monotonic(), list(consumer.assignment())
    in_log = [TopicPartition(log_name, number) for number in positions]
    async with asyncio.timeout(_PATIENCE_SECONDS):
        ends = await consumer.end_offsets([*in_log, *places])
    if any(positions[place.partition] > ends[place] for place in places):
        # The topic was deleted and made anew. Rows that the board holds give way only to newer ones.
        positions.update(dict.fromkeys(positions, 0))
        for place in places:
            consumer.seek(place, 0)
    while any(positions[place.partition] < ends[place] for place in places):
        fetched = await consumer.getmany(timeout_ms=_PATIENCE_SECONDS * 1000, max_records=_ROWS_AT_ONCE)
        for place, records in fetched.items():
            for record in records:
                board.take(place.partition, record.key or b"", record.value)
        async with asyncio.timeout(_PATIENCE_SECONDS):
            positions.update({place.partition: await consumer.position(place) for place in places})
        if not fetched:
            raise TimeoutError
        # getmany() does not yield while it has records in hand.
        await asyncio.sleep(0)
    board.compare({place.partition: ends[place] for place in in_log}, asked_at)
