"""Subscribes to certification events."""

import logging
from collections.abc import Generator
from contextlib import closing

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster
from stopcert.client.read import read_topic
from stopcert.client.topics import Topics
from stopcert.wire.certifications import CertificationEvent, decode_event

log = logging.getLogger(__name__)


def subscribe(
    bootstrap: Cluster,
    matter_id: str | None = None,
    *,
    topics: Topics | None = None,
    timeout: float | None = None,
) -> Generator[CertificationEvent, None, None]:
    """Yields the events of one matter, or of all, from the first one on, and then new ones as they come.

    An event whose sequence is not above the last one yielded for its matter is a repeat or stale, and is
    dropped. With a `timeout`, the iteration ends once all past events are read and that many seconds have
    passed. Raises UnavailableError if Kafka cannot be reached.
    """
    topics = topics or Topics()
    with closing(Admin(bootstrap, topics)) as admin:
        admin.ensure([topics.certifications])
    highest: dict[str, int] = {}
    with closing(read_topic(bootstrap, topics.certifications, timeout)) as records:
        for record in records:
            try:
                event = decode_event(record.value or b"")
            except (ValueError, RecursionError):
                log.warning(
                    "Skipped %s partition %d offset %d: it is not an event that this release knows.",
                    record.topic,
                    record.partition,
                    record.offset,
                )
                continue
            if matter_id in (None, event.subject) and event.data.sequence > highest.get(event.subject, 0):
                highest[event.subject] = event.data.sequence
                yield event
