"""An audit's loads, rounds and hits, beside the matter's index. Files, evidence and the service all use this one.

Documents that lay in the same frames have the same exposure, so each has only the number of its **cohort**. A load
starts a cohort. A round moves the undrawn documents of its frame from each cohort to a child of it. A drawn document
stays where it was, and adds the exposure that it gained before its turn.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopcert.core.audit.bound import UNIT, Bound, most_missed
from stopcert.core.audit.draw import Frame, picks
from stopcert.core.audit.loads import Listing
from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents, Moves
from stopcert.core.index.texts import Flags, Numbers
from stopcert.core.rules.binomial import EXACT
from stopcert.core.sample import hash_fields
from stopcert.core.terms import FoundWhen, percent

RefusalCause = Literal[
    "seed_used", "confidence_sealed", "unknown_load", "bad_frame", "bad_size", "not_drawn", "frame_changed",
    "no_population", "already_sealed", "nothing_to_supersede", "matter_closed",
    "list_out_of_order", "wrong_digest", "list_shortened", "not_vouched",
]  # fmt: skip

_STORED = "<u4"
_OUTSIDE = 0


class AuditRefusedError(BadInputError):
    """The audit cannot take this request, and is as it was."""

    def __init__(self, cause: RefusalCause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Load:
    size: int
    digest: str


@dataclass(frozen=True, slots=True)
class Round:
    seed: str
    size: int
    frame_size: int
    frame_digest: str
    load: int | None
    # How many loads the population had.
    loads: int

    @property
    def covers(self) -> Iterable[int]:
        """The loads that it drew from."""
        return [self.load] if self.load else range(1, self.loads + 1)

    def exposures(self, counted: int) -> Numbers:
        """The exposure of a document that was still in the frame, after each of 0 to `counted` draws."""
        return np.append(0, (UNIT // np.arange(self.frame_size, self.frame_size - counted, -1)).cumsum())


class Cohort(NamedTuple):
    parent: int
    # The round that made it, counted from 1, or 0 for a load's first cohort.
    round: int


class Group(NamedTuple):
    """Documents of one exposure, for a report. They were in the frames of `rounds`."""

    rounds: tuple[int, ...]
    # For a document that a counted draw picked, its place in the last of those rounds.
    place: int | None
    exposure: int
    found: int
    unreviewed: int


@dataclass(slots=True)
class Census:
    """By cohort, its documents, those that are reviewed, and those coded relevant. Drawn ones count too."""

    sizes: list[int] = field(default_factory=lambda: [0])
    reviewed: list[int] = field(default_factory=lambda: [0])
    found: list[int] = field(default_factory=lambda: [0])


@dataclass(slots=True)
class Audit:
    """It holds only plain values and bytes, so a cache can store it as it is. A decision changes only `hits`."""

    # The first round seals it.
    confidence: Decimal | None = None
    loads: list[Load] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    cohorts: list[Cohort] = field(default_factory=lambda: [Cohort(_OUTSIDE, 0)])
    # Places in `drawn`.
    hits: set[int] = field(default_factory=set)
    # The documents' numbers, load by load, and within a load by id.
    order: bytes = b""
    # By document number.
    cohort_of: bytes = b""
    # The documents' numbers, in the order of all rounds' draws.
    drawn: bytes = b""

    def add_load(self, documents: Documents, listing: Listing) -> Load | None:
        """Adds the ids that are new to the population, with no exposure. Returns None if none is."""
        numbers = documents.number(listing.ids)
        new = ~self.holds(numbers)
        return self.add_numbered(documents, numbers[new], listing.where(new).digest) if new.any() else None

    def add_numbered(self, documents: Documents, numbers: Numbers, digest: str) -> Load:
        """Adds a load of new documents, which are in order of their ids."""
        cohort_of = np.zeros(len(documents), _STORED)
        cohort_of[: len(_view(self.cohort_of))] = _view(self.cohort_of)
        cohort_of[numbers] = len(self.cohorts)
        self.cohorts.append(Cohort(_OUTSIDE, 0))
        self.cohort_of = cohort_of.tobytes()
        self.order += numbers.astype(_STORED).tobytes()
        self.loads.append(Load(len(numbers), digest))
        return self.loads[-1]

    def holds(self, numbers: Numbers) -> Flags:
        """Flags the documents that are in the population."""
        cohort_of = _view(self.cohort_of)
        held: Flags = numbers < len(cohort_of)
        held[held] = cohort_of[numbers[held]] != _OUTSIDE
        return held

    def population(self, load: int | None = None) -> Numbers:
        """Returns the numbers of the population's documents, or of one load's, in the order that frames use."""
        return _view(self.order)[self._span(load)].astype(np.int64)

    def frame(self, documents: Documents, load: int | None = None) -> Frame:
        """Returns the documents, or those of one load, that are now neither coded nor drawn."""
        return self.frame_of(self._drawable(load) & ~documents.found("reviewed")[_view(self.order)], load)

    def frame_of(self, members: Flags, load: int | None) -> Frame:
        return Frame.of(members, (each.digest for each in self.loads), load)

    def past_frame(self, number: int) -> Flags:
        """Returns the members of a round's frame, among the population as it then was."""
        was_in = np.zeros(len(self.cohorts), np.bool_)
        for cohort, (parent, made_by) in enumerate(self.cohorts):
            was_in[cohort] = made_by == number or was_in[parent]
        members = was_in[_view(self.cohort_of)]
        members[self.draws(number)] = True
        # A document that a later round drew kept its cohort, and so is among those already.
        size = sum(load.size for load in self.loads[: self.rounds[number - 1].loads])
        return members[_view(self.order)[:size]]

    def round_with(self, seed: str) -> int | None:
        """Returns the number of the round that used this seed, so that a repeated request can be told."""
        return next((number for number, each in enumerate(self.rounds, 1) if each.seed == seed), None)

    def sealed(self, confidence: Decimal) -> Decimal:
        """Returns the confidence, unless the first round sealed another."""
        if self.confidence not in (None, confidence):
            raise AuditRefusedError(
                "confidence_sealed",
                f"The audit's first round sealed a confidence of {percent(self.confidence or confidence)}, so it "
                f"cannot now be {percent(confidence)}.",
            )
        return confidence

    def lagging_load(self, documents: Documents, counted: int) -> int | None:
        """Returns the least exposed load that has documents to draw, or None if those loads are all level."""
        gained = [0] * len(self.loads)
        for each, its_counted in zip(self.rounds, self.counted_by_round(counted), strict=True):
            exposure = int(each.exposures(its_counted)[-1])
            for load in each.covers:
                gained[load - 1] += exposure
        members = self.frame(documents).members
        levels = [(level, load) for load, level in enumerate(gained, 1) if members[self._span(load)].any()]
        return min(levels)[1] if len({level for level, _ in levels}) > 1 else None

    def draw(self, frame: Frame, seed: str, size: int, confidence: Decimal, stated: Numbers | None = None) -> Numbers:
        """Adds a round, and returns its documents' numbers in the order drawn.

        `stated` takes the draw on trust, for evidence whose ids and seeds are hidden.
        """
        self.sealed(confidence)
        if used := self.round_with(seed):
            raise AuditRefusedError("seed_used", f"Round {used} used this seed. Every round needs a new one.")
        drawable = self._drawable(frame.load)
        if len(frame.members) != len(drawable) or (frame.members > drawable).any():
            raise AuditRefusedError("bad_frame", "The frame holds documents that this round may not draw.")
        if not 1 <= size <= len(frame):
            raise AuditRefusedError(
                "bad_size", f"Cannot draw {size:,} documents: {len(frame):,} are neither coded nor already drawn."
            )
        number, members = len(self.rounds) + 1, _view(self.order)[frame.members]
        drawn = members[picks(number, frame.digest, seed, len(members), size)] if stated is None else stated
        rest = members[np.isin(members, drawn, invert=True)]
        if not len(members) - len(rest) == len(drawn) == size:
            raise AuditRefusedError("bad_frame", "The draws are not that many distinct documents of the frame.")

        cohort_of = _view(self.cohort_of).copy()
        before = cohort_of[rest]
        parents = np.bincount(before).nonzero()[0]
        children = np.zeros(len(self.cohorts), _STORED)
        children[parents] = len(self.cohorts) + np.arange(len(parents))
        cohort_of[rest] = children[before]
        self.cohorts += [Cohort(parent, number) for parent in parents.tolist()]
        self.cohort_of = cohort_of.tobytes()
        self.drawn += drawn.astype(_STORED).tobytes()
        self.confidence = confidence
        self.rounds.append(Round(seed, size, len(members), frame.digest, frame.load, len(self.loads)))
        return drawn.astype(np.int64)

    def draws(self, number: int | None = None) -> Numbers:
        """Returns the numbers of the documents that one round drew, or that all did, in order."""
        drawn = _view(self.drawn).astype(np.int64)
        if number is None:
            return drawn
        start = sum(each.size for each in self.rounds[: number - 1])
        return drawn[start : start + self.rounds[number - 1].size]

    def note(self, numbers: Numbers, codes: NDArray[np.int8]) -> None:
        """Takes the hits from decisions. Give it all of them: one that a later decision overrides is a hit too."""
        self.hits.update(np.isin(_view(self.drawn), numbers[codes == RELEVANT]).nonzero()[0].tolist())

    def declare_hits(self, numbers: Numbers) -> None:
        """Counts drawn documents as hits with no code, so that one that cannot be coded does not hold up the rest."""
        self.check_drawn(numbers)
        self.note(numbers, np.full(len(numbers), RELEVANT, np.int8))

    def check_drawn(self, numbers: Numbers) -> None:
        if not np.isin(numbers, _view(self.drawn)).all():
            raise AuditRefusedError("not_drawn", "Only a document that was drawn can be declared a hit.")

    def undrawn_negatives(self, documents: Documents) -> Flags:
        """Flags, by number, the documents that are coded not relevant and that no round drew."""
        negative: Flags = documents.codes() == NOT_RELEVANT
        negative[self.draws()] = False
        return negative

    def uncoded_hits(self, documents: Documents) -> int:
        """Counts the hits that are unreviewed, as declared ones are."""
        return int(np.count_nonzero(documents.codes(self.draws()[sorted(self.hits)]) == CLEARED))

    def outcomes(self, documents: Documents) -> tuple[Flags, Flags]:
        """Flags the draws that are hits, and those that still await a code."""
        codes = documents.codes(_view(self.drawn))
        hits = codes == RELEVANT
        hits[list(self.hits)] = True
        return hits, (codes == CLEARED) & ~hits

    def counted_by_round(self, counted: int) -> list[int]:
        starts = accumulate((each.size for each in self.rounds), initial=0)
        return [min(max(counted - start, 0), each.size) for each, start in zip(self.rounds, starts, strict=False)]

    def bound(self, documents: Documents, confidence: Decimal, census: Census | None = None) -> Bound:
        """Works out the bound from the codes that now stand. Before the first round, any confidence may be asked."""
        hits, uncoded = self.outcomes(documents)
        counted = int(uncoded.argmax()) if uncoded.any() else len(uncoded)
        exposures, found, unreviewed = self._tally(documents, census or self.census(documents), counted)
        levels, level_of = np.unique(exposures[unreviewed > 0], return_inverse=True)
        counts = np.bincount(level_of, unreviewed[unreviewed > 0]).astype(np.int64)
        rising = tuple(zip(levels.tolist(), counts.tolist(), strict=True))
        # In Python's integers, which cannot overflow.
        found_exposure = sum(map(int.__mul__, exposures[found > 0].tolist(), found[found > 0].tolist()))
        population, hit_count = len(_view(self.order)), int(hits[:counted].sum())
        reviewed = population - int(unreviewed.sum())
        return Bound(
            confidence=self.sealed(confidence),
            population=population,
            reviewed=reviewed,
            found=int(found.sum()),
            outside=documents.counts.reviewed - reviewed,
            drawn=len(uncoded),
            counted=counted,
            hits=hit_count,
            uncoded_draws=int(uncoded.sum()),
            found_exposure=found_exposure,
            exposures=rising,
            most_missed=most_missed(hit_count, confidence, found_exposure, rising),
        )

    def groups(self, documents: Documents, counted: int) -> list[Group]:
        """Lists the found and the unreviewed documents by the frames that they were in, least exposed first."""
        frames: list[tuple[int, ...]] = []
        for parent, made_by in self.cohorts:
            frames.append((*frames[parent], made_by) if made_by else ())
        keys: list[tuple[tuple[int, ...], int | None]] = [(each, None) for each in frames]
        for number, its_counted in enumerate(self.counted_by_round(counted), 1):
            cohorts = enumerate(_view(self.cohort_of)[self.draws(number)].tolist(), 1)
            keys += [((*frames[each], number), place if place <= its_counted else None) for place, each in cohorts]
        totals: dict[tuple[tuple[int, ...], int | None, int], tuple[int, int]] = {}
        columns = (column.tolist() for column in self._tally(documents, self.census(documents), counted))
        for key, exposure, found, unreviewed in zip(keys, *columns, strict=True):
            if found or unreviewed:
                before = totals.get((*key, exposure), (0, 0))
                totals[*key, exposure] = (before[0] + found, before[1] + unreviewed)
        return sorted((Group(*key, *counts) for key, counts in totals.items()), key=lambda group: group.exposure)

    def census(self, documents: Documents) -> Census:
        """Counts each cohort afresh, which reads the whole index."""
        cohort_of = _view(self.cohort_of)
        keys = cohort_of * np.uint32(3) + documents.codes(slice(len(cohort_of)))
        counts = np.bincount(keys, minlength=3 * len(self.cohorts)).reshape(-1, 3)
        counts[_OUTSIDE] = 0
        return Census(counts.sum(1).tolist(), counts[:, NOT_RELEVANT:].sum(1).tolist(), counts[:, RELEVANT].tolist())

    def follow(self, census: Census, moved: Mapping[FoundWhen, Moves]) -> None:
        """Brings a census up to date with decisions."""
        for counts, moves in ((census.reviewed, moved["reviewed"]), (census.found, moved["coded_relevant"])):
            for step, numbers in ((1, moves.gained), (-1, moves.lost)):
                for cohort, count in enumerate(np.bincount(_view(self.cohort_of)[numbers[self.holds(numbers)]])):
                    counts[cohort] += step * int(count)

    def doubted(self, documents: Documents, census: Census, counted: int) -> tuple[list[int], list[int]]:
        """Gives each cohort's exposure, and its undrawn documents coded not relevant since its load's last round.

        No frame has shown that those codes do not simply cover whatever nobody read.
        """
        last = [0] * (len(self.loads) + 1)
        for number, each in enumerate(self.rounds, 1):
            for load in each.covers:
                last[load] = number
        drawn = _view(self.drawn)
        negative = _view(self.cohort_of)[drawn[documents.codes(drawn) == NOT_RELEVANT]]
        counts = np.subtract(census.reviewed, census.found) - np.bincount(negative, minlength=len(self.cohorts))
        load_of, loads = list[int](), iter(range(len(last)))
        for parent, made_by in self.cohorts:
            load_of.append(load_of[parent] if made_by else next(loads))
        latest = [each.round == last[load] for each, load in zip(self.cohorts, load_of, strict=True)]
        return self._exposures(counted)[: len(counts)].tolist(), (counts * latest).tolist()

    def _tally(self, documents: Documents, census: Census, counted: int) -> tuple[Numbers, Numbers, Numbers]:
        """Returns exposures, with counts of the found and the unreviewed: a row for each cohort, then for each draw."""
        drawn = _view(self.drawn)
        codes, cohorts = documents.codes(drawn), _view(self.cohort_of)[drawn]

        def count(code: int, with_drawn: Numbers) -> Numbers:
            return np.append(with_drawn - np.bincount(cohorts[codes == code], minlength=len(with_drawn)), codes == code)

        unreviewed = np.subtract(census.sizes, census.reviewed)
        return self._exposures(counted), count(RELEVANT, np.array(census.found)), count(CLEARED, unreviewed)

    def _exposures(self, counted: int) -> Numbers:
        gained, own = [0], [np.zeros(0, np.int64)]
        for each, its_counted in zip(self.rounds, self.counted_by_round(counted), strict=True):
            steps = each.exposures(its_counted)
            gained.append(int(steps[-1]))
            own.append(steps[np.minimum(np.arange(1, each.size + 1), its_counted)])
        shared: list[int] = []
        for parent, made_by in self.cohorts:
            shared.append(shared[parent] + gained[made_by] if made_by else 0)
        exposures = np.array(shared)
        return np.append(exposures, exposures[_view(self.cohort_of)[_view(self.drawn)]] + np.concatenate(own))

    def _drawable(self, load: int | None) -> Flags:
        """Flags, in the order that frames use, the documents of the load or the population that were never drawn."""
        undrawn = np.ones(len(_view(self.cohort_of)), np.bool_)
        undrawn[_view(self.drawn)] = False
        span, drawable = self._span(load), np.zeros(len(_view(self.order)), np.bool_)
        drawable[span] = undrawn[_view(self.order)[span]]
        return drawable

    def _span(self, load: int | None) -> slice:
        if load is None:
            return slice(None)
        if not 1 <= load <= len(self.loads):
            raise AuditRefusedError("unknown_load", f"There is no load {load}: the population has {len(self.loads)}.")
        start = sum(each.size for each in self.loads[: load - 1])
        return slice(start, start + self.loads[load - 1].size)


def audit_digest(confidence: Decimal, loads: Iterable[Load], rounds: Iterable[Round]) -> str:
    """Names an audit's confidence, loads and rounds. A certificate of the service carries it."""
    fields: list[tuple[str, str | int]] = [
        ("stopcert-audit-rounds", 1),
        ("confidence", f"{confidence.normalize(EXACT):f}"),
    ]
    fields += (("load", each.digest) for each in loads)
    for each in rounds:
        fields += [("frame", each.frame_digest), ("seed", each.seed), ("size", each.size)]
    return f"sha256:{hash_fields(fields)}"


def _view(stored: bytes) -> NDArray[np.uint32]:
    return np.frombuffer(stored, _STORED)
