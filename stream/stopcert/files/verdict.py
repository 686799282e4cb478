"""Gives the service's verdict from files: the same entries go through the same fold.

The sample is sealed first, as if it had watched the whole review, and the input settles after each distinct time. So a
history that would have withdrawn the service's certificate does so here too. A sample that it supersedes stands
only until its own first find, which is when it takes its risk.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from stopcert.core.entries import RELEVANT, Decisions, Entry, Registration, Switch
from stopcert.core.errors import BadInputError
from stopcert.core.fold import fold
from stopcert.core.index.documents import is_found
from stopcert.core.matter import Matter
from stopcert.core.settling import Placed, fold_history, interleaved
from stopcert.core.terms import Never, explain_never
from stopcert.files import guards
from stopcert.files.guards.stratified import check_simple_random
from stopcert.files.review import Review
from stopcert.wire.announcements import REINSTATEMENT, announce
from stopcert.wire.certifications import CertificationEvent, SampleRefused, StopAdvised, StopCertified, StopWithdrawn

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verdict:
    registration: Registration
    review: Review | None  # None for a cutoff on a ranking
    matter: Matter
    last_event: CertificationEvent
    documents_coded_relevant: int
    # Why there is no stop_rank, even where there is a stop.
    disorder: str | None
    # The registrations, and the settled entries that made a change.
    placed: list[Placed]

    def entries(self) -> Iterator[Entry]:
        yield Switch(self.matter.matter_id)
        yield from interleaved(_history(self.review, self.matter.matter_id), self.placed)

    def facts(self) -> dict[str, Any]:
        """Returns the standing, and what a claim must say beside it."""
        event, sample = self.last_event, self.registration.sample
        positives, found_ranks = list(sample.positive_ids), self.matter.documents.found_ranks
        standing = self.matter.standing()
        estimate = event.data.quantile_estimate if isinstance(event, StopAdvised) else None
        return {
            **asdict(standing),
            "stop_rank": None if self.disorder else standing.stop_rank,
            "quantile_estimate": None if self.disorder else estimate,
            "documents_coded_relevant": self.documents_coded_relevant,
            "positives_reviewed": len(found_ranks(positives, "reviewed")),
            "positives_coded_relevant": len(found_ranks(positives, "coded_relevant")),
            # These come before the digest in the JSON. A key that is given twice keeps its first place.
            **asdict(sample.protocol),
            "sample_size": sample.size,
            "sample_digest": self.registration.digest,
            **sample.stated(),
            "claim": event.data.claim if isinstance(event, StopCertified) else None,
            "recall": event.data.recall.model_dump() if isinstance(event, StopCertified) else None,
            "joint_confidence": event.data.joint_confidence if isinstance(event, StopCertified) else None,
            "why": _why(event),
        }


def _history(review: Review | None, matter_id: str, skip: int = 0) -> Iterator[Decisions]:
    """Yields the decisions in review order, after `skip`. Those of one time count as sent in their rows' order."""
    if review is None:
        return
    start = 0
    for entry in review.entries(matter_id):
        rows = (review.order[start : start + len(entry.codes)] + 1).tolist()
        whole = entry if rows == entry.revisions else replace(entry, sent=rows)
        if skip < start + len(rows):
            yield whole.part(skip - start, len(rows)) if skip > start else whole
        start += len(rows)


def _fold_to_first_find(matter: Matter, review: Review | None, skip: int) -> int:
    """Folds the decisions after `skip` until the sealed sample has a find. Returns how many are folded in all."""
    seal = matter.seal
    for entry in _history(review, matter.matter_id, skip):
        if seal is None or matter.found:
            break
        finds = np.flatnonzero(is_found(np.array(entry.codes, np.int8), seal.protocol.found_when)).tolist()
        first = (at for at in finds if entry.codes[at] <= RELEVANT and entry.document_ids[at] in seal.positive_ids)
        count = next(first, len(entry.codes) - 1) + 1
        fold(matter, entry.part(0, count))
        skip += count
        if count < len(entry.codes):
            break
    return skip


def _why(event: CertificationEvent) -> str | None:
    if isinstance(event, StopWithdrawn):
        return f"A stop was reached and then withdrawn. {getattr(event.data, 'why', None)} {REINSTATEMENT}"
    return None if isinstance(event, StopCertified) else getattr(event.data, "why", None)


def judge(
    registration: Registration,
    review: Review | None,
    *,
    ids_checked: bool,
    ordered: bool = True,
    redrawable: bool = False,
    superseded: Sequence[Registration] = (),
) -> Verdict:
    """Folds the review, unless a guard refuses. `ids_checked` says that a population holds every id of both.

    `redrawable` says that a protocol or a seed shows the sample to be a simple random one. `superseded` lists
    the earlier samples, oldest first.
    """
    sample = registration.sample
    if isinstance(registration.plan, Never):
        raise BadInputError(explain_never(len(sample.positive_ids), sample.protocol, registration.plan))
    if review:
        guards.check_not_all_set_aside(review)
        if not ids_checked:
            guards.check_ids_match(review, sample)
    matter = Matter(registration.matter_id)
    fold(matter, Switch(matter.matter_id))
    placed: list[Placed] = []
    count = 0
    for each in (*superseded, registration):
        count = _fold_to_first_find(matter, review, count)
        placed.append((count, each))
        events = fold(matter, each)
        if isinstance(answer := announce(events[-1]), SampleRefused):
            raise BadInputError(f"Sample {len(placed)} of {len(superseded) + 1} is refused. {answer.data.why}")
    later, settled = fold_history(matter, _history(review, matter.matter_id, count))
    placed += [(count + after, entry) for after, entry in settled]
    coded_relevant, disorder = 0, None
    if review:
        disorder = _disorder(review, matter) if ordered else "--unordered was given"
        coded_relevant = guards.count_coded_relevant(review, matter.documents)
        guards.check_size(matter.documents, sample.population.size)
        stop_rank = matter.issued.stop_rank if matter.issued and not disorder else None
        if not redrawable:
            check_simple_random(review, matter.documents, sample, coded_relevant, stop_rank)
        guards.check_blind(review, matter.documents, sample, coded_relevant, stop_rank)
        guards.warn_of_doubts(matter.documents, sample, coded_relevant)
    return Verdict(registration, review, matter, announce((events + later)[-1]), coded_relevant, disorder, placed)


def _disorder(review: Review, matter: Matter) -> str | None:
    """Says why the rank of the stop is not known, if it is not."""
    if review.disorder or matter.issued is None or any(file.times is None for file in review.files):
        return review.disorder
    # Rows of one time, such as a day, stay in the order of the file.
    if (sharing := np.count_nonzero(review.times == matter.issued.time)) > 1:
        for file in review.files:
            if file.disorder:
                return f"{sharing:,} decisions have the time of the stop, and in {file.table.path} {file.disorder}"
        log.info("%s decisions have the time of the stop. Among them, stop_rank follows the rows.", f"{sharing:,}")
    return None
