"""Check the connection, rights, topics and retention, and show how the last records would be read. Writes nothing."""

import argparse
import json
from dataclasses import asdict

from stopcert.cli.options import flags, input_flags
from stopcert.cli.output import printable
from stopcert.client.topics import ACCOUNTS


def configure(parser: flags.Parser) -> None:
    parser.flag("--account", "the part that this account plays", choices=ACCOUNTS, default="service")
    parser.flag("--last", "records to show from each input", type=flags.whole_number(0, 10_000), metavar="N", default=5)
    parser.flag("--json", "print each finding as a line of JSON", action="store_true")
    flags.add_kafka(parser)
    input_flags.add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.doctor import examine

    registry = input_flags.registry(args)
    readers = input_flags.readers(args, registry)
    problems, heading = 0, None
    for finding in examine(flags.cluster(args), flags.topics(args), args.account, readers, registry, args.last):
        problems += finding.level == "problem"
        if args.json:
            print(json.dumps(asdict(finding)))
            continue
        if finding.check != heading:
            print(heading := finding.check)
        print(printable(f"  {finding.level.replace('problem', 'PROBLEM'):9}{finding.text}"))
    if not args.json:
        print(f"\nProblems: {problems}." if problems else "\nNo problems.")
    return 1 if problems else 0
