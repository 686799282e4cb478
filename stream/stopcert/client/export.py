"""Reads one matter's log and its published events, for its evidence."""

from collections.abc import Iterator
from contextlib import closing

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster
from stopcert.client.read import read_topic
from stopcert.client.topics import Topics
from stopcert.core.entries import Entry
from stopcert.core.errors import BadInputError, DamagedLogError
from stopcert.evidence.format.contents import Published
from stopcert.evidence.format.signing import signature_in
from stopcert.wire.certifications import decode_event
from stopcert.wire.log import decode_entry


def read_published(bootstrap: Cluster, topics: Topics, matter_id: str) -> dict[int, Published]:
    """Returns a matter's events by sequence. Call it before read_log, so that the log holds all they follow from."""
    with closing(Admin(bootstrap, topics)) as admin:
        for name in (topics.certifications, topics.matter_log):
            if admin.describe(name) is None:
                raise BadInputError(f"The topic {name} does not exist. Check --prefix, and that the service has run.")
    published: dict[int, Published] = {}
    with closing(read_topic(bootstrap, topics.certifications, 0)) as records:
        for record in records:
            try:
                text = (record.value or b"").decode()
                event = decode_event(record.value or b"")
            except (ValueError, RecursionError):
                continue
            earlier = published.get(event.data.sequence)
            # Of an event's repeats, one may have been written after the service was given a key.
            if event.subject == matter_id and (earlier is None or earlier.signature is None):
                published[event.data.sequence] = Published(text, signature_in(record.headers))
    return published


def read_log(bootstrap: Cluster, topics: Topics, matter_id: str) -> Iterator[Entry]:
    """Yields a matter's entries in order. Raises if there is none, or if its partition has a gap."""
    key, found = matter_id.encode(), False
    with closing(read_topic(bootstrap, topics.matter_log, 0, key=key)) as records:
        for expected, record in enumerate(records):
            place = f"{topics.matter_log} partition {record.partition}"
            if record.offset != expected:
                raise DamagedLogError(
                    f"{place} has lost offsets {expected} to {record.offset - 1}, so the evidence could not be whole."
                )
            if record.key != key:
                continue
            try:
                entry = decode_entry(record.value or b"")
            except ValueError as problem:
                raise DamagedLogError(f"{place} offset {record.offset} {problem}.") from None
            found = True
            yield entry
    if not found:
        raise BadInputError(
            f"{topics.matter_log} has nothing of the matter {matter_id!r}. `stopcert status` lists them."
        )
