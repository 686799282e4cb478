"""Applies a mapping to many records at once, a column at a time.

A record that fails here is flagged as unusual, and the reader judges it alone.
A property test holds the two ways to one answer.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import compress, repeat
from operator import itemgetter, sub
from typing import Any

import numpy as np

from stopcert.core.entries import CLEARED, SAMPLE_CODING
from stopcert.core.index.texts import Flags, Numbers
from stopcert.ingest.arrivals import CODE, MATTER, OFFSET, REVISION, SENT, TIME, Arrivals, MatterNumbers
from stopcert.ingest.mapping import Mapping
from stopcert.ingest.paths import ABSENT, Path
from stopcert.ingest.structs import Column, each
from stopcert.ingest.values import NANOSECONDS, SKIP, UNCHANGED, Clock, identifier, revision
from stopcert.wire.records import MAX_ID_LENGTH
from stopcert.wire.times import EARLIEST, EPOCH, latest_allowed

# In place of a time or a revision that the record does not give.
_BLANK = -(2**63)
# Picks the characters that follow the year, the month and the day.
_SEPARATORS = itemgetter(slice(4, 11, 3))


def decide(
    mapping: Mapping, columns: list[Column], blank: Arrivals, unusual: Flags, matters: MatterNumbers, now: int
) -> tuple[Flags, Arrivals]:
    """Gives the records that are decisions under this mapping, and those decisions. `blank` has each record's place."""
    kept = ~unusual
    for slot, matches, keep in mapping.filters:
        kept &= _meanings(matches.__getitem__, columns[slot], unusual) == keep
    if not kept.any():
        return kept, blank[kept]
    if not kept.all():
        columns = [list(compress(column, kept.tolist())) for column in columns]
    failed = unusual[kept]
    numbers = blank.numbers.compress(kept, axis=1)
    numbers[CODE] = _codes(mapping, columns, failed)
    numbers[TIME] = _times(mapping, columns, numbers[SENT], failed, latest_allowed(now))
    numbers[REVISION] = _revisions(mapping, columns, numbers[OFFSET], failed)
    if mapping.matter:
        slot, ids, _ = mapping.matter
        _types(columns[slot], failed)
        numbers[MATTER] = _meanings(lambda value: matters[ids[value]], columns[slot], failed)
    else:
        numbers[MATTER] = matters[mapping.fixed_matter]
    documents = _documents(columns[mapping.document], mapping.table.document_field, failed)
    decisions = Arrivals(numbers, np.fromiter(documents, np.object_, len(documents)))
    unusual[kept] = failed
    kept[kept] = coded = numbers[CODE] != SKIP
    return kept, decisions if coded.all() else decisions[coded]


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


def _revisions(mapping: Mapping, columns: list[Column], offsets: Numbers, unusual: Flags) -> Numbers:
    if not mapping.revision:
        return offsets
    slot, path = mapping.revision
    column = columns[slot]
    if _types(column, unusual) == {int} and min(column) > _BLANK and max(column) < 2**63:
        return np.array(column, np.int64)
    given = _meanings(lambda value: revision(value, path), column, unusual)
    return np.where(given == _BLANK, offsets, given)


def _times(mapping: Mapping, columns: list[Column], sent: Numbers, unusual: Flags, latest: int) -> Numbers:
    """Takes the first of the mapping's times that each record has, or else its timestamp."""
    times = np.full(len(sent), _BLANK)
    for slot, clock in mapping.times:
        if (lacking := times == _BLANK).any():
            np.copyto(times, _micros(clock, columns[slot], unusual), where=lacking)
    unusual |= (times != _BLANK) & (times < EARLIEST)
    # The upper limit only keeps the product in range.
    times = np.where(times == _BLANK, sent.clip(0, latest) * 1000, times)
    unusual |= times > latest
    return times


def _micros(clock: Clock, column: Column, unusual: Flags) -> Numbers:
    types, unit = _types(column, unusual), NANOSECONDS.get(clock.format)
    if unit and types == {int} and min(column) >= 0 and max(column) * unit < 2**63:
        return np.array(column, np.int64) * unit // 1000
    if not unit and types == {str} and set(map(_SEPARATORS, column)) <= {"--T", "-- "}:
        # Subtracting raises TypeError if only some of the times have a zone.
        with suppress(ValueError, TypeError):
            moments = list(map(datetime.fromisoformat, column))
            since = map(sub, moments, repeat(EPOCH if moments[0].tzinfo else EPOCH.replace(tzinfo=None)))
            # A float holds whole microseconds exactly until after the year 2100.
            seconds = np.fromiter(map(timedelta.total_seconds, since), np.float64, len(column))
            return (seconds * 1e6).round().astype(np.int64)
    times = _meanings(clock.micros, column, unusual)
    if str in types:
        # Blank text is no time to a mapping, but is a fault in a plain event.
        unusual |= (times == _BLANK) & [isinstance(value, str) for value in column]
    return times


def _types(column: Column, unusual: Flags) -> set[type]:
    """Gives the values' types. Where true or 1.0 could pass for 1 in a look-up, it flags every record."""
    types = set(map(type, column))
    if not types <= {str, int, type(None), type(ABSENT)}:
        unusual[:] = True
    return types


def _meanings(function: Callable[[Any], int | None], column: Column, unusual: Flags) -> Numbers:
    """Applies the function once to each distinct value, and gives each row's result."""
    if column[0] == column[-1] and column.count(column[0]) == len(column):
        distinct, places = column[:1], np.zeros(len(column), np.int64)
    else:
        distinct = list(dict.fromkeys(column))
        place_of = {value: place for place, value in enumerate(distinct)}
        places = np.fromiter(map(place_of.__getitem__, column), np.int64, len(column))
    failed = np.zeros(len(distinct), np.bool_)
    results = [_BLANK if result is None else result for result in each(function, distinct, failed, 0)]
    unusual |= failed[places]
    meanings: Numbers = np.array(results, np.int64)[places]
    return meanings
