"""Records as platforms write them, and a schema registry to go with them."""

import base64
import io
import json
import threading
import tomllib
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import fastavro

from stopcert.cli.options.input_flags import build_readers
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
    return build_readers([table], folder / "stopcert.toml", Topics(), registry)[table["topic"]]


def row(doc="D-1", code="Yes", workspace="acme", **others):
    return {"workspace": workspace, "doc": doc, "code": code, **others}


def cloudevent(data, **attributes):
    event = {"specversion": "1.0", "id": "e1", "source": "/review", "type": "coded", "time": "2026-03-01T09:30:00Z"}
    return event | attributes | ({} if data is None else {"data": data})


def ce_headers(**attributes):
    return tuple((f"ce_{name}", text.encode()) for name, text in cloudevent(None, **attributes).items())


def change(op, before=None, after=None, at=MILLIS):
    source = {"connector": "postgresql", "table": "codings", "ts_ms": at - 900, "lsn": 24023128}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": at}


def with_columns(payload, **columns):
    """A change or a flattened row as Connect's JSON converter writes it, with these columns' schemas."""
    fields = [{"field": name, **schema} for name, schema in columns.items()]
    if "op" in payload:
        fields = [{"type": "struct", "fields": fields, "field": name} for name in ("before", "after")]
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + as_bytes(body)


def avro(fields, schema=CODING_SCHEMA):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, fields)
    return body.getvalue()


class _Registry(BaseHTTPRequestHandler):
    """The routes of Confluent's API that serializers and readers use. Each context counts its ids from 100."""

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        path, query = url.path.lstrip("/"), dict(parse_qsl(url.query))
        sent = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        server.asked.append(path)
        account = server.account and "Basic " + base64.b64encode(server.account.encode()).decode()
        if server.outage:
            status, body = server.outage
        elif self.headers.get("Authorization") != account:
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif path in server.answers:
            status, body = server.answers[path] if type(server.answers[path]) is tuple else (200, server.answers[path])
        elif body := self.find([*map(unquote, path.split("/"))], query, sent):
            status = 200
        else:
            status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    do_POST = do_GET

    def find(self, steps, query, sent, context=""):
        def qualified(subject):
            return subject if subject.startswith(":.") else context + subject

        match steps:
            case ["contexts", name, *rest]:
                return self.find(rest, query, sent, f":.{name.lstrip('.')}:")
            case ["subjects", subject, "versions"] if sent:
                return self.register(qualified(subject), sent)
            case ["subjects", subject] if sent:
                return self.search(qualified(subject), schema=sent["schema"])
            case ["subjects", subject, "versions", version]:
                return self.formatted(self.first(subject=qualified(subject), version=int(version)), query)
            case ["schemas", "guids", guid]:
                return self.formatted(self.first(guid=guid), query)
            case ["schemas", "ids", number, *versions]:
                subject = qualified(query.get("subject", ""))
                found = self.search(subject, id=int(number))
                if not found and (subject == context or not subject.startswith(":.")):
                    found = self.first(context=context, id=int(number))
                return [found] if found and versions else self.formatted(found, query)

    def first(self, **wanted):
        return next((each for each in self.server.schemas if wanted.items() <= each.items()), None)

    def search(self, subject, **wanted):
        """A subject that names no context is looked for in the default one, and then in each of the others."""
        return self.first(subject=subject, **wanted) or self.first(unqualified=subject, **wanted)

    def formatted(self, found, query):
        """Serializers register a Protobuf descriptor, which a registry gives back only on request."""
        if found and found.get("schemaType") == "PROTOBUF" and query.get("format") != "serialized":
            return found | {"schema": 'syntax = "proto3";'}
        return found

    def register(self, subject, sent):
        schemas, (context, colon, unqualified) = self.server.schemas, subject.rpartition(":")
        if not self.first(subject=subject, schema=sent["schema"]):
            place = {"subject": subject, "context": context + colon, "unqualified": unqualified}
            number = 100 + sum(each["context"] == place["context"] for each in schemas)
            version = 1 + sum(each["subject"] == subject for each in schemas)
            schemas.append(sent | place | {"id": number, "version": version, "guid": str(uuid.uuid4())})
        return self.first(subject=subject, schema=sent["schema"])

    def log_message(self, *_):
        pass


@contextmanager
def schema_registry(account=None, tls=None):
    """Holds CODING_SCHEMA as id 1. `answers` fixes the answer for a path, and `outage` the status and body for all."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Registry) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.answers = {"schemas/types": ["AVRO"], "schemas/ids/1": {"schema": json.dumps(CODING_SCHEMA)}}
        server.account, server.outage, server.asked, server.schemas = account, None, [], []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
