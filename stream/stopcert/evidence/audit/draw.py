"""Adds a round to an audit file, and writes its sheet."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from stopcert.core.audit.draw import Frame
from stopcert.core.errors import BadInputError
from stopcert.evidence.audit import sheet
from stopcert.evidence.audit.from_files import Audited
from stopcert.evidence.audit.record import StoredRound, write_record
from stopcert.evidence.lost_draws import warn_of_lost_draws
from stopcert.evidence.storing import write_file
from stopcert.files.population import read_texts


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """A round as the user asked for it."""

    size: int | None
    seed: str | None
    load: int | None


def repeats_last_round(audited: Audited, wanted: Wanted) -> bool:
    """Whether the last round answered this same request, and its frame has not changed since."""
    audit = audited.audit
    if not audit.rounds:
        return False
    last = audit.rounds[-1]
    if wanted.size not in (None, last.size) or wanted.seed not in (None, last.seed) or last.loads < len(audit.loads):
        return False
    if wanted.load != last.load and (wanted.load or wanted.size):
        return False
    all_uncoded = audit.outcomes(audited.documents)[1][-last.size :].all()
    frame = audit.frame(audited.documents, last.load)
    return bool(all_uncoded) and len(frame) == last.frame_size - last.size


def check_frame(frame: Frame, announced: str | None) -> None:
    if not len(frame):
        where = f" of load {frame.load}" if frame.load else ""
        raise BadInputError(
            f"There is nothing to draw: every document{where} is coded or already drawn. If the export has codes for "
            "documents that nobody has read, export only the reviewed rows."
        )
    if announced not in (None, frame.digest):
        raise BadInputError(
            f"The frame's digest is {frame.digest}, which is not the one given by --frame. Draw from the very files, "
            "and the --load, that gave that digest."
        )


def add_round(audited: Audited, frame: Frame, size: int, seed: str | None, confidence: Decimal) -> None:
    """Draws a round, in memory."""
    audit, record = audited.audit, audited.record
    drawn = audited.documents.ids(audit.draw(frame, seed or secrets.token_hex(16), size, confidence)).tolist()
    bits = np.packbits(frame.members).tobytes()
    record.confidence = confidence
    record.rounds.append(
        StoredRound(audit.rounds[-1].seed, seed is not None, len(audit.loads), frame.load, frame.digest, drawn, bits)
    )


def save(audited: Audited, ids: Sequence[str], out: Path, headings: Sequence[str] | None, *, new: bool) -> None:
    """Writes the sheet of these drawn documents. A new round is recorded first, so none is seen and then lost."""
    sources, record = audited.sources, audited.record
    round_of = {each: number for number, stored in enumerate(record.rounds, 1) for each in stored.drawn}
    rounds: Mapping[str, int] = {each: round_of[each] for each in ids}
    data = sheet.sheet_bytes(out, rounds, read_texts(sources.population, sources.options, headings, only=rounds))
    sheet.check_free(out, data)
    if new:
        warn_of_lost_draws(out, sheet.MARKS, sources.audit, round_of.keys(), [load.ids for load in record.loads])
        audited.take_hits()
        write_record(sources.audit, record)
    else:
        audited.keep_hits()
    write_file(out, data)
