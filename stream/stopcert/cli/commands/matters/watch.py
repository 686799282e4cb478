"""Print certification events, past and new, until Ctrl-C."""

import argparse
import signal
from contextlib import suppress

from stopcert.cli.options import flags
from stopcert.cli.output import in_words
from stopcert.core.escapes import escaped_json


def configure(parser: flags.Parser) -> None:
    parser.flag("--matter", "only this matter", type=flags.identifier, metavar="M")
    parser.flag("--json", "one event a line", action="store_true")
    seconds = flags.whole_number(0, 10**9)
    parser.flag("--timeout", "end after this many seconds; 0 prints the past alone", type=seconds, metavar="S")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.read import subscribe
    from stopcert.wire.records import to_json

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for event in subscribe(flags.cluster(args), args.matter, topics=flags.topics(args), timeout=args.timeout):
            print(escaped_json(to_json(event)) if args.json else f"{event.time:%Y-%m-%dT%H:%M:%SZ} {in_words(event)}")
    return 0
