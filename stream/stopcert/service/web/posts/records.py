"""Turns a posted body into the records of an input topic. Raises RefusedError, and then none is written."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

import numpy as np

from stopcert.ingest.arrivals import CODE, DEAD, MATTER, MatterNumbers
from stopcert.ingest.encodings import decode_json
from stopcert.ingest.envelopes import is_binary_cloudevent
from stopcert.ingest.reader import MappedReader
from stopcert.service.web.posts.bodies import Values, split_json
from stopcert.service.web.posts.limits import check_size
from stopcert.service.web.refusals import RefusedError
from stopcert.service.writer import Outgoing
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.records import BadRecordError

_CREDENTIALS = ("authorization", "proxy-authorization", "cookie")


@dataclass(frozen=True)
class Post:
    body: bytes
    headers: Iterable[tuple[bytes, bytes]]
    key: str | None
    arrived_ms: int


def plain_records(post: Post, reader: MappedReader) -> list[Outgoing]:
    """Reads the decisions just as intake will. Each is keyed by its matter, so that one partition keeps their order."""
    split, matters, sent = split_json(post.body), MatterNumbers(), post.arrived_ms
    if not (values := split.values):
        return []
    assert reader.batches
    rows = list(range(len(values)))
    batch = reader.batches([*values], rows, [sent] * len(rows), lambda row: ("", 0, row, sent, None, values[row], ()))
    arrivals = reader.finish(batch, matters, sent * 1000)
    for letter in arrivals.items[np.flatnonzero(arrivals.numbers[CODE] == DEAD)[:1]]:
        raise split.refusal(letter.offset, letter.reason, letter.detail)
    keys = [name.encode() for name in matters.names]
    numbers = arrivals.numbers[MATTER].tolist()
    return [Outgoing(keys[number], value, [], None, sent) for number, value in zip(numbers, values, strict=True)]


def mapped_records(post: Post, reader: MappedReader) -> list[Outgoing]:
    """Takes events as they are, all for the first partition, which keeps their order whatever they are about.

    The mapping is left to intake. What it cannot read becomes a dead letter, which counts against its matter and can
    be replayed. A webhook that was refused would be gone.
    """
    if post.key is None and any(path.root == "$key" for path in reader.paths):
        raise RefusedError(400, "This input's mapping reads $key. Give it in the address, as ?key=KEY.")
    key, headers = None if post.key is None else post.key.encode(), _kafka_headers(post, reader)
    binary = reader.topic.envelope == "cloudevents" and is_binary_cloudevent(dict(headers))
    is_json = reader.topic.encoding == "json" and not binary
    if not (post.body or binary):
        raise RefusedError(400, "The body is empty.")
    split = split_json(post.body) if is_json else Values([post.body])
    # Each record repeats the key and the headers.
    repeated = len(key or b"") + sum(len(name) + len(text) for name, text in headers)
    check_size(sum(map(len, split.values)) + repeated * (len(split.values) - 1))
    for row, value in enumerate(split.values):
        if len(value) + repeated > MAX_DECISION_BYTES:
            raise split.refusal(row, "too_large", f"An event may have {MAX_DECISION_BYTES:,} bytes.")
        try:
            if is_json:
                decode_json(value)
        except BadRecordError as error:
            raise split.refusal(row, error.reason, str(error)) from None
    return [Outgoing(key, value or None, headers, 0, post.arrived_ms) for value in split.values]


def _kafka_headers(post: Post, reader: MappedReader) -> list[tuple[str, bytes]]:
    """Keeps the headers that the mapping names, as it spells them, and a CloudEvent's, as Kafka's binding does."""
    named = [str(path.steps[0]) for path in reader.paths if path.root == "$headers"]
    kept = []
    for spelt, text in post.headers:
        name = spelt.decode("latin-1").lower()
        if name not in _CREDENTIALS:
            kept += [(each, text) for each in named if each.lower() == name]
        if reader.topic.envelope == "cloudevents":
            if name.startswith("ce-"):
                kept.append((f"ce_{name[3:]}", _attribute(text)))
            elif name == "content-type":
                kept.append((name, text))
    return kept


def _attribute(text: bytes) -> bytes:
    """Undoes the quoting and then the percent-encoding of CloudEvents' HTTP binding."""
    if len(text) > 1 and text[:1] == text[-1:] == b'"':
        text = re.sub(rb"\\(.)", rb"\1", text[1:-1])
    return unquote_to_bytes(text)
