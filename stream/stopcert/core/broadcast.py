"""Entries for every matter. Lost input may have been anyone's, so each partition of the log holds a copy of its entry.

A matter with the blank id EVERY_MATTER takes those entries too, and a new matter starts with that one's open losses.
"""

from dataclasses import replace

from stopcert.core.entries import Acknowledged, Entry, Erased, InputLost, Packed
from stopcert.core.matter import Matter


def addressed(entry: Entry | Packed, matter_id: str) -> InputLost | Acknowledged | Erased:
    """Gives one matter's copy of an entry that is for them all."""
    if not isinstance(entry, InputLost | Acknowledged | Erased):
        raise ValueError("names no matter")
    return replace(entry, matter_id=matter_id)


def inherited(everyone: Matter, matter_id: str) -> list[InputLost]:
    """Gives the entries that come before a new matter's own."""
    return [InputLost(matter_id, loss) for loss in everyone.losses.unacknowledged.values()]
