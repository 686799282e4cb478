"""Plays a labelled review, the user's or an invented one, through a real broker and a real worker."""

import logging
import random
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import count, islice, starmap
from pathlib import Path
from typing import Any

from tqdm import tqdm

from stopcert.client.matters import audit
from stopcert.client.publish import Publisher
from stopcert.client.read import subscribe
from stopcert.client.topics import Topics
from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.core.sample import draw_order
from stopcert.core.terms import Never, Terms, explain_never, plan
from stopcert.local.broker import run_broker
from stopcert.local.children import Worker, run_worker
from stopcert.wire.certifications import AuditAmended, AuditDrawn, StopCertified
from stopcert.wire.decisions import ReviewedDocument
from stopcert.wire.samples import GoldSample, RequestAudit

log = logging.getLogger(__name__)

POSITIVES = 30
_MATTER = "demo"
_STEPS = 100


def synthetic_review() -> dict[str, bool]:
    """Invents a review, always the same: whether each document is relevant, in the order of an imperfect model."""
    # Python promises the same sequence from random() alone, so nothing else of the module is used.
    chance = random.Random(2021).random
    scored = []
    for number in range(1, 8001):
        relevant = chance() < 0.05
        noise = sum(chance() for _ in range(12))
        scored.append((noise + 2.4 * relevant, f"SYN-{number:06}", relevant))
    return {document_id: relevant for _, document_id, relevant in sorted(scored, reverse=True)}


def draw_sample(labels: Mapping[str, bool], seed: int) -> GoldSample:
    """Draws documents at random until the sample holds 30 positives."""
    relevant = sum(labels.values())
    if relevant < POSITIVES:
        verdict = plan(relevant, Terms())
        detail = f" {explain_never(relevant, Terms(), verdict)}" if isinstance(verdict, Never) else ""
        raise BadInputError(
            f"The demo draws {POSITIVES} positives, but this review has {relevant} relevant documents.{detail}"
        )
    drawn = enumerate(draw_order(labels, str(seed)), start=1)
    positives = [(size, document_id) for size, document_id in drawn if labels[document_id]][:POSITIVES]
    return GoldSample(
        matter_id=_MATTER,
        sample_id="s1",
        positive_ids=[document_id for _, document_id in positives],
        sample_size=positives[-1][0],
        population_size=len(labels),
        seed=str(seed),
    )


def play(labels: Mapping[str, bool], sample: GoldSample) -> StopCertified:
    """Registers the sample, sends the labels in their order, and returns the certificate that a subscriber gets."""
    with _service() as (bootstrap, worker), Publisher(bootstrap) as publisher:
        publisher.register(sample)
        required = worker.await_json(f"/matters/{_MATTER}", lambda standing: bool(standing["required"]))["required"]
        log.info(
            "Sealed a random sample of %d documents with %d positives. The review must find %d.",
            *(sample.sample_size, POSITIVES, required),
        )
        _review(labels, publisher, worker, required)
        return _certificate(bootstrap)


def play_audit(labels: Mapping[str, bool], seed: int) -> tuple[StopCertified, dict[str, bool]]:
    """Reviews in the labels' order and draws rounds, each when the advice says, until the audit certifies.

    Returns the certificate, and the labels of the documents left unread.
    """
    left, topics, steps = dict(labels), Topics(), count()
    with _service() as (bootstrap, worker), Publisher(bootstrap) as publisher:

        def ask(size: int, **fields: Any) -> AuditDrawn | AuditAmended:
            request = RequestAudit(matter_id=_MATTER, request_id=str(next(steps)), size=size, **fields)
            return audit.request(bootstrap, topics, request, wait=120)

        def at_rest(standing: dict[str, Any]) -> bool:
            has_all = standing["documents_reviewed"] == len(labels) - len(left)
            return bool(has_all and standing["audit"] and standing["waiting_for"] != "input_to_settle")

        publisher.send_population(_MATTER, labels)
        ask(0)
        log.info("Sent the list of %s documents. No sample is needed.", f"{len(labels):,}")
        while (standing := worker.await_json(f"/matters/{_MATTER}", at_rest))["state"] != "certified":
            if standing["waiting_for"] == "vouching":
                ask(0, all_read=True)
                break
            now = audit.outlook(audit.read_matter(bootstrap, topics, _MATTER))
            so_far = f"{standing['documents_reviewed']:,} reviewed, recall at least {now.view.bound.recall:.1%}."
            log.info("%s %s", so_far, now.advice.sentence)
            batch = list(islice(left, now.advice.size))
            if now.advice.action == "draw":
                # The review is played so fast that it could pass for coding in bulk.
                drawn = ask(now.size, seed=f"{seed} {now.view.rounds}", all_read=True)
                assert isinstance(drawn, AuditDrawn)
                batch = drawn.data.document_ids
            publisher.send(_decision(name, left.pop(name)) for name in batch)
        return _certificate(bootstrap), left


@contextmanager
def _service() -> Iterator[tuple[str, Worker]]:
    log.info("Starting Apache Kafka and the service.")
    with (
        tempfile.TemporaryDirectory(prefix="stopcert-demo-") as folder,
        # Its data is thrown away, so it needs no time to stop.
        run_broker(0, Path(folder, "broker"), grace=0) as broker,
        run_worker(broker.bootstrap, Path(folder, "worker")) as worker,
    ):
        worker.await_json("/readyz")
        yield broker.bootstrap, worker


def _certificate(bootstrap: str) -> StopCertified:
    with closing(subscribe(bootstrap, _MATTER, timeout=30)) as events:
        certificate = next((event for event in events if isinstance(event, StopCertified)), None)
    if certificate is None:
        raise UnavailableError("The subscriber received no certificate.")
    return certificate


def _decision(name: str, relevant: bool) -> ReviewedDocument:
    return ReviewedDocument(matter_id=_MATTER, document_id=name, decision="relevant" if relevant else "not_relevant")


def _review(labels: Mapping[str, bool], publisher: Publisher, worker: Worker, required: int) -> None:
    """Sends the review a slice at a time, and shows the service's own count of positives found."""
    documents = list(labels.items())
    step = -(-len(documents) // _STEPS)
    shape = "Positives found {n_fmt}/{total_fmt} |{bar:28}| {desc}"
    with tqdm(total=required, bar_format=shape, mininterval=0) as bar:
        sent = 0

        def has_all(standing: dict[str, int]) -> bool:
            return standing["documents_reviewed"] == sent

        while bar.n < required and sent < len(documents):
            sent += publisher.send(starmap(_decision, documents[sent : sent + step]))
            bar.n = min(worker.await_json(f"/matters/{_MATTER}", has_all)["found"], required)
            bar.set_description_str(f"{sent:,} of {len(documents):,} documents reviewed")
