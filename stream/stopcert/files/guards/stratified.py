"""Refuses, as a gold sample, one that was drawn by strata. It overstates recall, since it favours what was found."""

from itertools import compress

from stopcert.core.entries import RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.core.rules.hypergeometric import tail
from stopcert.core.sample import Sample
from stopcert.files import columns
from stopcert.files.columns.ids import Ids
from stopcert.files.guards.blindness import FALSE_ALARM
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import Review
from stopcert.files.table import Table
from stopcert.files.validation import MARK, STRATUM, stratum_named

_VALIDATE = "use `stopcert validate check`, which weighs each stratum by its size"
# Enough to tell an excess that was there at the stop from one that came after it.
_AT_THE_STOP = 1e-3
_ROUND = 100


def check_not_a_validation(sheet: Table, options: ReadOptions) -> None:
    """Refuses a sheet that says what it is: one from `validate draw`, or one whose rows name different strata."""
    if columns.called(sheet.header, MARK):
        raise BadInputError(
            f"{sheet.path} is a validation's sheet, so it is not a simple random sample. For it, {_VALIDATE}."
        )
    for at in STRATUM.recognised(sheet.header):
        cells = {cell for block in Ids(sheet, options).blocks([at]) for cell in block.columns[1]}
        if len(set(map(stratum_named, cells)) - {None}) > 1:
            raise BadInputError(
                f"{sheet.path} has rows from different strata in its column {sheet.header[at]!r}, so it is not a "
                f"simple random sample. For it, {_VALIDATE}. If it was drawn at random from the whole, delete the "
                "column."
            )


def check_simple_random(
    review: Review, documents: Documents, sample: Sample, coded_relevant: int, stop_rank: int | None
) -> None:
    """Refuses a sample that holds too many of the documents coded relevant to have been drawn from all alike.

    Their number in a simple random sample that the review was blind to is hypergeometric, and each of the two tests
    has half of FALSE_ALARM. `blindness` tests for too many of those coded not relevant.
    """
    if not sample.negative_ids:
        return  # a list of the positives alone
    ids, reviewed = [*sample.positive_ids, *sample.negative_ids], documents.counts.reviewed
    met, met_relevant = (documents.found_ranks(ids, when) for when in ("reviewed", "coded_relevant"))
    uncoded = list({each for file in review.files for each in file.uncoded_ids}.difference(ids))
    # Too small a population can only hide an excess.
    least = reviewed + len(ids) - len(met) + len(uncoded) - len(documents.found_ranks(uncoded, "reviewed"))
    size = max(sample.population.size or least, reviewed + len(ids) - len(met))

    def chance(read: int, relevant: int) -> float:
        sampled, sampled_relevant = (sum(rank <= read for rank in ranks) for ranks in (met, met_relevant))
        return min(tail(size, relevant, len(ids), sampled_relevant), tail(read, relevant, sampled, sampled_relevant))

    if chance(reviewed, coded_relevant) >= FALSE_ALARM / 2:
        if sample.population.size is None:
            _check_not_round(len(met_relevant), len(met) - len(met_relevant), len(ids) - len(met))
        return
    if stop_rank and stop_rank < reviewed:
        # Once the review has stopped, it may well take in the sample's positives.
        ever = list(dict.fromkeys(compress(review.ids, (review.codes == RELEVANT).tolist())))
        by_then = sum(rank <= stop_rank for rank in documents.found_ranks(ever, "coded_relevant"))
        if chance(stop_rank, by_then) >= _AT_THE_STOP:
            return
    others = [
        (len(ids) - len(met_relevant), size - coded_relevant, "the rest"),
        (len(met) - len(met_relevant), reviewed - coded_relevant, "those coded not relevant"),
    ]
    share, which = min((sampled / count, words) for sampled, count, words in others if count)
    raise BadInputError(
        f"This cannot be a simple random sample that the review was blind to: it holds "
        f"{len(met_relevant) / coded_relevant:.1%} of the documents coded relevant, but at most {share:.1%} of "
        f"{which}. Chance does that less than once in a million times. If it was drawn by strata, {_VALIDATE}. "
        "If the sample's own coding is among the decisions, mark its rows with "
        "--sample-coding COLUMN=VALUE. If the review or its model was given the sample's positives, the claim is void."
    )


def _check_not_round(relevant: int, not_relevant: int, unreviewed: int) -> None:
    """Asks for the population where the counts are an order's. Without it, no test of chance can tell."""
    if relevant == not_relevant and all(count and not count % _ROUND for count in (relevant, unreviewed)):
        raise BadInputError(
            f"The review coded exactly {relevant:,} of the sample's documents each way, and left {unreviewed:,}, as "
            f"in a sample that was drawn by strata. If it was, {_VALIDATE}. If it was drawn at random from the whole, "
            "give --population or --population-size."
        )
