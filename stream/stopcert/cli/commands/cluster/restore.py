"""Write a backup into a new matter log, with the workers stopped."""

import argparse
import logging
from pathlib import Path

from stopcert.cli.options import flags

log = logging.getLogger(__name__)


def configure(parser: flags.Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="from `stopcert backup`")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.matter_log import holds_events, restore

    cluster, topics = flags.cluster(args), flags.topics(args)
    restored = restore(cluster, topics, args.file)
    print(f"Restored to {topics.matter_log}. Matters: {sum(map(bool, restored)):,}. Log records: {restored.total():,}.")
    if not holds_events(cluster, topics):
        log.warning(
            "%s has no events to compare with the backup. Subscribers and webhook receivers that have had any since "
            "it was taken must forget them, or they could take a withdrawal for a repeat.",
            topics.certifications,
        )
    return 0
