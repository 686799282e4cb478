"""The flags that say how to read a file."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args

from stopcert.cli.options.flags import Parser
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.files.read_options import ReadOptions
    from stopcert.wire.decisions import Decision


class Several(argparse._AppendAction):
    """May be repeated. Unlike append, it replaces what a variable or the settings file gave."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, [*(earlier if earlier is not self.default else ()), *listed(values)])


def listed(value: Any) -> tuple[Any, ...]:
    """Returns the values of a flag with the action Several. A variable gives one."""
    return tuple(value) if isinstance(value, list) else () if value is None else (value,)


def add_reading(parser: Parser, *, timed: bool, coded: bool = True) -> None:
    group = parser.add_argument_group("reading files")

    def several(name: str, help: str, metavar: str = "NAME") -> None:
        parser.flag(name, help, group=group, action=Several, metavar=metavar)

    several("--id-column", "the heading of the document ids; repeat it for files that differ")
    help = "for records with no ids: make them from title, year and authors; give it to every command"
    parser.flag("--make-ids", help, group=group, action="store_true")
    parser.flag("--no-titles", "let one id have different titles", group=group, action="store_true")
    if coded:
        several("--code-column", "the heading of the codes; repeat it in order of precedence")
        help = "what a code of yours means; may be repeated"
        parser.flag("--code", help, group=group, action="append", metavar="VALUE=DECISION")
        help = "whose decision stands where files or Rayyan's screeners disagree"
        rules = ("latest", "not_relevant", "relevant")
        parser.flag("--disagreement", help, group=group, choices=rules, default="latest")
    if timed:
        several("--time-column", "the heading of the review times")
        parser.flag("--date-order", "for dates like 01/02/2026", group=group, choices=("day-first", "month-first"))
        parser.flag("--no-time", "leave out any column of times", group=group, action="store_true")
    parser.flag("--no-header", "the first row is data; columns are called 1, 2...", group=group, action="store_true")
    several("--sheet", "the sheet of a workbook")
    help = "of text files that are not Unicode, such as cp1251 (default: UTF-8, UTF-16 or cp1252, as fits)"
    parser.flag("--encoding", help, group=group, type=_encoding, metavar="NAME")


def add_decisions(parser: Parser) -> None:
    """Adds the flags of the commands that read a review as it goes on."""
    help = "marks the rows that are the sample's own coding; may be repeated"
    parser.flag("--sample-coding", help, action="append", metavar="COLUMN=VALUE")
    help = "gives every row of a file one code, such as included.csv=relevant; may be repeated"
    parser.flag("--file-code", help, action="append", metavar="FILE=CODE")
    parser.flag("--as-of", "dates a file with no time column (default: when it was saved)", type=_time, metavar="TIME")
    add_reading(parser, timed=True)


def read_options(args: argparse.Namespace, *, shared: bool = False, lenient: bool = False) -> "ReadOptions":
    from stopcert.files.read_options import ReadOptions

    given = vars(args).get
    codes = dict(_coded("--code", "VALUE=DECISION", each) for each in given("code") or ())
    file_codes = dict(_coded("--file-code", "FILE=CODE", each) for each in given("file_code") or ())
    marks = tuple(map(sample_mark, given("sample_coding") or ()))
    if given("no_time") and given("time_column"):
        raise BadInputError("Give --time-column or --no-time, not both.")

    def last_first(name: str) -> tuple[str, ...]:
        """Orders a flag's values last first, since earlier ones serve only the files that lack the last."""
        return listed(given(name))[::-1][: None if shared else 1]

    return ReadOptions(
        id_columns=last_first("id_column"),
        code_columns=listed(given("code_column")),
        time_columns=last_first("time_column"),
        codes=codes,
        file_codes={Path(name): code for name, code in file_codes.items()},
        make_ids=given("make_ids", False),
        no_titles=given("no_titles", False),
        date_order=given("date_order"),
        encoding=args.encoding,
        no_header=args.no_header,
        no_time=given("no_time", False),
        sheets=listed(args.sheet),
        sample_marks=marks,
        disagreement=given("disagreement", "latest"),
        shared=shared,
        lenient=lenient,
    )


def _coded(flag: str, form: str, text: str) -> "tuple[str, Decision]":
    from stopcert.wire.decisions import Decision

    name, _, decision = text.rpartition("=")
    if not name.strip() or decision not in get_args(Decision):
        raise BadInputError(f"{flag} {text!r} must be {form}, with one of {', '.join(get_args(Decision))}.")
    return name, cast(Decision, decision)


def sample_mark(text: str) -> tuple[str, str]:
    heading, _, value = (part.strip() for part in text.partition("="))
    if not heading or not value:
        raise BadInputError(f"--sample-coding {text!r} must be COLUMN=VALUE, such as Batch=Gold.")
    return heading, value


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is not an encoding, such as utf-8, cp1251 or cp932") from None
    return name


def _time(text: str) -> datetime:
    from stopcert.wire.decisions import parse_iso_time
    from stopcert.wire.times import checked_time, now_micros, to_micros

    try:
        moment = parse_iso_time(text)
        checked_time(to_micros(moment), now_micros())
    except ValueError as problem:
        raise argparse.ArgumentTypeError(f"{text!r} {problem}") from None
    return moment
