"""What an evidence file holds, and its replay through the fold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from stopcert.core.entries import RELEVANT, Decisions, Entry, Note, Registration
from stopcert.core.errors import StopcertError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.core.outcomes import Advised, Certified, Event
from stopcert.core.sample import Sample
from stopcert.core.settling import interleaved
from stopcert.evidence.format.protocol import SealedProtocol
from stopcert.evidence.format.signing import Signature
from stopcert.wire.announcements import announce
from stopcert.wire.certifications import CertificationEvent

Source = Literal["files", "topics"]

_BATCH = 50_000


class NotVerifiedError(StopcertError):
    """The review has not stopped, or its evidence does not hold."""

    exit_status = 1


@dataclass(frozen=True)
class About:
    matter_id: str
    source: Source
    # False if the decisions came from a file with no review order.
    ordered: bool
    closed: bool
    dead_letters: int
    # Names the key that replaced the ids, if one did.
    pseudonyms: str | None = None


@dataclass(frozen=True)
class FiledSample:
    """A registration, accepted or not, that came `after` so many decisions."""

    after: int
    registration: Registration
    protocol: SealedProtocol | None = None
    seed: str | None = None
    # Some of its ids are pseudonyms that the key could not undo, as no population that was supplied holds them.
    hidden: bool = False

    @property
    def sample(self) -> Sample:
        return self.registration.sample

    @property
    def ids(self) -> list[str]:
        return [*self.sample.positive_ids, *self.sample.negative_ids]

    @property
    def population_size(self) -> int | None:
        return self.protocol.population_size if self.protocol else self.sample.population.size

    @property
    def population_digest(self) -> str | None:
        return self.protocol.population_digest if self.protocol else self.sample.population.digest

    @property
    def size(self) -> int | None:
        return len(self.ids) if self.is_whole else self.sample.size or (self.protocol.size if self.protocol else None)

    @property
    def is_whole(self) -> bool:
        """Whether every sampled document is listed: a registration may leave its negatives out."""
        return len(self.ids) == self.sample.size or (self.sample.size is None and bool(self.sample.negative_ids))


@dataclass(frozen=True)
class FiledNote:
    """An entry that is neither a decision nor a registration, with the counts of those that came before it."""

    after_decisions: int
    after_samples: int
    entry: Note


@dataclass(frozen=True)
class Published:
    """An event's exact text, which is what the service signs."""

    text: str
    signature: Signature | None = None


@dataclass(frozen=True)
class Evidence:
    about: About
    samples: list[FiledSample]
    decisions: Decisions
    events: list[Published]
    notes: list[FiledNote] = field(default_factory=list)

    def entries(self) -> Iterator[Entry]:
        """Yields everything in the order in which it was folded."""
        others: list[tuple[int, int, Entry]] = [(2 * n.after_samples, n.after_decisions, n.entry) for n in self.notes]
        others += [(2 * place + 1, filed.after, filed.registration) for place, filed in enumerate(self.samples)]
        batches = (self.decisions.part(start, start + _BATCH) for start in range(0, len(self.decisions.codes), _BATCH))
        return interleaved(batches, [each[1:] for each in sorted(others, key=lambda each: each[0])])

    def without_ids(self, text: str) -> str:
        """Takes every document's id out of free text, such as a reason."""
        lists = (self.decisions.document_ids, *(filed.ids for filed in self.samples))
        named = sorted({each for ids in lists for each in ids if each in text}, key=len, reverse=True)
        return re.sub(rf"(?<!\w)(?:{'|'.join(map(re.escape, named))})(?!\w)", "[a document]", text) if named else text

    def place_of_sealed(self, matter: Matter) -> int | None:
        """Returns the index in `samples` of the sample that stands."""
        sealed = (matter.seal.sample_id, matter.seal.digest) if matter.seal else None
        named = [(each.registration.sample_id, each.registration.digest) for each in self.samples]
        return named.index(sealed) if sealed in named else None


def replay(evidence: Evidence) -> tuple[Matter, list[CertificationEvent]]:
    matter = Matter(evidence.about.matter_id)
    events = [event for entry in evidence.entries() for event in fold(matter, entry)]
    return matter, [worded(event, evidence.about.ordered) for event in events]


def count_coded_relevant(evidence: Evidence, matter: Matter) -> int:
    decisions = evidence.decisions
    ever = {each for each, code in zip(decisions.document_ids, decisions.codes, strict=True) if code == RELEVANT}
    return len(matter.documents.found_ranks(list(ever), "coded_relevant"))


def worded(event: Event, ordered: bool) -> CertificationEvent:
    """Words an event, leaving out its ranks if the review has no order and they are not places in a ranking."""
    announced = announce(event)
    if ordered or not isinstance(event.outcome, Certified | Advised) or event.outcome.sample.ranking:
        return announced
    ranks = {name: None for name in ("stop_rank", "quantile_estimate") if hasattr(announced.data, name)}
    return announced.model_copy(update={"data": announced.data.model_copy(update=ranks)})
