"""Records in Kafka's batches, as a producer packs them."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stopcert.service.intake.batches import batches_in
from stopcert.service.intake.unpacking import Record, unpack


def packed(records, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**30)
    for each in records:
        builder.append(each.offset - records[0].offset, each.timestamp, each.key, each.value, list(each.headers))
    return struct.pack(">q", records[0].offset) + bytes(builder.build())[8:]


def batches(data, start=0):
    answer = batches_in(data, start)
    return [answer.next_batch() for _ in iter(answer.has_next, False)]


def raw(records):
    [batch] = batches(packed([Record(n, 0, each.key, each.value, each.headers) for n, each in enumerate(records)]))
    return unpack([batch], [batch.body()])
