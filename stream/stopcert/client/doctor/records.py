"""Shows how an input's last records would be read."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from stopcert.client.doctor.changes import debezium_doubts
from stopcert.client.doctor.cluster import Finding
from stopcert.client.doctor.order import order_doubts
from stopcert.client.feed import Feed, Lost
from stopcert.core.entries import SAMPLE_CODING
from stopcert.core.errors import StopcertError, UnavailableError
from stopcert.ingest.keys import keyed_by_document, skips_a_tombstone
from stopcert.ingest.paths import ABSENT
from stopcert.ingest.reader import Dated, MappedReader
from stopcert.wire.decisions import DECISIONS
from stopcert.wire.records import BadRecordError, Record
from stopcert.wire.times import from_micros, now_micros

# More are read than shown, to notice a path that no record has.
_EXAMINED = 200


def show_records(
    feed: Feed,
    topic: str,
    spans: Sequence[range],
    reader: MappedReader,
    last: int,
    *,
    compacted: bool = False,
    matter_ids: Sequence[str] = (),
) -> Iterator[Finding]:
    """`matter_ids` are the service's matters, by which a compacted topic's keys are judged."""
    count, records = max(last, _EXAMINED), []
    for number, span in enumerate(spans):
        # Twice as many offsets, since a transaction's marker takes one too.
        for item in feed.read((topic, number), span[-2 * count :]):
            if not isinstance(item, Lost):
                records.append(item)
            elif not item.expired:
                place = f"{topic} partition {number} offsets {item.offsets[0]} to {item.offsets[-1]}"
                yield Finding("records", "problem", f"{place}: a batch is damaged, or inflates past the memory limit.")
    records = sorted(records, key=lambda record: (record.timestamp, record.offset))[-count:]
    if not records:
        yield Finding("records", "ok" if reader.plain else "warning", f"{topic} holds no records.")
        return
    try:
        outcomes = [_outcome(record, reader) for record in records]
    except UnavailableError as error:
        yield Finding("records", "problem", f"{topic}: {error}.")
        return
    bad, skipped = sum(isinstance(outcome, BadRecordError) for outcome in outcomes), outcomes.count([])
    good = len(outcomes) - bad - skipped
    summary = f"{topic}, the last {len(records):,}: decisions {good:,}, skipped {skipped:,}, dead letters {bad:,}."
    yield Finding("records", "problem" if bad else "ok" if good else "warning", summary)
    first_bad = next((n for n, outcome in enumerate(outcomes) if isinstance(outcome, BadRecordError)), -1)
    # The check of a `sample` mark is to code one document and look for it, which must work on a busy topic too.
    last_marked = max((n for n, each in enumerate(outcomes) if isinstance(each, list) and _marked(each)), default=-1)
    for number, (record, outcome) in enumerate(zip(records, outcomes, strict=True)):
        if number >= len(records) - last or number in (first_bad, last_marked):
            place = f"partition {record.partition} offset {record.offset}"
            if isinstance(outcome, BadRecordError):
                yield Finding("records", "warning", f"{place}: dead letter ({outcome.reason}). {outcome}")
            else:
                yield Finding("records", "ok", f"{place}: {_in_words(outcome)}")
    read = [(record, each) for record, each in zip(records, outcomes, strict=True) if isinstance(each, list)]
    keyed = keyed_by_document(reader, records, matter_ids) is not False
    if compacted and not keyed:
        text = f"{topic} is compacted, and its key is not the document of one matter, so an overturn may be lost."
        yield Finding("records", "warning", f"{text} Key it by matter and document, or set cleanup.policy=delete.")
    if compacted and skips_a_tombstone(reader, records):
        text = f"{topic} is compacted, and its tombstones are skipped, so a delete may be lost."
        yield Finding("records", "warning", f"{text} Set cleanup.policy=delete.")
    yield from order_doubts(topic, reader, read)
    if not reader.plain:
        yield from _doubts(topic, reader, records)
    if reader.topic.envelope.startswith("debezium"):
        yield from debezium_doubts(topic, reader, read, keyed)


def _outcome(record: Record, reader: MappedReader) -> list[Dated] | BadRecordError:
    try:
        return reader.read_dated(record, now_micros())
    except BadRecordError as error:
        return error


def _marked(decisions: list[Dated]) -> bool:
    return any(decision[2] >= SAMPLE_CODING for decision in decisions)


def _in_words(decisions: list[Dated]) -> str:
    marked = _marked(decisions)
    return "; ".join(_one_in_words(decision, marked) for decision in decisions) or "skipped"


def _one_in_words(decision: Dated, marked: bool) -> str:
    matter_id, document_id, code, time, revision = decision
    if code >= SAMPLE_CODING:
        return f"matter {matter_id}, the sample's own coding"
    if marked:
        return f"matter {matter_id}, a review, though it has another mapping's sample mark"
    at = from_micros(time).isoformat()
    return f"matter {matter_id}, document {document_id}, {DECISIONS[code]}, at {at}, revision {revision}"


def _doubts(topic: str, reader: MappedReader, records: Sequence[Record]) -> Iterator[Finding]:
    """Warns of paths that no record has, since a misspelt one in a condition gives no dead letter."""
    seen = set()
    for record in records:
        for slot, path in enumerate(reader.paths):
            with suppress(StopcertError):
                if path not in seen and reader.open(record)[slot] is not ABSENT:
                    seen.add(path)
    tables = [mapping.table for mapping in reader.mappings]
    for path in dict.fromkeys(path for table in tables for path in table.paths()):
        if path not in seen:
            yield Finding("records", "warning", f"{topic}: none of these records has {path}. Check the path.")
    if not all(table.sample for table in tables):
        text = f"{topic} has no `sample` mark. If the sample is coded on this platform, its coding will count as found."
        yield Finding("records", "warning", text)
