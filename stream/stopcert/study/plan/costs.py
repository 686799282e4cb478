"""What a sample is expected to cost, beside its alternatives: other sizes, qbcb-finite, and reading everything."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stopcert.core.rules.binomial import first_true
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.study.curves import ReviewCurve
from stopcert.study.plan import laws, sizes
from stopcert.study.rules import Counting, Prices, StudyTerms
from stopcert.study.simulate import required_at, required_by_size
from stopcert.study.simulate.results import WORST_CASE

# Knowing or bounding the number of relevant documents gains next to nothing until the sample holds this share of them.
_LARGE_SHARE = 0.1
# The search tries the first _JAGGED efficient sizes, and then every _STRIDE-th.
_JAGGED = 10
_STRIDE = 5
# Past this size, one more unfound positive hardly changes the cost.
_JAGGED_POSITIVES = 200
_SIZES_SHOWN = 6
# qbcb-finite is worth naming when it saves this share of the cost, or pays where the rule does not.
_FINITE_SAVING = 0.02


@dataclass(frozen=True, slots=True)
class Forecast:
    positives: int | None
    # At the mean sample size.
    required: int | None
    # The documents to sample: on average, and so as to hold the positives in 95 of 100 draws.
    sample_size: int
    safe_sample_size: int | None
    reviewed: int
    mean_recall: float
    expected_cost: float
    worst_cost: float
    # The chance that the sample turns out too small for the rule. Its cost then includes reading everything.
    refusal_chance: float = 0.0


@dataclass(frozen=True)
class Pricing:
    """Prices samples on one review, under a counting rule."""

    curve: ReviewCurve
    terms: StudyTerms
    prices: Prices

    def forecast(self, positives: int, sample_size: int | None = None) -> Forecast:
        """Prices a sample that is drawn until it has this many positives, unless its size is given."""
        curve = self.curve
        drawn = laws.certain(sample_size) if sample_size else laws.position(positives, curve.relevant, curve.documents)
        size = sample_size or round(curve.mean_sample_size(positives))
        # What is required may vary with the size that the sample turns out to have.
        likely = drawn.coarse(_steps(positives))
        required = required_by_size(curve, self.terms, positives, np.append(likely, size))
        cases = [
            (positives, each, laws.Law(drawn.values[required[:-1] == each], drawn.chances[required[:-1] == each]))
            for each in np.unique(required[:-1]).tolist()
        ]
        return self._priced(cases, positives, int(required[-1]), size, drawn.quantile(0.95))

    def forecast_uncoded(self, positives: int, size: int) -> Forecast:
        """Prices a sample of `size` documents, which should hold `positives`, but may hold any number."""
        held = laws.held(size, self.curve.relevant, self.curve.documents)
        required = cache(lambda count: required_at(self.curve, self.terms, min(count, MAX_POSITIVES), size))
        counts = held.values.tolist()
        # The edge is found exactly, since a sample that falls short of it costs the whole review.
        edge = first_true(lambda at: at == len(counts) or required(counts[at]) > 0, 0, len(counts), guess=0)
        cases = [(0, 0, laws.Law(np.array([size]), held.chances[:edge].sum(keepdims=True)))] if edge else []
        if (enough := held.chances[edge:]).size:
            likely = laws.Law(held.values[edge:], enough / enough.sum()).coarse(_steps(positives))
            likely = np.minimum(likely, MAX_POSITIVES)
            cases += [
                (count, required(count), laws.Law(np.array([size]), enough[likely == count].sum(keepdims=True)))
                for count in np.unique(likely).tolist()
            ]
        return self._priced(cases, positives, required(positives), size, size)

    def search(self) -> list[Forecast]:
        """Prices certifying sizes in rising order, among which are the cheapest."""
        target, confidence, method = self.terms.target, self.terms.confidence, self.terms.method
        assert isinstance(method, Counting)
        if method.finds_all:
            return self._scan([sizes.efficient_size(0, target, confidence) or MAX_POSITIVES + 1])
        # Every number at first, and then steps of 5%.
        steps = np.unique(np.geomspace(1, MAX_POSITIVES, 236).astype(np.int64))
        if self.terms.rule == "qbcb":
            return self._narrow(np.unique(sizes.efficient_guesses(steps - 1, target, confidence)).tolist())
        if method.qbcb_confidence is None:
            # Nothing is known of this rule's efficient sizes.
            return self._scan(sorted({*range(1, _JAGGED_POSITIVES), *steps.tolist(), *self._large_sizes()}))
        plain, confidence = cheapest(self._under("qbcb").search()), method.qbcb_confidence(confidence)
        near = np.array([(each.positives or 0) - (each.required or 0) for each in plain], np.int64)
        found = self._scan(sorted({*sizes.efficient_guesses(near, target, confidence).tolist(), *self._large_sizes()}))
        around = {size for each in cheapest(found) for size in self._gaining_sizes(each.positives or 0)}
        found += self._scan(sorted(around - {each.positives or 0 for each in found}))
        return sorted(found, key=lambda each: each.positives or 0)

    def finite_instead(self, searched: list[Forecast]) -> Forecast | None:
        """Prices the cheapest sample under qbcb-finite, if it saves enough on those searched to be worth naming."""
        everything = self.prices.review * self.curve.documents
        best = min((each.expected_cost for each in searched), default=everything)
        budget = best * (1 - _FINITE_SAVING) if best < everything else everything
        finite = cheapest(self._under("qbcb-finite")._scan(self._large_sizes(), budget))
        return finite[0] if finite and finite[0].expected_cost < budget else None

    def _under(self, rule: str) -> "Pricing":
        return replace(self, terms=replace(self.terms, rule=rule))

    def _priced(
        self, cases: list[tuple[int, int, laws.Law]], positives: int, required: int, size: int, safe_size: int
    ) -> Forecast:
        """Sums the cost over cases, each with its positives, the number required or 0, and part of the size's law."""
        curve, prices = self.curve, self.prices
        pairs, reviewed, found, too_few = [], 0.0, 0.0, 0.0
        for count, needed, sized in cases:
            met = laws.position(needed, count, curve.relevant) if needed else laws.certain(curve.relevant + 1)
            stop, chance = laws.Law(curve.stop(met.values), met.chances), float(sized.chances.sum())
            pairs.append((sized, stop))
            reviewed += chance * stop.mean
            found += chance * min(met.mean, curve.relevant)
            too_few += 0 if needed else chance
        return Forecast(
            positives=positives,
            required=required or None,
            sample_size=size,
            safe_sample_size=safe_size,
            reviewed=round(reviewed),
            mean_recall=found / curve.relevant,
            expected_cost=prices.sample * sum(sized.mean for sized, _ in pairs) + prices.review * reviewed,
            worst_cost=laws.quantile_of_sum(pairs, (prices.sample, prices.review), WORST_CASE),
            refusal_chance=too_few,
        )

    def _large_sizes(self) -> list[int]:
        return sorted({math.ceil(share * self.curve.relevant) for share in np.geomspace(_LARGE_SHARE, 1, 25)})

    def _gaining_sizes(self, near: int) -> list[int]:
        """Finds the efficient sizes nearby, and the one after each. On a large share they come sooner than qbcb's."""
        curve = self.curve
        if not _LARGE_SHARE * curve.relevant <= near <= _JAGGED_POSITIVES:
            return []
        nearby = range(max(near - 2 * _STRIDE, 1), min(near + 2 * _STRIDE, curve.relevant) + 1)
        required = [required_at(curve, self.terms, each, round(curve.mean_sample_size(each))) for each in nearby]
        gaining = [size for size, now, before in zip(nearby[1:], required[1:], required, strict=False) if now == before]
        return [size + more for size in gaining for more in (0, 1)]

    def _narrow(self, candidates: list[int]) -> list[Forecast]:
        """Strides through the candidates, then fills in around the cheapest. Cost is jagged only at small sizes."""
        strides = candidates[:_JAGGED] + candidates[_JAGGED::_STRIDE]
        found = self._scan(strides)
        places = [candidates.index(each.positives or 0) for each in cheapest(found)]
        around = {size for place in places for size in candidates[max(place - _STRIDE, 0) : place + _STRIDE]}
        return sorted(found + self._scan(sorted(around - set(strides))), key=lambda each: each.positives or 0)

    def _scan(self, candidates: list[int], budget: float = math.inf) -> list[Forecast]:
        """Prices the candidates that certify, up to one whose sample is so dear that no larger can be the cheapest."""
        curve, prices = self.curve, self.prices
        # A certifying rule reads at least to the target, in all but the samples that miss.
        least_review = prices.review * curve.rank(self.terms.enough(curve.relevant)) * float(self.terms.confidence)
        found = []
        for positives in candidates:
            least = prices.sample * curve.mean_sample_size(positives) + least_review
            if positives > min(curve.relevant, MAX_POSITIVES) or least > budget:
                break
            if (forecast := self.forecast(positives)).required:
                found.append(forecast)
                budget = min(budget, forecast.worst_cost)
        return found


def _steps(positives: int) -> int:
    """How finely to follow what a sample turns out to be. One positive more matters most in a small one."""
    return 128 if positives <= 50 else 6


def cheapest(forecasts: list[Forecast]) -> list[Forecast]:
    """Picks the forecast with the lowest expected cost and that with the lowest worst case, if there are any."""
    if not forecasts:
        return []
    return [min(forecasts, key=lambda each: each.expected_cost), min(forecasts, key=lambda each: each.worst_cost)]


@dataclass(frozen=True, slots=True)
class Comparison:
    population_size: int
    relevant: int
    read_everything: float
    chosen: Forecast | None
    # Whether the chosen sample is expected to cost less than reading everything.
    pays: bool
    # These are empty for a rule that only advises, whose cheapest sample is its worst.
    lowest_expected: Forecast | None
    lowest_worst_case: Forecast | None
    sizes: list[Forecast]
    # The cheapest sample under qbcb-finite, if that is worth changing to.
    finite: Forecast | None


def compare(pricing: Pricing, chosen: Forecast | None, searched: list[Forecast], *, rule_is_open: bool) -> Comparison:
    curve = pricing.curve
    everything = pricing.prices.review * curve.documents
    best = cheapest(searched)
    spaced = searched[:: max(round(len(searched) / _SIZES_SHOWN), 1)]
    shown = {*spaced, *best, *([chosen] if chosen and chosen.required else [])}
    return Comparison(
        population_size=curve.documents,
        relevant=curve.relevant,
        read_everything=everything,
        chosen=chosen,
        pays=chosen is not None and chosen.expected_cost < everything,
        lowest_expected=best[0] if best else None,
        lowest_worst_case=best[1] if best else None,
        sizes=sorted(shown, key=lambda each: (each.positives, each.expected_cost)) if searched else [],
        finite=pricing.finite_instead(searched) if rule_is_open and pricing.terms.rule == "qbcb" else None,
    )
