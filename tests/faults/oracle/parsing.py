"""Decisions and requests, from the input topics and from the log, in one form so that they can be compared.

It knows the faults that the workload makes, and not every one that docs/reference/events.md lists.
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
    # Rises in the order of sending.
    sent: int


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
        return "sha256:" + hashed(fields)


class Close(NamedTuple):
    matter: str
    stop_id: str | None


class Piece(NamedTuple):
    matter: str
    size: int
    digest: str
    first: int
    documents: tuple


class Request(NamedTuple):
    matter: str
    request_id: str
    size: int
    seed: str
    load: int | None


class Acknowledged(NamedTuple):
    matter: str
    # Each as its source and its last offset.
    losses: tuple
    reason: str


class InputLost(NamedTuple):
    matter: str
    loss: tuple


class InputMissing(NamedTuple):
    matter: str
    topic: str | None


class Switch(NamedTuple):
    matter: str


class Settled(NamedTuple):
    matter: str
    change: str
    setbacks: int | None


# What the platform and the sample's keeper send. The service makes the other entries itself.
SENT = (Decision, Sample, Close, Acknowledged, Piece, Request)
EVERY_MATTER = ""


def hashed(fields):
    lines = [f"{name} {len(str(value).encode())}:{value}\n" for name, value in fields if value is not None]
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def sha256(value):
    return "sha256:" + hashlib.sha256(value or b"").hexdigest()


def from_input(record):
    """None for a record that is valid and changes nothing. Raises ValueError for one that must be dead-lettered."""
    try:
        fields = json.loads(record.value.decode(), parse_float=Decimal)
        return _request(fields) if record.role == "gold-samples" else _decision(fields, record)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(error) from error


def from_log(record):
    """The items in a log record. Those that only count dead letters give none."""
    fields = json.loads(record.value)
    entry = fields.get("entry", fields)
    matter = entry["matter_id"]
    match fields["kind"]:
        case "decisions":
            return _decisions(entry)
        case "packed_decisions":
            return _decisions(_unpacked(entry))
        case "registration":
            sample = entry["sample"]
            terms = [sample["protocol"][name] for name in _DEFAULTS]
            rest = sample["population"]["size"], entry["supersedes"], entry["reason"]
            return [Sample(matter, entry["sample_id"], frozenset(sample["positive_ids"]), *terms, *rest)]
        case "close":
            return [Close(matter, entry["stop_id"])]
        case "population" | "audit" as action:
            return [_request(entry | {"action": action})]
        case "switch":
            return [Switch(matter)]
        case "settled":
            return [Settled(matter, entry["change"], entry["setbacks"])]
        case "input_missing":
            return [InputMissing(matter, entry["topic"])]
        case "input_lost":
            return [InputLost(matter, _loss(entry["loss"]))]
        case "acknowledged":
            return [_acknowledged(entry)]
        case "dead_letters" | "replayed":
            return []
    raise AssertionError(f"the oracle does not know log entries of the kind {fields['kind']}")


def _decisions(entry):
    columns = (entry[name] for name in ("document_ids", "codes", "times", "revisions"))
    rows = zip(*columns, entry.get("sent") or entry["revisions"], strict=True)
    return [Decision(entry["matter_id"], name, _CODES[code], *rest) for name, code, *rest in rows if code < len(_CODES)]


def _unpacked(fields):
    def column(name, layout):
        return [number for (number,) in struct.iter_unpack(layout, base64.b64decode(fields.get(name, "")))]

    text = io.BytesIO(fields["document_ids"].encode())
    return fields | {
        "document_ids": [text.read(length).decode() for length in column("lengths", "<H")],
        "codes": column("codes", "B"),
        "times": column("times", "<q"),
        "revisions": column("revisions", "<q"),
        "sent": column("sent", "<q"),
    }


def _decision(fields, record):
    matter, document = _id(fields["matter_id"]), _id(fields["document_id"])
    sent = record.timestamp * 2**21 + record.offset
    revision, time = fields.get("revision", sent), record.timestamp * 1000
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
    return Decision(matter, document, fields["decision"], time, revision, sent)


def _request(fields):
    match fields.get("action"):
        case "close":
            return Close(_id(fields["matter_id"]), fields.get("stop_id"))
        case "acknowledge":
            return _acknowledged(fields)
        case "population":
            return Piece(*map(fields.get, ("matter_id", "size", "digest", "first")), tuple(fields["document_ids"]))
        case "audit":
            return Request(*map(fields.get, ("matter_id", "request_id", "size", "seed", "load")))
    return _sample(fields)


def _acknowledged(fields):
    return Acknowledged(fields["matter_id"] or EVERY_MATTER, tuple(map(_loss, fields["losses"])), fields["reason"])


def _loss(fields):
    return tuple(fields[name] for name in ("topic", "topic_id", "partition", "cause")), fields["last"]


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
