"""Generates the JSON Schemas, their examples and the AsyncAPI and OpenAPI documents. `make schemas` runs it."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, Decisions, Entry, Loss, Settled
from stopcert.core.fold import fold
from stopcert.core.matter import Matter, Standing
from stopcert.core.sample import ids_digest
from stopcert.service.web.posts import limits
from stopcert.wire.announcements import announce
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.records import Reason, to_json
from stopcert.wire.samples import (
    AcknowledgeLoss,
    CloseMatter,
    GoldSample,
    PopulationList,
    RequestAudit,
    decode_request,
    to_registration,
)
from stopcert.wire.times import to_micros

_Json = dict[str, Any]

_START = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
_FROM_KEEPER = ("gold-sample", "close-matter", "acknowledge-loss", "population-list", "request-audit")
_BY_MATTER = {"kafka": {"key": {"type": "string", "description": "The matter's id, in UTF-8."}}}


def asyncapi(schemas: Mapping[str, _Json]) -> _Json:
    """Builds the AsyncAPI document, which refers to `schemas` by name. Names that end in a version are events."""

    def message(name: str, /, **more: Any) -> _Json:
        schema = schemas[name]
        return {
            "title": schema["title"],
            "description": schema["description"],
            "payload": {"$ref": f"./{name}.schema.json"},
            **more,
        }

    events = {
        name: message(name, name=f"stopcert.{name}", contentType="application/cloudevents+json", bindings=_BY_MATTER)
        for name in schemas
        if re.search(r"\.v\d+$", name)
    }
    topics = {
        "reviewed-documents": (
            "receive",
            "The platform's decisions, with any key and in any order.",
            {"reviewed-document": message("reviewed-document")},
        ),
        "gold-samples": (
            "receive",
            "Registrations of gold samples, and the keeper's other requests. No reviewer may read this topic.",
            {name: message(name, bindings=_BY_MATTER) for name in _FROM_KEEPER},
        ),
        "certifications": (
            "send",
            "CloudEvents 1.0. Events can repeat; of a matter's events, the highest `data.sequence` is current.",
            events,
        ),
        "dead-letters": ("send", "Input records that could not be applied.", {"dead-letter": _dead_letter()}),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "stopcert",
            "version": version("stopcert"),
            "description": "Certifies the moment a technology-assisted review may stop. Topics have default names.",
        },
        "defaultContentType": "application/json",
        "servers": {
            "kafka": {
                "host": "{bootstrap}",
                "protocol": "kafka",
                "variables": {"bootstrap": {"default": "127.0.0.1:9092"}},
            }
        },
        "channels": {
            name: {"address": f"stopcert.{name}", "description": description, "messages": messages}
            for name, (_, description, messages) in topics.items()
        },
        "operations": {
            f"{action}-{name}": {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (action, _, _) in topics.items()
        },
    }


def _dead_letter() -> _Json:
    _, _, headers = DeadLetter("topic", 0, 0, 0, None, None, "null_value", "", secret=False).record()
    return {
        "title": "DeadLetter",
        "description": "The original key and value, unless `stopcert.kept` says otherwise. Headers say where and why.",
        "contentType": "application/octet-stream",
        "headers": {"type": "object", "properties": {name: {"type": "string"} for name, _ in headers}},
        "payload": {"type": "string", "format": "binary"},
    }


def openapi() -> _Json:
    """Builds the OpenAPI document of a worker's routes."""
    text = {"type": "string"}
    error = {
        "type": "object",
        "required": ["error"],
        "properties": {
            "error": text,
            "record": {"type": "integer", "description": "The first bad record's place in the body, from 1."},
            "reason": {"enum": get_args(Reason), "description": "What is wrong with it, as a dead letter would say."},
        },
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "stopcert", "version": version("stopcert"), "description": "The routes of `stopcert serve`."},
        "servers": [{"url": "http://127.0.0.1:6066"}],
        "paths": _reading_routes() | _posting_routes(),
        "components": {
            "schemas": {"Error": error},
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {"type": "http", "scheme": "basic", "description": "The token is the password of any user."},
                "proxy": {
                    "type": "apiKey",
                    "in": "header",
                    "name": "X-Forwarded-User",
                    "description": "The viewer's name, in the header that --proxy-header names, from --proxy-address.",
                },
            },
        },
    }


def _reading_routes() -> _Json:
    def get(name: str, summary: str, responses: _Json, *parameters: _Json, signed_in: bool = True) -> _Json:
        if signed_in:
            responses |= {
                "401": _refusal("Sign-in is set up, and the token is missing or wrong."),
                "403": _refusal("The proxy's name is not a viewer's. For /metrics, the viewer lacks some matters."),
            }
        security: list[_Json] = [{}, {"bearer": []}, {"basic": []}, {"proxy": []}] if signed_in else []
        operation = {"operationId": name, "summary": summary, "parameters": parameters, "security": security}
        return {"get": operation | {"responses": dict(sorted(responses.items()))}}

    standing, text = {"$ref": "./standing.schema.json"}, {"type": "string"}
    stale = _refusal("The worker is not ready, or the standings asked for are out of date.")
    return {
        "/": get(
            "showPage",
            "The status page.",
            {"200": _answer("The viewer's matters.", text, "text/html")},
            _parameter("matter", "query", "Shows this matter's own page."),
            _parameter("q", "query", "Text that an id contains."),
            _parameter("state", "query", "Lists only the matters in this state."),
            _parameter("page", "query", "Of the list, from 1.", {"type": "integer"}),
        ),
        "/matters": get(
            "listStandings",
            "The standings of the viewer's matters, by id.",
            {
                "200": _answer("The standings.", {"type": "array", "items": standing}),
                "400": _refusal("`all` is neither true nor false."),
                "503": stale,
            },
            _parameter("all", "query", "Whichever worker owns them. By default, this one's.", {"type": "boolean"}),
        ),
        "/matters/{id}": get(
            "getStanding",
            "One matter's standing, from any worker.",
            {
                "200": _answer("The standing.", standing),
                "404": _refusal("There is no such matter, or the viewer may not see it."),
                "503": stale,
            },
            _parameter("id", "path", "The matter's id."),
        ),
        "/metrics": get(
            "getMetrics",
            "Prometheus metrics.",
            {"200": _answer("In the format that Accept asks for.", text, "text/plain", "application/openmetrics-text")},
            _parameter("name[]", "query", "Only these metrics.", {"type": "array", "items": text}),
        ),
        "/healthz": get(
            "isAlive", "Liveness.", {"200": _answer("It is alive.", _object("alive", "boolean"))}, signed_in=False
        ),
        "/readyz": get(
            "isReady",
            "Readiness.",
            {
                "200": _answer("It is ready.", _object("ready", "boolean")),
                "503": _refusal("It cannot reach Kafka, or is catching up."),
            },
            signed_in=False,
        ),
    }


def _posting_routes() -> _Json:
    wait = {"headers": {"Retry-After": {"description": "In seconds.", "schema": {"type": "integer"}}}}
    mebibytes = limits.MAX_BODY_BYTES // 2**20
    responses = {
        "202": _answer("The broker has confirmed every record.", _object("accepted", "integer")),
        "400": _refusal("The body or one of its records is bad. Nothing was written."),
        "401": _refusal("The ingest token is missing or wrong."),
        "404": _refusal("There is no such input. A worker with no ingest token answers so in plain text."),
        "408": _refusal(f"The body took over {limits.BODY_SECONDS} s to arrive."),
        "413": _refusal(f"The body has over {mebibytes} MiB once inflated, or over {limits.MAX_RECORDS:,} records."),
        "415": _refusal("The body is compressed, and not with gzip."),
        "429": _refusal("The worker's rate is used up, or too many requests are waiting. Nothing was written.") | wait,
        "503": _refusal("The broker did not confirm. Send all of it again, before any later request.") | wait,
    }

    def post(name: str, summary: str, bodies: _Json, *parameters: _Json) -> _Json:
        content = {kind: {"schema": schema} for kind, schema in bodies.items()}
        operation = {"operationId": name, "summary": summary, "parameters": parameters}
        operation |= {"security": [{"bearer": []}, {"basic": []}]}
        return {"post": operation | {"requestBody": {"required": True, "content": content}, "responses": responses}}

    def many(item: _Json) -> _Json:
        return {"type": "array", "items": item, "maxItems": limits.MAX_RECORDS}

    decision, event = {"$ref": "./reviewed-document.schema.json"}, {"type": "object"}
    lines = {"type": "string", "description": "JSON Lines: one record on each line."}
    return {
        "/decisions": post(
            "postDecisions",
            "Writes reviewed documents to their topic, in order.",
            {"application/json": {"oneOf": [decision, many(decision)]}, "application/x-ndjson": lines},
        ),
        "/inputs/{name}": post(
            "postEvents",
            "Writes a platform's own events to a mapped input, in order. With ce- headers, the body is one CloudEvent.",
            {
                "application/json": {"oneOf": [event, many(event)]},
                "application/x-ndjson": lines,
                "application/cloudevents+json": event,
                "application/cloudevents-batch+json": many(event),
                "application/octet-stream": {"description": "One framed Avro or Protobuf value."},
            },
            _parameter("name", "path", "The input's topic."),
            _parameter("key", "query", "The records' key, for a mapping that reads $key."),
        ),
    }


def _parameter(name: str, place: str, description: str, schema: _Json | None = None) -> _Json:
    described = {"name": name, "in": place, "description": description, "required": place == "path"}
    return described | {"schema": schema or {"type": "string"}}


def _answer(description: str, schema: _Json, *kinds: str) -> _Json:
    content = {kind: {"schema": schema} for kind in kinds or ["application/json"]}
    return {"description": description, "content": content}


def _refusal(description: str) -> _Json:
    return _answer(description, {"$ref": "#/components/schemas/Error"})


def _object(field: str, kind: str) -> _Json:
    return {"type": "object", "required": [field], "properties": {field: {"type": kind}}}


def generate() -> dict[str, str]:
    """Returns the text of each file, by its path within the folder."""
    ids = [f"ACME-{number:06}" for number in range(1, 1571)]
    positives = [*ids[-1::-57], "ACME-004000", "ACME-005000"]
    sample = GoldSample(matter_id="acme", sample_id="s1", positive_ids=positives, sample_size=430, population_size=6531)
    models: dict[str, BaseModel] = {
        "reviewed-document": ReviewedDocument(
            matter_id="acme", document_id=ids[122], decision="relevant", reviewed_at=_START
        ),
        "gold-sample": sample,
        "close-matter": CloseMatter(matter_id="acme"),
        "acknowledge-loss": AcknowledgeLoss(
            matter_id="acme",
            losses=[Loss("stopcert.reviewed-documents", "q2VHvyNPQ7aTq0Yx1bJ8Zw", 0, "expired", 1200, 1450)],
            reason="Reconciled with the export of 2 March.",
        ),
        "population-list": PopulationList(
            matter_id="acme", size=8, digest=ids_digest(ids[:8]), first=0, document_ids=ids[:8]
        ),
        "request-audit": RequestAudit(matter_id="acme", request_id="r1", size=3, seed="9d1c47e0b35a8f62"),
    }
    examples = {name: json.loads(to_json(model, exclude_none=True)) for name, model in models.items()}

    # The example events are what the fold really says of a short history that meets every kind.
    start, matter = to_micros(_START), Matter("acme")
    codes = [RELEVANT if document_id in positives else NOT_RELEVANT for document_id in ids]
    history: list[Entry] = [
        to_registration(sample, start),
        Decisions("acme", ids, codes, [start + 60_000_000 * n for n in range(len(ids))], [0] * len(ids)),
        to_registration(sample.model_copy(update={"sample_id": "s2"}), start),
        Decisions("acme", [ids[-1]] * 2, [CLEARED, RELEVANT], [start + 10**11] * 2, [1, 2]),
    ]
    requests = [
        models["population-list"],
        models["request-audit"],
        RequestAudit(matter_id="acme", request_id="r2", size=0, target=Decimal("0.9")),
        models["request-audit"].model_copy(update={"request_id": "r3"}),
    ]
    audit = [*(decode_request(to_json(each), start) for each in requests), Settled("acme", start, "draw")]
    for folded, entries in ((matter, history), (Matter("acme"), audit)):
        for event in (announce(event) for entry in entries for event in fold(folded, entry)):
            name = event.type.removeprefix("stopcert.")
            models[name], examples[name] = event, json.loads(to_json(event))

    schemas = {name: model.model_json_schema() for name, model in models.items()}
    schemas["standing"], examples["standing"] = TypeAdapter(Standing).json_schema(), asdict(matter.standing())
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        **{f"{name}.schema.json": _text(dialect | schema) for name, schema in schemas.items()},
        **{f"examples/{name}.json": _text(example) for name, example in examples.items()},
        "asyncapi.json": _text(asyncapi(schemas)),
        "openapi.json": _text(openapi()),
    }


def _text(value: Any) -> str:
    return json.dumps(value, indent=2) + "\n"


if __name__ == "__main__":
    for relative, text in generate().items():
        path = Path(__file__).parent / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
