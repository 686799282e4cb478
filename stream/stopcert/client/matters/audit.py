"""The keeper's side of an audit in the service: its population, its requests, and the advice for them."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from stopcert.client.connection import Cluster
from stopcert.client.matters.matter_log import read_log
from stopcert.client.matters.requests import NotGrantedError
from stopcert.client.publish import Publisher
from stopcert.client.read import read_rows, read_topic, subscribe
from stopcert.client.topics import Topics
from stopcert.core.audit.draw import Frame
from stopcert.core.audit.live import AuditView
from stopcert.core.audit.population import PopulationStanding
from stopcert.core.audit.requests import terms_of, view
from stopcert.core.entries import RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.study.advice import Advice, advise_audit
from stopcert.wire.certifications import AuditAmended, AuditDrawn, AuditRefused
from stopcert.wire.samples import MAX_ROUND, RequestAudit
from stopcert.wire.standing_row import decode_row

_NO_ANSWER = "is published, but has no answer yet. `stopcert status` says what it waits for."


@dataclass(frozen=True)
class Outlook:
    """A matter as its log now has it, with the next round as advised."""

    matter: Matter
    view: AuditView
    advice: Advice
    frame: Frame
    size: int
    # Each drawn document that awaits its code, with its round.
    uncoded: dict[str, int]


def load(cluster: Cluster, topics: Topics, matter_id: str, ids: Collection[str], wait: float) -> PopulationStanding:
    """Sends a matter's whole list of distinct ids, and returns once it is loaded."""
    before = next((row for row in read_rows(cluster, topics) if row.standing.matter_id == matter_id), None)
    if before and before.standing.state == "closed":
        raise BadInputError(f"Matter {matter_id!r} is closed.")
    if before and (known := before.standing.population_list) and len(ids) < known.size:
        raise BadInputError(
            f"The list has {len(ids):,} documents, and the population already has {known.size:,}. A population may "
            "grow, but never shrink: give the whole list, and check --id-column."
        )
    with Publisher(cluster, topics=topics) as publisher:
        digest = publisher.send_population(matter_id, ids)
    seen = before.published if before else 0
    with closing(read_topic(cluster, topics.standings, wait)) as records:
        for record in records:
            row = decode_row(record.value) if record.key == matter_id.encode() else None
            if row is None or (before and (row.log_id != before.log_id or row.position < before.position)):
                continue
            now = row.standing.population_list
            if now and now.digest == digest and not now.arriving:
                return now
            if now and now.refused and row.published > seen:
                for event in subscribe(cluster, matter_id, topics=topics, timeout=0):
                    if (
                        isinstance(event, AuditRefused)
                        and event.data.list_digest == digest
                        and event.data.sequence > seen
                    ):
                        raise BadInputError(
                            f"The service refused the list, and certifies nothing meanwhile. {event.data.why}"
                        )
    raise NotGrantedError(f"The list {_NO_ANSWER}")


def request(cluster: Cluster, topics: Topics, asked: RequestAudit, wait: float) -> AuditDrawn | AuditAmended:
    """Sends a request, and returns its answer. A round's events are joined into one."""
    with Publisher(cluster, topics=topics) as publisher:
        publisher.request_audit(asked)
    ids: list[str] = []
    with closing(subscribe(cluster, asked.matter_id, topics=topics, timeout=wait)) as events:
        for event in events:
            if getattr(event.data, "request_id", None) != asked.request_id:
                continue
            match event:
                case AuditRefused():
                    raise BadInputError(f"The service refused the request. {event.data.why}")
                case AuditAmended():
                    return event
                case AuditDrawn(data=data):
                    ids += data.document_ids
                    if len(ids) == data.size:
                        return event.model_copy(
                            update={"data": data.model_copy(update={"first": 0, "document_ids": ids})}
                        )
    raise NotGrantedError(f"The request {_NO_ANSWER}")


def read_matter(cluster: Cluster, topics: Topics, matter_id: str) -> Matter:
    """Folds an open matter's log, as the service has."""
    matter = Matter(matter_id)
    for entry in read_log(cluster, topics, matter_id):
        fold(matter, entry)
    if matter.closed:
        raise BadInputError(f"Matter {matter_id!r} is closed.")
    return matter


def outlook(
    matter: Matter,
    target: Decimal | None = None,
    confidence: Decimal | None = None,
    load: int | None = None,
    *,
    ordered: bool = True,
) -> Outlook:
    """Advises here, and not in the fold, so that a later release's advice replays no log differently."""
    if matter.listed is None or not matter.listed.digests:
        raise BadInputError(f"Matter {matter.matter_id!r} has no population yet. Send it with `stopcert audit load`.")
    audit, documents, now = matter.listed.audit, matter.documents, view(matter, *terms_of(matter, target, confidence))
    population, draws = audit.population(), audit.draws()
    ordinary = documents.in_review_order(population[np.isin(population, draws, invert=True)])
    codes = documents.codes(ordinary) == RELEVANT if ordered else None
    advice, lagging = advise_audit(audit, documents, now.bound, now.target, codes)
    frame, waiting = audit.frame(documents, load or lagging), audit.outcomes(documents)[1]
    round_of = np.repeat(np.arange(len(audit.rounds)) + 1, [each.size for each in audit.rounds])
    uncoded = dict(zip(documents.ids(draws[waiting]).tolist(), round_of[waiting].tolist(), strict=True))
    return Outlook(matter, now, advice, frame, min(advice.draw_size, len(frame), MAX_ROUND), uncoded)
