"""How long a load of ten million ids, and a draw from them, hold up another matter on the same worker."""

import json
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.answers import BenchmarkError
from benchmarks.backlog import warm_up
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.session import MIB, Session
from benchmarks.worker import SAVE_SECONDS, _get
from stopcert import Publisher, RequestAudit, Topics
from stopcert.client.matters import audit
from stopcert.core.audit.loads import ListDigest
from stopcert.core.entries import NOT_RELEVANT, Packed, Settled
from stopcert.core.fold import fold
from stopcert.core.index.texts import Texts
from stopcert.core.matter import Matter
from stopcert.service.ledger.cache import Cache
from stopcert.wire.log import decode_packed, encode_entry
from stopcert.wire.samples import decode_request

_DOCUMENTS = 10_000_000
_DRAWS = 2_000
# About what a record of the list holds, and what the ledger folds of a backlog at a time.
_PIECE, _RUN = 8_000, 40_000
_MATTER, _OTHER = "audited", "other"
_PATIENCE_SECONDS = 900
_numbers = count(1)


def _standing(session: Session, matter: str) -> dict:
    return _get(f"{session.running.urls[0]}/matters/{matter}") or {}


def _delays(session: Session, done: Callable[[], object]) -> list[float]:
    """Until `done`, sends the other matter one decision after another, and times each until its standing shows it."""
    delays, deadline = [], time.monotonic() + _PATIENCE_SECONDS
    while not (delays and done()):
        number = next(_numbers)
        decision = {"matter_id": _OTHER, "document_id": number, "decision": "relevant"}
        session.bus.write(session.topics.reviewed_documents, [(b"k", json.dumps(decision).encode())])
        sent = time.perf_counter()
        while _standing(session, _OTHER).get("documents_reviewed") != number and time.monotonic() < deadline:
            time.sleep(0.02)
        delays.append(time.perf_counter() - sent)
        if time.monotonic() > deadline:
            raise BenchmarkError("Waited in vain for the audit, or for the other matter.")
    return delays


def _ids(start: int, stop: int) -> list[str]:
    return [f"ACME-{number:09}" for number in range(start, stop)]


def _send(bootstrap: str, topics: Topics, size: int) -> None:
    with Publisher(bootstrap, topics=topics) as publisher:
        publisher.send_population(_MATTER, _ids(0, size))


def held_up(bench: Bench) -> list[Figure]:
    size = bench.scaled(_DOCUMENTS)
    with (
        bench.session() as session,
        ThreadPoolExecutor(1) as thread,
        ProcessPoolExecutor(1, get_context("spawn")) as sender,
    ):
        warm_up(session)
        bootstrap, quiet_until = session.bus.bootstrap, time.monotonic() + 5
        quiet = _delays(session, lambda: time.monotonic() > quiet_until)

        # In a process of its own, since sorting the list would hold up this one's clock.
        started, sending = time.perf_counter(), sender.submit(_send, bootstrap, session.topics, size)

        def loaded() -> bool:
            sent = sending.done() and sending.result() is None
            return sent and (_standing(session, _MATTER).get("population_list") or {}).get("size") == size

        loading = _delays(session, loaded)
        seconds = time.perf_counter() - started

        request = RequestAudit(matter_id=_MATTER, request_id="r1", size=_DRAWS, seed="seed")
        answer = thread.submit(audit.request, bootstrap, session.topics, request, _PATIENCE_SECONDS)
        drawing = _delays(session, answer.done)
        # The cache saves the round within this time.
        saved_at = time.monotonic() + SAVE_SECONDS
        drawing += _delays(session, lambda: time.monotonic() > saved_at)
        data = answer.result().data
        if (data.frame_size, len(set(data.document_ids))) != (size, _DRAWS):
            raise BenchmarkError(f"The round drew {len(set(data.document_ids)):,} of {data.frame_size:,} documents.")
        memory = session.running.peak_memory()
    usual = f"{max(quiet):.2f} s with no audit"
    return [
        Figure(f"A list of {size:,} ids: time to send and load", seconds, "s", detail=f"peak {memory / MIB:,.0f} MiB"),
        Figure("Another matter's longest delay during that load", max(loading), "s", detail=usual),
        Figure(f"Its longest delay during a draw of {_DRAWS:,} from them", max(drawing), "s", at_most=2, detail=usual),
    ]


def longest_steps(bench: Bench) -> list[Figure]:
    """The CPU time of each step that the ledger takes without a pause, with no broker. Half the list gets coded."""
    size, matter, digest = bench.scaled(_DOCUMENTS), Matter(_MATTER), ListDigest()
    starts, longest = range(0, size, _PIECE), defaultdict[str, float](float)

    @contextmanager
    def step(name: str) -> Iterator[None]:
        started = time.process_time()
        yield
        longest[name] = max(longest[name], time.process_time() - started)

    def send(name: str, **fields: object) -> None:
        record = encode_entry(decode_request(json.dumps({"matter_id": _MATTER} | fields).encode(), 0))
        with step(name):
            fold(matter, decode_packed(record))

    def code(name: str, ids: list[str], times: np.ndarray) -> None:
        codes = (NOT_RELEVANT + (times % 50 == 1)).astype(np.int8)
        entry = Packed(_MATTER, Texts.of(ids), codes, times, times, times)
        with step(name):
            fold(matter, entry)

    for first in starts:
        digest.add([each.encode() for each in _ids(first, min(first + _PIECE, size))])
    with tempfile.TemporaryDirectory() as folder, closing(Cache(Path(folder), 0, "log")) as cache:

        def save(what: str) -> None:
            with step(f"saving {what} to the cache"):
                cache.save(0, [matter])

        cache.load()
        for number, first in enumerate(starts, 1):
            piece = {"first": first, "document_ids": _ids(first, min(first + _PIECE, size))}
            send("a piece of the list", action="population", size=size, digest=digest.text(), **piece)
            if number % 50 == 0:
                save("the list")
        save("the list")
        for number, first in enumerate(range(0, size // 2, _RUN), 1):
            stop = min(first + _RUN, size // 2)
            code("a run of decisions", _ids(first, stop), np.arange(first, stop))
            if number % 10 == 0:
                save("decisions")
        save("decisions")
        send("a draw", action="audit", request_id="r1", size=_DRAWS, seed="seed")
        with step("a draw"):
            [event] = fold(matter, Settled(_MATTER, 0, "draw"))
        save("a round")
        code("a drawn document's code", event.outcome.document_ids[:1], np.array([0]))
        cache.unload_index(matter)
        with step("reading an idle index back"):
            cache.load_index(matter)
    if (event.outcome.round.frame_size, matter.standing().audit.counted) != (size - size // 2, 1):
        raise BenchmarkError(f"The audit's standing is wrong: {matter.standing()}")
    return [Figure(f"{size:,} listed ids, {name}: CPU time", most, "s", at_most=2) for name, most in longest.items()]
