"""The flags that name a stopping rule and its terms."""

import argparse
from decimal import Decimal
from typing import get_args

from stopcert.cli.options.flags import Parser, whole_number
from stopcert.core.rules import RuleName
from stopcert.core.rules.binomial import EXACT
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.core.terms import Terms, checked_proportion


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


def add_rule(parser: Parser) -> None:
    usual = Terms()
    parser.flag("--rule", "the stopping rule", choices=get_args(RuleName), default=usual.rule)
    parser.flag("--target", "the recall to certify", type=proportion, metavar="T", default=usual.target)
    parser.flag("--confidence", "of the claim", type=proportion, metavar="C", default=usual.confidence)


def add_top_up(parser: Parser) -> None:
    for name, unit, metavar, most in (
        ("positives", "positives", "R", MAX_POSITIVES),
        ("size", "documents", "N", 10**15),
    ):
        parser.flag(
            f"--top-up-{name}",
            f"plan a second look, when the sample has grown to this many {unit}",
            type=whole_number(1, most),
            metavar=metavar,
        )
