"""The evidence file. docs/experts/evidence.md describes it, and tests/golden/ holds it still.

Each row carries a number and a check, so that one that was changed, added, moved or dropped can be named. The checks
are no defence against a forger, who can work them out again. A signature is.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from itertools import islice, pairwise
from typing import Annotated, Any, Literal
from zlib import crc32

import msgspec

from stopcert.core.entries import CODES, SAMPLE_CODING, Decisions, Note
from stopcert.core.errors import BadInputError
from stopcert.evidence.format.contents import About, Evidence, FiledNote, FiledSample, Published
from stopcert.evidence.format.protocol import SealedProtocol
from stopcert.evidence.format.signing import Signature
from stopcert.wire.log import decode_entry, encode_entry
from stopcert.wire.records import parse_object, validate
from stopcert.wire.samples import GoldSample, to_registration

FORMAT = "stopcert-evidence"
# Version 1 has no notes, and no order of sending.
VERSION = 2

# Each list of the file, and what one of its rows is called.
_NOUNS = {
    "about": "description",
    "samples": "sample",
    "events": "event",
    "notes": "note",
    "coded": "sampled document",
    "decisions": "decision",
}
_CODES = CODES | {f"sample:{name}": code + SAMPLE_CODING for name, code in CODES.items()}
_NAMES = {code: name for name, code in _CODES.items()}

_Time = Annotated[int, msgspec.Meta(ge=-(2**63) + 1, lt=253_402_300_800_000_000)]  # before the year 10000
_Revision = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Coded = tuple[int, int, str, Literal["relevant", "not_relevant"], int | None]

# Small, so that rows are freed before the garbage collector runs, and walks the long lists again.
_CHUNK = 200
_MOST_NAMED = 20
# Checks cover the values, so a file that was indented or had its keys sorted is the same file.
_canonical = msgspec.json.Encoder(order="sorted").encode


class _Summary(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    rows: int
    sha256: str


class _Sample(msgspec.Struct, forbid_unknown_fields=True):
    after_decisions: int
    time: _Time
    digest: str
    registration: dict[str, Any]
    protocol: dict[str, Any] | None
    seed: str | None


class _Decision(msgspec.Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    number: int
    document_id: str
    name: str
    time: _Time
    revision: _Revision
    sent: _Revision | None = None


class LaterVersionError(BadInputError):
    """A later release wrote the file."""


class DamagedError(Exception):
    """The file is not as it was written."""

    def __init__(self, faults: list[str]) -> None:
        super().__init__(*faults)
        self.faults = faults


def encode(evidence: Evidence) -> tuple[bytearray, str]:
    """Returns the file's bytes, and the digest that names what it holds."""
    decisions = evidence.decisions
    names = map(_NAMES.__getitem__, decisions.codes)
    columns = [decisions.document_ids, names, decisions.times, decisions.revisions, *filter(None, [decisions.sent])]
    lists = {
        "about": _write_rows([[asdict(evidence.about)]]),
        "samples": _write_rows([msgspec.to_builtins(_sample_row(filed))] for filed in evidence.samples),
        "events": _write_rows((event.text, msgspec.to_builtins(event.signature)) for event in evidence.events),
        "notes": _write_rows(map(_note_row, evidence.notes)),
        "coded": _write_rows(_coded_rows(evidence.samples)),
        "decisions": _write_rows(zip(*columns, strict=True)),
    }
    contents = {name: summary for name, (_, summary) in lists.items()}
    head = b'{"format":"%s","version":%d,\n"contents":%s' % (FORMAT.encode(), VERSION, msgspec.json.encode(contents))
    parts = [part for name, (text, _) in lists.items() for part in (b',\n"%s":[\n' % name.encode(), text, b"\n]")]
    # The decisions come last and are nearly the whole file, so the rest is put around them, with no copy.
    data = lists["decisions"][0]
    data[:0] = b"".join([head, *parts[:-2]])
    data += b"\n]}\n"
    return data, _digest(contents)


def decode(data: bytes) -> tuple[Evidence, str]:
    """Returns what a file holds, and its digest. Raises DamagedError, or LaterVersionError."""
    try:
        top = msgspec.json.decode(data, type=dict[str, msgspec.Raw])
        names = _check_frame(top)
        # Readers differ on which of two equal keys counts. No decision has any.
        parse_object(data.replace(bytes(top["decisions"]), b"[]"), 2 * len(data), unique_keys=True)
        contents = msgspec.json.decode(top["contents"], type=dict[str, _Summary])
        if contents.keys() != set(names):
            raise DamagedError([f"The contents were changed: they must list {', '.join(names)}."])
        return _read_lists(top, contents), _digest(contents)
    except LaterVersionError:
        raise
    except (ValueError, RecursionError) as problem:
        raise DamagedError([f"The file was changed or cut short{_line(data, problem)}: {problem}"]) from None


def _check_frame(top: dict[str, msgspec.Raw]) -> list[str]:
    """Returns the names of the lists that a file of this version has."""
    kind, version = (msgspec.json.decode(top.get(name, b"null")) for name in ("format", "version"))
    names = [name for name in _NOUNS if name != "notes" or version != 1]
    expected = ("format", "version", "contents", *names)
    if kind == FORMAT and type(version) is int and version > VERSION:
        raise LaterVersionError(
            f"The evidence has format version {version}, which this release cannot read. Upgrade stopcert."
        )
    faults = [f"The field {name!r} was added." for name in top if name not in expected]
    faults += [f"The field {name!r} was dropped." for name in expected if name not in top]
    if not faults and (kind != FORMAT or type(version) is not int or version < 1):
        faults.append("The format or the version was changed.")
    if faults:
        raise DamagedError(faults)
    return names


def _read_lists(top: dict[str, msgspec.Raw], contents: dict[str, _Summary]) -> Evidence:
    faults: list[str] = []

    def chunks(name: str) -> Iterator[list[list[Any]]]:
        return _read_rows(_NOUNS[name], msgspec.json.decode(top[name], type=list[msgspec.Raw]), contents[name], faults)

    small = {name: [row for chunk in chunks(name) for row in chunk] for name in contents if name != "decisions"}
    decisions = Decisions("")
    for chunk in chunks("decisions"):
        for each in msgspec.convert(chunk, list[_Decision]):
            if each.name not in _CODES:
                raise DamagedError([f"Decision {each.number} has the unknown code {each.name!r}."])
            decisions.document_ids.append(each.document_id)
            decisions.codes.append(_CODES[each.name])
            decisions.times.append(each.time)
            decisions.revisions.append(each.revision)
            if each.sent is not None:
                decisions.sent.append(each.sent)
    if faults:
        raise DamagedError(faults)

    [(_, about)] = msgspec.convert(small["about"], tuple[tuple[int, About]])
    coded: dict[int, list[_Coded]] = {}
    for row in msgspec.convert(small["coded"], list[_Coded]):
        coded.setdefault(row[1], []).append(row)
    rows = msgspec.convert(small["samples"], list[tuple[int, _Sample]])
    samples = [_filed(number, row, coded.pop(number, []), about) for number, row in rows]
    notes = [_note(*row, about) for row in msgspec.convert(small.get("notes", []), list[tuple[int, int, int, Any]])]
    places = [0, *(filed.after for filed in samples), len(decisions.codes)]
    if len(decisions.sent) not in (0, len(decisions.codes)):
        raise DamagedError(["Some decisions give their order of sending, and others do not."])
    if not _in_place(notes, places):
        raise DamagedError(["The notes do not fit the samples and the decisions that are listed."])
    if coded or places != sorted(places):
        raise DamagedError(["The samples do not fit the sampled documents and the decisions that are listed."])
    events = msgspec.convert(small["events"], list[tuple[int, str, Signature | None]])
    published = [Published(*event[1:]) for event in events]
    return Evidence(about, samples, replace(decisions, matter_id=about.matter_id), published, notes)


def _note_row(note: FiledNote) -> tuple[int, int, Any]:
    return note.after_decisions, note.after_samples, msgspec.json.decode(encode_entry(note.entry))


def _note(number: int, after_decisions: int, after_samples: int, record: Any, about: About) -> FiledNote:
    try:
        entry = decode_entry(msgspec.json.encode(record))
    except ValueError:
        entry = None
    if not isinstance(entry, Note) or entry.matter_id != about.matter_id:
        raise DamagedError([f"Note {number} is not one that this matter's log could hold."])
    return FiledNote(after_decisions, after_samples, entry)


def _in_place(notes: list[FiledNote], places: list[int]) -> bool:
    """Whether the notes are in order, each between its samples. `places` counts the decisions at every boundary."""
    own = [(note.after_samples, note.after_decisions) for note in notes]
    return own == sorted(own) and all(0 <= n < len(places) - 1 and places[n] <= at <= places[n + 1] for n, at in own)


def _sample_row(filed: FiledSample) -> _Sample:
    entry, sample = filed.registration, filed.sample
    registration = {
        "sample_id": entry.sample_id,
        **sample.stated(),
        "seed": sample.seed,
        "supersedes": entry.supersedes,
        "reason": entry.reason,
    }
    return _Sample(
        after_decisions=filed.after,
        time=entry.time,
        digest=entry.digest,
        registration={name: value for name, value in registration.items() if value is not None},
        protocol=filed.protocol.model_dump(exclude_none=True) if filed.protocol else None,
        seed=filed.seed,
    )


def _coded_rows(samples: list[FiledSample]) -> Iterator[tuple[int, str, str, int | None]]:
    for number, filed in enumerate(samples, start=1):
        sample = filed.sample
        ranks = dict(zip(sample.positive_ids, sample.ranking.ranks, strict=True)) if sample.ranking else {}
        yield from ((number, each, "relevant", ranks.get(each)) for each in sorted(sample.positive_ids))
        yield from ((number, each, "not_relevant", None) for each in sorted(sample.negative_ids))


def _filed(number: int, row: _Sample, coded: list[_Coded], about: About) -> FiledSample:
    """Rebuilds a registration, with its plan worked out afresh. Its digest stays the file's, for `verify` to check."""
    positives = [each for each in coded if each[3] == "relevant"]
    fields = row.registration | {
        "matter_id": about.matter_id,
        "positive_ids": [each[2] for each in positives],
        "negative_ids": [each[2] for each in coded if each[3] != "relevant"],
        "positive_ranks": [each[4] for each in positives] if "ranking_digest" in row.registration else None,
    }
    try:
        registration = replace(to_registration(validate(GoldSample, fields), row.time), digest=row.digest)
        protocol = None if row.protocol is None else validate(SealedProtocol, row.protocol)
    except BadInputError as problem:
        raise DamagedError([f"Sample {number} could not have been registered: {problem}"]) from None
    return FiledSample(row.after_decisions, registration, protocol, row.seed)


def _digest(contents: dict[str, _Summary]) -> str:
    return f"sha256:{hashlib.sha256(msgspec.json.encode(contents, order='sorted')).hexdigest()}"


def _line(data: bytes, problem: Exception) -> str:
    byte = re.search(r"\(byte (\d+)\)", str(problem))
    line = data.count(b"\n", 0, int(byte[1])) + 1 if byte else None
    return f" at line {line:,}" if line else ""


def _write_rows(rows: Iterable[Sequence[Any]]) -> tuple[bytearray, _Summary]:
    """Encodes rows as the inside of a JSON array, one to a line, each with its number and its check."""
    text, digest, number = bytearray(), hashlib.sha256(), 0
    for number, row in enumerate(rows, start=1):
        body = _canonical((number, *row))
        digest.update(body)
        text += b'%s,"%08x"],\n' % (body[:-1], crc32(body))
    del text[-2:]
    return text, _Summary(number, digest.hexdigest())


def _read_rows(noun: str, raw: list[msgspec.Raw], summary: _Summary, faults: list[str]) -> Iterator[list[list[Any]]]:
    """Yields the sound rows in chunks, each with its number and without its check, and adds to `faults`."""
    digest = hashlib.sha256()
    numbers: list[int] = []
    damaged: list[tuple[int, Any]] = []
    for start in range(0, len(raw), _CHUNK):
        sound = []
        for place, row in enumerate(msgspec.json.decode(b"[%s]" % b",".join(raw[start : start + _CHUNK])), start + 1):
            if type(row) is list and len(row) > 1 and type(row[0]) is int:
                check = row.pop()
                body = _canonical(row)
                if check == f"{crc32(body):08x}":
                    digest.update(body)
                    numbers.append(row[0])
                    sound.append(row)
                    continue
            damaged.append((place, row))
        yield sound
    if not damaged and _Summary(len(numbers), digest.hexdigest()) == summary:
        return
    found = _name_faults(noun, numbers, damaged, summary.rows)
    named = list(islice(found, _MOST_NAMED + 1))
    if len(named) > _MOST_NAMED:
        named[-1] = f"More {noun} rows are at fault."
    faults += named or [f"The {noun} rows do not give the SHA-256 in contents: it was changed, or a row was rewritten."]


def _name_faults(noun: str, numbers: list[int], damaged: list[tuple[int, Any]], count: int) -> Iterator[str]:
    name, seen = noun.capitalize(), set[int]()
    for number in numbers:
        if number in seen:
            yield f"{name} {number} was added: it is there twice."
        elif not 1 <= number <= count:
            yield f"{name} {number} was added, or the count in contents was changed: it lists {count:,}."
        seen.add(number)
    for place, row in damaged:
        claimed = row[0] if isinstance(row, list) and row and type(row[0]) is int else place
        number = claimed if 1 <= claimed <= count and claimed not in seen else place
        text = _canonical(row).decode()
        shown = text if len(text) <= 200 else f"{text[:200]}..."
        if number in seen or number > count:
            yield f"{name} {place} was added: {shown}"
        else:
            yield f"{name} {number} was changed. It now reads {shown}"
            seen.add(number)
    present = sorted(number for number in seen if 1 <= number <= count)
    for before, after in pairwise([0, *present, count + 1]):
        if after - before > 1:
            which = f"{before + 1}" if after - before == 2 else f"{before + 1} to {after - 1}"
            yield f"{name} {which} was dropped: contents lists {count:,}."
    for before, after in pairwise(numbers):
        if after < before:
            yield f"{name} {after} or {before} was moved: they are out of order."
