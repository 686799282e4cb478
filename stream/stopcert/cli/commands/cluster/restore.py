"""Write a backup into a new matter log, with the workers stopped."""

import argparse
from pathlib import Path

from stopcert.cli.options import flags


def configure(parser: flags.Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="from `stopcert backup`")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.matter_log import restore

    cluster, topics = flags.cluster(args), flags.topics(args)
    restored = restore(cluster, topics, args.file)
    print(f"Restored to {topics.matter_log}. Matters: {sum(map(bool, restored)):,}. Log records: {restored.total():,}.")
    return 0
