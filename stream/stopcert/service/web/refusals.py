"""How a route refuses a request: it raises RefusedError, which is answered as JSON."""

from collections.abc import Sequence

from aiohttp import web
from aiohttp.typedefs import Handler


class RefusedError(Exception):
    def __init__(self, status: int, message: str, headers: Sequence[tuple[str, str]] = (), **fields: object) -> None:
        """The `fields` go into the answer beside the message."""
        super().__init__(message)
        self.status, self.headers, self.fields = status, headers, fields


@web.middleware
async def answer_refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusedError as refusal:
        body = {"error": str(refusal), **refusal.fields}
        return web.json_response(body, status=refusal.status, headers=refusal.headers)
