"""Decodes many usual decisions at once. Whatever is not plainly valid is left for events.decisions to judge.

Property tests show that each usual record gives what decode_with_model gives.
"""

from contextlib import suppress
from typing import Annotated, Any, get_args

import msgspec
import numpy as np

from stopcert.core.entries import CODES, SAMPLE_CODING
from stopcert.core.index.texts import Flags, Numbers
from stopcert.wire.columns import ABSENT, Columns, Read, usual_only
from stopcert.wire.decisions import MAX_DECISION_BYTES, MAX_REVISION, Decision, Purpose
from stopcert.wire.fitting import Fitter, read_alike, unusual_ids
from stopcert.wire.json_layouts import json_layout
from stopcert.wire.layouts import Field, Place
from stopcert.wire.records import MAX_DEPTH, MAX_ID_LENGTH
from stopcert.wire.spans import Spans
from stopcert.wire.time_columns import decode_times

_Id = Annotated[str, msgspec.Meta(max_length=MAX_ID_LENGTH)]
_PURPOSES = {purpose: SAMPLE_CODING * (purpose == "sample") for purpose in get_args(Purpose)}


class _Usual(msgspec.Struct, gc=False):
    matter_id: _Id | int
    document_id: _Id | int
    decision: Decision
    reviewed_at: Annotated[str, msgspec.Meta(min_length=1)] | None = None
    revision: Annotated[int, msgspec.Meta(ge=-MAX_REVISION, le=MAX_REVISION)] | None = None
    purpose: Purpose | None = None


_decode = msgspec.json.Decoder(_Usual).decode
_STAND_IN = _Usual("?", "?", "undecided")


def read_plain_alike(values: Spans) -> Read:
    return read_alike(values, lambda row: plain_fitter(values.one(row)))


def plain_fitter(example: bytes) -> Fitter | None:
    """For reviewed documents that are laid out as this one is. None if it is unusual."""
    try:
        event = _decode(example)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    if _doubtful([example]).any():
        return None
    given = {(name,) for name in event.__struct_fields__ if getattr(event, name) is not None}
    layout = json_layout(example, 0, lambda place: "read" if place in given else "free")
    return Fitter(layout, _decode_fields) if layout and layout.kinds.keys() == given else None


def _decode_fields(fields: dict[Place, Field], count: int) -> Read:
    named = {place[0]: field for place, field in fields.items()}
    matter_ids, document_ids = named["matter_id"].spans, named["document_id"].spans
    unusual = unusual_ids(matter_ids) | unusual_ids(document_ids)
    codes = _look_up(named["decision"], CODES, unusual)
    if "purpose" in named:
        codes += _look_up(named["purpose"], _PURPOSES, unusual)
    times = revisions = np.full(count, ABSENT)
    if "reviewed_at" in named:
        times, valid = decode_times(named["reviewed_at"].spans)
        unusual |= ~valid
    if "revision" in named:
        revisions, valid = named["revision"].numbers()
        unusual |= ~valid
    names, matters = matter_ids.distinct()
    columns = Columns(np.arange(count), list(map(bytes.decode, names)), matters, document_ids, codes, times, revisions)
    return usual_only([columns], unusual)


def _look_up(field: Field, meanings: dict[Any, int], unusual: Flags) -> Numbers:
    texts, places = field.distinct()
    numbers: Numbers = np.array([meanings.get(text, -1) for text in texts])[places]
    unusual |= numbers < 0
    return numbers


def decode_columns(values: list[bytes]) -> Read:
    """Parses each value, so they need not be alike."""
    count, unusual = len(values), _doubtful(values)
    if unusual.any():
        values = [b"" if skip else value for value, skip in zip(values, unusual.tolist(), strict=True)]
    events: list[_Usual] = []
    rest = iter(values)
    while len(events) < count:
        try:
            events.extend(map(_decode, rest))
        except (msgspec.DecodeError, ValueError):
            # extend() keeps what it had appended, and `rest` goes on from the next value.
            unusual[len(events)] = True
            # A neighbour keeps the columns alike, which is what makes them quick.
            events.append(events[-1] if events else _STAND_IN)

    codes = np.frombuffer(bytes([CODES[event.decision] for event in events]), np.uint8).astype(np.int64)
    if "sample" in (purposes := [event.purpose for event in events]):
        codes += SAMPLE_CODING * np.array([purpose == "sample" for purpose in purposes])
    stamps = Spans.of([event.reviewed_at or "" for event in events])
    times, valid = decode_times(stamps)
    unusual |= ~valid & (stamps.lengths > 0)
    revisions = [event.revision for event in events]
    columns = Columns(
        rows=np.arange(count),
        matter_ids=_ids([event.matter_id for event in events], unusual),
        matters=np.arange(count),
        document_ids=Spans.of(_ids([event.document_id for event in events], unusual)),
        codes=codes,
        times=np.where(valid, times, ABSENT),
        revisions=np.full(count, ABSENT)
        if revisions.count(None) == count
        else np.array([ABSENT if revision is None else revision for revision in revisions], np.int64),
    )
    return usual_only([columns], unusual)


def _doubtful(values: list[bytes]) -> Flags:
    """msgspec checks neither the depth nor the UTF-8 of the fields that it skips."""
    joined, sizes = b"\n".join(values), np.fromiter(map(len, values), np.int64, len(values))
    doubtful: Flags = sizes > MAX_DECISION_BYTES
    # Both { and [ give 0x7B.
    brackets = np.flatnonzero(np.frombuffer(joined, np.uint8) | 0x20 == 0x7B)
    if len(brackets) > MAX_DEPTH and (brackets[MAX_DEPTH:] - brackets[:-MAX_DEPTH]).min() < sizes.max():
        doubtful |= np.diff(brackets.searchsorted((sizes + 1).cumsum()), prepend=0) > MAX_DEPTH
    if not _is_utf8(joined):
        doubtful |= ~np.fromiter(map(_is_utf8, values), np.bool_, len(values))
    return doubtful


def _is_utf8(value: bytes) -> bool:
    try:
        return value.isascii() or bool(value.decode())
    except UnicodeDecodeError:
        return False


def _ids(ids: list[Any], unusual: Flags) -> list[str]:
    with suppress(TypeError):
        if all(map(str.strip, ids)):
            return ids
    ids = list(map(str, ids))
    unusual |= [not text.strip() or len(text) > MAX_ID_LENGTH for text in ids]
    return ids
