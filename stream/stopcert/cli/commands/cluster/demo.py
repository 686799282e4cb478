"""Play a review through a real Kafka broker and the service, and show its certificate."""

import argparse
import sys
from fractions import Fraction
from pathlib import Path

from stopcert.cli.options import file_flags, flags
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json


def configure(parser: flags.Parser) -> None:
    parser.flag("--review", "every document, coded, in review order", type=Path, metavar="FILE")
    parser.flag("--rule", "a gold sample, or the audit", choices=("qbcb", "audit"), default="qbcb")
    flags.add_random_seed(parser, "for drawing the sample or the rounds", high=2**64, default=1)
    parser.flag("--json", "print the certificate event alone", action="store_true")
    file_flags.add_reading(parser, timed=True)


def run(args: argparse.Namespace) -> int:
    from stopcert.core.terms import percent
    from stopcert.files.coding import read_review
    from stopcert.local.children import interrupt_on_termination
    from stopcert.local.demo import draw_sample, play, synthetic_review
    from stopcert.wire.records import to_json

    interrupt_on_termination()
    labels = (
        read_review(args.review, file_flags.read_options(args, lenient=True)) if args.review else synthetic_review()
    )
    name = f"the review in {args.review}" if args.review else "a synthetic (invented) review"
    if args.rule == "audit":
        return _audit(args, labels, name)
    try:
        sample = draw_sample(labels, args.seed)
    except BadInputError as error:
        raise BadInputError(f"{args.review}: {error}") from None
    print(f"Playing {name}.", file=sys.stderr)
    certificate = play(labels, sample)
    if args.json:
        print(escaped_json(to_json(certificate)))
        return 0

    data, relevant = certificate.data, list(labels.values())
    stop_rank = data.stop_rank or data.documents_reviewed
    unread, found = len(labels) - stop_rank, sum(relevant[:stop_rank])
    recall = Fraction(found, sum(relevant))
    print(f"\nA subscriber received certificate {certificate.id[:12]} for {name}.\n")
    print(f"The review may stop at document {stop_rank:,} of {len(labels):,}.")
    print(f"By then it had found {data.found} of the sample's {data.positives} positives.")
    print("Claim: " + data.claim.replace(". ", ".\n"))
    print(f"Left unread: {unread:,} documents, or {unread / len(labels):.1%}.")
    print(f"The sample, coded apart from the review, took {data.sample_size:,} documents.")
    print(f"True recall at that point: {float(recall):.1%} ({found:,} of {sum(relevant):,}).")
    if recall < Fraction(data.target):
        print(f"That is below the target, as it will be for up to {percent(1 - data.confidence)} of samples.")
    return 0


def _audit(args: argparse.Namespace, labels: dict[str, bool], name: str) -> int:
    from stopcert.core.terms import percent
    from stopcert.local.demo import play_audit
    from stopcert.wire.records import to_json

    relevant = sum(labels.values())
    if not relevant:
        raise BadInputError(f"{args.review}: no document is relevant, so there is no recall to certify.")
    print(f"Playing {name}.", file=sys.stderr)
    certificate, left = play_audit(labels, args.seed)
    if args.json:
        print(to_json(certificate).decode())
        return 0

    data, found = certificate.data, relevant - sum(left.values())
    assert data.audit is not None
    print(f"\nA subscriber received certificate {certificate.id[:12]} for {name}.\n")
    print(f"The review may stop after {len(labels) - len(left):,} of {len(labels):,} documents.")
    print(f"Of those, {data.audit.drawn:,} were drawn at random. Rounds: {data.audit.rounds}. Hits: {data.audit.hits}.")
    print("Claim: " + data.claim.replace(". ", ".\n"))
    print(f"Left unread: {len(left):,} documents, or {len(left) / len(labels):.1%}.")
    print(f"True recall at that point: {found / relevant:.1%} ({found:,} of {relevant:,}).")
    if Fraction(found, relevant) < Fraction(data.target):
        print(f"That is below the target, as it will be for up to {percent(1 - data.confidence)} of audits.")
    return 0
