"""The events that wait for an endpoint: in order for each matter, and with no matter holding up another."""

import random
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec

from stopcert.client.repeats import Repeats

_FIRST_WAIT_SECONDS = 1
_LONGEST_WAIT_SECONDS = 60
# However long an endpoint asks for.
_LONGEST_ASKED_SECONDS = 3600


class _Data(msgspec.Struct):
    sequence: int | None = None


class Envelope(msgspec.Struct):
    """What every release's events have, whatever their type."""

    id: str
    type: str
    subject: str
    data: _Data = msgspec.field(default_factory=_Data)
    time: object = None


@dataclass(frozen=True)
class Notice:
    """An event, with its record's exact value and headers."""

    envelope: Envelope
    value: bytes
    headers: Sequence[tuple[str, bytes | None]]
    partition: int
    offset: int
    read_at: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class Failure:
    # It is logged, so it holds no part of an address or of an answer's text.
    reason: str
    retry_after: float = 0


class Outbox:
    def __init__(self) -> None:
        # By partition and offset, in the order read.
        self.waiting: dict[tuple[int, int], Notice] = {}
        # The monotonic time of the next attempt. It is one for all matters, so a dead endpoint is not flooded.
        self.due_at = 0.0
        self._wait = _FIRST_WAIT_SECONDS
        self._repeats = Repeats()
        self._queues: dict[str, deque[Notice]] = {}
        # The matters whose first event has not been tried, and those whose first event has failed.
        self._fresh, self._failed = deque[str](), deque[str]()

    def add(self, notice: Notice, *, delivered: bool = False) -> None:
        """Queues an event, unless it is a repeat: a certificate must not arrive again after its withdrawal."""
        matter, sequence = notice.envelope.subject, notice.envelope.data.sequence
        if sequence is not None and not self._repeats.is_new(
            matter, sequence, notice.envelope.id, notice.envelope.time
        ):
            return
        if delivered:
            return
        if matter not in self._queues:
            self._fresh.append(matter)
        self._queues.setdefault(matter, deque()).append(notice)
        self.waiting[notice.partition, notice.offset] = notice

    def due(self) -> Notice | None:
        """Returns the event to try now. Its outcome goes to settle(), before anything is added."""
        turns = self._fresh or self._failed
        return self._queues[turns[0]][0] if turns and time.monotonic() >= self.due_at else None

    def settle(self, failure: Failure | None) -> None:
        matter = (self._fresh or self._failed).popleft()
        if failure:
            self._failed.append(matter)
            asked = min(failure.retry_after, _LONGEST_ASKED_SECONDS)
            self.due_at = time.monotonic() + max(asked, self._wait * random.uniform(0.8, 1))
            self._wait = min(2 * self._wait, _LONGEST_WAIT_SECONDS)
            return
        self._wait = _FIRST_WAIT_SECONDS
        notice = self._queues[matter].popleft()
        del self.waiting[notice.partition, notice.offset]
        if self._queues[matter]:
            self._fresh.appendleft(matter)
        else:
            del self._queues[matter]

    def first_waiting(self, partition: int) -> int | None:
        return next((offset for number, offset in self.waiting if number == partition), None)
