"""An audit as its files give it: the audit file, the population's list and the review's exports."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import compress
from pathlib import Path

import numpy as np

from stopcert.core.audit.bound import Bound
from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit
from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING, Packed
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Flags, Numbers, Texts
from stopcert.core.mass_edits import unusual_mass_edits
from stopcert.evidence.audit import sheet
from stopcert.evidence.audit.record import Record, StoredLoad, edited, read_record, replay, write_record
from stopcert.evidence.format.codec import DamagedError
from stopcert.evidence.format.protocol import first_few
from stopcert.files.coding import is_sorted, open_coding
from stopcert.files.columns import check_named
from stopcert.files.guards import check_not_all_set_aside, check_not_respelt
from stopcert.files.population import open_list, population_in
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import Review, read_decisions
from stopcert.files.table import Table
from stopcert.wire.times import EARLIEST

# With the notes on how files were read, which are held back if the command fails.
log = logging.getLogger("stopcert.files")

_CHUNK = 100_000
_TICK_BOX = (
    "A tick box exports as No for documents that nobody has read, and so does coding in bulk: then export only the "
    "reviewed rows. If each one was read, add --all-read."
)


@dataclass(frozen=True, kw_only=True)
class Sources:
    audit: Path
    population: Path
    decisions: Sequence[Path]
    options: ReadOptions
    # Marks of a sample's coding whose column the files may lack.
    further_marks: Sequence[tuple[str, str]] = ()
    matter_id: str | None = None
    as_of: datetime | None = None


@dataclass
class Audited:
    """The record has any new load of the population's list, though the audit file may not yet."""

    sources: Sources
    record: Record
    audit: Audit
    documents: Documents
    review: Review
    # The document of each of the review's rows.
    numbers: Numbers
    stored_loads: int

    @property
    def dated(self) -> Flags:
        """Flags the review's rows that have a time of their own."""
        times = (np.zeros(len(file.ids)) if file.times is None else file.times for file in self.review.files)
        return np.concatenate([each >= EARLIEST for each in times])

    def uncoded_draws(self) -> list[str]:
        return self.documents.ids(self.audit.draws()[self.audit.outcomes(self.documents)[1]]).tolist()

    def declare_hits(self, ids: Sequence[str]) -> None:
        if undrawn := sorted(set(ids).difference(*(each.drawn for each in self.record.rounds))):
            raise BadInputError(f"--declare-hit takes only drawn documents, and no round drew {first_few(undrawn)}.")
        self.audit.declare_hits(self.documents.number(Texts.of(ids)))

    def keep_hits(self) -> None:
        """Writes new hits to the audit file, since a later export may no longer show them."""
        if new := self.take_hits():
            write_record(self.sources.audit, _with_loads(self.record, self.stored_loads))
            log.info("%s now keeps %s as a hit, whatever its later code.", self.sources.audit, first_few(new))

    def take_hits(self) -> list[str]:
        """Brings the record's hits up to date, and returns the new ones."""
        known = set(self.record.hits)
        self.record.hits = self.documents.ids(self.audit.draws()[sorted(self.audit.hits)]).tolist()
        return [each for each in self.record.hits if each not in known]

    def ordinary_codes(self) -> Flags | None:
        """Whether each coded document that was not drawn is relevant, in review order. None if that is unknown."""
        exports = [file for file in self.review.files if not sheet.is_sheet(file.table)]
        untimed = [file for file in exports if file.times is None]
        if untimed and (
            len(untimed) < len(exports)
            or any(file.disorder or file.uncoded_ids or is_sorted(file.ids) for file in untimed)
        ):
            return None
        numbers = self.numbers[self.review.order[self.review.codes[self.review.order] <= RELEVANT]]
        numbers = numbers[np.sort(np.unique(numbers, return_index=True)[1])]
        codes = self.documents.codes()[numbers[np.isin(numbers, self.audit.draws(), invert=True)]]
        relevant: Flags = codes[codes != CLEARED] == RELEVANT
        return relevant

    def check_all_read(self, bound: Bound, target: Decimal) -> None:
        """Refuses a certificate that needs no draw, if codes that nobody gave could be why so little is unreviewed."""
        spare = bound.found * (1 - Fraction(target)) / Fraction(target) - bound.unreviewed
        if not bound.found or spare < 0:
            if bound.certifies(target):
                self._check_no_mass_edit()
                if len(self.record.loads) > 1:
                    self._check_loads_read(spare + bound.unreviewed - bound.most_missed)
            return
        # An export that left a frame's documents blank had no such codes.
        doubtful = self.audit.undrawn_negatives(self.documents)
        whole = [number for number, each in enumerate(self.audit.rounds, 1) if each.load is None]
        if whole:
            members = self.audit.past_frame(whole[-1])
            doubtful[self.audit.population()[: len(members)][~members]] = False
        if self._unaccounted(doubtful) > spare:
            raise BadInputError(
                f"{bound.reviewed:,} of the {bound.population:,} documents are coded in {self.review.names}, which "
                f"leaves nothing to audit. Check that {self.sources.population} lists the unreviewed documents too. "
                f"{_TICK_BOX}"
            )

    def _check_no_mass_edit(self) -> None:
        """Refuses where many documents were coded not relevant at one moment, and so left every later frame."""
        ordinary = self.dated & np.isin(self.numbers, self.audit.draws(), invert=True)
        rows = (
            ordinary & self.audit.undrawn_negatives(self.documents)[self.numbers] & (self.review.codes == NOT_RELEVANT)
        )
        if bursts := unusual_mass_edits(self.review.times[ordinary], rows[ordinary]):
            time = max(bursts, key=bursts.__getitem__)
            first = int(np.flatnonzero(rows & (self.review.times == time))[0])
            raise BadInputError(
                f"{self.review.place(first)}: {bursts[time]:,} documents were coded not relevant at this one moment, "
                f"and no round can draw a coded document. {_TICK_BOX}"
            )

    def _check_loads_read(self, spare: Fraction) -> None:
        """Refuses in the same way where one load is wholly coded, since draws from the others say nothing of it."""
        codes, population = self.documents.codes(), self.audit.population()
        frames = [self.audit.past_frame(number + 1) for number in range(len(self.audit.rounds))]
        doubtful = self.audit.undrawn_negatives(self.documents)
        # An export that leaves some codes blank has no tick box.
        files = self.review.files
        with_blanks = np.repeat([bool(file.uncoded_ids) for file in files], [len(file.ids) for file in files])
        doubtful[self.numbers[with_blanks]] = False
        ends = np.cumsum([len(load.ids) for load in self.record.loads])
        for number, load in enumerate(np.split(population, ends[:-1]), 1):
            if (codes[np.setdiff1d(load, self.audit.draws())] == CLEARED).any():
                continue
            here = np.zeros_like(doubtful)
            here[load] = doubtful[load]
            # What was coded before a frame that held some of the load came from an export with no such codes.
            for members in frames:
                if members[ends[number - 1] - len(load) : ends[number - 1]].any():
                    here[population[: len(members)][~members]] = False
            if self._unaccounted(here) > spare:
                raise BadInputError(
                    f"All {len(load):,} documents of load {number} are coded in {self.review.names}, which leaves "
                    f"nothing to audit there. {_TICK_BOX}"
                )

    def _unaccounted(self, doubtful: Flags) -> int:
        """Counts the flagged documents whose codes have no time, or share the commonest one."""
        dated = self.dated
        times = self.review.times[doubtful[self.numbers] & dated]
        at_once = int(np.unique(times, return_counts=True)[1].max(initial=1)) - 1
        return int(doubtful.sum()) - int(doubtful[np.unique(self.numbers[dated])].sum()) + at_once

    @property
    def has_sample_coding(self) -> bool:
        return bool((self.review.codes >= SAMPLE_CODING).any())


def read_audit(sources: Sources) -> Audited:
    """Reads the files, and refuses any that disagree. A missing audit file is an audit with no round."""
    documents = Documents()
    record = read_record(sources.audit) if sources.audit.exists() else Record(None, [], [], [])
    try:
        audit = replay(record, documents)
    except DamagedError as damage:
        raise edited(sources.audit, damage) from None
    stored_loads, options = len(record.loads), sources.options
    tables = [open_coding(path, options) for path in sources.decisions]
    listed = open_list(sources.population, options)
    check_named(options, tables, [listed])
    _take_population(listed, sources, record, audit, documents)

    options = replace(
        options,
        sample_marks=(*options.sample_marks, *sources.further_marks),
        codes={"Maybe": "undecided", **options.codes},
        rayyan_prefix=not any(map(str.isdigit, record.loads[0].ids)),
    )
    tables = [table for table in tables if sheet.worth_reading(table, options, record, sources.audit)]
    if not tables:
        raise BadInputError("The sheets have no codes yet. Give --decisions the review's own export too.")
    review = read_decisions(tables, options, sources.matter_id, sources.as_of)
    check_not_all_set_aside(review)
    numbers = _numbers(documents, review.ids)
    _check_within(review, audit.holds(numbers), record, sources.population)
    for file in review.files:
        if waiting := np.count_nonzero(~audit.holds(_numbers(documents, file.uncoded_ids))):
            log.warning(
                "Warning: %s has %s uncoded documents that %s lacks. The claim leaves them out.",
                *(file.table.path, f"{waiting:,}", sources.population),
            )
    rows = review.order[review.codes[review.order] <= RELEVANT]
    # The index takes the documents by their numbers, and so needs no ids.
    revisions = review.revisions[rows]
    entry = Packed("", Texts.of([]), review.codes[rows], review.times[rows], revisions, revisions)
    numbered = numbers[rows]
    for start in range(0, len(rows), _CHUNK):
        documents.apply(numbered, entry, slice(start, start + _CHUNK))
    # By each file's own codes: where files disagree, the review's were rewritten.
    own = review.codes < SAMPLE_CODING
    audit.note(numbers[own], np.concatenate([file.codes for file in review.files])[own])
    overruled = _numbers(documents, [each for file in review.files for each in file.overruled_ids])
    audit.note(overruled, np.full(len(overruled), RELEVANT, np.int8))
    return Audited(sources, record, audit, documents, review, numbers, stored_loads)


def _with_loads(record: Record, count: int) -> Record:
    return Record(record.confidence, record.rounds, record.hits, record.loads[:count])


def _numbers(documents: Documents, ids: Sequence[str]) -> Numbers:
    pieces = (documents.number(Texts.of(ids[start : start + _CHUNK])) for start in range(0, len(ids), _CHUNK))
    return np.concatenate([np.zeros(0, np.int64), *pieces])


def _take_population(table: Table, sources: Sources, record: Record, audit: Audit, documents: Documents) -> None:
    """Adds the ids that the audit has not seen as a new load, and refuses a list that lacks any that it has."""
    ids = list(population_in(table, sources.options))
    numbers = _numbers(documents, ids)
    held, known = audit.holds(numbers), audit.population()
    if np.count_nonzero(held) < len(known):
        lost = known[np.isin(known, numbers, invert=True)]
        raise BadInputError(
            f"{table.path} lacks {len(lost):,} of the {len(known):,} documents that {sources.audit} covers "
            f"({first_few(documents.ids(lost[:6]).tolist())}). A population may grow, but never shrink: give the "
            "whole list, and check --id-column."
        )
    if not held.all():
        new = sorted(compress(ids, (~held).tolist()))
        listing = Listing.of(Texts.of(new))
        audit.add_load(documents, listing)
        record.loads.append(StoredLoad(listing.digest, new))
        if len(known):
            log.info("%s has %s new documents, which are load %d.", table.path, f"{len(new):,}", len(record.loads))


def _check_within(review: Review, held: Flags, record: Record, population: Path) -> None:
    if not held.all():
        row, count = int(held.argmin()), len(set(compress(review.ids, (~held).tolist())))
        check_not_respelt(review, review.ids[row], {each for load in record.loads for each in load.ids})
        raise BadInputError(
            f"{review.place(row)}: {review.ids[row][:60]!r} is outside the population in {population} (documents "
            f"outside it: {count:,}). If the collection has grown, give the longer list. If it has not, the ids do "
            "not match: check --id-column."
        )
