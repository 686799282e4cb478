"""Close a finished matter for good: free its state and metrics, and keep its certificate."""

import argparse
import json
import sys
from dataclasses import asdict

from stopcert.cli.options import flags
from stopcert.cli.output import printable


def configure(parser: flags.Parser) -> None:
    parser.add_argument("matter", type=flags.identifier, metavar="MATTER", help="the matter's id")
    # No variable or setting stands in for this flag: one left over from another command must not close a live review.
    parser.add_argument("--force", action="store_true", help="even with no certificate, or with dead letters")
    parser.flag("--wait", "seconds to wait for the answer", type=flags.whole_number(0, 86400), metavar="S", default=30)
    parser.flag("--json", "print the final standing", action="store_true")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.requests import close_matter

    row = close_matter(flags.cluster(args), flags.topics(args), args.matter, force=args.force, wait=args.wait)
    if args.json:
        print(json.dumps(asdict(row.standing)))
    elif row.stop and row.stop.certified:
        print(printable(f"{args.matter}: closed. It keeps certificate {row.stop.event_id}."))
    else:
        print(printable(f"{args.matter}: closed, with no certificate."))
    for warning in row.standing.warnings:
        print(printable(f"Warning: {warning}"), file=sys.stderr)
    return 0
