"""Applies a mapping to many records at once, a field at a time. Whatever fails here is left for `Mapping` to judge."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from stopcert.core.entries import CLEARED, SAMPLE_CODING
from stopcert.core.index.texts import Flags, Numbers
from stopcert.ingest import paths
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.shortcuts import UNUSUAL, Shortcut
from stopcert.ingest.values import EARLIEST, LATEST, NANOSECONDS, SKIP, UNCHANGED, Clock, identifier, revision
from stopcert.wire.columns import ABSENT, Columns, Read, usual_only
from stopcert.wire.fitting import unusual_ids
from stopcert.wire.layouts import Field
from stopcert.wire.readers import Record
from stopcert.wire.records import MAX_ID_LENGTH
from stopcert.wire.spans import Spans
from stopcert.wire.time_columns import decode_times

# The records' values at one path.
Column = Sequence[Any] | Field


def read_batch(records: Sequence[Record], shortcut: Shortcut, slots: int, mappings: Sequence[Mapping]) -> Read:
    unusual = np.zeros(len(records), np.bool_)
    columns = list(zip(*_each(shortcut, records, unusual, [paths.ABSENT] * slots), strict=False))
    return decide(mappings, columns, unusual)


def decide(mappings: Sequence[Mapping], columns: Sequence[Column], unusual: Flags) -> Read:
    """`columns` are by slot. Adds to `unusual`."""
    return usual_only([part for mapping in mappings for part in _admitted(mapping, columns, unusual)], unusual)


def _admitted(mapping: Mapping, columns: Sequence[Column], unusual: Flags) -> list[Columns]:
    kept = ~unusual
    for slot, matches, keep in mapping.filters:
        kept &= _flags(matches.__getitem__, columns[slot], unusual) == keep
    if kept.all():
        return [_decisions(mapping, columns, unusual)]
    if not kept.any():
        return []
    failed = unusual[kept]
    part = _decisions(mapping, [_where(column, kept) for column in columns], failed)
    unusual[kept] = failed
    return [part.among(np.flatnonzero(kept))]


def _decisions(mapping: Mapping, columns: Sequence[Column], unusual: Flags) -> Columns:
    count = len(unusual)
    meanings, places = _meanings(mapping.codes.__getitem__, columns[mapping.decision], unusual, SKIP)
    codes = np.array(meanings, np.int64)[places]
    for slot, matches in mapping.cleared:
        codes[_flags(matches.__getitem__, columns[slot], unusual)] = CLEARED
    marked = np.zeros(count, np.bool_)
    for slot, matches in mapping.sample:
        marked |= _flags(matches.__getitem__, columns[slot], unusual)
    codes[marked & (codes != SKIP)] += SAMPLE_CODING

    times = np.full(count, ABSENT)
    for slot, clock in mapping.times:
        if (lacking := times == ABSENT).any():
            np.copyto(times, _times(clock, columns[slot], unusual), where=lacking)
    revisions = np.full(count, ABSENT)
    if mapping.revision:
        slot, path = mapping.revision
        whole = _whole(columns[slot], 0, 2**63 - 1)
        revisions = _numbers(lambda value: revision(value, path), columns[slot], unusual) if whole is None else whole
    documents = _documents(columns[mapping.document], mapping.table.document_field, unusual)
    matter_ids, matters = _matters(mapping, columns, unusual)
    return Columns(np.arange(count), matter_ids, matters, documents, codes, times, revisions).where(codes != SKIP)


def _matters(mapping: Mapping, columns: Sequence[Column], unusual: Flags) -> tuple[list[str], Numbers]:
    if not mapping.matter:
        return [mapping.fixed_matter], np.zeros(len(unusual), np.int64)
    slot, ids, path = mapping.matter
    column = columns[slot]
    # True would find what was remembered for 1.
    plain = isinstance(column, Field) or set(map(type, column)) <= {str, int}
    return _meanings(ids.__getitem__ if plain else lambda value: ids[identifier(value, path)], column, unusual, "")


def _documents(column: Column, path: paths.Path, unusual: Flags) -> Spans:
    if isinstance(column, Field):
        spans = column.spans
        unusual |= unusual_ids(spans)
        rows = np.flatnonzero(spans.lengths == len(UNCHANGED))
        unusual[rows] |= spans[rows].windows(len(UNCHANGED)).view(f"S{len(UNCHANGED)}")[:, 0] == UNCHANGED.encode()
        return spans
    kinds = set(map(type, column))
    if kinds in ({str}, {int}):
        ids = list(column if kinds == {str} else map(str, column))
        text = "".join(ids)
        if (
            text.isascii()
            and UNCHANGED not in text
            and all(map(str.strip, ids))
            and max(map(len, ids)) <= MAX_ID_LENGTH
        ):
            return Spans.of(ids)
    return Spans.of(_each(lambda value: identifier(value, path), column, unusual, ""))


def _times(clock: Clock, column: Column, unusual: Flags) -> Numbers:
    if isinstance(column, Field) and column.kind == "time":
        micros, _ = column.numbers()
        unusual |= micros < EARLIEST
        return micros
    if unit := NANOSECONDS.get(clock.format):
        whole = _whole(column, -(-EARLIEST * 1000 // unit), LATEST * 1000 // unit)
        if whole is not None:
            return whole * (unit // 1000) if unit > 1 else whole // 1000
    elif (texts := _texts(column)) is not None:
        times, valid = decode_times(texts)
        if (odd := ~valid | (times < EARLIEST)).any():
            failed = unusual[odd]
            times[odd] = _numbers(clock.micros, _where(column, odd), failed)
            unusual[odd] = failed
        return times
    return _numbers(clock.micros, column, unusual)


def _texts(column: Column) -> Spans | None:
    """None unless every value is ASCII text."""
    if isinstance(column, Field):
        return column.spans if column.kind == "text" else None
    return Spans.of(column) if set(map(type, column)) == {str} and all(map(str.isascii, column)) else None


def _whole(column: Column, low: int, high: int) -> Numbers | None:
    """None unless every value is an integer within the bounds."""
    high = min(high, 2**63 - 1)
    if not isinstance(column, Field):
        within = set(map(type, column)) == {int} and low <= min(column) and max(column) <= high
        return np.array(column, np.int64) if within else None
    if column.kind != "number":
        return None
    numbers, valid = column.numbers()
    return numbers if valid.all() and low <= numbers.min() and numbers.max() <= high else None


def _where(column: Column, kept: Flags) -> Column:
    return column[kept] if isinstance(column, Field) else list(compress(column, kept.tolist()))


def _numbers(read: Callable[[Any], int | None], column: Column, unusual: Flags) -> Numbers:
    numbers, places = _meanings(read, column, unusual, None)
    return np.array([ABSENT if number is None else number for number in numbers], np.int64)[places]


def _flags(test: Callable[[Any], bool], column: Column, unusual: Flags) -> Flags:
    flags, places = _meanings(test, column, unusual, False)
    return np.frombuffer(bytes(flags), np.bool_)[places]


def _meanings(
    function: Callable[[Any], Any], column: Column, unusual: Flags, stand_in: Any
) -> tuple[list[Any], Numbers]:
    """The results of `function`, and each row's place among them."""
    if not isinstance(column, Field):
        return _each(function, column, unusual, stand_in), np.arange(len(column))
    values, places = column.distinct()
    failed = np.zeros(len(values), np.bool_)
    results = _each(function, values, failed, stand_in)
    unusual |= failed[places]
    return results, places


def _each(function: Callable[[Any], Any], values: Iterable[Any], unusual: Flags, stand_in: Any) -> list[Any]:
    """Marks the rows for which `function` fails."""
    results: list[Any] = []
    rest = iter(values)
    while len(results) < len(unusual):
        try:
            results.extend(map(function, rest))
        except UNUSUAL:
            unusual[len(results)] = True
            results.append(stand_in)
    return results
