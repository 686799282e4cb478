"""Run Apache Kafka on this machine's loopback address, until Ctrl-C."""

import argparse
from contextlib import suppress
from pathlib import Path

from stopcert.cli.options import flags
from stopcert.core.errors import UnavailableError


def configure(parser: flags.Parser) -> None:
    parser.flag("--port", "0 takes a free one", type=flags.whole_number(0, 65535), metavar="P", default=9092)
    parser.flag("--data-dir", "where the topics are kept", type=Path, metavar="D", required=True)


def run(args: argparse.Namespace) -> int:
    from stopcert.local.broker import run_broker
    from stopcert.local.children import interrupt_on_termination, last_lines

    interrupt_on_termination()
    with suppress(KeyboardInterrupt), run_broker(args.port, args.data_dir) as broker:
        print(f"Kafka is ready on {broker.bootstrap}")
        code = broker.process.wait()
        raise UnavailableError(f"The broker ended with status {code}. {broker.log} ends: {last_lines(broker.log)}")
    return 0
