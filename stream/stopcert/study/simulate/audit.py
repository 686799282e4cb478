"""Replays a labelled review under audits that follow the advice, coding each round to its end."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from stopcert.study.advice import Advice, Progress, advise
from stopcert.study.curves import Counts, ReviewCurve
from stopcert.study.rules import Prices, StudyTerms
from stopcert.study.simulate.results import Result, Stops, summed_up


@dataclass(frozen=True)
class Replay:
    """A review with one load, part of the way through. Every round draws from all that is unreviewed."""

    progress: Progress
    # The places of the unreviewed relevant documents among all the unreviewed, from 0 and in review order.
    ahead: Counts
    rounds: int = 0
    checks: int = 0

    def review(self, count: int) -> "Replay":
        now, ((exposure, unreviewed),) = self.progress, self.progress.unreviewed
        met, codes = int(np.searchsorted(self.ahead, count)), np.zeros(count, bool)
        codes[self.ahead[:met]] = True
        progress = replace(
            now,
            reviewed=now.reviewed + count,
            found=now.found + met,
            found_exposure=now.found_exposure + met * exposure,
            unreviewed=[(exposure, unreviewed - count)],
            codes=None if now.codes is None else np.append(now.codes, codes),
        )
        return Replay(progress, self.ahead[met:] - count, self.rounds, self.checks + (count > 0))

    def draw(self, places: Counts) -> "Replay":
        """Codes a round, which picked the unreviewed documents at these places, in this order."""
        now, ((exposure, unreviewed),) = self.progress, self.progress.unreviewed
        exposures = exposure + np.cumsum(1 / (unreviewed - np.arange(len(places))))
        order = np.argsort(places)
        before = np.searchsorted(places[order], self.ahead)
        hit = np.append(places[order], -1)[before] == self.ahead
        hits = int(hit.sum())
        progress = replace(
            now,
            reviewed=now.reviewed + len(places),
            found=now.found + hits,
            hits=now.hits + hits,
            draws=now.draws + len(places),
            found_exposure=now.found_exposure + float(exposures[order[before[hit]]].sum()),
            unreviewed=[(float(exposures[-1]), unreviewed - len(places))],
        )
        return Replay(progress, (self.ahead - before)[~hit], self.rounds + 1, self.checks + 1)


def simulate(
    curves: Sequence[ReviewCurve],
    terms: StudyTerms,
    replications: int,
    seed: int,
    prices: Prices,
    advance: Callable[[int], object] = lambda done: None,
    *,
    ordered: bool = True,
) -> Result:
    """Audits each curve `replications` times. The review's own reviewers code the draws, at its price."""
    ends, chance, documents = [], np.random.default_rng(seed), curves[0].documents
    for curve in curves:
        start = begin(curve, terms.target, terms.confidence, ordered=ordered)
        for end in audits(start, replications, chance, terms.batch):
            done = end.progress
            ends.append((curve.relevant, done.hits, done.draws, done.reviewed, done.found, end.rounds, end.checks))
            advance(1)
    relevant, hits, draws, read, found, rounds, checks = np.array(ends).T
    stops = Stops(hits, draws, read - draws, np.zeros(1, np.int64), np.full(1, np.nan))
    return replace(
        summed_up(terms, stops, Prices(prices.review, prices.review), documents, relevant, found - hits, hits),
        never_stops=float(np.mean(read == documents)),
        mean_rounds=float(rounds.mean()),
        mean_checks=float(checks.mean()),
    )


def begin(curve: ReviewCurve, target: Decimal, confidence: Decimal, *, ordered: bool = True) -> Replay:
    """The review before any round. Unless `ordered`, the advice is not told the order of its codes."""
    codes = np.zeros(0, bool) if ordered else None
    progress = Progress(curve.documents, 0, 0, 0, 0, 0, 0.0, [(0.0, curve.documents)], target, confidence, codes)
    return Replay(progress, curve.ranks() - 1).review(curve.read)


def audits(start: Replay, count: int, chance: np.random.Generator, batch: int = 1) -> Iterator[Replay]:
    """Gives the ends of `count` audits. The ordinary review goes in whole batches."""
    # Nothing is left to chance before the first round.
    first, first_advice = _until_a_round(start, batch)
    for _ in range(count):
        replay, advice = first, first_advice
        while advice.action == "draw":
            unreviewed = replay.progress.population - replay.progress.reviewed
            replay, advice = _until_a_round(replay.draw(chance.choice(unreviewed, advice.size, replace=False)), batch)
        yield replay


def _until_a_round(replay: Replay, batch: int) -> tuple[Replay, Advice]:
    while (advice := advise(replay.progress)).action in ("review", "read_rest"):
        unreviewed = replay.progress.population - replay.progress.reviewed
        replay = replay.review(min(-(-advice.size // batch) * batch, unreviewed))
    return replay, advice
