"""Results in words, with users' text kept from steering the terminal."""

import logging
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from stopcert.core.escapes import escaped, escaped_json

if TYPE_CHECKING:
    from stopcert.core.audit.live import AuditStanding
    from stopcert.wire.certifications import CertificationEvent


def printable(text: str) -> str:
    """Returns the text as one line, with control characters written as escapes."""
    return "".join(char if char.isprintable() or _is_spacing(char) else repr(char)[1:-1] for char in text)


def _is_spacing(char: str) -> bool:
    """Tells the spaces and joiners that names hold, such as French, Japanese and Persian ones."""
    return unicodedata.category(char) == "Zs" or char in "\u200c\u200d"


def print_json(facts: dict[str, Any]) -> None:
    import msgspec

    print(escaped_json(msgspec.json.Encoder(decimal_format="number").encode(facts)))


@contextmanager
def notes_on_success() -> Iterator[None]:
    """Holds back notes on how a file was read, so that a failure is one line."""
    from logging.handlers import BufferingHandler

    files, held = logging.getLogger("stopcert.files"), BufferingHandler(capacity=1000)
    files.addHandler(held)
    files.propagate = False
    try:
        yield
    finally:
        files.removeHandler(held)
        files.propagate = True
    # A file that is read twice would say everything twice.
    for record in {record.getMessage(): record for record in held.buffer}.values():
        files.handle(record)


def audit_in_words(audit: "AuditStanding") -> str:
    return (
        f"With {100 * audit.joint_confidence:g}% confidence, recall is at least {audit.recall_bound:.2%}, and the "
        f"target is {100 * audit.target:g}%: {audit.found:,} found, and at most {audit.most_missed:,} missed. "
        f"Of {audit.drawn:,} drawn, {audit.uncoded_draws:,} are uncoded. Hits: {audit.hits:,}."
    )


def in_words(event: "CertificationEvent") -> str:
    """Says what a certification event means, in one printable line."""
    from stopcert.core.terms import percent
    from stopcert.wire import certifications as kinds

    match event:
        case kinds.SampleRegistered(data=sealed):
            text = f"sample {sealed.sample_id} is sealed. "
            needs = "The cutoff must take in" if sealed.ranking_digest else "The review must find"
            text += f"{needs} {sealed.required:,} of its {sealed.positives:,} positives."
            if not sealed.certifies:
                text += f" It can only advise. {sealed.why}"
        case kinds.SampleRefused(data=refused):
            text = f"sample {refused.sample_id} is refused. {refused.why}"
        case kinds.AuditDrawn(data=drawn):
            text = f"round {drawn.round:,} of the audit drew {drawn.size:,} of {drawn.frame_size:,} documents."
            if len(drawn.document_ids) < drawn.size:
                text += f" This event lists {drawn.first + 1:,} to {drawn.first + len(drawn.document_ids):,}."
        case kinds.AuditAmended(data=amended):
            text = f"the audit's target is {percent(amended.target)}, at {percent(amended.confidence)} confidence."
        case kinds.AuditRefused(data=denied):
            what = "a request for the audit" if denied.request_id else "a list of the population"
            text = f"{what} is refused. {denied.why}"
        case kinds.StopCertified(data=stop) if stop.ranking_digest:
            text = f"CERTIFIED cutoff at rank {stop.stop_rank:,}. {stop.claim}"
        case kinds.StopCertified(data=stop):
            text = f"CERTIFIED at document {stop.stop_rank or stop.documents_reviewed:,}. {stop.claim}"
        case kinds.StopAdvised(data=advice):
            place = "cutoff advised at rank" if advice.ranking_digest else "stop advised at document"
            text = f"{place} {advice.stop_rank or advice.documents_reviewed:,}, but not proved. {advice.why}"
            if advice.quantile_estimate is not None:
                text += f" It estimates that recall reached the target at {advice.quantile_estimate:,}."
        case kinds.StopWithdrawn(data=withdrawn):
            text = f"WITHDRAWN: the stop no longer holds. {withdrawn.why}"
    if isinstance(event, kinds.AuditDrawn | kinds.AuditAmended):
        text += f" Hits declared: {event.data.hits_declared:,}." * bool(event.data.hits_declared)
        text += " The keeper vouches that every coded document was read." * event.data.all_read
    if isinstance(event, kinds.StopCertified) and event.data.joint_confidence is not None and not event.data.audit:
        text += (
            " Samples of earlier populations were also looked at, so the confidence that no certificate of this "
            f"matter is false is {percent(event.data.joint_confidence)}."
        )
    if isinstance(event, kinds.StopCertified) and event.data.reinstates:
        text += " This reinstates the certificate that was withdrawn."
    if isinstance(event, kinds.StopCertified | kinds.StopAdvised):
        text += "".join(f" WARNING: {warning}" for warning in event.data.warnings or ())
    return printable(f"{escaped(event.subject)}: {text}")
