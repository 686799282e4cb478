"""A review's rows as events, each with the time and revision that `check` folds it by. 0.2.0's `send` sent these."""

from stopcert.core.entries import SAMPLE_CODING
from stopcert.wire.decisions import DECISIONS, ReviewedDocument
from stopcert.wire.times import from_micros


def as_events(review):
    return [
        ReviewedDocument(
            matter_id="m",
            document_id=document_id,
            decision=DECISIONS[code % SAMPLE_CODING],
            reviewed_at=from_micros(time),
            revision=revision,
            purpose="sample" if code >= SAMPLE_CODING else "review",
        )
        for entry in review.entries("m")
        for document_id, code, time, revision in zip(
            entry.document_ids, entry.codes, entry.times, entry.revisions, strict=True
        )
    ]
