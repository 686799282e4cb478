"""The limits on what is posted to one worker."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stopcert.service.web.refusals import RefusedError

MAX_BODY_BYTES = 4 * 2**20
MAX_RECORDS = 10_000
# Of all the requests that are not yet answered.
MAX_HELD_BYTES = 64 * 2**20
BODY_SECONDS = 30
CONFIRM_SECONDS = 5


def check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise RefusedError(413, f"A request may hold {MAX_BODY_BYTES // 2**20} MiB, once inflated. Split it.")


def check_count(records: int) -> None:
    if records > MAX_RECORDS:
        raise RefusedError(413, f"A request may hold {MAX_RECORDS:,} records. Split it.")


class Rate:
    """Allows a second's records at once. A request that overdraws that is taken, and later ones wait for the debt."""

    def __init__(self, records_a_second: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate, self._clock = records_a_second, clock
        self._paid_at = -math.inf

    def check(self) -> None:
        if (wait := self._paid_at - 1 - self._clock()) > 0:
            message = f"This worker takes {self._rate:,} records a second (--ingest-rate). Try again."
            raise RefusedError(429, message, [("Retry-After", str(math.ceil(wait)))])

    def spend(self, records: int) -> None:
        self._paid_at = max(self._paid_at, self._clock()) + records / self._rate


class HeldBytes:
    """Bounds the memory that bodies take while they wait for their turn, or for the broker."""

    def __init__(self) -> None:
        self._total = 0

    @contextmanager
    def share(self) -> Iterator[Callable[[int], None]]:
        """Yields a function by which one request takes more bytes. They are given back when it ends."""
        taken = 0

        def take(size: int) -> None:
            nonlocal taken
            if self._total + size > MAX_HELD_BYTES:
                raise RefusedError(429, "Too many requests are waiting. Try again.", [("Retry-After", "1")])
            self._total, taken = self._total + size, taken + size

        try:
            yield take
        finally:
            self._total -= taken
