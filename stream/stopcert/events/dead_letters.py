"""A dead letter: the original bytes, with their place and the reason as headers."""

import hashlib
import re
from dataclasses import dataclass

from stopcert.events.records import MAX_RECORD_BYTES, Reason

DEAD_LETTER_VERSION = 1
PREFIX_BYTES = 4096

# A sample sent to the wrong topic, or the sample's own coding, names positives as surely as a sample does.
# The record is broken, so this looks at bytes; it errs on the side of withholding.
_SAMPLE_MARK = re.compile(
    rb"""positive_ids|sample_id|(?<![\w-])purpose\\*["']\s*:[\s\\"']*+(?!review\b|null\b)""",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class DeadLetter:
    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None
    reason: Reason
    detail: str
    from_samples: bool

    def record(self, *, cut: bool = False) -> tuple[bytes | None, bytes | None, list[tuple[str, bytes]]]:
        """Its key, value and headers. `cut` forces the short form, for a topic with a low size limit."""
        key, value, kept = self.key, self.value, "whole"
        # Without its zero bytes, UTF-16 text shows the same marks.
        if self.from_samples or _SAMPLE_MARK.search((value or b"").replace(b"\0", b"")):
            key, value, kept = None, b"", "none"
        elif cut or len(key or b"") + len(value or b"") > MAX_RECORD_BYTES:
            key, value, kept = key and key[:PREFIX_BYTES], value and value[:PREFIX_BYTES], "prefix"
        headers = {
            "version": DEAD_LETTER_VERSION,
            "topic": self.topic,
            "partition": self.partition,
            "offset": self.offset,
            "timestamp": self.timestamp_ms,
            "reason": self.reason,
            "detail": self.detail,
            "kept": kept,
            "digest": f"sha256:{hashlib.sha256(self.value or b'').hexdigest()}",
        }
        return key, value, [(f"stopcert.{name}", str(text).encode()) for name, text in headers.items()]
