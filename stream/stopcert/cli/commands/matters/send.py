"""Publish files of review decisions."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import UnavailableError

if TYPE_CHECKING:
    from stopcert.files.review import Review

log = logging.getLogger("stopcert.files")


def configure(parser: flags.Parser) -> None:
    parser.add_argument("decisions", type=Path, nargs="+", metavar="DECISIONS", help="exports of ids and codes")
    add_review(parser)


def add_review(parser: flags.Parser) -> None:
    """Adds the flags that say how to read a matter's decisions, and where its service is."""
    parser.flag("--matter", "the matter's id", type=flags.identifier, metavar="M", required=True)
    help = "for the sample's keeper: refuse decisions that hold this sample's own coding"
    parser.flag("--sample", help, type=Path, metavar="FILE")
    parser.flag("--population-size", "sharpens that test", type=flags.whole_number(1, 10**15), metavar="N")
    parser.flag("--not-the-sample", "send a file that has a sealed sample's counts by chance", action="store_true")
    file_flags.add_decisions(parser)
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from stopcert.client.matters.matter_log import how_ended
    from stopcert.client.matters.sending import events_of
    from stopcert.client.publish import Publisher
    from stopcert.files.guards import note_dating

    # Every file is read first, so that a bad row sends nothing.
    with notes_on_success():
        review = read_review(args, lenient=True)
        note_dating(review)
        publisher = Publisher(flags.cluster(args), topics=flags.topics(args))
    with publisher:
        check_against_sealed(args, review)
        events = events_of(review, args.matter)
        publisher.send(tqdm(events, "Sending", len(review.ids), unit=" decisions", delay=2, disable=None))
    print(printable(f"Sent {len(review.ids):,} decisions for {args.matter}."))
    if ended := how_ended(flags.cluster(args), flags.topics(args), args.matter):
        log.warning("The matter %s is %s, so none of these decisions will count.", printable(args.matter), ended)
    if blank := sum(len(file.uncoded_ids) for file in review.files):
        log.info(
            "Rows with a blank code were not sent (%s), so any coding that the service holds for them still stands. "
            "`stopcert reconcile` finds and clears such codings.",
            f"{blank:,}",
        )
    return 0


def read_review(args: argparse.Namespace, *, lenient: bool) -> "Review":
    from stopcert.files import guards
    from stopcert.files.coding import open_coding, sample_in
    from stopcert.files.columns import check_named
    from stopcert.files.guards.spelling import check_spelling
    from stopcert.files.review import read_decisions

    options = file_flags.read_options(args, shared=True, lenient=lenient)
    tables = [open_coding(path, options) for path in args.decisions]
    sheets = [open_coding(args.sample, options)] if args.sample else []
    check_named(options, tables, sheets)
    review = read_decisions(tables, replace(options, published=True), args.matter, args.as_of)
    for sheet in sheets:
        guards.check_against(review, sample_in(sheet, options), args.population_size)
    check_spelling(review, options.listings)
    return review


def check_against_sealed(args: argparse.Namespace, review: "Review") -> None:
    from stopcert.client.read import subscribe
    from stopcert.files.guards import check_not_a_sample
    from stopcert.wire.certifications import SampleRegistered

    try:
        events = list(subscribe(flags.cluster(args), args.matter, topics=flags.topics(args), timeout=0))
    except UnavailableError as error:
        # A platform's account may be allowed to write decisions and nothing else.
        log.warning("Could not check that this is not the sample's own coding. %s", printable(str(error)))
        return
    sealed = [event for event in events if isinstance(event, SampleRegistered)]
    check_not_a_sample(review, sealed, by_counts=not args.not_the_sample)
