"""Flags that several commands share. Every flag can also be set by its STOPCERT_* variable."""

import argparse
import os
import re
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NoReturn, get_args

from stopcert.client.names import DEFAULT_PREFIX, ROLES, Topics
from stopcert.core.binomial import EXACT
from stopcert.core.errors import BadInputError
from stopcert.core.protocol import Protocol, Rule, checked_proportion

if TYPE_CHECKING:
    from stopcert.files.coding import Layout


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def flag(self, name: str, help: str, *, group: Any = None, **options: Any) -> None:
        variable = "STOPCERT_" + name.removeprefix("--").replace("-", "_").upper()
        if isinstance(options.get("default"), str | int | float | Decimal) and options["default"] != "":
            help += f" (default: {options['default']})"
        if choices := options.pop("choices", None):
            # argparse checks a default against its type, but not against its choices.
            options |= {"type": _one_of(choices), "metavar": "{" + ",".join(choices) + "}"}
        if value := os.environ.get(variable):
            options["required"] = False
            match options.get("action"):
                case "store_true":
                    options["default"] = value.lower() not in ("0", "false", "no", "off")
                case "append":
                    options["default"] = value.split(";")
                case _:
                    options["default"] = value
        (group or self).add_argument(name, help=help, **options)

    def error(self, message: str) -> NoReturn:
        raise BadInputError(f"{message}. See `{self.prog} --help`.")


def _one_of(choices: tuple[str, ...]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text

    return parse


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"-?[0-9]{1,30}", text.strip()) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse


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


def identifier(text: str) -> str:
    from stopcert.events.records import checked_id

    try:
        return checked_id(text)
    except ValueError as problem:
        raise argparse.ArgumentTypeError(f"the id {problem}") from None


def add_kafka(parser: Parser) -> None:
    group = parser.add_argument_group("Kafka")
    parser.flag("--bootstrap", "brokers, separated by commas", group=group, metavar="H:P", default="127.0.0.1:9092")
    parser.flag("--prefix", "of topic and group names", group=group, metavar="X", default=DEFAULT_PREFIX)
    for role in ROLES:
        name = role.replace("_", "-")
        parser.flag(f"--{name}-topic", f"in place of PREFIX.{name}", group=group, metavar="NAME", default="")


def topics(args: argparse.Namespace) -> Topics:
    return Topics(prefix=args.prefix, **{role: getattr(args, f"{role}_topic") for role in ROLES})


def add_rule(parser: Parser) -> None:
    usual = Protocol()
    parser.flag("--rule", "the stopping rule", choices=get_args(Rule), default=usual.rule)
    parser.flag("--target", "the recall to certify", type=proportion, metavar="T", default=usual.target)
    parser.flag("--confidence", "of the claim", type=proportion, metavar="C", default=usual.confidence)


def add_layout(parser: Parser, *, timed: bool) -> None:
    parser.flag("--id-column", "the heading of the document ids", metavar="NAME")
    parser.flag("--code-column", "the heading of the codes", metavar="NAME")
    parser.flag("--code", "what one of your codes means; may be repeated", action="append", metavar="VALUE=DECISION")
    if timed:
        parser.flag("--time-column", "the heading of the review times", metavar="NAME")
        parser.flag("--date-order", "for dates like 01/02/2026", choices=("day-first", "month-first"))
    else:
        parser.set_defaults(time_column=None, date_order=None)


def layout(args: argparse.Namespace) -> "Layout":
    from stopcert.events.decisions import Decision
    from stopcert.files.coding import Layout

    codes = {}
    for mapping in args.code or ():
        value, _, decision = mapping.rpartition("=")
        if not value.strip() or decision not in get_args(Decision):
            raise BadInputError(
                f"--code {mapping!r} must be VALUE=DECISION, with one of {', '.join(get_args(Decision))}."
            )
        codes[value] = decision
    return Layout(args.id_column, args.code_column, codes, args.time_column, args.date_order)
