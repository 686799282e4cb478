"""Write a matter's evidence from the topics."""

import argparse
from functools import partial
from pathlib import Path

from stopcert.cli.options import flags, sample_flags
from stopcert.cli.options.file_flags import Several, listed
from stopcert.cli.options.flags import Parser


def configure(parser: Parser) -> None:
    parser.add_argument("matter", type=flags.identifier, metavar="MATTER", help="the matter's id")
    parser.flag("--out", "the file to write", type=Path, metavar="FILE", default="evidence.json")
    each = "; may be repeated, for superseded samples"
    parser.flag("--protocol", f"the file from `stopcert sample`{each}", type=Path, metavar="FILE", action=Several)
    parser.flag("--seed", f"the text that the sample was drawn by{each}", metavar="TEXT", action=Several)
    parser.flag("--seed-file", f"a file that holds it{each}", type=Path, metavar="FILE", action=Several)
    sample_flags.add_evidence(parser)
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.matter_log import read_log, read_published
    from stopcert.evidence.draw import checked_seed, read_seed
    from stopcert.evidence.format.protocol import read_protocol
    from stopcert.evidence.gather import gather

    protocol_files, seed_files = listed(args.protocol), listed(args.seed_file)
    protocols = [read_protocol(path) for path in protocol_files]
    seeds = [*map(checked_seed, listed(args.seed)), *map(read_seed, seed_files)]
    cluster, topics = flags.cluster(args), flags.topics(args)
    entries, published = read_log(cluster, topics, args.matter), read_published(cluster, topics, args.matter)
    gathered = partial(
        gather, entries, "topics", published=published, protocols=protocols, seeds=seeds, force=args.force
    )
    sample_flags.save_evidence(args, args.out, gathered, [*protocol_files, *seed_files])
    return 0
