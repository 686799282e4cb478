"""Shares the event loop between the ledger's long jobs and all else: HTTP, signals, and the proof of readiness."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

Item = TypeVar("Item")

# One question to Kafka takes several rounds of the event loop, and each round waits for a whole turn.
_TURN_SECONDS = 0.02


class Turns:
    def __init__(self) -> None:
        # When a job last finished an item. That tells a long job from one that is stuck.
        self.progressed_at = float("-inf")

    async def over(self, items: Iterable[Item]) -> AsyncIterator[Item]:
        """Yields the items, and lets other tasks run whenever the caller's work on them has filled a turn."""
        turn_ends = time.monotonic() + _TURN_SECONDS
        for item in items:
            yield item
            self.progressed_at = time.monotonic()
            if self.progressed_at > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + _TURN_SECONDS
