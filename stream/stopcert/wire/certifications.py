"""The certification events: CloudEvents 1.0, in structured JSON.

Readers ignore unknown fields, and `rule` and `cause` are open lists, so that later releases can add to them.
"""

import json
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    WithJsonSchema,
    model_serializer,
)

from stopcert.core.audit.live import AuditStanding
from stopcert.core.matter import State
from stopcert.core.terms import Term
from stopcert.wire.samples import TermsModel, with_terms

CONTENT_TYPE = ("content-type", b"application/cloudevents+json; charset=UTF-8")
# Keeps an event within one Kafka record, however long the ids and reasons are.
MAX_SUPERSEDED = 50

_Number = Annotated[Decimal, WithJsonSchema({"type": "number"})]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class RecallBounds(_Model):
    """One-sided bounds at the stop, by the rule's own law and rounded outward, and required / positives."""

    lower: float
    plug_in: float
    upper: float


class SupersededSample(_Model):
    sample_id: str
    sample_digest: str
    reason: str


def _announced(term: Term) -> tuple[Any, Any]:
    kind = str if term.name == "rule" else _Number if term.kind is Decimal else term.kind
    if term.default is None:
        return kind | None, Field(None, description=term.spec.in_event)
    return kind, Field(description=term.spec.in_event)


@with_terms(_announced, basic_after="sample_digest", optional_after="reason")
class SampleData(TermsModel, frozen=True):
    matter_id: str
    sequence: int = Field(description="Counts the matter's events. The highest is current.")
    state: State = Field(description="The matter's state after this event.")
    sample_id: str
    sample_digest: str
    positives: int
    sample_size: int | None
    population_size: int | None
    population_digest: str | None
    supersedes: str | None = Field(description="The sample that this one names as replaced.")
    reason: str | None = Field(description="The reason given for replacing it.")
    ranking_digest: str | None = Field(
        default=None, description="The fixed ranking. With one, stop_rank is a cutoff on it, not a count of reviews."
    )
    audit: AuditStanding | None = Field(default=None, description="Where the audit stands, if `rule` is audit.")

    @model_serializer(mode="wrap")
    def _without_what_does_not_apply(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leaves out optional fields that are not set, so that adding one changes no earlier event's bytes."""
        fields = type(self).model_fields
        return {name: value for name, value in dump(self).items() if value is not None or fields[name].is_required()}


class SealedData(SampleData, frozen=True):
    required: int
    superseded: list[SupersededSample] = Field(description="The replaced samples, oldest first; at most 50.")


class RegisteredData(SealedData, frozen=True):
    certifies: bool = Field(description="False if the sample can only advise.")
    why: str | None = Field(description="Why it can only advise.")


class RefusedData(SampleData, frozen=True):
    cause: str
    why: str = Field(description="What is wrong, and what would work.")
    positives_needed: int | None = Field(description="For a sample that is too small, a size that would do.")


class StopData(SealedData, frozen=True):
    found: int
    positives_coded_relevant: int
    reversals: int = Field(description="Documents, sampled or not, that were found and then were not.")
    stop_rank: int | None
    documents_reviewed: int
    warnings: list[str] | None = Field(default=None, description="What may make this wrong. Show them beside it.")


class CertifiedData(StopData, frozen=True):
    recall: RecallBounds
    claim: str
    joint_confidence: _Number | None = Field(
        default=None,
        description="After samples of earlier populations: the confidence that no certificate of the matter is false.",
    )
    reinstates: str | None = Field(default=None, description="The `id` of the withdrawn certificate that this renews.")


class AdvisedData(StopData, frozen=True):
    cause: str
    why: str = Field(description="Why nothing is proved.")
    quantile_estimate: int | None = Field(
        default=None, description="Under qpet, the rank at which recall is estimated to have reached the target."
    )


class WithdrawnData(SealedData, frozen=True):
    withdrawn_id: str = Field(description="The `id` of the certificate or advice that no longer holds.")
    found: int
    cause: str
    why: str


class AmendedData(SampleData, frozen=True):
    request_id: str
    hits_declared: int
    all_read: bool = Field(description="Whether the request vouched that every coded document was read.")


class DrawnData(AmendedData, frozen=True):
    round: int = Field(description="Counted from 1.")
    size: int = Field(description="The documents of the whole round, which may take several events.")
    seed: str
    load: int | None
    frame_size: int
    frame_digest: str
    first: int = Field(description="How many of the round's documents come before these.")
    document_ids: list[str] = Field(description="To be reviewed in this order, with the usual care.")


class AuditRefusedData(SampleData, frozen=True):
    request_id: str | None = Field(description="Null if a list of the population is refused.")
    list_digest: str | None = Field(description="The digest that a refused list declared.")
    cause: str
    why: str = Field(description="What is wrong, and what would work.")


class _CloudEvent(_Model):
    specversion: Literal["1.0"]
    id: str
    source: str
    type: str
    subject: str
    time: datetime
    datacontenttype: str


class SampleRegistered(_CloudEvent):
    """A sample is sealed."""

    type: Literal["stopcert.sample-registered.v1"]
    data: RegisteredData


class SampleRefused(_CloudEvent):
    """A sample conflicts, or can never certify. The matter is otherwise as it was."""

    type: Literal["stopcert.sample-refused.v1"]
    data: RefusedData


class StopCertified(_CloudEvent):
    """The certificate: the review may stop."""

    type: Literal["stopcert.stop-certified.v1"]
    data: CertifiedData


class StopAdvised(_CloudEvent):
    """Found has reached required, but nothing is proved."""

    type: Literal["stopcert.stop-advised.v1"]
    data: AdvisedData


class StopWithdrawn(_CloudEvent):
    """A certificate or advice no longer holds."""

    type: Literal["stopcert.stop-withdrawn.v1"]
    data: WithdrawnData


class AuditDrawn(_CloudEvent):
    """Documents that a round of the audit drew, for the platform to queue."""

    type: Literal["stopcert.audit-drawn.v1"]
    data: DrawnData


class AuditAmended(_CloudEvent):
    """A request that draws nothing has taken effect."""

    type: Literal["stopcert.audit-amended.v1"]
    data: AmendedData


class AuditRefused(_CloudEvent):
    """A request for an audit, or a list of the population, is refused."""

    type: Literal["stopcert.audit-refused.v1"]
    data: AuditRefusedData


CertificationEvent = (
    SampleRegistered
    | SampleRefused
    | StopCertified
    | StopAdvised
    | StopWithdrawn
    | AuditDrawn
    | AuditAmended
    | AuditRefused
)

ADAPTER: TypeAdapter[CertificationEvent] = TypeAdapter(Annotated[CertificationEvent, Field(discriminator="type")])


def decode_event(value: bytes) -> CertificationEvent:
    """Decodes a certification event. Raises ValueError for anything else, or for a type that is not known."""
    return ADAPTER.validate_python(json.loads(value, parse_float=Decimal))
