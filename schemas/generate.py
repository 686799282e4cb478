"""Generates the JSON Schemas, their examples and the AsyncAPI document, in this folder. `make schemas` runs it."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, Decisions, Entry, Loss, Settled
from stopcert.core.fold import fold
from stopcert.core.matter import Matter, Standing
from stopcert.core.sample import ids_digest
from stopcert.wire.announcements import announce
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.records import to_json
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
    }


def _text(value: Any) -> str:
    return json.dumps(value, indent=2) + "\n"


if __name__ == "__main__":
    for relative, text in generate().items():
        path = Path(__file__).parent / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
