"""Waits for the service's answer to a request: to register a sample, close a matter, or acknowledge lost input."""

import logging
import time
from contextlib import closing

from stopcert.client.connection import Cluster
from stopcert.client.publish import Producer, Publisher
from stopcert.client.read import read_rows, read_topic, subscribe
from stopcert.client.topics import Topics
from stopcert.core.entries import Loss, Registration
from stopcert.core.errors import BadInputError, StopcertError
from stopcert.wire.announcements import REINSTATEMENT
from stopcert.wire.certifications import (
    AuditAmended,
    AuditDrawn,
    CertificationEvent,
    SampleRefused,
    SampleRegistered,
    StopWithdrawn,
)
from stopcert.wire.records import to_json
from stopcert.wire.samples import AcknowledgeLoss
from stopcert.wire.standing_row import StandingRow, decode_row

log = logging.getLogger(__name__)

Answer = SampleRegistered | SampleRefused


class NotGrantedError(StopcertError):
    """The request is published, but has not been granted."""

    exit_status = 1


def await_answer(bootstrap: Cluster, topics: Topics, entry: Registration, wait: float) -> Answer | None:
    """Returns the service's answer to a registration, or None if there is none within `wait` seconds.

    A registration seen before gets no new event, so its answer may lie in the past, and be outdated.
    """
    past = list(subscribe(bootstrap, entry.matter_id, topics=topics, timeout=0))
    answer = next(filter(None, (_as_answer(event, entry) for event in past)), None)
    if isinstance(answer, SampleRegistered):
        current = [event for event in past if isinstance(event, SampleRegistered)][-1]
        if any(isinstance(event, AuditDrawn | AuditAmended) for event in past):
            raise BadInputError(
                f"Sample {entry.sample_id!r} was superseded by an audit. Registering it changes nothing."
            )
        if current is not answer:
            raise BadInputError(
                f"Sample {entry.sample_id!r} was superseded, and {current.data.sample_id!r} is now sealed. "
                "Registering it again changes nothing."
            )
        own = [event for event in past if event.data.sample_id == entry.sample_id]
        if any(isinstance(event, StopWithdrawn) for event in own) and past[-1].data.state != "certified":
            log.warning("A stop from this sample has since been withdrawn. %s", REINSTATEMENT)
    if answer or not wait:
        return answer
    with closing(subscribe(bootstrap, entry.matter_id, topics=topics, timeout=wait)) as events:
        return next(filter(None, (_as_answer(event, entry) for event in events)), None)


def _as_answer(event: CertificationEvent, entry: Registration) -> Answer | None:
    data = event.data
    asked = (entry.sample_id, entry.digest, entry.supersedes)
    # A reason without a superseded sample means nothing, and the event does not repeat it.
    same = (data.sample_id, data.sample_digest, data.supersedes) == asked and (
        entry.supersedes is None or data.reason == entry.reason
    )
    return event if same and isinstance(event, Answer) else None


def close_matter(bootstrap: Cluster, topics: Topics, matter_id: str, *, force: bool, wait: float) -> StandingRow:
    """Asks the service to close a matter, and returns its final row. Closing a closed matter publishes nothing."""
    before = next((row for row in read_rows(bootstrap, topics) if row.standing.matter_id == matter_id), None)
    if before is None:
        # The service would close it all the same, and a mistyped id could never be used.
        raise BadInputError(f"The service has seen no matter {matter_id!r}. `stopcert status` lists them.")
    if before.standing.state == "closed":
        return before
    _check_closable(before, force)
    stop_id = _stop_id(before)
    with Publisher(bootstrap, topics=topics) as publisher:
        publisher.close_matter(matter_id, stop_id)
    with closing(read_topic(bootstrap, topics.standings, wait)) as records:
        for record in records:
            row = decode_row(record.value) if record.key == matter_id.encode() else None
            if row is None or row.log_id != before.log_id or row.position <= before.position:
                continue
            if row.standing.state == "closed":
                return row
            if stop_id is not None and _stop_id(row) != stop_id:
                raise NotGrantedError(
                    f"Matter {matter_id!r} stays open: its stop was withdrawn before the request was read. "
                    "`stopcert watch` shows why."
                )
            if row.standing.waiting_for == "reconciliation" and row.stop:
                raise NotGrantedError(
                    f"Matter {matter_id!r} stays open for now: its stop rests on codings that may have been "
                    "overturned. It closes once `stopcert reconcile --apply` confirms them."
                )
    raise NotGrantedError(
        f"The request to close {matter_id!r} is published, but has no answer yet. `stopcert status` will show it."
    )


def _check_closable(row: StandingRow, force: bool) -> None:
    standing = row.standing
    name = f"Matter {standing.matter_id!r}"
    if standing.stop_rank is not None and row.stop is None:
        raise BadInputError(f"{name} is held by a worker of a release that cannot close it. Upgrade the workers first.")
    if row.losses:
        raise BadInputError(f"{name} cannot close until its lost input is acknowledged, with `stopcert acknowledge`.")
    if force:
        return
    if standing.state != "certified":
        raise BadInputError(f"{name} has no certificate, and can never get one once closed. To close it, add --force.")
    if standing.dead_letters:
        raise BadInputError(
            f"{name} has dead letters ({standing.dead_letters:,}), and any of them may undo its certificate. "
            "Replay them with `stopcert dead-letters`, or add --force."
        )


def unacknowledged(bootstrap: Cluster, topics: Topics, matter_id: str | None) -> list[Loss]:
    """Lists the losses that hold back one matter, or any that is open."""
    rows = [row for row in read_rows(bootstrap, topics) if matter_id in (None, row.standing.matter_id)]
    if matter_id is not None and not rows:
        raise BadInputError(f"The service has seen no matter {matter_id!r}. `stopcert status` lists them.")
    return list(dict.fromkeys(loss for row in rows if row.standing.state != "closed" for loss in row.losses))


def acknowledge(bootstrap: Cluster, topics: Topics, request: AcknowledgeLoss, wait: float) -> None:
    """Publishes an acknowledgement, and waits until the standings show it."""
    with closing(Producer(bootstrap)) as producer:
        producer.write(topics.gold_samples, [(request.matter_id or "", to_json(request))])
    deadline = time.monotonic() + wait
    while set(request.losses) & set(unacknowledged(bootstrap, topics, request.matter_id)):
        if time.monotonic() > deadline:
            raise NotGrantedError(
                "The acknowledgement is published, but has no answer yet. `stopcert status` will show it."
            )
        time.sleep(0.2)


def _stop_id(row: StandingRow) -> str | None:
    return row.stop.event_id if row.stop else None
