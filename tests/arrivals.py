"""Gives records to a reader as intake does, and shows what comes of each."""

import pickle

from msgspec.structs import astuple

from stopcert.ingest.arrivals import CODE, DEAD, FILTERED, MATTER, OFFSET, Arrivals, MatterNumbers
from stopcert.ingest.batch import Batch
from stopcert.ingest.reader import with_plain_input
from stopcert.wire.records import BadRecordError, Record
from stopcert.wire.times import now_micros

NOW = now_micros()


def plain_reader():
    return with_plain_input({}, "in")["in"]


def in_batch(reader, records):
    """What the fetching process sends back."""
    if not reader.batches:
        return Batch(Arrivals.of([]), [], records)
    columns = ([getattr(each, name) for each in records] for name in ("value", "offset", "timestamp"))
    return pickle.loads(pickle.dumps(reader.batches(*columns, lambda row: astuple(records[row]))))


def outcome(reader, record):
    """The record's decisions by the definition, or the reason for its dead letter."""
    try:
        return reader.read_dated(record, NOW)
    except BadRecordError as error:
        return error.reason


def read_together(reader, sent):
    """Asserts that a batch gives each record's outcome. Tells which records the batch took without the definition."""
    records = [Record("in", 0, n, each.timestamp, each.key, each.value, each.headers) for n, each in enumerate(sent)]
    expected, matters, batch = [outcome(reader, each) for each in records], MatterNumbers(), in_batch(reader, records)
    assert matters["an earlier matter"] == 0
    arrivals, alone = reader.finish(batch, matters, NOW), {record.offset for record in batch.unusual}
    assert arrivals.numbers[OFFSET].tolist() == sorted(arrivals.numbers[OFFSET])
    got = {}
    for numbers, item in zip(arrivals.numbers.T.tolist(), arrivals.items, strict=True):
        if numbers[CODE] == DEAD:
            item.record()
            got[numbers[OFFSET]] = item.reason
        elif numbers[CODE] == FILTERED:
            got[numbers[OFFSET]] = []
        else:
            got.setdefault(numbers[OFFSET], []).append((matters.names[numbers[MATTER]], item, *numbers[CODE:]))
    assert got == dict(enumerate(expected))
    return [record.offset not in alone for record in records]
