"""Prometheus metrics: the worker's own, the totals of its matters, and those of each open one up to a limit."""

import asyncio
import collections
import logging
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from stopcert.core.escapes import escaped
from stopcert.core.matter import State
from stopcert.core.outcomes import Outcome
from stopcert.wire.records import Reason
from stopcert.wire.standing_row import Brief, decode_briefs

log = logging.getLogger(__name__)


def _of_audit(name: str) -> Callable[[Brief], float | None]:
    return lambda row: getattr(row.standing.audit, name, None)


# A reading of None gives no sample.
_MATTER_GAUGES: dict[str, tuple[str, Callable[[Brief], float | None]]] = {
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
        "The recall that can be claimed now, however often it is read. Absent from a gold sample's stop on.",
        lambda row: row.standing.watchable_bound,
    ),
    "stopcert_matter_dead_letters": (
        "Dead letters that name the matter, and have not been replayed.",
        lambda row: row.standing.dead_letters,
    ),
    "stopcert_matter_lost_input": ("1 while lost input is not acknowledged.", lambda row: bool(row.losses)),
    "stopcert_verdict_waiting": (
        "1 while a stop, a withdrawal, a draw or a close is due, and is not yet made.",
        lambda row: row.standing.waiting_for is not None,
    ),
    "stopcert_population_documents": (
        "Documents in the population's list.",
        lambda row: getattr(row.standing.population_list, "size", None),
    ),
    "stopcert_documents_outside_population": (
        "Coded documents that the population's list lacks.",
        lambda row: getattr(row.standing.population_list, "outside", None),
    ),
    "stopcert_audit_target": ("The recall that the audit is to certify.", _of_audit("target")),
    "stopcert_audit_draws": ("Documents that the audit has drawn.", _of_audit("drawn")),
    "stopcert_audit_draws_uncoded": ("Drawn documents that await a code.", _of_audit("uncoded_draws")),
    "stopcert_audit_hits": ("Relevant documents among the draws that count.", _of_audit("hits")),
    "stopcert_audit_most_missed": ("The most relevant documents that may be unreviewed.", _of_audit("most_missed")),
    "stopcert_last_decision_timestamp_seconds": (
        "The latest reviewed_at of any decision.",
        lambda row: None if row.last_decision_time is None else row.last_decision_time / 1e6,
    ),
}


# Why a matter needs attention, the most pressing first. One loss marks every matter, so it must not crowd others out.
_ATTENTION: dict[str, Callable[[Brief], bool]] = {
    "withdrawn": lambda row: row.withdrawals > 0 and row.standing.state != "certified",
    "waiting": lambda row: row.standing.waiting_for is not None and not row.losses,
    "dead_letters": lambda row: row.standing.dead_letters > 0,
    "lost_input": lambda row: bool(row.losses),
}


def _listed(rows: list[Brief], limit: int) -> list[Brief]:
    """Chooses the matters that get series of their own. Ties go by id, so that each scrape lists the same ones."""
    if len(rows) <= limit:
        return rows
    # However many they are: a withdrawal's alert must fire, even if the certificate has returned since.
    chosen = {row.standing.matter_id: row for row in rows if row.withdrawals}
    rows = sorted(rows, key=lambda row: row.standing.matter_id)
    certified = (row for row in rows if row.standing.state == "certified")
    for row in chain(*(filter(applies, rows) for applies in _ATTENTION.values()), certified, rows):
        if len(chosen) >= limit:
            break
        chosen[row.standing.matter_id] = row
    return list(chosen.values())


def _totals(rows: list[Brief], open_rows: list[Brief], unlisted: int) -> Iterator[GaugeMetricFamily]:
    states = GaugeMetricFamily("stopcert_matters", "Matters that the worker owns.", labels=["state"])
    counts = collections.Counter(row.standing.state for row in rows)
    for state in get_args(State):
        states.add_metric([state], counts[state])
    yield states
    attention = GaugeMetricFamily(
        "stopcert_matters_needing_attention", "Open matters that need attention, listed or not.", labels=["reason"]
    )
    for reason, applies in _ATTENTION.items():
        attention.add_metric([reason], sum(map(applies, open_rows)))
    yield attention
    yield GaugeMetricFamily("stopcert_matters_unlisted", "Open matters with no series of their own.", unlisted)
    newest = max((row.last_decision_time for row in open_rows if row.last_decision_time is not None), default=None)
    yield GaugeMetricFamily(
        "stopcert_newest_decision_timestamp_seconds",
        "The latest reviewed_at in any open matter.",
        None if newest is None else newest / 1e6,
    )


class _MatterGauges(Collector):
    """Gives the totals of `rows`, which are encoded standings rows, and the gauges of up to `limit` open matters."""

    def __init__(self, limit: int) -> None:
        # None while the worker is not ready.
        self.rows: Sequence[bytes] | None = None
        self._limit = limit
        self._warned = False

    def collect(self) -> Iterator[GaugeMetricFamily]:
        rows = decode_briefs(self.rows or ())
        open_rows = [row for row in rows if row.standing.state != "closed"]
        briefs = _listed(open_rows, self._limit)
        unlisted = len(open_rows) - len(briefs)
        if unlisted and not self._warned:
            self._warned = True
            log.warning(
                "This worker has %d open matters, and --metrics-matters is %d. /metrics counts them all, and lists "
                "first those that need attention. Certificates are not affected. Close finished matters, add workers, "
                "or raise the limit.",
                *(len(open_rows), self._limit),
            )
        for total in _totals(rows, open_rows, unlisted):
            # A worker that is not ready knows no totals, and 0 would say that all is well.
            if self.rows is None:
                total.samples.clear()
            yield total
        # Both formats have an escape of their own for a line feed, and for no other control character.
        labels = ["\n".join(map(escaped, brief.standing.matter_id.split("\n"))) for brief in briefs]
        for name, (description, read) in _MATTER_GAUGES.items():
            family = GaugeMetricFamily(name, description, labels=["matter"])
            for label, brief in zip(labels, briefs, strict=True):
                if (value := read(brief)) is not None:
                    family.add_metric([label], value)
            yield family


class Metrics:
    def __init__(self, owned_rows: Callable[[], Sequence[bytes] | None], most_matters: int = sys.maxsize) -> None:
        """`owned_rows` returns the encoded rows of the worker's matters, or None while it is not ready."""
        self._owned_rows = owned_rows
        self._scraping = asyncio.Lock()
        self._matters = _MatterGauges(most_matters)
        self._registry = registry = CollectorRegistry(auto_describe=True)
        registry.register(self._matters)
        ProcessCollector(registry=registry)
        self._ready = Gauge("stopcert_ready", "1 while the worker is caught up.", registry=registry)
        self.records = Counter("stopcert_records", "Input records taken in.", ["input"], registry=registry)
        self.dead_letters = Counter("stopcert_dead_letters", "Records dead-lettered.", ["reason"], registry=registry)
        self.filtered = Counter(
            "stopcert_filtered_records", "Input records that a mapping says are not decisions.", registry=registry
        )
        self.ignored = Counter(
            "stopcert_ignored_decisions", "Decisions of closed or erased matters.", registry=registry
        )
        self.lost_records = Counter(
            "stopcert_lost_records",
            "Input records that expired unread, or lay in a batch that could not be read.",
            registry=registry,
        )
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

    async def expose(self, accept: str = "", only: Collection[str] = ()) -> tuple[bytes, str]:
        """Returns a scrape's body and content type, given its Accept header and the names that it asks for.

        Thousands of matters take most of a second, so a thread writes them while the event loop goes on certifying.
        """
        encode, content_type = choose_encoder(accept)
        chosen = self._registry.restricted_registry(only) if only else self._registry
        async with self._scraping:
            owned = self._owned_rows()
            self._ready.set(owned is not None)
            self._matters.rows = owned
            return await asyncio.to_thread(encode, chosen), content_type
