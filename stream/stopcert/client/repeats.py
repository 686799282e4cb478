"""Tells a matter's new events from those that the service publishes again."""

from collections import defaultdict


class Repeats:
    """A sequence alone cannot tell: after a restore, the service gives those since the backup to other events."""

    def __init__(self) -> None:
        # For each matter, the id and time of each event by its sequence, in rising order.
        self._seen: dict[str, dict[int, tuple[str, object]]] = defaultdict(dict)

    def is_new(self, matter_id: str, sequence: int, event_id: str, time: object) -> bool:
        """Notes an event. One that differs from what its sequence stood for replaces that, and all that followed."""
        seen, event = self._seen[matter_id], (event_id, time)
        if sequence <= next(reversed(seen), 0):
            if seen.get(sequence, event) == event:
                return False
            while next(reversed(seen), 0) >= sequence:
                seen.popitem()
        seen[sequence] = event
        return True
