"""A dead letter: the original bytes, with their place and the reason as headers."""

import hashlib
import json
import re
import sys
from collections.abc import Sequence
from functools import lru_cache

import msgspec

from stopcert.wire.records import MAX_RECORD_BYTES, BadRecordError, Headers, Reason, Record

DEAD_LETTER_VERSION = 1
PREFIX_BYTES = 4096

# Put before the names of the record's own headers, so that none can pass for one of ours.
_OWN_HEADER = "stopcert.header."

_OTHER_PURPOSE = re.compile(rb"""(?<![\w-])purpose\\*["']\s*:[\s\\"']*+(?!review\b|null\b)""")
_VERSION_HEADER = "stopcert.version", b"%d" % DEAD_LETTER_VERSION
_ORDER_HEADER = "stopcert.order", b"sending"


class HiddenOverturnError(BadRecordError):
    """A record that takes codings back and does not say whose. No replay can mend that."""


# A struct is made many times faster than a frozen dataclass, and a broken feed makes one for every record.
class DeadLetter(msgspec.Struct, frozen=True):
    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None
    reason: Reason
    detail: str
    # A sample, or what a mapping cannot tell from the sample's own coding.
    secret: bool
    headers: Headers = ()
    # The matters whose standings count it.
    matters: tuple[str, ...] = ()
    mapped: bool = False
    # For a batch that could not be read, which starts at `offset`.
    last_offset: int | None = None
    # It stands for decisions that no replay can recover: a batch, a truncation, or a delete without its ids.
    hides_decisions: bool = False

    @classmethod
    def of(
        cls, record: Record, error: BadRecordError, *, secret: bool, matters: Sequence[str] = (), mapped: bool = False
    ) -> "DeadLetter":
        place = record.topic, record.partition, record.offset, record.timestamp
        # Only a mapping reads headers.
        headers = record.headers if mapped else ()
        key, value, hides = record.key, record.value, isinstance(error, HiddenOverturnError)
        return cls(*place, key, value, error.reason, str(error), secret, headers, tuple(matters), mapped, None, hides)

    @classmethod
    def of_batch(cls, topic: str, partition: int, offsets: range, matters: Sequence[str], mapped: bool) -> "DeadLetter":
        """Makes the one letter for all the records of a batch that cannot be read. It holds none of them."""
        detail = f"The batch of offsets {offsets[0]} to {offsets[-1]} is damaged, or inflates past the memory limit."
        place = topic, partition, offsets[0], -1
        return cls(*place, None, None, "unreadable_batch", detail, True, (), tuple(matters), mapped, offsets[-1], True)

    def record(self, *, cut: bool = False) -> tuple[bytes | None, bytes | None, list[tuple[str, bytes]]]:
        """Gives the key, value and headers to write. `cut` forces the short form, for a topic with a low size limit."""
        key, value, kept = self.key, self.value, "whole"
        own, size = [], len(key or b"") + len(value or b"")
        for name, text in self.headers:
            if text is not None:
                own.append((_OWN_HEADER + name, text))
                size += len(_OWN_HEADER + name) + len(text)
        if self.secret or _may_name_positives(value or b""):
            key, value, kept = None, b"", "none"
        elif cut or size > MAX_RECORD_BYTES:
            key, value, kept = key and key[:PREFIX_BYTES], value and value[:PREFIX_BYTES], "prefix"
        headers = [
            _VERSION_HEADER,
            ("stopcert.topic", self.topic.encode()),
            ("stopcert.partition", b"%d" % self.partition),
            ("stopcert.offset", b"%d" % self.offset),
            ("stopcert.timestamp", b"%d" % self.timestamp_ms),
            ("stopcert.reason", self.reason.encode()),
            ("stopcert.detail", self.detail.encode()),
            ("stopcert.kept", kept.encode()),
            ("stopcert.digest", digest(self.value).encode()),
            _ORDER_HEADER,
        ]
        if self.matters:
            headers.append(("stopcert.matters", _listed(self.matters)))
        if self.mapped:
            headers.append(("stopcert.mapped", b"true"))
        if self.last_offset is not None:
            headers.append(("stopcert.last_offset", b"%d" % self.last_offset))
        return key, value, headers + own if kept == "whole" else headers


def _may_name_positives(value: bytes) -> bool:
    """Tells a sample that was sent to the wrong topic, or the sample's own coding, since both name positives.

    The record is broken, so this looks at bytes; it errs on the side of withholding.
    """
    # Without its zero bytes, UTF-16 text shows the same marks.
    text = value.replace(b"\0", b"").lower()
    return b"positive_ids" in text or b"sample_id" in text or (b"purpose" in text and bool(_OTHER_PURPOSE.search(text)))


@lru_cache(maxsize=1024)
def _listed(matters: tuple[str, ...]) -> bytes:
    return json.dumps(matters).encode()


class FiledLetter(Record, frozen=True):
    """A dead letter as it is read back. If it was kept whole, it is the original record again."""

    reason: str
    detail: str
    kept: str
    digest: str
    matters: tuple[str, ...]
    mapped: bool
    # When the letter was written.
    filed_ms: int
    # The release that wrote it took a record's offset as its default revision, so a replay must too.
    by_offset: bool = False


def decode_letter(record: Record) -> FiledLetter:
    """Reads a dead letter back. Raises ValueError if it is not a dead letter of a version that this release knows."""
    own = [(name.removeprefix(_OWN_HEADER), text) for name, text in record.headers if name.startswith(_OWN_HEADER)]
    found = dict(record.headers)

    def header(name: str, default: bytes | None = None) -> str:
        text = found.get(f"stopcert.{name}", default)
        if text is None:
            raise ValueError(f"no {name}")
        # Letters come by the thousand with the same words.
        return sys.intern(text.decode())

    if header("version") != str(DEAD_LETTER_VERSION):
        raise ValueError("another version")
    return FiledLetter(
        topic=header("topic"),
        partition=int(header("partition")),
        offset=int(header("offset")),
        timestamp=int(header("timestamp")),
        key=record.key,
        value=record.value,
        headers=own,
        reason=header("reason"),
        detail=header("detail"),
        kept=header("kept"),
        digest=header("digest"),
        matters=msgspec.json.decode(header("matters", b"[]"), type=tuple[str, ...]),
        mapped=header("mapped", b"") == "true",
        filed_ms=record.timestamp,
        by_offset=not header("order", b""),
    )


def digest(value: bytes | None) -> str:
    return f"sha256:{hashlib.sha256(value or b'').hexdigest()}"
