"""A row of the standings table, as its changelog stores it."""

import msgspec

from stopcert.core.matter import Standing

ROW_VERSION = 1


class Row(msgspec.Struct, frozen=True):
    version: int
    # The log that was folded, and the offset of its next record.
    log_id: str
    position: int
    # The sequence of the last event that the broker has confirmed.
    published: int
    last_decision_time: int | None
    standing: Standing


def encode_row(row: Row) -> bytes:
    return msgspec.json.encode(row)


def decode_row(value: bytes | None) -> Row | None:
    """None for what this release cannot read: the ledger then writes the row anew from the log."""
    try:
        row = msgspec.json.decode(value or b"", type=Row)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return row if row.version == ROW_VERSION else None
