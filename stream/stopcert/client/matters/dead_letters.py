"""Reads the dead letters, tries each again under today's settings, and settles them by appending to the log.

A replay does not go through an input topic: that may be the platform's own. And in the log, a matter's count cannot
fall before the decisions are applied. A decision keeps its record's time and revision, so a repeat changes nothing.
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from msgspec.structs import replace

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster
from stopcert.client.feed import Feed
from stopcert.client.publish import Producer
from stopcert.client.read import read_rows, read_spans, read_topic
from stopcert.client.topics import Topics, groups
from stopcert.core.entries import Decisions, Replayed
from stopcert.core.errors import UnavailableError
from stopcert.ingest.reader import Dated, MappedReader, with_plain_input
from stopcert.wire.dead_letters import FiledLetter, decode_letter, digest
from stopcert.wire.log import encode_decisions, encode_entry
from stopcert.wire.records import BadRecordError, Record
from stopcert.wire.standing_row import StandingRow

log = logging.getLogger(__name__)

# settled: replayed, dismissed or for closed matters. readable: a replay would apply it. unreadable: it would not.
State = Literal["settled", "readable", "unreadable"]

_NOT_HELD = "The letter does not hold all of the record, and its topic has dropped it."


@dataclass(slots=True)
class Retried:
    """What came of trying a letter again. `letter` has no key, value or headers, since there may be millions."""

    letter: FiledLetter
    # The matters whose standings still count it.
    counted_by: tuple[str, ...]
    # Intake had committed past it, so no earlier letter of its partition can be on its way.
    final: bool
    state: State = "unreadable"
    decisions: tuple[Dated, ...] = ()
    # Why it is still unreadable.
    problem: str = ""

    def retry(self, record: Record, reader: MappedReader) -> None:
        try:
            # Judged as of its arrival. Once a future date had come, it would outrank the corrections made since.
            arrival = self.letter.filed_ms * 1000
            self.decisions = tuple(reader.read_dated(record, arrival, by_offset=self.letter.by_offset))
            self.state, self.problem = "readable", ""
        except BadRecordError as error:
            self.problem = sys.intern(str(error))


def retry_letters(cluster: Cluster, topics: Topics, readers: Mapping[str, MappedReader]) -> list[Retried]:
    """Tries each dead-lettered record again, and lists them in the order in which they were sent. Writes nothing."""
    readers = with_plain_input(readers, topics.reviewed_documents)
    with closing(Admin(cluster, topics)) as admin:
        if admin.describe(topics.dead_letters) is None:
            raise UnavailableError(f"Kafka at {cluster} has no topic {topics.dead_letters}. Check --prefix.")
        positions = admin.intake_positions()
        rows = {row.standing.matter_id: row for row in read_rows(cluster, topics)}
        found: dict[tuple[str, int, int], Retried] = {}
        for letter in _letters(cluster, topics):
            place = letter.topic, letter.partition, letter.offset
            # A crash can repeat a letter. The standings counted the first.
            if place in found and found[place].letter.filed_ms <= letter.filed_ms:
                continue
            final = letter.offset < positions.get(place[:2], letter.offset + 1)
            bare = replace(letter, key=None, value=None, headers=())
            found[place] = each = Retried(bare, _counted_by(letter, rows), final)
            if letter.matters and not each.counted_by:
                each.state = "settled"
            elif problem := _obstacle(letter, topics, readers):
                each.problem = problem
            elif letter.kept == "whole" and (letter.mapped or not _needs_headers(readers[letter.topic])):
                each.retry(letter, readers[letter.topic])
            else:
                each.problem = _NOT_HELD
        lacking = [each for each in found.values() if each.problem == _NOT_HELD]
        for each, record in _originals(cluster, topics, admin, lacking):
            each.retry(record, readers[record.topic])
    return [found[place] for place in sorted(found, key=lambda place: (found[place].letter.timestamp, place))]


def _letters(cluster: Cluster, topics: Topics) -> Iterator[FiledLetter]:
    for record in read_topic(cluster, topics.dead_letters, wait=0):
        try:
            yield decode_letter(record)
        except ValueError:
            place = f"{record.topic} partition {record.partition} offset {record.offset}"
            log.warning("Skipped %s: it is not a dead letter that this release knows.", place)


def _counted_by(letter: FiledLetter, rows: Mapping[str, StandingRow]) -> tuple[str, ...]:
    def counts(row: StandingRow) -> bool:
        through = row.replayed_through.get(f"{letter.topic}:{letter.partition}", {}).get(letter.reason, -1)
        # A closed matter has dropped its marks, and takes no replay.
        return letter.offset > through and row.standing.state != "closed"

    return tuple(matter for matter in letter.matters if matter not in rows or counts(rows[matter]))


def _obstacle(letter: FiledLetter, topics: Topics, readers: Mapping[str, MappedReader]) -> str | None:
    if letter.topic == topics.gold_samples:
        return "A sample is never replayed. Mend it, and register it again."
    if letter.reason == "unreadable_batch":
        return f"{letter.detail} Publish its records again."
    # Read as plain JSON, a mapped record would lose what marks it as the sample's own coding.
    if letter.topic not in readers or (letter.mapped and readers[letter.topic].plain):
        return "The settings have no input for its topic. Give the service's --settings."
    return None


def _needs_headers(reader: MappedReader) -> bool:
    """Tells whether a mapping reads headers, which the letter of a record that was read as plain does not keep."""
    return any(path.root in ("$headers", "$event") for path in reader.paths)


def _originals(
    cluster: Cluster, topics: Topics, admin: Admin, lacking: list[Retried]
) -> Iterator[tuple[Retried, Record]]:
    """Reads the letters' records from the input topics, as far as those still hold them."""
    wanted: dict[tuple[str, int], dict[int, Retried]] = defaultdict(dict)
    for each in lacking:
        wanted[each.letter.topic, each.letter.partition][each.letter.offset] = each
    described = {topic: admin.describe(topic) for topic, _ in wanted}
    spans = read_spans(cluster, {topic: found.partitions for topic, found in described.items() if found})
    with closing(Feed(cluster, groups(topics)[0])) as feed:
        for (topic, partition), by_offset in wanted.items():
            span = spans[topic][partition] if partition < len(spans.get(topic, ())) else range(0)
            for record in feed.read((topic, partition), sorted(filter(span.__contains__, by_offset))):
                if isinstance(record, Record):
                    each = by_offset[record.offset]
                    # A topic that was made anew has other records at the same offsets.
                    if (digest(record.value), record.timestamp) == (each.letter.digest, each.letter.timestamp):
                        yield each, record


_OFFSETS_PER_ENTRY = 10_000


def settle(
    cluster: Cluster, topics: Topics, every: Sequence[Retried], chosen: Sequence[Retried], dismiss_for: str | None
) -> int:
    """Applies the chosen letters that are readable, and dismisses the other chosen ones for one matter.

    Returns how many of them a standing must go on counting for now.
    """
    receipts, still_counted = _receipts(every, set(map(id, chosen)), dismiss_for)
    if chosen:
        with closing(Producer(cluster)) as producer:
            producer.write(topics.matter_log, _decisions(chosen))
            producer.write(topics.matter_log, ((entry.matter_id, encode_entry(entry)) for entry in receipts))
    return still_counted


def _decisions(letters: Iterable[Retried]) -> Iterator[tuple[str, bytes]]:
    by_matter = defaultdict(list)
    for each in letters:
        for matter_id, *columns in each.decisions:
            by_matter[matter_id].append(columns)
    for matter_id, rows in by_matter.items():
        entry = Decisions(matter_id, *map(list, zip(*rows, strict=True)))
        yield from ((matter_id, value) for value in encode_decisions(entry))


def _receipts(letters: Iterable[Retried], chosen: set[int], dismiss_for: str | None) -> tuple[list[Replayed], int]:
    """Gives the entries that take letters off their matters' counts, and how many letters must stay counted.

    A matter keeps one mark for each partition and reason, so a run of offsets ends at the first letter that is left.
    """
    runs: dict[tuple[str, str, int, str], list[int]] = defaultdict(list)
    ended, still_counted = set(), set()
    for each in sorted(letters, key=lambda each: each.letter.offset):
        for matter_id in each.counted_by:
            key = matter_id, each.letter.topic, each.letter.partition, each.letter.reason
            if id(each) not in chosen or not (each.state == "readable" or matter_id == dismiss_for):
                ended.add(key)
            elif key in ended or not each.final:
                still_counted.add(id(each))
            else:
                runs[key].append(each.letter.offset)
    receipts = [
        Replayed(*key, offsets[first : first + _OFFSETS_PER_ENTRY])
        for key, offsets in runs.items()
        for first in range(0, len(offsets), _OFFSETS_PER_ENTRY)
    ]
    return receipts, len(still_counted)
