"""Reads many JSON records at once, a column at a time.

A record that fails here is flagged as unusual, and the topic's reader judges it alone.
A property test holds the two ways to one answer.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress, count
from typing import Any, NamedTuple

import numpy as np

from stopcert.core.entries import CLEARED, SAMPLE_CODING
from stopcert.core.index.texts import Flags, Numbers
from stopcert.ingest.arrivals import CODE, MATTER, OFFSET, REVISION, SENT, TIME, Arrivals, MatterNumbers
from stopcert.ingest.connect import Schema
from stopcert.ingest.envelopes import Wrapping, json_key
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.paths import ABSENT, UNCHANGED, Path
from stopcert.ingest.structs import Column, Structs, each
from stopcert.ingest.tables import MappingTable
from stopcert.ingest.values import NANOSECONDS, SKIP, Clock, identifier, revision
from stopcert.wire.records import MAX_ID_LENGTH, BadRecordError, Record
from stopcert.wire.times import EARLIEST, latest_allowed, now_micros, sending_order

# In place of a time or a revision that the record does not give.
_BLANK = -(2**63)
_UNMISTAKABLE = {str, type(None), type(ABSENT)}
_ZONE = re.compile(r"(Z|[+-]\d\d:\d\d|)\Z")
# The times that numpy reads just as the definition does, with a 0 for each digit.
_ZEROS = str.maketrans("123456789", "0" * 9)
_USUAL_TIMES = {f"0000-00-00{mark}00:00:00{'.' * bool(n)}{'0' * n}" for mark in "T " for n in range(10)}


class Batch(NamedTuple):
    """A run of records, with the usual ones read."""

    arrivals: Arrivals
    # The matters that the arrivals' numbers stand for.
    matter_ids: list[str]
    unusual: list[Record]


class BatchReader:
    """Needs no schema and does no I/O, so it can be sent to the process that fetches. Raises NoStructError."""

    def __init__(self, envelope: Wrapping, tables: Sequence[MappingTable]) -> None:
        slots: dict[Path, int] = {}
        self._made_from = envelope, tables
        self._mappings = [Mapping(table, envelope, slots) for table in tables]
        placing = {slot for mapping in self._mappings for slot in mapping.placing_slots()}
        self._names = {path.steps[0] for path in slots if path.steps}
        self._structs = Structs(envelope, list(slots), placing, self._is_usual)

    def _is_usual(self, schema: Schema) -> bool:
        """Tells whether a row reads the same without its schema."""
        defaults = (mapping.coded_default(schema) for mapping in self._mappings if mapping.refuses_default)
        return not schema.has_decimals(self._names) and all(default is None for default in defaults)

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchReader, self._made_from

    def __call__(
        self, values: list[bytes | None], offsets: list[int], timestamps: list[int], fields: Callable[[int], Any]
    ) -> Batch:
        """Reads records of one partition. `fields` gives all of one record, by its row, which is slow."""
        blank, unusual = Arrivals.filtered(offsets, timestamps), np.zeros(len(values), np.bool_)
        columns, matters = self._structs.columns(values, lambda row: Record.of(fields(row)), unusual), MatterNumbers()
        decided = [
            piece
            for mapping in (self._mappings if columns else ())
            for piece in _decide(mapping, columns, blank, unusual, matters, fields)
        ]
        pieces = [decisions[~unusual[rows]] if unusual.any() else decisions for rows, decisions in decided]
        filtered = blank[~np.any([unusual, *(rows for rows, _ in decided)], axis=0)]
        arrivals = Arrivals.joined([*pieces, filtered], by=OFFSET)
        return Batch(arrivals, matters.names, [Record.of(fields(row)) for row in np.flatnonzero(unusual).tolist()])


def _decide(
    mapping: Mapping,
    columns: list[Column],
    blank: Arrivals,
    unusual: Flags,
    matters: MatterNumbers,
    fields: Callable[[int], Any],
) -> Iterator[tuple[Flags, Arrivals]]:
    """Yields the records that are decisions under this mapping, with those decisions, and then any that it restates.

    `blank` has each record's place.
    """
    kept = ~unusual
    for slot, matches, keep in mapping.filters:
        kept &= _meanings(matches.__getitem__, columns[slot], unusual) == keep
    if not kept.any():
        return
    if not kept.all():
        columns = [list(compress(column, kept.tolist())) for column in columns]
    failed = unusual[kept]
    numbers = blank.numbers.compress(kept, axis=1)
    numbers[CODE] = _codes(mapping, columns, failed)
    sent, latest = numbers[SENT], latest_allowed(now_micros())
    times, revisions = _times(mapping, columns, numbers[CODE], failed, latest), _revisions(mapping, columns, failed)
    undated, unnumbered = times == _BLANK, revisions == _BLANK
    failed |= (undated | unnumbered) & ((sent <= 0) | (sent > latest // 1000))
    numbers[TIME] = np.where(undated, sent * 1000, times)
    numbers[REVISION] = np.where(unnumbered, sending_order(sent, numbers[OFFSET]), revisions)
    if mapping.matter:
        slot, ids, _ = mapping.matter
        numbers[MATTER] = _meanings(lambda value: matters[ids[value]], columns[slot], failed, exact=True)
    else:
        numbers[MATTER] = matters[mapping.fixed_matter]
    documents = _documents(columns[mapping.document], mapping.table.document_field, failed)
    decisions = Arrivals(numbers, np.fromiter(documents, np.object_, len(documents)))
    rows, coded = np.flatnonzero(kept), numbers[CODE] != SKIP
    kept[rows] = coded
    yield kept, decisions if coded.all() else decisions[coded]
    if mapping.operation is not None:
        slot, clock = mapping.times[-1]
        changed = _micros(clock, columns[slot], failed)
        failed |= (changed != _BLANK) & ((changed < EARLIEST) | (changed > latest))
        again = coded & (changed > numbers[TIME]) & (_meanings("c".__eq__, columns[mapping.operation], failed) == 1)
        again[again] = [mapping.is_own_key(_key_columns(Record.of(fields(row)))) for row in rows[again].tolist()]
        restated = decisions[again]
        restated.numbers[TIME] = changed[again]
        yield np.isin(np.arange(len(kept)), rows[again]), restated
    unusual[rows] = failed


def _key_columns(record: Record) -> set[str]:
    try:
        return set(json_key(record.key or b"") or ())
    except BadRecordError:
        return set()


def _codes(mapping: Mapping, columns: list[Column], unusual: Flags) -> Numbers:
    codes = _meanings(mapping.codes.__getitem__, columns[mapping.decision], unusual)
    for slot, matches in mapping.cleared:
        codes[_meanings(matches.__getitem__, columns[slot], unusual) == 1] = CLEARED
    marks = sum(_meanings(matches.__getitem__, columns[slot], unusual) for slot, matches in mapping.sample)
    codes[(codes != SKIP) & (marks > 0)] += SAMPLE_CODING
    return codes


def _documents(column: Column, path: Path, unusual: Flags) -> list[str]:
    with suppress(TypeError):
        text = "".join(column)
        short = max(map(len, column)) <= MAX_ID_LENGTH
        if text.isascii() and short and UNCHANGED not in text and all(map(str.strip, column)):
            return column
    return each(lambda value: identifier(value, path), column, unusual, "")


def _revisions(mapping: Mapping, columns: list[Column], unusual: Flags) -> Numbers:
    if not mapping.revision:
        return np.full(len(unusual), _BLANK)
    slot, path = mapping.revision
    column = columns[slot]
    if _are_whole(column, _BLANK + 1, 2**63):
        return np.array(column, np.int64)
    return _meanings(lambda value: revision(value, path), column, unusual, exact=True)


def _times(mapping: Mapping, columns: list[Column], codes: Numbers, unusual: Flags, latest: int) -> Numbers:
    """Takes the first of the mapping's times that each record has, or the last in time where the mapping says so."""
    times, takes_latest = np.full(len(unusual), _BLANK), np.zeros(len(unusual), np.bool_)
    if mapping.operation is not None:
        takes_latest = (codes == CLEARED) | (_meanings("u".__eq__, columns[mapping.operation], unusual) == 1)
    for slot, clock in mapping.times:
        if (wanted := (times == _BLANK) | takes_latest).any():
            given = _micros(clock, columns[slot], unusual)
            unusual |= wanted & (given != _BLANK) & ((given < EARLIEST) | (given > latest))
            np.maximum(times, given, out=times, where=wanted)
    return times


def _micros(clock: Clock, column: Column, unusual: Flags) -> Numbers:
    if unit := NANOSECONDS.get(clock.format):
        if _are_whole(column, 0, 2**63 // unit):
            return np.array(column, np.int64) * unit // 1000
    else:
        with suppress(TypeError, ValueError):
            return _in_one_zone(clock, column)
    times = _meanings(clock.micros, column, unusual, exact=True)
    if column.count(ABSENT) < len(column):
        # Blank text is no time to a mapping, but is a fault in a plain event.
        unusual |= (times == _BLANK) & [isinstance(value, str) for value in column]
    return times


def _in_one_zone(clock: Clock, column: Column) -> Numbers:
    """Reads ISO 8601 times that all have the first one's zone. Raises TypeError or ValueError for any others."""
    text, zone = "\n".join([*column, ""]), _ZONE.findall(column[0])[0]
    *local, _ = text.split(f"{zone}\n")
    *shapes, _ = text.translate(_ZEROS).split(f"{zone.translate(_ZEROS)}\n")
    if not len(local) == len(shapes) == len(column) == text.count("\n") or set(shapes) - _USUAL_TIMES:
        raise ValueError
    if (first := clock.micros(column[0])) is None:
        raise ValueError
    times = np.array(local, "datetime64[us]").view(np.int64)
    shifted: Numbers = times + (first - times[0])
    return shifted


def _are_whole(column: Column, start: int, stop: int) -> bool:
    return type(column[0]) is int and set(map(type, column)) == {int} and start <= min(column) and max(column) < stop


def _meanings(function: Callable[[Any], int | None], column: Column, unusual: Flags, *, exact: bool = False) -> Numbers:
    """Applies the function once to each distinct value, and gives each row's result.

    True and 1.0 are not distinct from 1, so if the function is `exact` about types, they flag every record.
    """
    if column[0] == column[-1] and column.count(column[0]) == len(column):
        distinct, places = column[:1], np.zeros(len(column), np.int64)
    else:
        place_of: dict[Any, int] = defaultdict(count().__next__)
        places = np.fromiter(map(place_of.__getitem__, column), np.int64, len(column))
        distinct = list(place_of)
    failed = np.zeros(len(distinct), np.bool_)
    if exact and not set(map(type, distinct)) <= _UNMISTAKABLE and not set(map(type, column)) <= {int, *_UNMISTAKABLE}:
        failed[:] = True
    results = [_BLANK if result is None else result for result in each(function, distinct, failed, 0)]
    unusual |= failed[places]
    meanings: Numbers = np.array(results, np.int64)[places]
    return meanings
