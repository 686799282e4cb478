"""Recall in its two senses: the relevant documents that were reviewed, and those that were coded relevant."""

from dataclasses import dataclass

from stopcert.core.matter import Matter
from stopcert.core.terms import FoundWhen


@dataclass(frozen=True)
class Senses:
    """Counts of the sample's positives, after the last decision."""

    positives: int
    required: int
    reviewed: int
    coded_relevant: int
    found_when: FoundWhen

    @classmethod
    def of(cls, matter: Matter) -> "Senses | None":
        """Returns None if there is no sample, or if it is for a cutoff, which codes nothing."""
        seal = matter.seal
        if seal is None or seal.ranking:
            return None
        positives, found = list(seal.positive_ids), matter.documents.found_ranks
        reviewed, coded = len(found(positives, "reviewed")), len(found(positives, "coded_relevant"))
        return cls(seal.positives, seal.plan.required, reviewed, coded, seal.protocol.found_when)

    def in_words(self) -> str:
        return (
            f"By the sample, about {self.reviewed / self.positives:.0%} of the relevant documents were reviewed "
            f"({self.reviewed:,} of its {self.positives:,} positives), and about "
            f"{self.coded_relevant / self.positives:.0%} were coded relevant ({self.coded_relevant:,}). These are "
            f"estimates. The rule counts those {self.found_when.replace('_', ' ')}."
        )

    def dead_end(self) -> str | None:
        """Says so if the rule would not be met even were every unread positive coded relevant."""
        unread = self.positives - self.reviewed
        if self.found_when == "reviewed" or self.coded_relevant + unread >= self.required:
            return None
        return (
            f"More reading alone cannot help: {self.reviewed - self.coded_relevant:,} of the {self.positives:,} "
            f"positives were read and coded not relevant, so at most {self.coded_relevant + unread:,} can be found. "
            "Have the documents coded not relevant looked at again, by people who do not know the sample."
        )
