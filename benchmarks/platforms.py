"""The standard backlog as platforms write it, read through a mapping."""

import json
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from benchmarks.backlog import Timing
from benchmarks.bench import Bench, median_pair
from benchmarks.bus import Bus
from benchmarks.figures import Figure
from benchmarks.session import Running
from benchmarks.worker import start_worker
from benchmarks.workload import Shape
from stopcert import Topics

_SETTINGS = """
[[input]]
topic = "%s"
matter-field = "workspace"
document-field = "doc.id"
decision-field = "responsive"
codes = { Responsive = "relevant", "Not Responsive" = "not_relevant", Removed = "cleared" }
time-field = "at"
only = { type = "coded" }
sample = { batch = "Control set*" }
"""
_CODES = b"Not Responsive", b"Responsive", b"Removed"
_ROW = b'{"type":"coded","workspace":"%b","doc":{"id":"%b"},"responsive":"%b","batch":"Batch 12","at":"%bZ"}'
_CHANGE = b'{"before":null,"after":' + _ROW + b',"source":{"table":"codings","ts_ms":1709285400000},"op":"c"}'
_ATTRIBUTES = ("ce_specversion", b"1.0"), ("ce_id", b"1"), ("ce_source", b"/review"), ("ce_type", b"coded")
_DOC = {"type": "record", "name": "Doc", "fields": [{"name": "id", "type": "string"}]}
_SCHEMA = {
    "type": "record",
    "name": "Coding",
    "fields": [
        {"name": name, "type": _DOC if name == "doc" else "string"}
        for name in ("type", "workspace", "doc", "responsive", "batch", "at")
    ],
}
# How an event is written, and the settings that this adds.
_FORMATS = {
    "JSON": (Shape(_ROW, _CODES), ""),
    "Debezium": (Shape(_CHANGE, _CODES), 'envelope = "debezium"'),
    "binary CloudEvents": (Shape(_ROW, _CODES, _ATTRIBUTES), 'envelope = "cloudevents"'),
    "Avro": (
        Shape(b"\0\0\0\0\1\x0acoded%b%b%b\x10Batch 12%b", _CODES, counted=True),
        'encoding = "avro"\nschemas = { 1 = "coding.avsc" }',
    ),
}


def mapped(bench: Bench) -> list[Figure]:
    def timed(name: str) -> Timing:
        shape, settings = _FORMATS[name]
        return bench.time_worker(replace(bench.standard, shape=shape), partial(_start, settings))

    ours, plain = median_pair(*zip(*((timed("JSON"), bench.time_plain()) for _ in range(bench.repeat)), strict=True))
    return [
        ours.figure("Mapped JSON"),
        Figure("Mapped JSON, against plain input", ours.rate / plain.rate, "x", at_least=0.8),
        *(timed(name).figure(f"Mapped {name}") for name in _FORMATS if name != "JSON"),
    ]


def _start(more: str, bus: Bus, topics: Topics) -> AbstractContextManager[Running]:
    (bus.folder / "coding.avsc").write_text(json.dumps(_SCHEMA))
    settings = bus.folder / "settings.toml"
    settings.write_text(_SETTINGS % topics.reviewed_documents + more)
    return start_worker(bus, topics, "--settings", str(settings))
