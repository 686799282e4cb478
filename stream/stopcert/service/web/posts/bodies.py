"""Receives a request's body, within the limits, and splits it into the values of records."""

import asyncio
import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from stopcert.service.web.posts.limits import BODY_SECONDS, MAX_BODY_BYTES, check_count, check_size
from stopcert.service.web.refusals import RefusedError
from stopcert.wire.records import Reason

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_skim = msgspec.json.Decoder(msgspec.Raw).decode


class Values(NamedTuple):
    values: list[bytes]
    # For JSON Lines, the line of each.
    lines: Sequence[int] = ()

    def refusal(self, row: int, reason: Reason, detail: str) -> RefusedError:
        place = f"Line {self.lines[row]}" if self.lines else f"Record {row + 1}"
        return RefusedError(400, f"{place}: {detail} Nothing was written.", record=row + 1, reason=reason)


async def receive(request: web.Request, hold: Callable[[int], None]) -> bytes:
    """Returns the body, inflated. `hold` is told of each piece of memory that it takes."""
    encoding = ",".join(request.headers.getall("Content-Encoding", [])).lower()
    if encoding not in ("", "identity", "gzip"):
        raise RefusedError(415, "A body may be compressed with gzip alone.", [("Accept-Encoding", "gzip")])
    check_size(request.content_length or 0)
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for piece in request.content.iter_any():
                check_size(len(body) + len(piece))
                hold(len(piece))
                body += piece
    except TimeoutError:
        raise RefusedError(408, f"The body did not arrive within {BODY_SECONDS} s. Nothing was written.") from None
    except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
        raise RefusedError(400, "The body broke off. Nothing was written.") from None
    if encoding != "gzip":
        return bytes(body)
    inflated = await asyncio.to_thread(_inflate, body)
    hold(len(inflated))
    return inflated


def _inflate(body: bytearray) -> bytes:
    """aiohttp would do this on the event loop, even for a refused request, and would take a truncated stream."""
    try:
        with gzip.open(io.BytesIO(body)) as stream:
            inflated = stream.read(MAX_BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise RefusedError(400, "The body is not a whole gzip stream. Nothing was written.") from None
    check_size(len(inflated))
    return inflated


def split_json(body: bytes) -> Values:
    """Splits an array or JSON Lines. Anything else is one value. No Content-Type is needed to tell them apart."""
    body = body.removeprefix(codecs.BOM_UTF8)
    text = body.strip()
    if text.startswith(b"["):
        try:
            items = _split_array(body)
        except (msgspec.DecodeError, RecursionError) as error:
            problem = error if isinstance(error, msgspec.DecodeError) else "it is nested too deeply"
            raise RefusedError(400, f"The array cannot be read: {problem}. Nothing was written.") from None
        check_count(len(items))
        return Values(list(map(bytes, items)))
    first, _, rest = text.partition(b"\n")
    if not rest or not (_is_json(first) or _is_json(rest.rpartition(b"\n")[2])):
        return Values([text])
    values, lines = [], []
    for number, line in enumerate(io.BytesIO(body), 1):
        if value := line.strip():
            values.append(value)
            lines.append(number)
            check_count(len(values))
    return Values(values, lines)


def _is_json(line: bytes) -> bool:
    """Neither the first line nor the last of one object that spans several is JSON by itself."""
    try:
        _skim(line)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True
