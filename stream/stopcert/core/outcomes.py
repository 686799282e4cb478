"""What the fold announces. wire/announcements.py turns these into certification events."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from stopcert.core.entries import Registration
from stopcert.core.matter import AdviceCause, Seal, State
from stopcert.core.sample import hash_fields

RefusalCause = Literal[
    "never_certifies", "already_sealed", "sample_id_reused", "nothing_to_supersede", "top_up_mismatch", "matter_closed"
]
WithdrawalCause = Literal["decision_changed", "sample_superseded"]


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


Outcome = Registered | Refused | Certified | Advised | Withdrawn


@dataclass(frozen=True, slots=True)
class Event:
    """An outcome with its place in a matter's history. `state` is the matter's state after it."""

    matter_id: str
    sequence: int
    time: int
    state: State
    outcome: Outcome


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
