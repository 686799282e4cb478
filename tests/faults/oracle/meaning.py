"""What the platform meant: a matter's inputs in the order of sending, with no regard to the log.

A record's timestamp may be wrong, and offsets do not order partitions, so the scene puts two headers on each input. Its
`moment` is when it was sent, and the records of one transaction share it. Its `wave` is shared by the records that were
in flight together: the broker had confirmed every earlier wave of that matter.
"""

from itertools import chain, combinations, groupby
from typing import NamedTuple

from tests.faults.oracle.parsing import Close, Decision, Sample
from tests.faults.oracle.review import Review, may_seal

# The service may withdraw on unsettled input once it has waited this long, in nanoseconds.
_OVERDUE = 7 * 10**9
# A rank is worked out for each subset of the moments that the service may or may not have had, if they are this few.
_MOST_IN_DOUBT = 4


class Sent(NamedTuple):
    wave: int
    moment: int
    item: tuple


class Said(NamedTuple):
    """A published event."""

    moment: int
    kind: str
    data: dict
    overdue: bool


class _Step(NamedTuple):
    wave: int
    moment: int
    items: list
    # By id, the samples sent so far of which the platform then holds enough positives.
    enough: dict


class Platform:
    def __init__(self, inputs):
        self.review, self._steps = Review(), []
        seen, sealed = set(), []
        for (wave, moment), together in groupby(sorted(inputs, key=lambda sent: sent[:2]), lambda sent: sent[:2]):
            items = [sent.item for sent in together]
            for item in items:
                if isinstance(item, Decision):
                    self.review.decide(item)
                elif isinstance(item, Sample) and item not in seen:
                    seen.add(item)
                    sealed += [item] * may_seal(item, sealed)
            enough = {sample.sample_id: sample for sample in sealed if self.review.is_enough(sample)}
            self._steps.append(_Step(wave, moment, items, enough))
        self.sample = sealed[-1] if sealed else None

    def of_events(self, events):
        """Yields a kind and a detail for each wrong one. Each must be borne out no earlier than the one before it."""
        since = 0
        for said in events:
            name, steps = said.data["sample_id"], [step for step in self._steps if since <= step.moment <= said.moment]
            if "stop_rank" in said.data:
                if (step := next((step for step in steps if name in step.enough), None)) is None:
                    yield "false certificate", f"the platform had not held enough positives for {said}"
                elif (ranks := self._ranks(step, said)) and said.data["stop_rank"] not in ranks:
                    yield "wrong rank", f"the decisions' own times give {ranks}, and not {said}"
            elif said.kind == "stop-withdrawn" and said.data["cause"] == "decision_changed":
                step = next((step for step in steps if name not in step.enough), None)
                if step is None and not (said.overdue and self._was_kept_waiting(steps, said)):
                    yield "needless withdrawal", f"the platform had held enough positives throughout, before {said}"
            else:
                continue
            since = step.moment if step else since

    def of_standing(self, standing):
        """As of_events, for the last standing."""
        if standing.get("state") != "closed":
            enough = self.review.is_enough(self.sample)
            if enough != (standing.get("state") in ("certified", "advised")):
                yield "wrong verdict", f"the platform holds {'enough' if enough else 'too few'}, but {standing}"
            return
        asked = [step.moment for step in self._steps if any(isinstance(item, Close) for item in step.items)]
        after = [step for step in self._steps if asked and step.moment >= asked[0]]
        if not any(self.sample.sample_id in step.enough for step in after) if standing["stop_rank"] else not after:
            yield "false close", f"nothing that the platform held once it was asked to close bears out {standing}"

    def _ranks(self, first, said):
        """The ranks that a stop may have, if `first` is the earliest step to call for it. Empty where they are many."""
        sample = first.enough[said.data["sample_id"]]
        certain = [step.items for step in self._steps if step.wave < first.wave]
        doubtful = [step.items for step in self._steps if step.wave >= first.wave and step.moment <= said.moment]
        if len(doubtful) > _MOST_IN_DOUBT:
            return set()
        subsets = (subset for size in range(len(doubtful) + 1) for subset in combinations(doubtful, size))
        reviews = (
            Review(each for each in chain(*certain, *subset) if isinstance(each, Decision)) for subset in subsets
        )
        return {review.stop_rank(sample) for review in reviews if review.is_enough(sample)}

    @staticmethod
    def _was_kept_waiting(steps, said):
        """Whether a decision that may undo a find is so old that the rest of its transaction came too late."""
        old = chain.from_iterable(step.items for step in steps if step.moment + _OVERDUE <= said.moment)
        return any(isinstance(item, Decision) and item.decision != "relevant" for item in old)
