"""Record batches that no ordinary producer writes, and a way to have a running broker serve them.

plant(broker, "decisions", [batch(0, [b"a"]), wrong_crc(batch(1, [b"b", b"c"])), batch(3, [b"d"])])
"""

import struct
import time
import zlib
from collections.abc import Callable, Iterable, Sequence

import lz4.frame
import snappy
import zstandard
from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec
from kafka.record.util import calc_crc32c

from stopcert.local.broker import Broker

PLAIN, GZIP, SNAPPY, LZ4, ZSTD, UNKNOWN_CODEC = range(6)
MIB = 1 << 20
_TRANSACTIONAL, _CONTROL = 0x10, 0x20
_CRC_AT = 17
_TIMESTAMP = 1_700_000_000_000


def plant(broker: Broker, topic: str, *partitions: Sequence[bytes]) -> None:
    """Creates `topic` with these batches, unchecked, in each partition. Producers may add to it afterwards.

    The broker adopts a folder that is there when the topic is created. With index files in it, it checks no batch.
    """
    for number, batches in enumerate(partitions):
        folder = broker.log.parent / "kafka" / f"{topic}-{number}"
        folder.mkdir()
        segment = folder / ("0" * 20)
        segment.with_suffix(".log").write_bytes(b"".join(batches))
        segment.with_suffix(".index").touch()
        segment.with_suffix(".timeindex").touch()
    admin = AdminClient({"bootstrap.servers": broker.bootstrap})
    admin.create_topics([NewTopic(topic, len(partitions), 1)])[topic].result(30)
    for number in range(len(partitions)):
        _wait_until_served(admin, TopicPartition(topic, number))


def batch(first: int, values: Sequence[bytes], codec: int = PLAIN) -> bytes:
    """A sound batch with one record for each value, from offset `first`."""
    return framed(first, len(values), codec, _COMPRESS[codec](map(record, range(len(values)), values)))


def empty_control(offset: int) -> bytes:
    """What compaction leaves of a transaction's marker (KAFKA-7467)."""
    return framed(offset, 1, _TRANSACTIONAL | _CONTROL, b"", count=0, producer=7)


def little_endian_snappy(first: int, values: Sequence[bytes]) -> bytes:
    """The version fields as Redpanda wrote them until 2025."""
    return framed(first, len(values), SNAPPY, _xerial(map(record, range(len(values)), values), "<"))


def bomb(first: int, codec: int = ZSTD, *, records: int = 400, size: int = MIB) -> bytes:
    """A sound batch that is small on the broker and huge once unpacked. Making it takes little memory."""
    return batch(first, [bytes(size)] * records, codec)


def small_bombs(first: int, count: int) -> list[bytes]:
    """Batches of one record of 1 MiB. Each is harmless alone, but a single fetch takes thousands."""
    after_offset = bomb(0, records=1)[8:]
    return [struct.pack(">q", offset) + after_offset for offset in range(first, first + count)]


def wrong_crc(sound: bytes) -> bytes:
    return sound[:_CRC_AT] + bytes([sound[_CRC_AT] ^ 0xFF]) + sound[_CRC_AT + 1 :]


def unknown_codec(first: int, records: int) -> bytes:
    return garbage(first, records, UNKNOWN_CODEC)


def garbage(first: int, records: int, codec: int) -> bytes:
    """A right CRC over bytes that are not what the codec writes. With PLAIN, they are not records."""
    return framed(first, records, codec, b"not what the header promises" * 3)


def legacy(offset: int, value: bytes, magic: int) -> bytes:
    """A message of format 0, which has no timestamp, or of format 1."""
    stamp = struct.pack(">q", _TIMESTAMP) if magic else b""
    body = bytes([magic, 0]) + stamp + struct.pack(">ii", -1, len(value)) + value
    return struct.pack(">qiI", offset, len(body) + 4, zlib.crc32(body)) + body


def record(delta: int, value: bytes, headers: Sequence[tuple[bytes, bytes]] = ()) -> bytes:
    """A record without a key, `delta` offsets after its batch's first."""
    tail = b"".join(_sized(name) + _sized(content) for name, content in headers)
    return _sized(b"\0" + _varint(0) + _varint(delta) + _varint(-1) + _sized(value) + _varint(len(headers)) + tail)


def framed(
    first: int, span: int, attributes: int, payload: bytes, *, count: int | None = None, producer: int = -1
) -> bytes:
    """A batch of format 2 around `payload`, which takes up `span` offsets."""
    epoch = -1 if producer < 0 else 0
    fields = (attributes, span - 1, _TIMESTAMP, _TIMESTAMP, producer, epoch, -1, span if count is None else count)
    body = struct.pack(">hiqqqhii", *fields) + payload
    return struct.pack(">qiibI", first, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def _wait_until_served(admin: AdminClient, place: TopicPartition) -> None:
    deadline = time.monotonic() + 30
    while True:
        try:
            for answer in admin.list_offsets({place: OffsetSpec.latest()}, request_timeout=5).values():
                answer.result()
            return
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _varint(number: int) -> bytes:
    rest, out = (number << 1) ^ (number >> 63), bytearray()
    while rest > 0x7F:
        out.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*out, rest])


def _sized(data: bytes) -> bytes:
    return _varint(len(data)) + data


def _gzip(parts: Iterable[bytes]) -> bytes:
    packer = zlib.compressobj(wbits=31)
    return b"".join(map(packer.compress, parts)) + packer.flush()


def _zstd(parts: Iterable[bytes]) -> bytes:
    packer = zstandard.ZstdCompressor().compressobj()
    return b"".join(map(packer.compress, parts)) + packer.flush()


def _lz4(parts: Iterable[bytes]) -> bytes:
    packer = lz4.frame.LZ4FrameCompressor(block_linked=False)
    return b"".join([packer.begin(), *map(packer.compress, parts), packer.flush()])


def _xerial(parts: Iterable[bytes], order: str = ">") -> bytes:
    blocks = (struct.pack(">i", len(block)) + block for block in map(snappy.compress, parts))
    return b"\x82SNAPPY\0" + struct.pack(f"{order}ii", 1, 1) + b"".join(blocks)


_COMPRESS: dict[int, Callable[[Iterable[bytes]], bytes]] = {
    PLAIN: b"".join,
    GZIP: _gzip,
    SNAPPY: _xerial,
    LZ4: _lz4,
    ZSTD: _zstd,
}
