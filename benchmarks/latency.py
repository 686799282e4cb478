"""The time from a deciding event to its certificate, on a quiet bus and under a steady load."""

import random
import time
from collections import deque

import numpy as np
from confluent_kafka import Producer

from benchmarks.answers import BenchmarkError
from benchmarks.backlog import warm_up
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.session import Session
from benchmarks.worker import await_standings
from benchmarks.workload import REQUIRED, Record, Workload

_TICK_SECONDS = 0.002
_PATIENCE_SECONDS = 120


def latency(bench: Bench) -> list[Figure]:
    seconds, figures = max(3, bench.scaled(12)), []
    with bench.session() as session:
        warm_up(session)
        for rate, probes in ((0, 5 * seconds), (100, 20 * seconds), (10_000, 20 * seconds)):
            deciding, records = _one_short(session, probes, f"probe-{rate}"), []
            if rate:
                load = Workload(rate * seconds - probes, matters=min(20, seconds), name=f"load-{rate}")
                session.register(load)
                session.expect(load)
                records = list(load.records())
            cpu_before = session.running.cpu_seconds()
            middle, tail = np.percentile(_probe(session, deciding, records, seconds), [50, 99]).tolist()
            cpu = 100 * (session.running.cpu_seconds() - cpu_before) / seconds
            name = f"At {rate:,} events/s" if rate else "On a quiet bus"
            detail = f"p99 {tail:.0f} ms; {probes:,} certificates; {cpu:.0f}% of a core"
            figures.append(Figure(f"{name}: median time to a certificate", middle, "ms", detail=detail))
    return figures


def _one_short(session: Session, matters: int, name: str) -> dict[str, Record]:
    """Brings matters to one positive short of a certificate, and gives each one's deciding event."""
    workload = Workload(2 * REQUIRED * matters, matters, name=name)
    records = list(workload.records())
    session.register(workload)
    session.bus.write(session.topics.reviewed_documents, records[:-matters])
    await_standings(session, {name: count - 1 for name, count in workload.reviewed.items()}, found=REQUIRED - 1)
    session.expect(workload)
    return dict(zip(workload.matter_ids, records[-matters:], strict=True))


def _probe(session: Session, deciding: dict[str, Record], load: list[Record], seconds: float) -> list[float]:
    """Sends the load and the deciding events evenly, and returns each certificate's delay in milliseconds."""
    bus, topic = session.bus, session.topics.reviewed_documents
    # Jittered, so that probes do not keep step with a timer in the worker.
    jitter, gap = random.Random(0), seconds / len(deciding)
    plan = deque(((number + jitter.uniform(0.5, 1)) * gap, name) for number, name in enumerate(deciding))
    loader, prober = Producer(bus.options), Producer({**bus.options, "linger.ms": 0})
    for producer in (loader, prober):
        producer.list_topics(topic)
    sent: dict[str, float] = {}
    delays: dict[str, float] = {}
    start, loaded = time.perf_counter(), 0
    while session.answers.awaited:
        now = time.perf_counter() - start
        if now > seconds + _PATIENCE_SECONDS:
            raise BenchmarkError(f"{len(session.answers.awaited):,} certificates never came.")
        due = int(len(load) * now / seconds)
        for key, value in load[loaded:due]:
            loader.produce(topic, value, key)
        loaded = due
        loader.poll(0)
        if plan and plan[0][0] <= now:
            _, name = plan.popleft()
            key, value = deciding[name]
            sent[name] = time.perf_counter()
            prober.produce(topic, value, key)
        message, received = session.reader.poll(_TICK_SECONDS), time.perf_counter()
        if message is not None and not message.error() and (name := session.answers.take(message.value())) in sent:
            delays.setdefault(name, 1000 * (received - sent[name]))
    prober.flush()
    loader.flush()
    return list(delays.values())
