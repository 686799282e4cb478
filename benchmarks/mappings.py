"""The CPU time that taking one record out of its Kafka batch and reading it takes, in each input format.

python -m benchmarks.mappings
"""

import gc
import io
import json
import math
import time
import tomllib
from collections.abc import Callable, Iterable

import fastavro
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stopcert.ingest.reader import MappedReader
from stopcert.ingest.tables import parse_input
from stopcert.service.intake.arrivals import CODE, Arrivals, MatterNumbers
from stopcert.service.intake.batches import batches_in
from stopcert.service.intake.decoding import Decoding
from stopcert.service.intake.pieces import piece_of
from stopcert.wire.times import now_micros

BATCH, ROUNDS = 5_000, 40
PLAIN = "A plain reviewed document"

MAPPING = """
topic = "platform.coding"
matter-field = "workspace"
document-field = "doc"
decision-field = "responsive"
codes = { Responsive = "relevant", "Not Responsive" = "not_relevant" }
only = { type = "coded" }
sample = { batch = "Control set*" }
"""
EPOCH = 'time-field = "ms"\ntime-format = "milliseconds"'
SCHEMA = {
    "type": "record",
    "name": "Coding",
    "fields": [
        *({"name": name, "type": "string"} for name in ("type", "workspace", "doc", "responsive", "batch", "at")),
        {"name": "ms", "type": "long"},
    ],
}
ATTRIBUTES = {"specversion": "1.0", "id": "1", "source": "/review", "type": "coded", "time": "2026-03-01T09:30:00Z"}


def row(number: int) -> dict[str, object]:
    return {
        "type": "coded",
        "workspace": f"matter-{number % 20}",
        "doc": f"DOC-{number:09}",
        "responsive": "Not Responsive" if number % 10 else "Responsive",
        "batch": f"Batch {number // 200}",
        "at": "2026-03-01T09:30:00Z",
        "ms": 1_772_357_400_000 + number,
    }


def text(fields: object) -> bytes:
    return json.dumps(fields).encode()


def avro(fields: object) -> bytes:
    body = io.BytesIO()
    fastavro.schemaless_writer(body, SCHEMA, fields)
    return b"\0\0\0\0\1" + body.getvalue()


def change(fields: object) -> bytes:
    return text({"before": None, "after": fields, "source": {"ts_ms": 1_772_357_400_000}, "op": "c"})


# The settings to add, how a row is written, and the headers.
FORMATS = {
    "JSON, ISO time": ('time-field = "at"', text, {}),
    "JSON, epoch time": (EPOCH, text, {}),
    "Confluent-framed JSON": (EPOCH, lambda fields: b"\0\0\0\0\1" + text(fields), {}),
    "CloudEvents, structured": ('envelope = "cloudevents"', lambda data: text({**ATTRIBUTES, "data": data}), {}),
    "CloudEvents, binary": ('envelope = "cloudevents"', text, ATTRIBUTES),
    "Debezium": ('envelope = "debezium"', change, {}),
    "JSON, not ASCII": (EPOCH, lambda fields: text({**fields, "batch": "é"}), {}),
    "Avro, not ASCII": (f'encoding = "avro"\n{EPOCH}', lambda fields: avro({**fields, "batch": "é"}), {}),
    "Confluent-framed Avro": (f'encoding = "avro"\n{EPOCH}', avro, {}),
}


def reading(
    values: Iterable[bytes], reader: MappedReader | None = None, attributes: dict[str, str] | None = None
) -> Callable[[], Arrivals]:
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**30)
    headers = [(f"ce_{key}", value.encode()) for key, value in (attributes or {}).items()]
    for offset, value in enumerate(values):
        builder.append(offset, 0, None, value, headers)
    data, decoding = bytes(builder.build()), Decoding("topic", 0, MatterNumbers(), now_micros())

    def read() -> Arrivals:
        batch = batches_in(data).next_batch()
        return decoding.decisions(piece_of([batch], [batch.body()]), reader)

    return read


def plain(mark: str) -> Callable[[], Arrivals]:
    coded = {"decision": "relevant", "reviewed_at": ATTRIBUTES["time"]}
    return reading(
        text({"matter_id": f"{each['workspace']}{mark}", "document_id": each["doc"], **coded})
        for each in map(row, range(BATCH))
    )


def mapped(name: str) -> Callable[[], Arrivals]:
    settings, write, attributes = FORMATS[name]
    reader = MappedReader(*parse_input(tomllib.loads(MAPPING + settings), name), lambda _: [json.dumps(SCHEMA)])
    return reading((write(row(number)) for number in range(BATCH)), reader, attributes)


def main() -> None:
    # As in a worker.
    gc.set_threshold(100_000)
    readers = {PLAIN: plain(""), "The same, not ASCII": plain("é"), **{name: mapped(name) for name in FORMATS}}
    best = dict.fromkeys(readers, math.inf)
    # In turns, so that a busy spell slows them all alike.
    for _ in range(ROUNDS):
        for name, read in readers.items():
            start = time.process_time()
            arrivals = read()
            best[name] = min(best[name], time.process_time() - start)
            assert (len(arrivals), arrivals.numbers[CODE, 20], arrivals.numbers[CODE].min() >= 0) == (BATCH, 2, True)
    for name, seconds in best.items():
        print(f"{name:26}{seconds / BATCH * 1e6:6.2f} µs{seconds / best[PLAIN]:6.1f}x")


if __name__ == "__main__":
    main()
