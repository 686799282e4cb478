"""Gives records to a reader as intake does, and shows what comes of each."""

import numpy as np

from stopcert.ingest.arrivals import CODE, DEAD, FILTERED, MATTER, OFFSET, MatterNumbers, Records
from stopcert.ingest.reader import with_plain_input
from stopcert.wire.records import BadRecordError, Record

NOW = 1_800_000_000_000_000


def plain_reader():
    return with_plain_input({}, "in")["in"]


def as_records(records):
    offsets, timestamps = np.array([(each.offset, each.timestamp) for each in records]).T
    return Records([each.value for each in records], offsets, timestamps, records.__getitem__)


def outcome(reader, record):
    """The record's decisions by the definition, or the reason for its dead letter."""
    try:
        return reader.read_dated(record, NOW)
    except BadRecordError as error:
        return error.reason


def read_together(reader, sent):
    """Asserts that a batch gives each record's outcome. Tells which records the batch took without the definition."""
    records = [Record("in", 0, n, each.timestamp, each.key, each.value, each.headers) for n, each in enumerate(sent)]
    expected, matters, alone = [outcome(reader, record) for record in records], MatterNumbers(), set()
    reader.read = lambda record: alone.add(record.offset) or type(reader).read(reader, record)
    try:
        arrivals = reader.read_all(as_records(records), matters, NOW)
    finally:
        del reader.read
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
