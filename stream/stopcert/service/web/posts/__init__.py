"""POST /decisions and POST /inputs/NAME, which write to the input topics for a platform that has no Kafka client."""

import asyncio
from collections.abc import Callable

from aiohttp import web

from stopcert.core.errors import UnavailableError
from stopcert.ingest.reader import MappedReader, with_plain_input
from stopcert.service.settings import Settings
from stopcert.service.web.posts.bodies import receive
from stopcert.service.web.posts.input_writer import InputWriter
from stopcert.service.web.posts.limits import HeldBytes, Rate
from stopcert.service.web.posts.records import Post, mapped_records, plain_records
from stopcert.service.web.refusals import RefusedError
from stopcert.service.web.sign_in import check_platform
from stopcert.service.writer import Outgoing
from stopcert.wire.times import now_micros


class Posts:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._readers = with_plain_input(settings.inputs, settings.topics.reviewed_documents)
        self._writers = {topic: InputWriter(settings.cluster, topic) for topic in self._readers}
        self._rate, self._held = Rate(settings.ingest_rate), HeldBytes()
        # One body is read at a time, since threads share one interpreter with the event loop.
        self._reading = asyncio.Lock()
        self._latest_ms = 0

    def add_to(self, app: web.Application) -> None:
        app.add_routes([web.post("/decisions", self._decisions), web.post("/inputs/{name}", self._input)])
        app.on_cleanup.append(self._close)

    async def _decisions(self, request: web.Request) -> web.Response:
        check_platform(request, self._settings.access)
        if (topic := self._settings.topics.reviewed_documents) in self._settings.inputs:
            raise RefusedError(404, f"{topic} has a mapping, so it takes no plain decisions. Post to /inputs/{topic}.")
        return await self._take(request, topic, plain_records)

    async def _input(self, request: web.Request) -> web.Response:
        check_platform(request, self._settings.access)
        if (topic := request.match_info["name"]) not in self._settings.inputs:
            raise RefusedError(404, f"No such input. The inputs are: {', '.join(self._settings.inputs) or 'none'}.")
        return await self._take(request, topic, mapped_records)

    async def _take(
        self, request: web.Request, topic: str, records_of: Callable[[Post, MappedReader], list[Outgoing]]
    ) -> web.Response:
        # Records are ordered by their timestamps. Stamped on arrival, a request that is written only after its 503
        # still loses to those that were sent after it. The stamps never go back, whatever the clock does.
        arrived_ms = self._latest_ms = max(self._latest_ms, now_micros() // 1000)
        self._rate.check()
        with self._held.share() as hold:
            post = Post(await receive(request, hold), request.raw_headers, request.query.get("key"), arrived_ms)
            async with self._reading:
                self._rate.check()
                records = await asyncio.to_thread(records_of, post, self._readers[topic])
                self._rate.spend(len(records))
            try:
                await self._writers[topic].write(records)
            except UnavailableError as error:
                message = f"{error}. Part of the request may be written. Send all of it again, before any later one."
                raise RefusedError(503, message, [("Retry-After", "1")]) from None
        return web.json_response({"accepted": len(records)}, status=202)

    async def _close(self, _: web.Application) -> None:
        await asyncio.gather(*(writer.close() for writer in self._writers.values()))
