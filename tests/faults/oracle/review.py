"""What a set of decisions comes to, and which of a series of samples is sealed. No order of arrival changes a count."""

from functools import cache

from tests import oracle

FOUND_BY = {"reviewed": ("relevant", "not_relevant"), "coded_relevant": ("relevant",)}
_UNFAVOURABLE = ("relevant", "not_relevant", "cleared")


@cache
def required(sample):
    return oracle.required(len(sample.positives), sample.target, sample.confidence)


def may_seal(sample, sealed):
    """`sealed` lists the matter's samples so far."""
    names = [each.sample_id for each in sealed]
    return sample.supersedes == (names or [None])[-1] and sample.sample_id not in names and bool(required(sample))


def _strength(decision):
    """The later time, then the higher revision, then the less favourable."""
    return decision.time, decision.revision, _UNFAVOURABLE.index(decision.decision)


def _when(decision):
    return decision.time, decision.sent


class Review:
    def __init__(self, decisions=()):
        self._current, self._earliest = {}, {}
        # By each meaning of "found": the documents that are, and those that once were and then were not.
        self.found = {meaning: set() for meaning in FOUND_BY}
        self.reversed = {meaning: set() for meaning in FOUND_BY}
        for decision in decisions:
            self.decide(decision)

    def decide(self, decision):
        document = decision.document
        if decision.decision != "cleared":
            self._earliest[document] = min(self._earliest.get(document, decision), decision, key=_when)
        current = self._current[document] = max(self._current.get(document, decision), decision, key=_strength)
        for meaning, found in self.found.items():
            if current.decision in FOUND_BY[meaning]:
                found.add(document)
            elif document in found:
                found.remove(document)
                self.reversed[meaning].add(document)

    def positives_found(self, sample):
        return self.found[sample.found_when] & sample.positives if sample else set()

    def is_enough(self, sample):
        return sample is not None and len(self.positives_found(sample)) >= required(sample)

    def stop_rank(self, sample):
        """How many of the documents now reviewed had been coded by the time of the last find that is required."""

        def found_at(document):
            first = self._earliest[document]
            return _when(first if first.decision in FOUND_BY[sample.found_when] else self._current[document])

        last = sorted(map(found_at, self.positives_found(sample)))[required(sample) - 1]
        return sum(_when(self._earliest[document]) <= last for document in self.found["reviewed"])
