"""Refuses the mistakes that would silently void a claim or lose one, for `check` and before `send` publishes.

No message names a sampled document that is not yet reviewed.
"""

import logging
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from itertools import chain, compress, filterfalse
from pathlib import Path

from stopcert.core.entries import NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.sample import Population, Sample, draw, sample_digest
from stopcert.core.terms import Terms, required_for
from stopcert.files.guards.blindness import sign_of_growth, sign_of_leak, sign_of_seeding
from stopcert.files.review import Review
from stopcert.wire.certifications import SampleRegistered
from stopcert.wire.times import from_micros

log = logging.getLogger(__name__)

_SET_IT_ASIDE = "Mark its rows with --sample-coding COLUMN=VALUE, or export the review's decisions without them."
_IF_GROWN = (
    "If the collection has grown, this sample says nothing of the new documents. Either leave their rows out and "
    "claim only the population that was sampled, or draw a fresh sample from all of it with `stopcert sample`. The "
    "old sample with a longer list proves nothing."
)
# A spreadsheet keeps this many digits of a number, and writes zeros for the rest.
_DIGITS_KEPT = 15
_MOST_ZEROS_LOST = 12
# With fewer documents than this, a likeness of counts comes by chance too easily.
_FEWEST_TO_COMPARE = 10


def check_sample_within(sample: Collection[str], population: Set[str], path: Path) -> None:
    if outside := sum(each not in population for each in sample):
        raise BadInputError(
            f"{outside:,} of the sample's {len(sample):,} documents match no id in {path}. Give the list that the "
            "sample was drawn from, and check --id-column."
        )


def check_drawn(labels: Mapping[str, bool], sorted_population: Sequence[str], seed: str | None, path: Path) -> None:
    """Where no protocol says so, refuses a list that the seed or the spread of ids shows was not the one sampled."""
    if seed is not None:
        if set(draw(sorted_population, seed, len(labels))) != labels.keys():
            raise BadInputError(
                f"The seed does not draw this sample from {path}. Give the seed and the list that `stopcert sample` "
                f"had, or no seed if the sample was drawn in another way. {_IF_GROWN}"
            )
    elif not all(labels.values()) and (sign := sign_of_growth(labels, sorted_population)):
        raise BadInputError(f"The sample was not drawn at random from all of {path}. {sign} {_IF_GROWN}")


def check_review_within(review: Review, population: Set[str], path: Path) -> None:
    if outside := list(filterfalse(population.__contains__, review.ids)):
        check_not_respelt(review, outside[0], population)
        raise BadInputError(
            f"{review.place(review.ids.index(outside[0]))}: {outside[0][:60]!r} is outside the population in {path} "
            f"(documents outside it: {len(set(outside)):,}). {_IF_GROWN} If it has not, the ids do not match: "
            "check --id-column."
        )
    if waiting := {each for each in _uncoded(review) if each not in population}:
        log.warning("%s uncoded documents are outside %s. The claim leaves them out.", f"{len(waiting):,}", path)


def check_not_respelt(review: Review, outsider: str, population: Set[str]) -> None:
    """Names the cause if a decision is outside the population only by how its id is written."""
    for other, cause in respellings(outsider):
        if other in population:
            raise BadInputError(
                f"{review.place(review.ids.index(outsider))}: the id {outsider[:60]!r} would match one in the "
                f"population but for {cause}. Export the ids again as text, or name another --id-column."
            )


def check_not_all_set_aside(review: Review) -> None:
    if (review.codes >= SAMPLE_CODING).all():
        raise BadInputError(
            f"Every row of {review.names} is marked as the sample's own coding. Give --decisions the review's export."
        )


def check_size(documents: Documents, population_size: int | None) -> None:
    if population_size is not None and documents.counts.reviewed > population_size:
        raise BadInputError(
            f"{documents.counts.reviewed:,} documents are reviewed, so some are outside the population of "
            f"{population_size:,}. {_IF_GROWN} --population shows which they are."
        )


def check_ids_match(review: Review, sample: Sample) -> None:
    """Where no population list shows it, refuses a review that seems to spell its ids unlike the sample."""
    sampled = {*sample.positive_ids, *sample.negative_ids}
    fix = "Export the ids again as text, or name another --id-column. If they are right, give --population."
    unmet = sampled.difference(review.ids, _uncoded(review))
    # File by file, since one that has the right spelling says nothing for the overturns in another.
    for file in review.files:
        lacking = sampled.difference(file.ids, file.uncoded_ids)
        respelt = {other: cause for each in lacking for other, cause in respellings(each) if other not in sampled}
        for document_id in filter(respelt.__contains__, file.ids if respelt else ()):
            if respelt[document_id] != "rounding" or _all_rounded(file.ids):
                raise file.table.error(
                    file.lines[file.ids.index(document_id)],
                    f"the id {document_id!r} would match a sampled document's but for {respelt[document_id]}. {fix}",
                )
    if unmet == sampled:
        raise BadInputError(
            f"No sampled document matches a decision in {review.names}, whose ids look like {review.ids[0][:60]!r}. "
            "Check that both files use the same ids, or name another --id-column. If they do, give --population."
        )


def respellings(document_id: str) -> Iterator[tuple[str, str]]:
    """Yields what a spreadsheet or a person may have made of this id, or made it from, each with the cause."""
    yield from ((each, "its capitals") for each in (document_id.lower(), document_id.upper()))
    yield from ((unicodedata.normalize(form, document_id), "how its accents are encoded") for form in ("NFC", "NFD"))
    if document_id.isdigit():
        bare = document_id.lstrip("0")
        yield from (("0" * zeros + bare, "leading zeros") for zeros in range(_MOST_ZEROS_LOST + 1))
        if len(bare) > _DIGITS_KEPT:
            yield bare[:_DIGITS_KEPT].ljust(len(bare), "0"), "rounding"


def _all_rounded(ids: list[str]) -> bool:
    return not any(each[_DIGITS_KEPT:].strip("0") for each in ids if each.isdigit())


def count_coded_relevant(review: Review, documents: Documents) -> int:
    ever = dict.fromkeys(compress(review.ids, (review.codes == RELEVANT).tolist()))
    return len(documents.found_ranks(list(ever), "coded_relevant"))


def check_blind(
    review: Review, documents: Documents, sample: Sample, coded_relevant: int, stop_rank: int | None = None
) -> None:
    """Refuses a review among whose decisions the sample's own coding seems to be."""
    unreviewed: list[str] = []
    if sample.population.size is None:
        unreviewed = list(set(_uncoded(review)).difference(sample.positive_ids, sample.negative_ids))
    sign = sign_of_leak(
        documents,
        sample.positive_ids,
        sample.negative_ids,
        coded_relevant=coded_relevant,
        population_size=sample.population.size,
        others_unreviewed=len(unreviewed) - len(documents.found_ranks(unreviewed, "reviewed")),
        stop_rank=stop_rank,
    )
    if sign:
        raise BadInputError(
            f"The sample's own coding seems to be among the decisions in {review.names}. {sign} {_SET_IT_ASIDE}"
        )


def warn_of_doubts(documents: Documents, sample: Sample, coded_relevant: int) -> None:
    """Warns of signs that a claim is void which are not sure enough to refuse it."""
    positives, size = list(sample.positive_ids), sample.population.size
    if size and (sign := sign_of_seeding(documents, [*positives, *sample.negative_ids], coded_relevant, size)):
        log.warning("Warning: %s If the review or its model was given the sample's positives, the claim is void.", sign)
    reviewed, agreed = (len(documents.found_ranks(positives, when)) for when in ("reviewed", "coded_relevant"))
    # An export that codes every positive is just what a tick box gives, so it takes less to doubt it.
    few = agreed < sample.protocol.target * reviewed if reviewed == len(positives) else 2 * agreed < reviewed
    if documents.counts.reviewed == size:
        # A document that is coded relevant was read. With fewer of those than required, the claim rests on a No.
        required = required_for(len(positives), sample.protocol, sample_size=sample.size, population_size=size)
        few = agreed < (required or 0)
    if sample.protocol.found_when == "reviewed" and reviewed >= _FEWEST_TO_COMPARE and few:
        log.warning(
            "Warning: only %d of the %d positives that count as reviewed are coded relevant. If the export says No for "
            "documents that nobody has read, the claim is void: export only the reviewed rows.",
            agreed,
            reviewed,
        )


def _uncoded(review: Review) -> Iterator[str]:
    return chain.from_iterable(file.uncoded_ids for file in review.files)


def check_against(review: Review, labels: dict[str, bool], population_size: int | None) -> None:
    """Runs the guards of `check` on size and blindness, for a sender who holds the sample."""
    documents = Documents()
    for entry in review.entries(""):
        documents.decide(entry.effective())
    sample = _sample(labels, Terms(), len(labels), Population(population_size))
    check_size(documents, population_size)
    check_blind(review, documents, sample, count_coded_relevant(review, documents))


def check_not_a_sample(review: Review, sealed: Iterable[SampleRegistered], *, by_counts: bool) -> None:
    """Refuses a file with a sealed sample's digest or counts. Those are published, so the sender learns nothing."""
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
            if by_counts and size - data.positives >= _FEWEST_TO_COMPARE:
                raise BadInputError(
                    f"{file.table.path} seems to be sample {data.sample_id}'s own coding: both have {size:,} "
                    f"documents, {data.positives:,} of them relevant. {_SET_IT_ASIDE} "
                    "If that is chance, give --not-the-sample."
                )


def _has_digest(labels: dict[str, bool], event: SampleRegistered) -> bool:
    data = event.data
    sample = _sample(labels, Terms.of(data), data.sample_size, Population(data.population_size, data.population_digest))
    return data.sample_digest in map(sample_digest, (sample, replace(sample, negative_ids=())))


def _sample(labels: dict[str, bool], protocol: Terms, size: int | None, population: Population) -> Sample:
    positives = tuple(each for each, relevant in labels.items() if relevant)
    negatives = tuple(each for each, relevant in labels.items() if not relevant)
    return Sample(positives, protocol, negatives, size, population)


def note_dating(review: Review) -> None:
    """Says what date each untimed file is sent with, and warns where the order can mislead."""
    start = 0
    for file in review.files:
        if file.times is None:
            path, date = file.table.path, from_micros(int(review.times[start]))
            log.info("%s is sent as of %s.", path, date.isoformat(" ", "seconds"))
        start += len(file.ids)
    if review.disorder:
        log.warning("The service's stop_rank will not be the review's: %s.", review.disorder)
