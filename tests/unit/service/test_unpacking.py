"""Intake finds in a Kafka batch the records that a producer put there."""

import random
import struct
from itertools import count

import numpy as np
import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from stopcert.service.intake.backlog import Backlog
from stopcert.service.intake.unpacking import Record, unpack
from tests.batches import batches, packed

NOW = 1_772_357_400_000


def read(data, start=0, step=1):
    """Every `step`th record, of each piece."""
    backlog, records = Backlog(), []
    backlog.add(batches(data, start))
    while piece := backlog.next_piece():
        every = piece.records(np.arange(len(piece.offsets)))
        assert piece.offsets.tolist() == [each.offset for each in every]
        assert piece.timestamps.tolist() == [each.timestamp for each in every]
        assert piece.raw is None or piece.raw.values.tolist() == [each.value or b"" for each in every]
        some = piece.records(np.arange(0, len(every), step))
        assert list(map(fields, some)) == list(map(fields, every[::step]))
        records += map(fields, every)
    return records


def fields(record):
    return Record(record.offset, record.timestamp, record.key, record.value, tuple(record.headers))


CONTENTS = {
    "text": lambda chance: b"x" * chance.randrange(40, 200),
    "tiny or null": lambda chance: chance.choice([None, b"", b"a"]),
    "binary": lambda chance: bytes(chance.choices([0, 0, 2, 4, 12, 0x80, 0x82, 1], k=chance.randrange(90))),
    "large": lambda chance: b"x" * chance.choice([60, 60, 60, 8191, 8192, 20_000]),
    # Each looks like a run of whole records.
    "records within": lambda chance: packed([Record(0, NOW, None, b"inner", ())] * chance.randrange(1, 4))[61:],
}


@pytest.mark.parametrize("codec", range(5), ids=["none", "gzip", "snappy", "lz4", "zstd"])
@pytest.mark.parametrize("kind", CONTENTS)
def test_the_records_come_back_from_any_start(kind, codec):
    chance = random.Random(f"{kind}{codec}")

    def record(offset):
        key, value, text = (CONTENTS[kind](chance) for _ in range(3))
        headers = (("é", text),) * chance.choice([0, 0, 1, 2])
        # Compaction leaves gaps, and a producer's clock can step back.
        time = NOW + chance.choice([0, 0, 70, -70, 2**40])
        return Record(2**33 + offset * 3 + chance.randrange(3), time, chance.choice([key, None]), value, headers)

    for sizes in [1], [5, 1], [400], [1] * 310, [200, 1, 200]:
        offsets = count()
        groups = [[record(next(offsets)) for _ in range(size)] for size in sizes]
        data, records = b"".join(packed(group, codec) for group in groups), [each for group in groups for each in group]
        first = chance.randrange(sizes[0])
        assert read(data, step=7) == records
        assert read(data, records[first].offset) == records[first:]


@pytest.mark.parametrize("size", [3, 400])
def test_a_brokers_timestamp_replaces_the_producers(size):
    data = bytearray(packed([Record(n, NOW + n, None, b"v", ()) for n in range(size)]))
    data[22] |= 0x08
    struct.pack_into(">q", data, 35, NOW - 5)
    assert [record.timestamp for record in read(bytes(data))] == [NOW - 5] * size


@pytest.mark.parametrize(("version", "time"), [(1, NOW), (1, -1), (0, -1)])
def test_batches_from_before_version_2_keep_their_place(version, time):
    builder = LegacyRecordBatchBuilder(version, 0, 2**20)
    old, new = Record(0, time, b"k", b"old", ()), [Record(n, NOW, None, b"new", ()) for n in range(1, 400)]
    builder.append(old.offset, old.timestamp, old.key, old.value)
    assert read(bytes(builder.build()) + packed(new)) == [old, *new]


@pytest.mark.parametrize("size", [1, 400])
def test_a_header_name_that_is_not_utf8_is_read_as_java_reads_it(size):
    data = packed([Record(n, NOW, None, b"v", (("cafe", b"x"),)) for n in range(size)]).replace(b"cafe", b"caf\xe9")
    assert read(data) == [Record(n, NOW, None, b"v", (("caf\ufffd", b"x"),)) for n in range(size)]


@pytest.mark.parametrize("change", [lambda body: body[:-1], lambda body: body * 2, lambda body: b"\0" + body[1:]])
def test_records_that_do_not_add_up_are_refused(change):
    [batch] = batches(packed([Record(n, NOW, None, b"value", ()) for n in range(3)]))
    with pytest.raises(CorruptRecordException):
        unpack([batch], [change(bytes(batch.body()))])
