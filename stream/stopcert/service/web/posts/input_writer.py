"""Writes many requests' records to one input topic, in their order, and tells each when the broker has confirmed."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Sequence

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, UnknownError

from stopcert.client.connection import Cluster, shared_settings
from stopcert.core.errors import UnavailableError
from stopcert.service.web.posts.limits import CONFIRM_SECONDS
from stopcert.service.writer import Outgoing, Writer

log = logging.getLogger(__name__)

# Batches are built on the event loop, and this many take it a few milliseconds.
_RECORDS_AT_ONCE = 2500
_NO_ANSWER = f"Kafka did not confirm within {CONFIRM_SECONDS} s"


class InputWriter:
    """Requests that come while the broker is asked share the next write. It connects when it is first needed."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self._writer: Writer | None = None
        # Each future gets None once its records are confirmed, or else the reason why they are not.
        self._waiting: deque[tuple[Sequence[Outgoing], asyncio.Future[str | None]]] = deque()
        self._draining: asyncio.Task[None] | None = None
        self._closing: set[asyncio.Future[None]] = set()
        self._problem: str | None = None

    async def write(self, records: Sequence[Outgoing]) -> None:
        """Raises UnavailableError, after which any of the records may have been written, or may yet be."""
        outcome: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((records, outcome))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        try:
            problem = await asyncio.wait_for(outcome, CONFIRM_SECONDS)
        except TimeoutError:
            problem = _NO_ANSWER
        if problem:
            raise UnavailableError(problem)

    async def close(self) -> None:
        self._drop_writer()
        await asyncio.gather(*self._closing, return_exceptions=True)

    async def _drain(self) -> None:
        while self._waiting:
            # A request that has had its 503 is not written any more.
            turn = [(records, outcome) for records, outcome in self._waiting if not outcome.done()]
            self._waiting.clear()
            problem = await self._attempt([record for records, _ in turn for record in records])
            if problem and problem != self._problem:
                log.warning("Posts to %s get 503: %s.", self._topic, problem)
            self._problem = problem
            for _, outcome in turn:
                if not outcome.done():
                    outcome.set_result(problem)

    async def _attempt(self, records: list[Outgoing]) -> str | None:
        try:
            async with asyncio.timeout(CONFIRM_SECONDS):
                self._writer = self._writer or await self._new_writer()
                for start in range(0, len(records), _RECORDS_AT_ONCE):
                    await self._writer.write(records[start : start + _RECORDS_AT_ONCE])
        except (UnavailableError, KafkaError, OSError) as error:
            # Its producer would go on trying for ever, with later requests behind it.
            self._drop_writer()
            # aiokafka has no name for the broker's INVALID_RECORD.
            if isinstance(error.__cause__, UnknownError) and any(record.key is None for record in records):
                return (
                    f"{self._topic} refused a record that has no key, as a compacted topic does. Give it "
                    "cleanup.policy=delete, or post each event alone with its matter and document as ?key=KEY"
                )
            return _NO_ANSWER if isinstance(error, TimeoutError) else str(error).rstrip(".")
        return None

    async def _new_writer(self) -> Writer:
        """Looks for the topic first. aiokafka's producer would wait for it, or have the broker create it."""
        admin = AIOKafkaAdminClient(**shared_settings(self._cluster))
        try:
            await admin.start()
            if self._topic not in await admin.list_topics():
                raise UnavailableError(f"The topic {self._topic} is missing, or this account has no rights on it")
        finally:
            self._close_aside(admin.close())
        return Writer(self._cluster, self._topic)

    def _drop_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            self._close_aside(writer.close())

    def _close_aside(self, closing: Awaitable[None]) -> None:
        """With the broker gone, aiokafka's closing can hang, fail, or let its own tasks' cancellation escape."""
        task = asyncio.ensure_future(closing)
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
