"""Compares a matter in the log with a full export, and works out the decisions that make the two agree.

Nothing here depends on which documents are sampled, but for a refusal of the sample's own coding, which gives counts.
"""

import time
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Literal

import numpy as np

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster
from stopcert.client.matters.matter_log import read_log
from stopcert.client.matters.sending import has_revision, is_undated
from stopcert.client.publish import Publisher
from stopcert.client.read import read_spans, read_topic
from stopcert.client.topics import Topics, groups
from stopcert.core.entries import CLEARED, SAMPLE_CODING, Decisions, Registration
from stopcert.core.errors import BadInputError, StopcertError, UnavailableError
from stopcert.core.fold import fold
from stopcert.core.index.documents import Documents
from stopcert.core.index.doubts import LEAST_SENDING, LONGEST_DAY
from stopcert.core.matter import Matter
from stopcert.core.sample import Sample
from stopcert.files import guards
from stopcert.files.review import Review
from stopcert.wire.decisions import DECISIONS, MAX_REVISION, ReviewedDocument
from stopcert.wire.log import decode_entry
from stopcert.wire.times import EARLIEST, from_micros, latest_allowed, now_micros, sending_order

Kind = Literal["blank", "absent", "recoded", "missing", "doubted", "newer"]
# A code, a time and a revision.
Coded = tuple[int, int, int]

# A bare date is read as a midnight, which in any zone is on a quarter hour.
_QUARTER_HOUR = 15 * 60 * 10**6


class BacklogError(StopcertError):
    """Input is waiting that the log does not hold yet."""

    exit_status = 1


@dataclass(frozen=True, slots=True)
class Difference:
    """A document, with the decision that stands on it in the service and in the export, where there is one."""

    document_id: str
    kind: Kind
    service: Coded | None
    export: Coded | None
    # One that lost to the service's decision, and may be the later.
    overturn: Coded | None = None

    @property
    def codes(self) -> tuple[int, int]:
        return self.service[0] if self.service else CLEARED, self.export[0] if self.export else CLEARED

    @property
    def is_favourable(self) -> bool:
        return self.codes[1] > self.codes[0]


@dataclass(frozen=True)
class Comparison:
    # Those that a correction mends, in the export's review order, and those left alone as newer than the export.
    differences: list[Difference]
    newer: list[Difference]
    reviewed_in_service: int
    reviewed_in_export: int

    @property
    def overturns(self) -> int:
        """Counts the codings in the service that the corrections would clear or change."""
        return sum(each.kind not in ("missing", "doubted") for each in self.differences)

    @property
    def doubt(self) -> str | None:
        """Says why the export seems to be partial or misread. A feed that misses a few decisions gives no doubt."""
        reviewed, absent = self.reviewed_in_service, Counter(each.kind for each in self.differences)["absent"]
        if absent > min(max(reviewed // 20, 5), 100) or absent == reviewed > 0:
            return (
                f"The export lacks {absent:,} of the {reviewed:,} documents that the service holds as reviewed. "
                "Check that it is the whole of this matter, and check --id-column."
            )
        if self.overturns > max(reviewed // 10, 20):
            return (
                f"The export clears or changes {self.overturns:,} of the service's {reviewed:,} codings. "
                "Check that it is recent, and check --id-column and --code-column."
            )
        return None


@dataclass(frozen=True)
class Held:
    """What the service holds of a matter."""

    standing: dict[str, Coded]
    overturns_in_doubt: dict[str, Coded]
    sample: Sample | None


@dataclass(frozen=True)
class Service:
    """One matter, as Kafka has it. `inputs` are the mapped topics, and `wait` the seconds allowed for a backlog."""

    cluster: Cluster
    topics: Topics
    matter_id: str
    inputs: Collection[str]
    wait: float

    def read(self) -> Held:
        """Folds the matter, once the log holds all the input that has been sent so far."""
        self._await_intake()
        matter, samples, set_aside = Matter(self.matter_id), {}, set[str]()
        for entry in read_log(self.cluster, self.topics, self.matter_id):
            fold(matter, entry)
            if isinstance(entry, Registration):
                samples[entry.digest] = entry.sample
            elif isinstance(entry, Decisions):
                rows = zip(entry.document_ids, entry.codes, strict=True)
                set_aside.update(each for each, code in rows if code >= SAMPLE_CODING)
        if matter.closed:
            raise BadInputError(f"Matter {self.matter_id!r} is closed, and takes no more decisions.")
        sample = samples[matter.seal.digest] if matter.seal else None
        if sample and not sample.negative_ids:
            # The negatives show a leak best, and the feed may have named those that the registration left out.
            sample = replace(sample, negative_ids=tuple(set_aside.difference(sample.positive_ids)))
        doubts = {each.document_id: each.overturn[:3] for each in matter.doubts.by_number.values()}
        return Held(_by_document(matter.documents.current()), doubts, sample)

    def arrived_after(self, moment: int) -> set[tuple[str, Coded]]:
        """Returns the decisions that reached the log after a moment."""
        key, late = self.matter_id.encode(), set[tuple[str, Coded]]()
        with closing(read_topic(self.cluster, self.topics.matter_log, 0, key=key)) as records:
            for record in records:
                entry = record.key == key and record.timestamp * 1000 > moment and decode_entry(record.value)
                if isinstance(entry, Decisions):
                    coded = zip(entry.codes, entry.times, entry.revisions, strict=True)
                    late.update(zip(entry.document_ids, coded, strict=True))
        return late

    def correct(self, differences: list[Difference]) -> None:
        """Publishes the corrections. The unfavourable are confirmed first, so no count is too high on the way."""
        now = now_micros()
        latest = latest_allowed(now)
        if beyond := [each for each in differences if each.service and each.service[1] >= latest]:
            raise BadInputError(
                f"The service's decision on {beyond[0].document_id!r} is dated more than 24 hours ahead, and no "
                "correction may be dated so. Check this machine's clock."
            )
        with Publisher(self.cluster, topics=self.topics) as publisher:
            for favourable in (False, True):
                publisher.send(
                    correction(self.matter_id, each, now) for each in differences if each.is_favourable == favourable
                )

    def _await_intake(self) -> None:
        deadline, group = time.monotonic() + self.wait, groups(self.topics)[0]
        with closing(Admin(self.cluster, self.topics)) as admin:
            if admin.describe(self.topics.matter_log) is None:
                raise UnavailableError(
                    f"There is no topic {self.topics.matter_log}. Start a worker, or check --prefix."
                )
            if admin.group(group) is None:
                raise UnavailableError(f"This account needs Describe on the group {group}, to see if input is waiting.")
            names = {self.topics.reviewed_documents, *self.inputs}
            # Without the settings file, the mapped topics are those that intake has read.
            names |= set() if self.inputs else {name for name, _ in admin.intake_positions()}
            spans = read_spans(
                self.cluster, {name: topic.partitions for name in names if (topic := admin.describe(name))}
            )
            while True:
                read = admin.intake_positions()
                waiting = {
                    name: sum(len(span[max(read.get((name, at), 0) - span.start, 0) :]) for at, span in enumerate(own))
                    for name, own in spans.items()
                }
                if not any(waiting.values()):
                    return
                if time.monotonic() >= deadline:
                    where = ", ".join(f"{count:,} records in {name}" for name, count in waiting.items() if count)
                    raise BacklogError(
                        f"The service has yet to take in {where}. Check that a worker is running, or give a longer "
                        "--wait."
                    )
                time.sleep(0.1)


def compare(service: Service, review: Review, as_of: int) -> Comparison:
    """Compares the service with an export that was taken at `as_of`."""
    held = service.read()
    documents, exported = _exported(review, held, as_of)
    listed = set(chain(review.ids, *(file.uncoded_ids for file in review.files)))
    found = []
    for document_id in {**exported, **held.standing}:
        overturn = held.overturns_in_doubt.get(document_id)
        each = Difference(document_id, "recoded", held.standing.get(document_id), exported.get(document_id), overturn)
        has, should_have = each.codes
        if has == should_have:
            if overturn is None:
                continue
            each = replace(each, kind="doubted")
        elif has == CLEARED:
            each = replace(each, kind="missing")
        elif should_have == CLEARED:
            each = replace(each, kind="blank" if document_id in listed else "absent")
        found.append(each)

    # Its time alone does not make a decision newer: one that came before the export may be dated ahead.
    recent = {
        (each.document_id, coded)
        for each in found
        for coded in (each.service, each.overturn)
        if coded and _end_of(coded[1]) > as_of
    }
    late = {document_id for document_id, _ in recent & service.arrived_after(as_of)} if recent else set()
    differences = [each for each in found if each.document_id not in late]
    newer = [replace(each, kind="newer") for each in found if each.document_id in late]
    if held.sample and any(each.is_favourable for each in differences):
        guards.check_size(documents, held.sample.population.size)
        guards.check_blind(review, documents, held.sample, guards.count_coded_relevant(review, documents))
    reviewed = sum(code != CLEARED for code, _, _ in held.standing.values())
    return Comparison(differences, newer, reviewed, documents.counts.reviewed)


def sign_of_age(review: Review, differences: list[Difference]) -> str | None:
    """Says so if the export would restore a coding that was taken back after its last row. A copy has a new date."""
    # A correction can be a microsecond later than the row that it overruled.
    last, now = _end_of(int(review.times.max())) + 1, now_micros()
    if undone := sum(last < each.service[1] <= now for each in differences if each.service and each.is_favourable):
        return (
            f"The export would undo {undone:,} of the service's decisions that are later than all of its own rows, so "
            "it may be an old one. Take a fresh export, or say when this one was taken with --as-of."
        )
    return None


def correction(matter_id: str, difference: Difference, now: int) -> ReviewedDocument:
    """Returns the least decision that overrules the one that stands, so that any later real one overrules it in turn.

    That is the export's own decision, if that is the later. It is numbered past any overturn that is in doubt.
    """
    code, standing, exported = difference.codes[1], difference.service, difference.export
    if exported and (standing is None or exported[1] > standing[1]):
        _, moment, revision = exported
    else:
        assert standing is not None
        # A tie goes to the less favourable.
        moment, revision = standing[1], max(standing[2] + difference.is_favourable, -MAX_REVISION)
        # A repeat of the coding would win a tie by its order of sending. But a new decision may still bear a bare date.
        if code < standing[0] and revision >= LEAST_SENDING and _end_of(moment) <= max(moment, now):
            moment += 1
    if standing and difference.overturn:
        revision = max(revision, standing[2] + 1, difference.overturn[2] + 1)
    if revision > MAX_REVISION or moment < EARLIEST:
        moment, revision = max(moment + 1, EARLIEST), 0
    return ReviewedDocument(
        matter_id=matter_id,
        document_id=difference.document_id,
        decision=DECISIONS[code],
        reviewed_at=from_micros(moment),
        revision=revision,
    )


def _exported(review: Review, held: Held, as_of: int) -> tuple[Documents, dict[str, Coded]]:
    """Returns the export's documents as `check` would index them, and the decision that stands on each."""
    # As if it had been sent when it was taken, so that whatever was sent since outranks it.
    numbers = sending_order(min(as_of, now_micros()) // 1000, 0) + np.arange(len(review.ids))
    review = replace(review, revisions=np.where(has_revision(review), review.revisions, numbers))
    documents = Documents()
    for entry in review.entries(""):
        documents.decide(entry.effective())
    exported = _by_document(documents.current())
    # The file's date is not when its rows were coded. Dated so, a row would outrank a later decision from a platform
    # that gives only the day, so it goes no further than the service's own decisions.
    latest = max((moment for _, moment, _ in held.standing.values() if EARLIEST <= moment <= as_of), default=as_of)
    for document_id in set(compress(review.ids, is_undated(review).tolist())):
        if coded := exported.get(document_id):
            standing = held.standing.get(document_id)
            moment = max(standing[1], EARLIEST) if standing else latest
            exported[document_id] = coded[0], min(coded[1], moment), coded[2]
    return documents, exported


def _by_document(decisions: Decisions) -> dict[str, Coded]:
    coded = zip(decisions.codes, decisions.times, decisions.revisions, strict=True)
    return dict(zip(decisions.document_ids, coded, strict=True))


def _end_of(moment: int) -> int:
    """Returns the latest that a decision of this time may have been made, since the time may be a bare date."""
    return moment + (0 if moment % _QUARTER_HOUR else LONGEST_DAY)
