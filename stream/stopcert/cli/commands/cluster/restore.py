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
    published = holds_events(cluster, topics)
    restored = restore(cluster, topics, args.file)
    print(f"Restored to {topics.matter_log}. Matters: {sum(map(bool, restored)):,}. Log records: {restored.total():,}.")
    if published:
        log.warning(
            "%s still holds the old log's events. Those since the backup are worked out anew, so a subscriber could "
            "take a withdrawal for a repeat. Delete that topic before you start the workers.",
            topics.certifications,
        )
    return 0
