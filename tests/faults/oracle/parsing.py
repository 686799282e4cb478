"""Decisions and samples, from the input topics and from the log, in one form so that they can be compared.

It knows the faults that the workload makes, and not every one that docs/events.md lists.
"""

import base64
import hashlib
import io
import json
import struct
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

_CODES = ("cleared", "not_relevant", "relevant")
_DEFAULTS = {"rule": "qbcb", "target": "0.8", "confidence": "0.95", "found_when": "reviewed"}
_OPTIONAL = ("population_size", "supersedes", "reason")


class Decision(NamedTuple):
    matter: str
    document: str
    decision: str
    time: int
    revision: int


class Sample(NamedTuple):
    matter: str
    sample_id: str
    positives: frozenset[str]
    rule: str
    target: str
    confidence: str
    found_when: str
    population_size: int | None
    supersedes: str | None
    reason: str | None

    def digest(self):
        fields = [("stopcert-sample", 1), *((name, getattr(self, name)) for name in (*_DEFAULTS, "population_size"))]
        fields += [("positive", document) for document in sorted(self.positives)]
        lines = [f"{name} {len(str(value).encode())}:{value}\n" for name, value in fields if value is not None]
        return sha256("".join(lines).encode())


def sha256(value):
    return "sha256:" + hashlib.sha256(value or b"").hexdigest()


def from_input(record):
    """None for a record that is valid and changes nothing. Raises ValueError for one that must be dead-lettered."""
    try:
        fields = json.loads(record.value.decode(), parse_float=Decimal)
        return _sample(fields) if record.role == "gold-samples" else _decision(fields, record)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(error) from error


def from_log(record):
    """The decisions or the sample in a log record. Entries of other kinds change no count."""
    fields = json.loads(record.value)
    if fields["kind"] == "registration":
        sample = fields["sample"]
        terms = {name: sample["protocol"][name] for name in _DEFAULTS}
        rest = sample["population"]["size"], fields["supersedes"], fields["reason"]
        positives = frozenset(sample["positive_ids"])
        return [Sample(fields["matter_id"], fields["sample_id"], positives, *terms.values(), *rest)]
    if fields["kind"] not in ("decisions", "packed_decisions"):
        return []
    entry = fields["entry"] if fields["kind"] == "decisions" else _unpacked(fields)
    rows = zip(entry["document_ids"], entry["codes"], entry["times"], entry["revisions"], strict=True)
    return [Decision(entry["matter_id"], name, _CODES[code], *rest) for name, code, *rest in rows if code < len(_CODES)]


def _unpacked(fields):
    def column(name, layout):
        return [number for (number,) in struct.iter_unpack(layout, base64.b64decode(fields[name]))]

    text = io.BytesIO(fields["document_ids"].encode())
    return fields | {
        "document_ids": [text.read(length).decode() for length in column("lengths", "<H")],
        "codes": column("codes", "B"),
        "times": column("times", "<q"),
        "revisions": column("revisions", "<q"),
    }


def _decision(fields, record):
    matter, document = _id(fields["matter_id"]), _id(fields["document_id"])
    revision, time = fields.get("revision", record.timestamp * 2**21 + record.offset), record.timestamp * 1000
    if "reviewed_at" in fields and not fields["reviewed_at"].startswith(("1970-01-01", "0001-01-01")):
        moment = datetime.fromisoformat(fields["reviewed_at"])
        if moment < datetime(1980, 1, 1, tzinfo=UTC):
            raise ValueError("dated before 1980")
        time = (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    if fields["decision"] not in (*_CODES, "undecided") or not isinstance(revision, int):
        raise ValueError("unknown decision, or bad revision")
    if time > record.timestamp * 1000 + 86_400 * 10**6:
        raise ValueError("dated in the future")
    if fields["decision"] == "undecided" or fields.get("purpose") == "sample":
        return None
    return Decision(matter, document, fields["decision"], time, revision)


def _sample(fields):
    positives = frozenset(map(_id, fields["positive_ids"]))
    unknown = fields.keys() - {"matter_id", "sample_id", "positive_ids", *_DEFAULTS, *_OPTIONAL}
    if unknown or len(positives) != len(fields["positive_ids"]):
        raise ValueError("unknown field, or repeated id")
    terms = [str(fields.get(name, default)) for name, default in _DEFAULTS.items()]
    return Sample(_id(fields["matter_id"]), _id(fields["sample_id"]), positives, *terms, *map(fields.get, _OPTIONAL))


def _id(value):
    if type(value) not in (str, int) or not str(value).strip():
        raise ValueError("not an id")
    return str(value)
