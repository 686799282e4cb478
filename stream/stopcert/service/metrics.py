"""Prometheus metrics: the worker's own, and those of each matter that it owns.

The metrics of each open matter, as text that both of Prometheus's formats accept.

prometheus_client checks and escapes every sample anew, which for thousands of matters would hold up the event loop,
and so the certificates, at each scrape. benchmarks/watching.py compares the two.
"""

from collections.abc import Callable, Collection, Iterable
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.exposition import choose_encoder

from stopcert.core.outcomes import Outcome
from stopcert.wire.records import Reason
from stopcert.wire.standing_row import Brief, decode_briefs

# A reading of None gives no sample.
GAUGES: dict[str, tuple[str, Callable[[Brief], float | None]]] = {
    "stopcert_sample_positives": (
        "Positives in the sealed sample; 0 with none.",
        lambda row: row.standing.positives or 0,
    ),
    "stopcert_sample_positives_required": ("Positives that the review must find.", lambda row: row.standing.required),
    "stopcert_sample_positives_found": ("Positives found.", lambda row: row.standing.found),
    "stopcert_documents_reviewed": ("Documents now coded either way.", lambda row: row.standing.documents_reviewed),
    "stopcert_certified": ("1 while a certificate stands.", lambda row: row.standing.state == "certified"),
    "stopcert_certificates_withdrawn": ("Certificates ever withdrawn.", lambda row: row.withdrawals),
    "stopcert_recall_watchable_bound": (
        "The recall that can be claimed now, however often it is read. Absent from the stop on.",
        lambda row: row.standing.watchable_bound,
    ),
    "stopcert_matter_dead_letters": (
        "Dead letters that name the matter, and have not been replayed.",
        lambda row: row.standing.dead_letters,
    ),
    "stopcert_last_decision_timestamp_seconds": (
        "The latest reviewed_at of any decision.",
        lambda row: None if row.last_decision_time is None else row.last_decision_time / 1e6,
    ),
}


def matter_metrics(rows: Iterable[Brief], only: Collection[str] = ()) -> str:
    labelled = [(_label(row.standing.matter_id), row) for row in rows if row.standing.state != "closed"]
    lines = []
    for name, (description, read) in GAUGES.items():
        if name in only or not only:
            lines.append(f"# HELP {name} {description}\n# TYPE {name} gauge\n")
            lines += [f"{name}{label} {float(value)}\n" for label, row in labelled if (value := read(row)) is not None]
    return "".join(lines)


def _label(matter_id: str) -> str:
    escaped = matter_id.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{{matter="{escaped}"}}'


class Metrics:
    def __init__(self, owned_rows: Callable[[], Iterable[bytes] | None]) -> None:
        """`owned_rows` gives them encoded, or None while the worker is not ready."""
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._owned_rows = owned_rows
        self._ready = Gauge("stopcert_ready", "1 while the worker is caught up.", registry=registry)
        self.records = Counter("stopcert_records", "Input records taken in.", ["input"], registry=registry)
        self.dead_letters = Counter("stopcert_dead_letters", "Records dead-lettered.", ["reason"], registry=registry)
        self.filtered = Counter(
            "stopcert_filtered_records", "Input records that a mapping says are not decisions.", registry=registry
        )
        self.lost_records = Counter("stopcert_lost_records", "Input records that expired unread.", registry=registry)
        self.events = Counter("stopcert_events", "Certification events published.", ["type"], registry=registry)
        self.lag = Gauge("stopcert_lag_records", "Records waiting for a stage.", ["stage"], registry=registry)
        self.latency = Histogram(
            "stopcert_latency_seconds",
            "From intake reading a record to the ledger publishing its events.",
            registry=registry,
        )
        for family, labels in (
            (self.records, ("decisions", "samples")),
            (self.dead_letters, get_args(Reason)),
            (self.events, [outcome.type for outcome in get_args(Outcome)]),
            (self.lag, ("intake", "ledger")),
        ):
            for label in labels:
                family.labels(label)

    def expose(self, accept: str = "", only: Collection[str] = ()) -> tuple[bytes, str]:
        """The body and its content type, given a scrape's Accept header and the names that it asks for."""
        owned = self._owned_rows()
        self._ready.set(owned is not None)
        encode, content_type = choose_encoder(accept)
        own = encode(self.registry.restricted_registry(only) if only else self.registry)
        return matter_metrics(decode_briefs(owned or ()), only).encode() + own, content_type
