"""The HTTP routes."""

from collections.abc import Callable, Iterable

import msgspec
from aiohttp import web

from stopcert.core.matter import Standing
from stopcert.service.access import Access, Viewer
from stopcert.service.ledger import Ledger
from stopcert.service.metrics import Metrics
from stopcert.service.web.board import Board, RestrictedBoard
from stopcert.service.web.page import Wanted, page_headers, render
from stopcert.service.web.posts import Posts
from stopcert.service.web.refusals import answer_refusals
from stopcert.service.web.sign_in import check_scraper, viewer_of
from stopcert.wire.standing_row import Brief, decode_briefs

_NOT_READY = "This worker is not ready: it cannot reach Kafka, or is catching up."
_BEHIND = "Another worker's standings are out of date: it is down, or is catching up. Try again."
# A body larger than this is compressed off the event loop.
_LARGE_BYTES = 32 * 1024
_OPEN = Access()


def build_routes(
    ready_ledger: Callable[[], Ledger | None],
    loaded_board: Callable[[], Board | None],
    metrics: Metrics,
    access: Access = _OPEN,
    posts: Posts | None = None,
) -> web.Application:
    """A matter that a viewer may not see takes the same road as one that does not exist."""

    def board_seen_by(viewer: Viewer) -> Board | None:
        board = loaded_board()
        return RestrictedBoard(board, viewer.may_see) if board and not viewer.sees_all else board

    def board_for(ledger: Ledger, viewer: Viewer) -> Board | None:
        board = board_seen_by(viewer)
        return board if board and board.log == ledger.log else None

    async def page(request: web.Request) -> web.Response:
        text = render(board_seen_by(viewer_of(request, access)), Wanted.from_query(request.query))
        return _compressed(text.encode(), page_headers())

    async def healthz(_: web.Request) -> web.Response:
        return web.json_response({"alive": True})

    async def readyz(_: web.Request) -> web.Response:
        return web.json_response({"ready": True}) if ready_ledger() else _error(503, _NOT_READY)

    async def matters(request: web.Request) -> web.Response:
        viewer = viewer_of(request, access)
        every = request.query.get("all", "false").lower()
        if every not in ("true", "1", "", "false", "0"):
            return _error(400, "`all` must be true or false.")
        if (ledger := ready_ledger()) is None:
            return _error(503, _NOT_READY)
        if every in ("false", "0"):
            owned = decode_briefs(ledger.encoded_rows())
            return _standings(row for row in owned if viewer.may_see(row.standing.matter_id))
        if (board := board_for(ledger, viewer)) is None or board.behind():
            return _error(503, _BEHIND)
        return _standings(row.brief for row in board.rows())

    async def matter(request: web.Request) -> web.Response:
        viewer = viewer_of(request, access)
        ledger, matter_id = ready_ledger(), request.match_info["id"]
        if ledger is None:
            return _error(503, _NOT_READY)
        if ledger.owns(matter_id):
            row = ledger.row(matter_id) if viewer.may_see(matter_id) else None
            return _standing(row.standing if row else None)
        # This worker's table may still hold the matter, as it was when the worker last owned it.
        if (board := board_for(ledger, viewer)) is None or not board.is_current(matter_id):
            return _error(503, _BEHIND)
        posted = board.get(matter_id)
        return _standing(posted.brief.standing if posted else None)

    async def scrape(request: web.Request) -> web.Response:
        check_scraper(request, access)
        accept = ",".join(request.headers.getall("Accept", []))
        body, content_type = await metrics.expose(accept, request.query.getall("name[]", []))
        return _compressed(body, {"Content-Type": content_type})

    # A posted body is inflated by its route, within limits.
    app = web.Application(middlewares=[answer_refusals], handler_args={"auto_decompress": False})
    app.add_routes(
        [
            web.get("/", page),
            web.get("/healthz", healthz),
            web.get("/readyz", readyz),
            web.get("/matters", matters),
            web.get(r"/matters/{id:[\s\S]+}", matter),
            web.get("/metrics", scrape),
        ]
    )
    if posts:
        posts.add_to(app)
    if access.viewers:
        app.on_response_prepare.append(_forbid_caching)
    return app


async def _forbid_caching(_: web.Request, response: web.StreamResponse) -> None:
    """A proxy's cache would show one viewer's answer to the next."""
    response.headers["Cache-Control"] = "no-store"


def _standing(standing: Standing | None) -> web.Response:
    return web.json_response(msgspec.to_builtins(standing)) if standing else _error(404, "No such matter.")


def _standings(rows: Iterable[Brief]) -> web.Response:
    standings = sorted((row.standing for row in rows), key=lambda standing: standing.matter_id)
    return web.json_response(msgspec.to_builtins(standings))


def _compressed(body: bytes, headers: dict[str, str]) -> web.Response:
    response = web.Response(body=body, headers=headers, zlib_executor_size=_LARGE_BYTES)
    response.enable_compression()
    return response


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)
