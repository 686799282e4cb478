"""The records of the gold-samples topic: a registration, and the keeper's other requests."""

from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, WithJsonSchema, create_model, model_validator

from stopcert.core.entries import (
    EVERY_MATTER,
    Acknowledged,
    AuditRequest,
    Close,
    Entry,
    Loss,
    PopulationPiece,
    Registration,
)
from stopcert.core.rules import RULES
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.sample import Population, Ranking, Sample, sample_digest
from stopcert.core.terms import BASIC_TERMS, OPTIONAL_TERMS, TERMS, Term, Terms, checked_proportion, plan
from stopcert.wire.records import MAX_RECORD_BYTES, Id, parse_object, validate

Proportion = Annotated[
    Decimal,
    AfterValidator(checked_proportion),
    WithJsonSchema({"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1}),
]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**53)]
Rank = Annotated[int, Field(strict=True, ge=1, lt=2**53)]
Note = Annotated[str, Field(strict=True, max_length=1000, pattern=r"\S")]
Digest = Annotated[str, Field(strict=True, pattern=r"^sha256:[0-9a-f]{64}$")]

MAX_POPULATION = 100_000_000
# A larger round would hold up the worker's other matters.
MAX_ROUND = 100_000

# pydantic's mypy plugin does not see the terms as arguments, and would refuse them if it saw this in the class.
_STRICT = ConfigDict(extra="forbid", hide_input_in_errors=True)
_Model = TypeVar("_Model", bound=BaseModel)

if TYPE_CHECKING:

    class TermsModel(BaseModel, Terms, frozen=True):
        """Shows type checkers the fields that `with_terms` adds."""

else:
    TermsModel = BaseModel


def with_terms(
    field: Callable[[Term], tuple[Any, Any]], *, basic_after: str, optional_after: str
) -> Callable[[type[_Model]], type[_Model]]:
    """Adds a sample's terms to a model, after the fields named. `field` gives a term's type and its Field."""

    def add(model: type[_Model]) -> type[_Model]:
        names = list(model.model_fields)
        for terms, after in ((OPTIONAL_TERMS, optional_after), (BASIC_TERMS, basic_after)):
            place = names.index(after) + 1
            names[place:place] = [term.name for term in terms]
        fields: dict[str, Any] = dict.fromkeys(names, (Any, ...)) | {term.name: field(term) for term in TERMS}
        # The last base sets the order of the fields, and so the bytes. The model's own then replace the stand-ins.
        bases = (model, create_model("Ordered", **fields))
        return create_model(model.__name__, __base__=bases, __doc__=model.__doc__, __module__=model.__module__)

    return add


def checked_type(term: Term) -> Any:
    """Returns the type that checks a term which a user gives."""
    kind = {Decimal: Proportion, int: Count}.get(term.kind, term.kind)
    return kind | None if term.default is None else kind


def _registered(term: Term) -> tuple[Any, Any]:
    # pydantic would give a decimal default as text in the JSON Schema.
    shown: dict[str, Any] | None = {"default": float(term.default)} if isinstance(term.default, Decimal) else None
    field = Field(term.default, le=term.spec.most, description=term.spec.in_registration, json_schema_extra=shown)
    return checked_type(term), field


@with_terms(_registered, basic_after="positive_ids", optional_after="reason")
class GoldSample(TermsModel, frozen=True):
    """A registration of a gold sample. Unknown fields and repeated ids are refused."""

    model_config = _STRICT

    matter_id: Id
    sample_id: Id
    positive_ids: list[Id] = Field(max_length=MAX_POSITIVES, json_schema_extra={"uniqueItems": True})
    sample_size: Count | None = None
    population_size: Count | None = None
    negative_ids: list[Id] | None = None
    seed: Id | None = None
    population_digest: Note | None = None
    supersedes: Id | None = Field(default=None, description="The id of the sample that this one replaces.")
    reason: Note | None = Field(default=None, description="Why it is replaced. Later certificates carry it.")
    ranking_digest: Note | None = Field(default=None, description="Names a fixed ranking, to certify a cutoff on it.")
    positive_ranks: list[Rank] | None = Field(
        default=None, description="Each positive's place in that ranking, from 1, in the order of positive_ids."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seen: dict[str, str] = {}
        for name, ids in (("positive_ids", self.positive_ids), ("negative_ids", self.negative_ids or [])):
            for index, document_id in enumerate(ids):
                if document_id in seen:
                    raise ValueError(f"{name}[{index}] repeats {seen[document_id]}")
                seen[document_id] = f"{name}[{index}]"
        if self.sample_size is not None and self.sample_size < len(seen):
            raise ValueError("sample_size is less than the number of ids listed")
        if self.population_size is not None and self.population_size < (self.sample_size or len(seen)):
            raise ValueError("population_size is less than the size of the sample")
        if RULES[self.rule].needs_sizes and (self.sample_size is None or self.population_size is None):
            raise ValueError(f"The rule {self.rule} needs sample_size and population_size")
        return self

    @model_validator(mode="after")
    def _top_up_is_possible(self) -> Self:
        positives, size = self.top_up_positives, self.top_up_size
        if positives is None and size is None:
            return self
        if positives is not None and size is not None:
            raise ValueError("A top-up is planned by top_up_positives or by top_up_size, not by both")
        if not RULES[self.rule].certifies:
            raise ValueError(f"A top-up needs a rule that certifies, and {self.rule} only advises")
        if positives is not None and positives < len(self.positive_ids):
            raise ValueError("top_up_positives is less than the number of positives; it counts both looks together")
        if size is not None and (self.sample_size is None or size < self.sample_size):
            raise ValueError("top_up_size needs a sample_size that is no larger; it counts both looks together")
        if self.population_size is not None and self.population_size < (size or positives or 0):
            raise ValueError("population_size is less than the planned top-up")
        return self

    @model_validator(mode="after")
    def _ranking_is_whole(self) -> Self:
        ranks = self.positive_ranks
        if (ranks is None) != (self.ranking_digest is None):
            raise ValueError("ranking_digest and positive_ranks go together")
        if ranks is None:
            return self
        if not len(self.positive_ids) == len(ranks) == len(set(ranks)):
            raise ValueError("positive_ranks must give each positive a rank of its own")
        if self.population_size is not None and self.population_size < max(ranks, default=0):
            raise ValueError("positive_ranks has a rank past population_size")
        if self.found_when != "reviewed":
            raise ValueError("A ranking codes nothing, so found_when must be reviewed")
        return self


# These travel on this topic so that only the sample's keeper can send them.
class _Action(BaseModel):
    # A misspelt stop_id must not make a close unconditional. Python fills in the action, but a record must have it.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        hide_input_in_errors=True,
        json_schema_extra=lambda schema: schema.update(required=["action", *schema["required"]]),
    )


class CloseMatter(_Action):
    """Closes a matter for good: its index is freed, and its certificate and standing are kept."""

    action: Literal["close"] = "close"
    matter_id: Id
    stop_id: Id | None = Field(
        default=None, description="The id of the certificate or advice to keep. If it no longer stands, nothing closes."
    )


class AcknowledgeLoss(_Action):
    """Accepts that input was lost, so that the loss no longer holds certificates back. The evidence records it."""

    action: Literal["acknowledge"] = "acknowledge"
    matter_id: Id | None = Field(description="Null for every matter, those still to come included.")
    losses: list[Loss] = Field(description="As the standings rows list them. A later loss needs a new acknowledgement.")
    reason: Note


class PopulationList(_Action):
    """A piece of the list of every document under review. Send the pieces in order, keyed by matter."""

    action: Literal["population"] = "population"
    matter_id: Id
    size: Rank = Field(le=MAX_POPULATION, description="How many ids the whole list has.")
    digest: Digest = Field(description="The whole list's digest.")
    first: Count = Field(description="How many ids come before this piece.")
    document_ids: list[Id] = Field(min_length=1, description="The whole list is sorted by UTF-8 bytes, with no repeat.")

    @model_validator(mode="after")
    def _within_the_list(self) -> Self:
        if self.first + len(self.document_ids) > self.size:
            raise ValueError("document_ids runs past the size of the list")
        return self


class RequestAudit(_Action):
    """Begins a matter's audit, or goes on with it. The answer is audit-drawn, audit-amended or audit-refused."""

    action: Literal["audit"] = "audit"
    matter_id: Id
    request_id: Id = Field(description="New for each request. One that the matter has seen does nothing.")
    size: Count = Field(le=MAX_ROUND, description="The documents to draw. With 0, only the other fields take effect.")
    seed: Id | None = Field(default=None, description="Random text, new for each round.")
    target: Proportion | None = Field(default=None, description="The recall to certify: as before, or at first 0.8.")
    confidence: Proportion | None = Field(default=None, description="The first round seals it; by default 0.95.")
    load: Rank | None = Field(default=None, description="Draws from this load alone, counted from 1.")
    frame_digest: Digest | None = Field(default=None, description="Draws only if the frame has this digest.")
    hits: list[Id] | None = Field(default=None, description="Drawn documents that cannot be coded, to count as hits.")
    all_read: bool = Field(default=False, strict=True, description="Vouches that every document coded so far was read.")
    supersedes: Id | None = Field(default=None, description="The id of the gold sample that the audit replaces.")
    reason: Note | None = Field(default=None, description="Why it is replaced. The certificate carries it.")

    @model_validator(mode="after")
    def _round_is_whole(self) -> Self:
        if self.size and self.seed is None:
            raise ValueError("A round needs a seed")
        if not self.size and (self.seed or self.load or self.frame_digest):
            raise ValueError("seed, load and frame_digest are for a round, and size is 0")
        return self


def decode_request(value: bytes | None, time: int) -> Entry:
    """Decodes a record of the samples topic. Raises BadRecordError."""
    fields = parse_object(value, MAX_RECORD_BYTES, unique_keys=True)
    if fields.get("action") == "acknowledge":
        given = validate(AcknowledgeLoss, fields)
        return Acknowledged(given.matter_id or EVERY_MATTER, time, given.losses, given.reason)
    if fields.get("action") == "population":
        piece = validate(PopulationList, fields)
        return PopulationPiece(piece.matter_id, time, piece.size, piece.digest, piece.first, piece.document_ids)
    if fields.get("action") == "audit":
        asked = validate(RequestAudit, fields)
        return AuditRequest(time=time, hits=tuple(asked.hits or ()), **asked.model_dump(exclude={"action", "hits"}))
    if "action" in fields:
        close = validate(CloseMatter, fields)
        return Close(close.matter_id, time, close.stop_id)
    return to_registration(validate(GoldSample, fields), time)


def to_sample(event: GoldSample) -> Sample:
    return Sample(
        positive_ids=tuple(event.positive_ids),
        protocol=Terms.of(event),
        negative_ids=tuple(event.negative_ids or ()),
        size=event.sample_size,
        population=Population(event.population_size, event.population_digest),
        seed=event.seed,
        ranking=Ranking(event.ranking_digest, tuple(event.positive_ranks or ())) if event.ranking_digest else None,
    )


def to_registration(event: GoldSample, time: int) -> Registration:
    """Makes the log's entry for a sample, with its digest and its plan."""
    sample = to_sample(event)
    return Registration(
        matter_id=event.matter_id,
        sample_id=event.sample_id,
        sample=sample,
        digest=sample_digest(sample),
        plan=plan(
            len(sample.positive_ids), sample.protocol, sample_size=sample.size, population_size=sample.population.size
        ),
        time=time,
        supersedes=event.supersedes,
        reason=event.reason,
    )
