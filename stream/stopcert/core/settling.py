"""Folds a whole history that is in order of time, as a service that kept up with it would have."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

from stopcert.core.entries import Decisions, Entry, Settled
from stopcert.core.fold import fold, quiet_run
from stopcert.core.index.texts import Texts
from stopcert.core.matter import Matter
from stopcert.core.outcomes import Event

# An entry, with the count of decisions that come before it.
Placed = tuple[int, Entry]


def fold_history(matter: Matter, history: Iterable[Decisions]) -> tuple[list[Event], list[Placed]]:
    """Settles after each distinct time. Returns the events, and the settled entries that made a change."""
    events: list[Event] = []
    settled: list[Placed] = []
    count, time = 0, matter.event_time

    def settle() -> None:
        if change := matter.due:
            settled.append((count, Settled(matter.matter_id, time, change)))
            events.extend(fold(matter, settled[-1][1]))

    for entry in history:
        numbers, start = matter.documents.number(Texts.of(entry.document_ids)), 0
        while start < len(numbers):
            if entry.times[start] != time:
                settle()
            last = start if matter.due else min(start + quiet_run(matter, numbers[start:]), len(numbers) - 1)
            time = entry.times[last]
            stop = bisect_right(entry.times, time, last)
            fold(matter, entry.part(start, stop))
            count, start = count + stop - start, stop
    settle()
    return events, settled


def interleaved(history: Iterable[Decisions], others: Iterable[Placed]) -> Iterator[Entry]:
    """Yields the decisions, with each of the other entries at its place among them."""
    waiting, count = list(others)[::-1], 0
    for entry in history:
        start = 0
        while waiting and (stop := waiting[-1][0] - count) < len(entry.codes):
            if stop > start:
                yield entry.part(start, stop)
            yield waiting.pop()[1]
            start = stop
        yield entry.part(start, len(entry.codes)) if start else entry
        count += len(entry.codes)
    yield from (entry for _, entry in reversed(waiting))
