"""What the fold announces. wire/announcements.py turns these into certification events."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from stopcert.core.audit.live import AuditView
from stopcert.core.audit.state import Round
from stopcert.core.entries import AuditRequest, PopulationPiece, Registration
from stopcert.core.matter import AdviceCause, Matter, Seal, State
from stopcert.core.sample import hash_fields

RefusalCause = Literal[
    "never_certifies",
    "already_sealed",
    "sample_id_reused",
    "nothing_to_supersede",
    "top_up_mismatch",
    "matter_closed",
    "audit_begun",
]
WithdrawalCause = Literal["decision_changed", "sample_superseded"]
AuditWithdrawalCause = Literal["decision_changed", "new_load", "target_raised"]


@dataclass(frozen=True, slots=True)
class Tally:
    """The counts at the moment of a stop."""

    found: int
    positives_coded_relevant: int
    reversals: int
    stop_rank: int
    documents_reviewed: int
    warnings: tuple[str, ...] | None = None


@dataclass(frozen=True, slots=True)
class Registered:
    type: ClassVar[str] = "stopcert.sample-registered.v1"
    sample: Seal


@dataclass(frozen=True, slots=True)
class Refused:
    type: ClassVar[str] = "stopcert.sample-refused.v1"
    sample: Registration
    cause: RefusalCause
    current: Seal | None


@dataclass(frozen=True, slots=True)
class Certified:
    type: ClassVar[str] = "stopcert.stop-certified.v1"
    sample: Seal
    tally: Tally
    # The id of the sample's first certificate, if this one brings it back.
    reinstates: str | None = None


@dataclass(frozen=True, slots=True)
class Advised:
    type: ClassVar[str] = "stopcert.stop-advised.v1"
    sample: Seal
    tally: Tally
    cause: AdviceCause
    quantile_estimate: int | None


@dataclass(frozen=True, slots=True)
class Withdrawn:
    type: ClassVar[str] = "stopcert.stop-withdrawn.v1"
    sample: Seal
    withdrawn_id: str
    cause: WithdrawalCause
    found: int


@dataclass(frozen=True, slots=True)
class AuditDrawn:
    """A part of a round's documents, from its place `first` on."""

    type: ClassVar[str] = "stopcert.audit-drawn.v1"
    sample: AuditView
    request: AuditRequest
    round: Round
    first: int
    document_ids: list[str]


@dataclass(frozen=True, slots=True)
class AuditAmended:
    type: ClassVar[str] = "stopcert.audit-amended.v1"
    sample: AuditView
    request: AuditRequest


@dataclass(frozen=True, slots=True)
class AuditRefused:
    type: ClassVar[str] = "stopcert.audit-refused.v1"
    sample: AuditView
    request: AuditRequest | PopulationPiece
    cause: str
    why: str


@dataclass(frozen=True, slots=True)
class AuditCertified:
    type: ClassVar[str] = Certified.type
    sample: AuditView
    reversals: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class AuditWithdrawn:
    type: ClassVar[str] = Withdrawn.type
    sample: AuditView
    withdrawn_id: str
    cause: AuditWithdrawalCause


SampleOutcome = Registered | Refused | Certified | Advised | Withdrawn
AuditOutcome = AuditDrawn | AuditAmended | AuditRefused | AuditCertified | AuditWithdrawn
Outcome = SampleOutcome | AuditOutcome


@dataclass(frozen=True, slots=True)
class Event:
    """An outcome with its place in a matter's history. `state` is the matter's state after it."""

    matter_id: str
    sequence: int
    time: int
    state: State
    outcome: Outcome


def announced(matter: Matter, outcome: Outcome, time: int) -> Event:
    """Gives an outcome the matter's next sequence."""
    matter.sequence += 1
    # A backfilled decision can be older than the sample; a matter's events never run backwards.
    matter.event_time = max(matter.event_time, time)
    return Event(matter.matter_id, matter.sequence, matter.event_time, matter.state, outcome)


def event_id(matter_id: str, sequence: int, outcome: Outcome) -> str:
    return hash_fields(
        [
            ("stopcert-event", 1),
            ("matter_id", matter_id),
            ("sequence", sequence),
            ("type", outcome.type),
            ("sample_digest", outcome.sample.digest),
        ]
    )
