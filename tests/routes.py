"""A worker's routes in this process, on a real socket. Each answer is checked against the OpenAPI document."""

import asyncio
import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests
from aiohttp import web
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

from stopcert.client.topics import Topics
from stopcert.service.access import Access, Tokens
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.service.web import build_routes
from stopcert.service.web.posts import Posts

SCHEMAS = Path(__file__).parents[1] / "schemas"
OPENAPI = json.loads((SCHEMAS / "openapi.json").read_text())
INGEST_TOKEN = "token-of-the-platform"

_STANDING = Resource.from_contents(json.loads((SCHEMAS / "standing.schema.json").read_text()))
_REGISTRY = Registry().with_resource("./standing.schema.json", _STANDING)


@dataclass
class Client:
    url: str
    port: int
    session: requests.Session

    def get(self, path, token=None, **options):
        return self._ask("get", path, token, **options)

    def post(self, path, data=None, token=INGEST_TOKEN, **options):
        return self._ask("post", path, token, data=data, **options)

    def _ask(self, method, path, token, headers=(), **options):
        headers = dict(headers) | ({"Authorization": f"Bearer {token}"} if token else {})
        answer = self.session.request(method, self.url + path, headers=headers, timeout=120, **options)
        first, slash, _ = path.partition("?")[0][1:].partition("/")
        route = next(each for each in OPENAPI["paths"] if each.partition("{")[0] == f"/{first}{slash}")
        kind = answer.headers["Content-Type"].partition(";")[0]
        schema = OPENAPI["paths"][route][method]["responses"][str(answer.status_code)]["content"][kind]["schema"]
        validator = Draft202012Validator(schema | {"components": OPENAPI["components"]}, registry=_REGISTRY)
        validator.validate(answer.json() if kind == "application/json" else answer.text)
        return answer


@contextmanager
def serving(app):
    loop, runner = asyncio.new_event_loop(), web.AppRunner(app, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.TCPSite(runner, "127.0.0.1", 0).start(), loop).result()
        with requests.Session() as session:
            session.trust_env, port = False, runner.addresses[0][1]
            yield Client(f"http://127.0.0.1:{port}", port, session)
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def posting_routes(bootstrap, prefix="stopcert", readers=(), **more):
    """The routes of a worker that has an ingest token, and is not ready."""
    access, inputs = Access(ingest=Tokens.parse(INGEST_TOKEN, "")), {each.topic.topic: each for each in readers}
    settings = Settings(bootstrap, Path(), "", 0, Topics(prefix=prefix), 1, inputs, access=access, **more)
    return build_routes(lambda: None, lambda: None, Metrics(list), access, Posts(settings))


def decision(document="D-1", code="relevant", matter="acme", **others):
    return {"matter_id": matter, "document_id": document, "decision": code, **others}


def as_lines(records):
    return b"".join(json.dumps(record).encode() + b"\n" for record in records)
