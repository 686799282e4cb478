"""The HTTP routes."""

from collections.abc import Callable
from dataclasses import asdict

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from stopcert.service.ledger import Ledger
from stopcert.service.metrics import Metrics


def build_routes(ready_ledger: Callable[[], Ledger | None], metrics: Metrics) -> web.Application:
    def not_ready() -> web.Response:
        return _error(503, "This worker is not ready: it cannot reach Kafka, or is catching up.")

    async def healthz(_: web.Request) -> web.Response:
        return web.json_response({"alive": True})

    async def readyz(_: web.Request) -> web.Response:
        return web.json_response({"ready": True}) if ready_ledger() else not_ready()

    async def matters(_: web.Request) -> web.Response:
        ledger = ready_ledger()
        return web.json_response([asdict(row.standing) for row in ledger.rows()]) if ledger else not_ready()

    async def matter(request: web.Request) -> web.Response:
        ledger, matter_id = ready_ledger(), request.match_info["id"]
        if ledger is None:
            return not_ready()
        if not ledger.owns(matter_id):
            return _error(421, "Another worker owns this matter. Ask it, or use `stopcert status`.")
        row = ledger.row(matter_id)
        return web.json_response(asdict(row.standing)) if row else _error(404, "No such matter.")

    app = web.Application()
    app.add_routes(
        [
            web.get("/healthz", healthz),
            web.get("/readyz", readyz),
            web.get("/matters", matters),
            web.get(r"/matters/{id:[\s\S]+}", matter),
            web.get("/metrics", make_aiohttp_handler(metrics.registry)),
        ]
    )
    return app


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)
