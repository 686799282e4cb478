"""Copy the matter log, from which all else is rebuilt, to a file."""

import argparse
from pathlib import Path

from stopcert.cli.options import flags
from stopcert.cli.output import printable


def configure(parser: flags.Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a new file; it is as secret as the samples")
    help = "leave this matter out, to erase it; the workers must be stopped (repeatable)"
    # It has no variable or setting: one left in place would quietly keep a matter out of every backup.
    parser.add_argument("--without", action="append", default=[], type=flags.identifier, metavar="MATTER", help=help)
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.matter_log import back_up

    saved = back_up(flags.cluster(args), flags.topics(args), args.file, args.without)
    print(printable(f"Saved to {args.file}. Matters: {sum(map(bool, saved)):,}. Log records: {saved.total():,}."))
    return 0
