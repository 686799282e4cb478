"""The Faust table of standings, and the writing of its changelog."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from stopcert.service.writer import Outgoing, Writer
from stopcert.wire.standing_row import FoldedTo, StandingRow, decode_row, encode_row


class Standings:
    def __init__(self, table: Any, changelog: Writer, owns: Callable[[int], bool]) -> None:
        self._table = table
        self._changelog = changelog
        self._owns = owns
        self._writing = asyncio.Lock()
        # By partition, the rows that have left the table but not yet its changelog. No rewrite would name them.
        self._undeleted: dict[int, set[bytes]] = defaultdict(set)
        # The last row written here for each matter. A recovery that a rebalance has outdated can still tell Faust that
        # the table is ready. The next recovery then replays old rows over those that the ledger has written meanwhile.
        self._written: dict[bytes, bytes] = {}

    def get(self, matter_id: str) -> StandingRow | None:
        return decode_row(self.encoded(matter_id))

    def encoded(self, matter_id: str) -> bytes | None:
        key = matter_id.encode()
        value: bytes | None = self._table.data.get(key)
        written = self._written.get(key, value)
        return value if written == value or _position(value) > _position(written) else written

    def matter_ids(self) -> list[str]:
        return [key.decode(errors="replace") for key in self._table.data if key]

    async def finish_writing(self, *_: object, **__: object) -> None:
        """Holds a rebalance up until the write in flight has been confirmed."""
        async with self._writing:
            return

    async def write(self, partition: int, rows: Mapping[str, StandingRow | FoldedTo | None]) -> None:
        """Writes rows to the changelog, and then to the table. None deletes a row.

        Faust's own writes need a current event, only log a refusal by the broker, and are slow.
        """
        encoded = {matter_id.encode(): encode_row(row) if row else None for matter_id, row in rows.items()}
        async with self._writing:
            # A late row would roll the new owner's back for good. Whoever owns it after the rebalance rewrites all.
            if self._owns(partition):
                due = {key: None for key in self._undeleted[partition] if key not in self._table.data} | encoded
                await self._changelog.write([Outgoing(key, value, [], partition) for key, value in due.items()])
                del self._undeleted[partition]
            else:
                self._undeleted[partition].update(key for key, value in encoded.items() if value is None)
        for key, value in encoded.items():
            if value:
                self._table.data[key] = self._written[key] = value
            else:
                self._table.data.pop(key, None)
                self._written.pop(key, None)


def _position(encoded: bytes | None) -> int:
    row = decode_row(encoded)
    return row.position if row else -1
