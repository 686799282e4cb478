"""Results in words, with users' text kept from steering the terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from stopcert.core.escapes import escaped

if TYPE_CHECKING:
    from stopcert.wire.certifications import CertificationEvent


def printable(text: str) -> str:
    """Returns the text as one line, with control characters written as escapes."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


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
    for record in held.buffer:
        files.handle(record)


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
    if isinstance(event, kinds.StopCertified) and event.data.joint_confidence is not None:
        text += (
            " Samples of earlier populations were also looked at, so the confidence that no certificate of this "
            f"matter is false is {percent(event.data.joint_confidence)}."
        )
    if isinstance(event, kinds.StopCertified) and event.data.reinstates:
        text += " This reinstates the certificate that was withdrawn."
    if isinstance(event, kinds.StopCertified | kinds.StopAdvised):
        text += "".join(f" WARNING: {warning}" for warning in event.data.warnings or ())
    return printable(f"{escaped(event.subject)}: {text}")
