"""The evidence of an audit that ran in the service, from what folding its log has left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopcert.core.audit.population import Listed
from stopcert.core.entries import RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.core.matter import Matter
from stopcert.core.outcomes import AuditDrawn
from stopcert.evidence.audit.contents import About, AuditEvidence, Coded, Result
from stopcert.evidence.audit.record import Record, StoredLoad, StoredRound
from stopcert.evidence.format.contents import NotVerifiedError, Published
from stopcert.wire.announcements import WAITS
from stopcert.wire.times import EARLIEST


@dataclass(frozen=True)
class Folded:
    matter: Matter
    # As they were before any close.
    documents: Documents
    listed: Listed
    decisions: Decisions
    # Each round's first event, with the count of decisions before it.
    rounds: Sequence[tuple[int, AuditDrawn]]


def audit_evidence(folded: Folded, events: list[Published]) -> AuditEvidence:
    matter, documents, audit, live = folded.matter, folded.documents, folded.listed.audit, folded.matter.audit
    assert live is not None
    # Whoever verifies works out the bound alone, and would certify what the service holds back.
    if live.reached and not matter.issued:
        why = WAITS.get(matter.standing().waiting_for or "", "The matter was closed first.")
        raise NotVerifiedError(f"No evidence was written: the audit is at its target, but has no certificate. {why}")
    kept_before = np.append(0, np.cumsum(np.array(folded.decisions.codes) <= RELEVANT))
    rounds = [
        StoredRound(
            seed=drawn.round.seed,
            # Only a request that names its frame shows that the seed may have come from someone else.
            seed_given=drawn.request.frame_digest is not None,
            loads=drawn.round.loads,
            load=drawn.round.load,
            frame_digest=drawn.round.frame_digest,
            drawn=documents.ids(audit.draws(number)).tolist(),
            frame=np.packbits(audit.past_frame(number)).tobytes(),
            after=int(kept_before[after]),
        )
        for number, (after, drawn) in enumerate(folded.rounds, 1)
    ]
    loads = [
        StoredLoad(load.digest, documents.ids(audit.population(number)).tolist())
        for number, load in enumerate(audit.loads, 1)
    ]
    now, target, coded = live.now, (live.certified or live.now).target, folded.decisions.effective()
    dated = np.packbits(np.array(coded.times, np.int64) >= EARLIEST).tobytes()
    terms = target, now.bound.confidence, now.other_risk
    return AuditEvidence(
        About(matter.matter_id, "topics", *terms, all_read=bool(live.vouched), warnings=matter.warnings()),
        Result.of(now.bound, target, now.other_risk),
        events,
        Record(audit.confidence, rounds, documents.ids(audit.draws()[sorted(audit.hits)]).tolist(), loads),
        Coded(coded.document_ids, coded.codes, coded.times, coded.revisions, dated),
    )
