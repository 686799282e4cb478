"""Run a worker of the service."""

import argparse
import os
import signal
from pathlib import Path

from stopcert.cli.options import flags, input_flags


def configure(parser: flags.Parser) -> None:
    parser.flag("--data-dir", "for this worker's cache", type=Path, metavar="D", required=True)
    parser.flag("--port", "for HTTP; 0 takes a free one", type=flags.whole_number(0, 65535), metavar="P", default=6066)
    parser.flag("--host", "the address that HTTP listens on", metavar="H", default="127.0.0.1")
    flags.add_partitions(parser)
    parser.flag("--signing-key", "a private key from `stopcert keygen`, to sign events", type=Path, metavar="KEY")
    levels = ("debug", "info", "warning", "error")
    parser.flag("--log-level", "debug adds the libraries' own logs", choices=levels, default="info")
    parser.flag("--log-format", "json writes one object a line", choices=("text", "json"), default="text")
    flags.add_kafka(parser)
    input_flags.add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    # Importing Faust takes a moment, and a stop within it has nothing to finish.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    from stopcert.evidence.format.signing import event_signer
    from stopcert.service.process import logged_failure, set_up_logs
    from stopcert.service.settings import Settings
    from stopcert.service.worker import serve

    set_up_logs(args.log_level, args.log_format)
    with logged_failure(args.log_format):
        serve(
            Settings(
                flags.cluster(args),
                args.data_dir,
                args.host,
                args.port,
                flags.topics(args),
                args.partitions,
                inputs=input_flags.readers(args, input_flags.registry(args)),
                sign=event_signer(args.signing_key),
            )
        )
    return 0
