"""Make a key pair to sign evidence or certificates with."""

import argparse
from pathlib import Path

from stopcert.cli.options.flags import Parser
from stopcert.cli.output import printable


def configure(parser: Parser) -> None:
    parser.flag(
        "--out", "the private key; the public one ends in .pub", type=Path, metavar="FILE", default="stopcert.key"
    )


def run(args: argparse.Namespace) -> int:
    from stopcert.evidence.format.signing import write_key_pair
    from stopcert.evidence.storing import check_folder

    check_folder(args.out)
    public = args.out.with_name(args.out.name.removesuffix(".key") + ".pub")
    key_id = write_key_pair(args.out, public)
    print(printable(f"Private key: {args.out}. Keep it to yourself."))
    print(printable(f"Public key:  {public}. Give it to whoever will verify, apart from the evidence."))
    print(f"Key id:      {key_id}")
    return 0
