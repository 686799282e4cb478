"""Copies the matter log out of Kafka: all of it to a backup and back again, or one matter's part for its evidence.

Leaving a matter out of a backup is how it is erased. A hash of its id stays, so that intake can keep it out.
"""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import NoError

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster, kafka_errors
from stopcert.client.publish import Producer
from stopcert.client.read import current_rows, read_first, read_rows, read_spans, read_standings, read_topic, subscribe
from stopcert.client.topics import Topics, groups
from stopcert.core.broadcast import addressed, inherited
from stopcert.core.entries import EVERY_MATTER, Entry, Erased
from stopcert.core.errors import BadInputError, DamagedLogError, UnavailableError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.evidence.format.contents import Published
from stopcert.evidence.format.signing import signature_in
from stopcert.wire.backup import Head, Position, Saved, open_backup, write_backup
from stopcert.wire.certifications import decode_event
from stopcert.wire.log import decode_entry, encode_entry

log = logging.getLogger(__name__)


def back_up(cluster: Cluster, topics: Topics, path: Path, without: Collection[str] = ()) -> Counter[bytes]:
    """Saves the log, and returns the number of records by matter. The file appears only once it is whole on disk."""
    if path.exists():
        raise BadInputError(f"{path} exists, and a backup is never overwritten. Give another name.")
    if not path.parent.is_dir():
        raise BadInputError(f"There is no folder {path.parent}.")
    with closing(Admin(cluster, topics)) as admin:
        # Before the log is read, so that the copy holds all that lies before them.
        described, positions = admin.describe(topics.matter_log), _positions(admin)
        if described is None:
            raise UnavailableError(f"Kafka at {cluster} has no topic {topics.matter_log}. Check --prefix.")
        if without:
            _check_at_rest(admin, cluster, topics, without)
        events = admin.describe(topics.certifications)
        rows = read_rows(cluster, topics) if admin.describe(topics.standings) else []
    sequences = {
        row.standing.matter_id: row.published
        for row in rows
        if row.log_id == described.topic_id and row.standing.matter_id not in without
    }
    head = Head(described.partitions, positions, events.topic_id if events else None, sequences)
    left_out, seen = {matter.encode() for matter in without}, Counter[bytes]()
    erased = read_erased(cluster, topics)

    def kept() -> Iterator[Saved]:
        replaced = bool(erased.digests)
        if without or erased.digests:
            seen[b""] += 1
            yield Saved(0, b"", encode_entry(erased.adding(without)))
        for record in _whole_log(cluster, topics.matter_log, described.partitions):
            if replaced and record.partition == 0:
                replaced = False
                continue
            seen[record.key] += 1
            if record.key not in left_out:
                yield record

    # Only its owner can read a temporary file, which suits one that holds the samples.
    handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
    try:
        with open(handle, "wb") as file:
            write_backup(file, head, kept())
            file.flush()
            os.fsync(handle)
        if unknown := sorted(left_out - seen.keys()):
            raise BadInputError(f"The log has no matter {unknown[0].decode()!r}. `stopcert status` lists them.")
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return Counter({key: count for key, count in seen.items() if key not in left_out})


def read_erased(cluster: Cluster, topics: Topics) -> Erased:
    if first := read_first(cluster, topics.matter_log):
        # The ledger is the judge of a record that is no entry.
        with suppress(ValueError):
            if isinstance(entry := decode_entry(first), Erased):
                return entry
    return Erased()


def how_ended(cluster: Cluster, topics: Topics, matter_id: str) -> str | None:
    """Returns "closed" or "erased" if the matter is so, and this account may read the topic that says it."""
    with suppress(UnavailableError), closing(Admin(cluster, topics)) as admin:
        key = matter_id.encode()
        records = read_topic(cluster, topics.standings, 0, key=key) if admin.describe(topics.standings) else ()
        for row in current_rows((key, record.value) for record in records if record.key == key):
            return "closed" if row.standing.state == "closed" else None
        if admin.describe(topics.matter_log) and read_erased(cluster, topics).has(matter_id):
            return "erased"
    return None


def _positions(admin: Admin) -> list[Position]:
    offsets = admin.intake_positions()
    inputs = {name: admin.describe(name) for name in {name for name, _ in offsets}}
    return [
        Position(name, topic.topic_id, number, offset)
        for (name, number), offset in sorted(offsets.items())
        if (topic := inputs[name])
    ]


def _whole_log(cluster: Cluster, name: str, partitions: int) -> Iterator[Saved]:
    """Yields every record, and raises at a gap: a restore would close it, and a damaged log would pass for sound."""
    spans = read_spans(cluster, {name: partitions})[name]
    read = Counter[int]()
    with closing(read_topic(cluster, name, wait=0)) as records:
        for record in records:
            if record.offset != read[record.partition]:
                raise _lost(name, record.partition, read[record.partition])
            read[record.partition] += 1
            yield Saved(record.partition, record.key or b"", record.value or b"")
    for number in range(partitions):
        if read[number] < spans[number].stop:
            raise _lost(name, number, read[number])


def _lost(name: str, partition: int, offset: int) -> DamagedLogError:
    return DamagedLogError(f"{name} partition {partition} has lost offset {offset}. Restore an earlier backup.")


def _check_at_rest(admin: Admin, cluster: Cluster, topics: Topics, erased: Collection[str]) -> None:
    """Refuses to erase while a worker runs, or while a sample or a dead letter is not in the log.

    Erasing goes on to delete the log, the samples' topic and the dead letters, so what the copy misses is lost.
    """
    group = groups(topics)[0]
    with kafka_errors(cluster):
        members, positions = admin.client.describe_groups([group])[group]["members"], admin.intake_positions()
    if members:
        raise BadInputError(
            "A worker is running, and would add to the log after this copy. Stop them all before using --without. "
            "One that was killed counts until its session times out."
        )
    with closing(read_topic(cluster, topics.gold_samples, wait=0)) as records:
        for record in records:
            if record.offset >= positions.get((record.topic, record.partition), 0):
                raise BadInputError(
                    f"{topics.gold_samples} partition {record.partition} offset {record.offset} is not in the log "
                    "yet. Run a worker until it has no lag, stop it, and try again."
                )
    for standing in read_standings(cluster, topics):
        if standing.dead_letters and standing.state != "closed" and standing.matter_id not in erased:
            raise BadInputError(
                f"The matter {standing.matter_id!r} has dead letters, which erasing would lose. "
                "Replay or dismiss them with `stopcert dead-letters`, and try again."
            )


def restore(cluster: Cluster, topics: Topics, path: Path) -> Counter[bytes]:
    """Writes a backup into a new log, and returns the number of records by matter. A damaged file writes nothing."""
    with open_backup(path) as (head, records):
        counts = Counter(record.key for record in records)
    name = topics.matter_log
    with closing(Admin(cluster, topics)) as admin:
        _provide_empty_log(admin, cluster, name, head.partitions)
        with kafka_errors(cluster):
            _rewind_intake(admin, groups(topics)[0], head.positions)
        _warn_of_later_events(admin, cluster, topics, head)
    written = Counter[int]()
    unfinished = f"{name} is incomplete: with every worker stopped, delete it and restore again."
    try:
        with open_backup(path) as (_, records), closing(Producer(cluster)) as producer:
            for receipt in producer.deliver(name, records):
                if receipt.offset != written[receipt.partition]:
                    raise UnavailableError("Something else is writing to the log")
                written[receipt.partition] += 1
    except UnavailableError as error:
        raise UnavailableError(f"{str(error).rstrip('.')}. {unfinished}") from error
    except KeyboardInterrupt:
        raise UnavailableError(f"Interrupted. {unfinished}") from None
    return counts


def _warn_of_later_events(admin: Admin, cluster: Cluster, topics: Topics, head: Head) -> None:
    """Names the matters whose published events the backup lacks, since their ids and sequences will be used again."""
    name, topic, events = topics.certifications, None, []
    # A restore needs no right to read that topic.
    with suppress(UnavailableError):
        if topic := admin.describe(name):
            events = list(subscribe(cluster, topics=topics, timeout=0))
    last = {each.subject: each.data for each in sorted(events, key=lambda event: event.data.sequence)}
    # A topic that was made anew may hold another history under the same sequences.
    known = head.sequences if topic and topic.topic_id == head.events_topic_id else {}
    later = [f"{each!r} ({data.state})" for each, data in sorted(last.items()) if data.sequence > known.get(each, 0)]
    if later:
        log.warning(
            "%s has events that this backup is not known to hold. They are worked out anew, so a subscriber could take "
            "a withdrawal for a repeat. Before you start the workers, have every subscriber and webhook receiver drop "
            "these matters' certificates and forget their events; keep a copy with `stopcert watch --json --timeout "
            "0`; and delete that topic. The matters, as subscribers last heard of them: %s.",
            *(name, ", ".join(later)),
        )
    elif not last:
        log.warning(
            "%s shows no events to compare with the backup. Subscribers and webhook receivers that have had any since "
            "it was taken must forget them, or they could take a withdrawal for a repeat.",
            name,
        )


def _provide_empty_log(admin: Admin, cluster: Cluster, name: str, partitions: int) -> None:
    admin.ensure([name], partitions)
    described = admin.describe(name)
    if described and described.partitions != partitions:
        raise BadInputError(
            f"{name} has {described.partitions} partitions, and the backup has {partitions}. "
            f"Create it with {partitions}."
        )
    spans = read_spans(cluster, {name: partitions})[name]
    if any(spans[number].stop for number in range(partitions)):
        raise BadInputError(f"{name} is not empty. A restore needs a new log: stop the workers, and delete this one.")


def _rewind_intake(admin: Admin, group: str, positions: list[Position]) -> None:
    """Takes intake back to where it was at the backup, since it would otherwise skip what came after.

    It reads a partition that has no position from the start.
    """
    outcome = dict(admin.client.delete_groups([group]))[group]
    if outcome == "NonEmptyGroupError":
        raise BadInputError("A worker is running. Stop them all, and try again.")
    if outcome not in ("OK", "GroupIdNotFoundError"):
        raise UnavailableError(f"Kafka will not delete the group {group}: {outcome}.")
    inputs = {name: admin.describe(name) for name in {each.topic for each in positions}}
    offsets = {
        TopicPartition(each.topic, each.partition): OffsetAndMetadata(each.offset)
        for each in positions
        # A topic that was made anew has other records at the same offsets.
        if (topic := inputs[each.topic]) and topic.topic_id == each.topic_id
    }
    for error in admin.client.alter_group_offsets(group, offsets).values():
        if error is not NoError:
            raise UnavailableError(f"Kafka will not move the group {group}: {error.__name__}.")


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
    key, found, everyone = matter_id.encode(), False, Matter(EVERY_MATTER)
    with closing(read_topic(bootstrap, topics.matter_log, 0, key=key)) as records:
        for expected, record in enumerate(records):
            place = f"{topics.matter_log} partition {record.partition}"
            if record.offset != expected:
                raise DamagedLogError(
                    f"{place} has lost offsets {expected} to {record.offset - 1}, so the evidence could not be whole."
                )
            if record.key and record.key != key:
                continue
            try:
                entry = decode_entry(record.value or b"")
                own = entry if record.key else addressed(entry, matter_id)
            except ValueError as problem:
                raise DamagedLogError(f"{place} offset {record.offset} {problem}.") from None
            if not found and not record.key:
                fold(everyone, entry)
                continue
            if not found:
                found = True
                yield from inherited(everyone, matter_id)
            yield own
    if not found:
        raise BadInputError(
            f"{topics.matter_log} has nothing of the matter {matter_id!r}. `stopcert status` lists them."
        )
