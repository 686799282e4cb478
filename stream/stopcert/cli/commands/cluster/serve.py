"""Run a worker of the service."""

import argparse
import ipaddress
import os
import re
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import flags, input_flags
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.service.access import Access, Tokens


def configure(parser: flags.Parser) -> None:
    parser.flag("--data-dir", "for this worker's cache", type=Path, metavar="D", required=True)
    parser.flag("--port", "for HTTP; 0 takes a free one", type=flags.whole_number(0, 65535), metavar="P", default=6066)
    parser.flag("--host", "the address that HTTP listens on", metavar="H", default="127.0.0.1")
    flags.add_partitions(parser)
    parser.flag("--signing-key", "a private key from `stopcert keygen`, to sign events", type=Path, metavar="KEY")
    count = flags.whole_number(0, 10**9)
    parser.flag("--metrics-matters", "how many matters /metrics lists", type=count, metavar="N", default=10_000)
    levels = ("debug", "info", "warning", "error")
    parser.flag("--log-level", "debug adds the libraries' own logs", choices=levels, default="info")
    parser.flag("--log-format", "json writes one object a line", choices=("text", "json"), default="text")
    group = parser.add_argument_group("HTTP ingest and sign-in")
    for name, help in (
        ("--ingest-token-file", "turns on POST /decisions and /inputs/NAME; or set STOPCERT_INGEST_TOKEN"),
        ("--metrics-token-file", "for /metrics; or set STOPCERT_METRICS_TOKEN"),
        ("--viewers-file", "TOML: who may sign in, and the matters that each sees"),
    ):
        parser.flag(name, help, group=group, type=Path, metavar="FILE")
    rate = flags.whole_number(1, 10**9)
    parser.flag("--ingest-rate", "most records posted a second", group=group, type=rate, metavar="N", default=100_000)
    parser.flag("--proxy-header", "in which a proxy names the viewer", group=group, metavar="NAME")
    help = "the proxy's address or network; repeatable"
    parser.flag("--proxy-address", help, group=group, action="append", metavar="IP")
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
                access=read_access(args),
                ingest_rate=args.ingest_rate,
                metrics_matters=args.metrics_matters,
            )
        )
    return 0


def read_access(args: argparse.Namespace) -> "Access":
    from stopcert.evidence.storing import read_small_text
    from stopcert.service.access import Access, Proxy, parse_viewers

    if bool(args.proxy_header) != bool(args.proxy_address):
        raise BadInputError("Give both --proxy-header and --proxy-address: anyone else could send that header too.")
    if args.proxy_header and not re.fullmatch(r"[\w-]+", args.proxy_header, re.ASCII):
        raise BadInputError("--proxy-header takes a header's name alone, such as X-Forwarded-User.")
    file = args.viewers_file
    return Access(
        viewers=parse_viewers(read_small_text(file, "a list of viewers"), str(file)) if file else {},
        proxy=Proxy(args.proxy_header, list(map(_network, args.proxy_address))) if args.proxy_header else None,
        metrics=read_tokens("--metrics-token", args.metrics_token_file),
        ingest=read_tokens("--ingest-token", args.ingest_token_file),
    )


def read_tokens(name: str, file: Path | None) -> "Tokens":
    from stopcert.service.access import Tokens

    text = flags.secret(name, file)
    source = f"{name}-file" if file else flags.variable(name)
    # An empty file is refused, since it would leave the route open.
    return Tokens.parse(text or "", f"Each token of {source}") if file or text else Tokens()


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        network = ipaddress.ip_network(text.strip())
    except ValueError:
        raise BadInputError(f"--proxy-address {text!r} is not an IP address, or a network as in 10.1.0.0/16.") from None
    if network.prefixlen == 0:
        raise BadInputError(f"--proxy-address {text} would let anyone name any viewer. Give the proxy's own address.")
    return network
