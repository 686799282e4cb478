"""Records as platforms write them, and a schema registry to go with them."""

import base64
import io
import json
import threading
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fastavro

from stopcert.client.inputs import build_readers
from stopcert.client.topics import Topics

MAPPING = """
matter-field = "workspace"
document-field = "doc"
decision-field = "code"
codes = { Yes = "relevant", No = "not_relevant" }
"""
# 2026-03-01T09:30:00Z
MILLIS = 1_772_357_400_000
CODING_SCHEMA = {
    "type": "record",
    "name": "Coding",
    "fields": [{"name": name, "type": "string"} for name in ("workspace", "doc", "code")],
}


@dataclass
class Sent:
    value: object
    key: bytes | None = None
    headers: tuple = ()
    topic: str = "in"
    partition: int = 0
    offset: int = 7
    timestamp: int = MILLIS + 5000

    def __post_init__(self):
        self.value = as_bytes(self.value)


def as_bytes(value):
    return json.dumps(value).encode() if isinstance(value, dict) else value


def reader(text="", base=MAPPING, registry=None, folder=Path()):
    table = {"topic": "in", **tomllib.loads(base), **tomllib.loads(text)}
    return build_readers([table], folder / "stopcert.toml", Topics(), registry)["in"]


def row(doc="D-1", code="Yes", workspace="acme", **others):
    return {"workspace": workspace, "doc": doc, "code": code, **others}


def cloudevent(data, **attributes):
    event = {"specversion": "1.0", "id": "e1", "source": "/review", "type": "coded", "time": "2026-03-01T09:30:00Z"}
    return event | attributes | ({} if data is None else {"data": data})


def ce_headers(**attributes):
    return tuple((f"ce_{name}", text.encode()) for name, text in cloudevent(None, **attributes).items())


def change(op, before=None, after=None, at=MILLIS):
    source = {"connector": "postgresql", "table": "codings", "ts_ms": at, "lsn": 24023128}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": at + 900}


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + as_bytes(body)


def avro(fields, schema=CODING_SCHEMA):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, fields)
    return body.getvalue()


class _Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.path.lstrip("/").partition("?")[0]
        server.asked.append(path)
        status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        account = server.account and "Basic " + base64.b64encode(server.account.encode()).decode()
        if server.outage:
            status, body = server.outage
        elif self.headers.get("Authorization") != account:
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif path in server.answers:
            status, body = 200, server.answers[path]
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def schema_registry(account=None, tls=None):
    """Holds CODING_SCHEMA as id 1. Set `outage` to a status and a body to make it fail."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Registry) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.answers = {"schemas/types": ["AVRO"], "schemas/ids/1": {"schema": json.dumps(CODING_SCHEMA)}}
        server.account, server.outage, server.asked = account, None, []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
