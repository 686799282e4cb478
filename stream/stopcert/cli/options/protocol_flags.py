"""The flags that hold a command to a protocol file."""

import argparse
import logging
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.options.flags import Parser
from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms

if TYPE_CHECKING:
    from stopcert.evidence.draw.protocol import SealedProtocol

# With the notes on how files were read, which are held back if the command fails.
log = logging.getLogger("stopcert.files")

_DEFAULTED = ("rule", "target", "confidence", "found_when")


def add_seed(parser: Parser) -> None:
    parser.flag("--seed", "the secret text that the sample is drawn by", metavar="TEXT")
    parser.flag("--seed-file", "a file that holds it, out of the shell's history", type=Path, metavar="FILE")


def seed(args: argparse.Namespace) -> str | None:
    from stopcert.evidence.draw.sample import checked_seed, read_seed

    if args.seed is not None and args.seed_file:
        raise BadInputError("Give --seed or --seed-file, not both.")
    if args.seed_file:
        return read_seed(args.seed_file)
    return None if args.seed is None else checked_seed(args.seed)


def add_protocol(parser: Parser) -> None:
    """Call it after the rule's flags. It takes their defaults away, and `obey` fills them in."""
    parser.flag("--protocol", "the file from `stopcert sample`, whose terms are obeyed", type=Path, metavar="FILE")
    add_seed(parser)
    usual = Terms()
    # By identity: a default from a variable or the settings file was chosen, and may conflict like a flag.
    parser.set_defaults(**{name: None for name in _DEFAULTED if parser.get_default(name) is getattr(usual, name)})


def obey(
    args: argparse.Namespace, sheet: Path, coded: Collection[str], population: Collection[str] | None = None
) -> "SealedProtocol | None":
    """Sets the rule's terms, population_size and population_digest in `args`, and refuses what conflicts."""
    from stopcert.evidence.draw.protocol import TERMS, check_sheet, read_protocol

    if args.protocol is None:
        log.warning("No --protocol: nothing was sealed beforehand, so the terms and the draw rest on your word.")
        for name in _DEFAULTED:
            if getattr(args, name, None) is None:
                setattr(args, name, getattr(Terms(), name))
        return None
    protocol = read_protocol(args.protocol)
    for name in (*TERMS, "population_size", "population_digest"):
        _settle(args, name, getattr(protocol, name))
    check_sheet(protocol, sheet, coded, population, seed(args))
    log.info("%s holds the %s documents that %s sealed.", sheet, f"{protocol.size:,}", args.protocol)
    return protocol


def _settle(args: argparse.Namespace, name: str, sealed: Any) -> None:
    given = getattr(args, name, None)
    if given is not None and given != sealed:
        raise BadInputError(
            f"--{name.replace('_', '-')} {given} goes against the protocol {args.protocol}, which sealed "
            f"{'none' if sealed is None else sealed}. Leave the flag out: terms chosen afterwards void the claim."
        )
    setattr(args, name, sealed)
