"""The flags that give a stopping rule and its terms, and those that hold a command to a protocol file."""

import argparse
import logging
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from stopcert.cli.options.flags import Parser, whole_number
from stopcert.core.errors import BadInputError
from stopcert.core.rules.binomial import EXACT
from stopcert.core.terms import TERMS, checked_proportion

if TYPE_CHECKING:
    from stopcert.evidence.format.protocol import SealedProtocol

# With the notes on how files were read, which are held back if the command fails.
log = logging.getLogger("stopcert.files")


def proportion(text: str) -> Decimal:
    try:
        value = Decimal(text.strip().removesuffix("%"))
        scaled = value.scaleb(-2, EXACT) if text.strip().endswith("%") and value.is_finite() else value
    except ArithmeticError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number. Type it like 0.8 or 80%") from None
    try:
        return checked_proportion(scaled)
    except ValueError as problem:
        hint = f". For {value} percent, type {value}%" if value.is_finite() and 1 < value < 100 else ""
        raise argparse.ArgumentTypeError(f"{text!r} {problem}{hint}") from None


def add_terms(parser: Parser) -> None:
    for term in TERMS:
        options: dict[str, Any] = {"choices": get_args(term.kind)}
        if not options["choices"]:
            parse = proportion if term.kind is Decimal else whole_number(1, term.spec.most or 10**15)
            options = {"type": parse, "metavar": term.spec.metavar}
        parser.flag(_flag(term.name), term.spec.flag_help, default=term.default, **options)


def add_seed(parser: Parser) -> None:
    parser.flag("--seed", "the secret text that the sample is drawn by", metavar="TEXT")
    parser.flag("--seed-file", "a file that holds it, out of the shell's history", type=Path, metavar="FILE")


def seed(args: argparse.Namespace) -> str | None:
    from stopcert.evidence.draw import checked_seed, read_seed

    if args.seed is not None and args.seed_file:
        raise BadInputError("Give --seed or --seed-file, not both.")
    if args.seed_file:
        return read_seed(args.seed_file)
    return None if args.seed is None else checked_seed(args.seed)


def add_protocol(parser: Parser) -> None:
    """Adds the terms' flags with --protocol and the seed's. The terms are None unless given, until `obey` runs."""
    add_terms(parser)
    parser.flag("--protocol", "the file from `stopcert sample`, whose terms are obeyed", type=Path, metavar="FILE")
    add_seed(parser)
    # By identity: a default from a variable or the settings file was chosen, and may conflict like a flag.
    parser.set_defaults(**{term.name: None for term in TERMS if parser.get_default(term.name) is term.default})


def obey(
    args: argparse.Namespace, sheet: Path, coded: Collection[str], population: Collection[str] | None = None
) -> "SealedProtocol | None":
    """Sets the rule's terms, population_size and population_digest in `args`, and refuses what conflicts."""
    from stopcert.evidence.format.protocol import check_sheet, read_protocol

    if args.protocol is None:
        log.warning("No --protocol: nothing was sealed beforehand, so the terms and the draw rest on your word.")
        for term in TERMS:
            if getattr(args, term.name) is None:
                setattr(args, term.name, term.default)
        return None
    protocol = read_protocol(args.protocol)
    for name in (*(term.name for term in TERMS), "population_size", "population_digest"):
        given, sealed = getattr(args, name, None), getattr(protocol, name)
        if given not in (None, sealed):
            raise BadInputError(
                f"{_flag(name)} {given} goes against the protocol {args.protocol}, which sealed "
                f"{'none' if sealed is None else sealed}. Leave the flag out: terms chosen afterwards void the claim."
            )
        setattr(args, name, sealed)
    check_sheet(protocol, sheet, coded, population, seed(args))
    log.info("%s holds the %s documents that %s sealed.", sheet, f"{protocol.size:,}", args.protocol)
    return protocol


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
