"""What `send` looks for before it publishes, since nothing can be taken back afterwards."""

import logging
from collections.abc import Iterable
from dataclasses import fields, replace
from itertools import compress

from stopcert.core.entries import NOT_RELEVANT, RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.sample import Population, Sample, sample_digest
from stopcert.core.terms import Terms
from stopcert.files import guards
from stopcert.files.review import Review
from stopcert.wire.certifications import SampleRegistered
from stopcert.wire.times import from_micros

log = logging.getLogger(__name__)

# With fewer negatives than this, a small file could have a sample's two counts by chance too easily.
_FEWEST_NEGATIVES = 10


def check_against(review: Review, labels: dict[str, bool], population_size: int | None) -> None:
    """The guard of `check`, for a sender who holds the sample."""
    documents = Documents()
    for entry in review.entries(""):
        documents.decide(entry.effective())
    sample = _sample(labels, Terms(), len(labels), Population(population_size))
    guards.check_size(documents, population_size)
    guards.check_blind(review, documents, sample, guards.count_coded_relevant(review, documents))


def check_not_a_sample(review: Review, sealed: Iterable[SampleRegistered], *, by_counts: bool) -> None:
    """Goes by what the service publishes of each sample, its counts and digest, so the sender learns nothing new."""
    events, start = list(sealed), 0
    for file in review.files if events else ():
        codes = review.codes[start : start + len(file.ids)]
        start += len(file.ids)
        rows = zip(file.ids, (codes == RELEVANT).tolist(), strict=True)
        labels = dict(compress(rows, ((codes == RELEVANT) | (codes == NOT_RELEVANT)).tolist()))
        for event in events:
            data = event.data
            size = data.sample_size or data.positives
            if (len(labels), sum(labels.values())) != (size, data.positives) or size == data.population_size:
                continue
            if _has_digest(labels, event):
                raise BadInputError(
                    f"{file.table.path} is sample {data.sample_id}'s own coding: it has that sample's digest. Sent as "
                    "decisions, it would count every positive as found. Send the review's decisions."
                )
            if by_counts and size - data.positives >= _FEWEST_NEGATIVES:
                raise BadInputError(
                    f"{file.table.path} seems to be sample {data.sample_id}'s own coding: both have {size:,} "
                    f"documents, {data.positives:,} of them relevant. {guards.SET_IT_ASIDE} "
                    "If that is chance, give --not-the-sample."
                )


def _has_digest(labels: dict[str, bool], event: SampleRegistered) -> bool:
    data = event.data
    protocol = Terms(**{term.name: getattr(data, term.name) for term in fields(Terms)})
    sample = _sample(labels, protocol, data.sample_size, Population(data.population_size, data.population_digest))
    return data.sample_digest in map(sample_digest, (sample, replace(sample, negative_ids=())))


def _sample(labels: dict[str, bool], protocol: Terms, size: int | None, population: Population) -> Sample:
    positives = tuple(each for each, relevant in labels.items() if relevant)
    negatives = tuple(each for each, relevant in labels.items() if not relevant)
    return Sample(positives, protocol, negatives, size, population)


def note_dating(review: Review, *, dated_by_user: bool) -> None:
    start = 0
    for file in review.files:
        if file.times is None:
            path, date = file.table.path, from_micros(int(review.times[start]))
            log.info("%s is sent as of %s.", path, date.isoformat(" ", "seconds"))
            distinct = len(set(file.ids))
            repeats = not dated_by_user and distinct < len(file.ids)
            if repeats and len(set(zip(file.ids, file.codes.tolist(), strict=True))) > distinct:
                log.warning(
                    "%s recodes documents. If you send it again, give --as-of %s: under a new date its outdated rows "
                    "would count again for a moment, which can withdraw a certificate.",
                    path,
                    date.isoformat(),
                )
        start += len(file.ids)
    if review.disorder:
        log.warning("The service's stop_rank will not be the review's: %s.", review.disorder)
