"""Flags that several commands share. Every flag can also be set by its STOPCERT_* variable."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from stopcert.client.topics import (
    DEFAULT_PARTITIONS,
    DEFAULT_PREFIX,
    ROLES,
    SASL_MECHANISMS,
    SECURITY_PROTOCOLS,
    Topics,
)
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.client.connection import Cluster

_YES = ("1", "true", "yes", "on", "t", "y")
_NO = ("0", "false", "no", "off", "f", "n")


def variable(flag: str) -> str:
    return "STOPCERT_" + flag.removeprefix("--").replace("-", "_").upper()


class Parser(argparse.ArgumentParser):
    """Takes a flag's default from its variable, and raises bad usage as BadInputError."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)
        self.flags: dict[str, argparse.Action] = {}
        # The flags whose values from the settings file, the variable and the command line add up, in that order.
        self.additive: set[str] = set()
        # The flags that belong to one run, which the settings file cannot give.
        self.per_run: set[str] = set()
        self.subcommands: dict[str, Parser] = {}
        # Positional arguments that the settings file may give, by the flag that other commands have for them.
        self.arguments: dict[str, argparse.Action] = {}

    def flag(self, name: str, help: str, *, group: Any = None, **options: Any) -> None:
        """Adds a flag that has a variable. One whose action is append is additive."""
        if isinstance(options.get("default"), str | int | float | Decimal) and options["default"] != "":
            help += f" (default: {options['default']})"
        if choices := options.pop("choices", None):
            # argparse checks a default against its type, but not against its choices.
            options |= {"type": _one_of(choices), "metavar": "{" + ",".join(choices) + "}"}
        action = self.flags[name] = (group or self).add_argument(name, help=help, **options)
        if options.get("action") == "append":
            self.additive.add(name)
        if value := os.environ.get(variable(name)):
            # argparse gives a default that is text to the flag's type, once this command runs without the flag.
            action.default = value.split(";") if name in self.additive else value
            action.required = False
            if action.nargs == 0:
                action.type = partial(_yes_or_no, variable(name))

    def error(self, message: str) -> NoReturn:
        # argparse would repeat the secret.
        if secret := re.search(r"(--[a-z-]+-(?:password|token)|--webhook-secret|--apprise-url)(?![\w-])", message):
            message = f"{secret[1]} would show in the process list. Use {variable(secret[1])} or {secret[1]}-file"
        if "are required" in message and "--settings" in self.flags and "--bootstrap" not in self.flags:
            message += ". Give them, or run this in the folder whose stopcert.toml does"
        raise BadInputError(f"{message}. See `{self.prog} --help`.")


def _yes_or_no(name: str, text: str) -> bool:
    word = text.strip().lower()
    if word not in _YES + _NO:
        raise argparse.ArgumentTypeError(f"{name} must be yes or no, and is {text!r}")
    return word in _YES


def _one_of(choices: tuple[str, ...]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text

    return parse


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        # Thousands may be grouped, as stopcert prints them.
        written = re.fullmatch(r"-?[0-9]{1,30}|[1-9][0-9]{0,2}(,[0-9]{3}){1,9}", text.strip())
        if not written or not low <= (number := int(text.replace(",", ""))) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return number

    return parse


def add_random_seed(parser: Parser, help: str, *, high: int, default: int) -> None:
    """Adds --seed as a number.

    STOPCERT_SEED may hold the secret text that `sample` draws by, which must not be shown, nor stop the command.
    """

    def parse(text: str) -> int:
        try:
            return whole_number(0, high)(text)
        except argparse.ArgumentTypeError:
            if text != os.environ.get(variable("--seed")):
                raise argparse.ArgumentTypeError(f"it must be a whole number from 0 to {high}") from None
        print(f"STOPCERT_SEED is not a number from 0 to {high}, so the seed here is {default}.", file=sys.stderr)
        return default

    parser.flag("--seed", help, type=parse, metavar="N", default=default)


def identifier(text: str) -> str:
    from stopcert.wire.records import checked_id

    try:
        return checked_id(text)
    except ValueError as problem:
        raise argparse.ArgumentTypeError(f"the id {problem}") from None


def add_kafka(parser: Parser) -> None:
    group = parser.add_argument_group("Kafka")
    parser.flag("--settings", "TOML; flags and variables override it", group=group, type=Path, metavar="FILE")
    parser.flag("--bootstrap", "brokers, separated by commas", group=group, metavar="H:P", default="127.0.0.1:9092")
    parser.flag("--prefix", "of topic and group names", group=group, metavar="X", default=DEFAULT_PREFIX)
    for role in ROLES:
        name = role.replace("_", "-")
        parser.flag(f"--{name}-topic", f"in place of PREFIX.{name}", group=group, metavar="NAME", default="")
    group = parser.add_argument_group("TLS and SASL")
    parser.flag("--security-protocol", ", ".join(SECURITY_PROTOCOLS), group=group, metavar="NAME")
    for name, help in (
        ("--ssl-ca-file", "the brokers' authority, as PEM (default: the system's)"),
        ("--ssl-cert-file", "this client's certificate, for mutual TLS"),
        ("--ssl-key-file", "its key, unless that is in the same file"),
        ("--ssl-key-password-file", "or set STOPCERT_SSL_KEY_PASSWORD"),
    ):
        parser.flag(name, help, group=group, type=Path, metavar="FILE")
    parser.flag("--sasl-mechanism", ", ".join(SASL_MECHANISMS), group=group, metavar="NAME")
    parser.flag("--sasl-username", "the account, or the OAuth client's id", group=group, metavar="NAME")
    parser.flag("--sasl-password-file", "or set STOPCERT_SASL_PASSWORD", group=group, type=Path, metavar="FILE")
    parser.flag("--sasl-oauth-token-url", "the issuer's token endpoint", group=group, metavar="URL")
    parser.flag("--sasl-oauth-scope", "what to ask the issuer for", group=group, metavar="SCOPE")
    parser.flag("--sasl-oauth-ca-file", "the issuer's authority, as PEM", group=group, type=Path, metavar="FILE")
    parser.flag("--sasl-oauth-extension", "for the broker; repeatable", group=group, action="append", metavar="K=V")
    parser.flag("--sasl-aws-region", "for AWS_MSK_IAM (default: the brokers')", group=group, metavar="NAME")


def add_settings(parser: Parser) -> None:
    """Adds --settings to a command that works on files alone. Call it after the command's other flags."""
    help = "the matter's flags, in TOML; flags and variables override it (default: stopcert.toml, if it is here)"
    parser.flag("--settings", help, type=Path, metavar="FILE")
    # One file serves several commands, whose outputs must not replace each other.
    parser.per_run |= {"--out", "--force", "--extend"} & parser.flags.keys()
    parser.set_defaults(settings_marks=[])


def add_partitions(parser: Parser) -> None:
    count = whole_number(1, 10_000)
    parser.flag("--partitions", "of the topics that are created", type=count, metavar="N", default=DEFAULT_PARTITIONS)


def topics(args: argparse.Namespace) -> Topics:
    return Topics(prefix=args.prefix, **{role: getattr(args, f"{role}_topic") for role in ROLES})


def cluster(args: argparse.Namespace) -> "Cluster":
    from stopcert.client.security import Connection

    return Connection(
        args.bootstrap,
        security_protocol=args.security_protocol,
        ssl_ca_file=args.ssl_ca_file,
        ssl_cert_file=args.ssl_cert_file,
        ssl_key_file=args.ssl_key_file,
        ssl_key_password=secret("--ssl-key-password", args.ssl_key_password_file),
        sasl_mechanism=args.sasl_mechanism,
        sasl_username=args.sasl_username,
        sasl_password=secret("--sasl-password", args.sasl_password_file),
        sasl_oauth_token_url=args.sasl_oauth_token_url,
        sasl_oauth_scope=args.sasl_oauth_scope,
        sasl_oauth_ca_file=args.sasl_oauth_ca_file,
        sasl_oauth_extensions=dict(each.partition("=")[::2] for each in args.sasl_oauth_extension or ()),
        sasl_aws_region=args.sasl_aws_region,
    )


def secret(name: str, file: Path | None) -> str | None:
    """Reads a password from its file, or else its variable. No flag takes one: other users can read a command line."""
    from stopcert.evidence.storing import read_small_text

    try:
        text = read_small_text(file, "a password") if file else os.environ.get(variable(name), "")
        text.encode()
    except BadInputError as error:
        # Its message names the file, and that name may be the password itself, given in the wrong place.
        reason = getattr(error.__context__, "strerror", "it is not a short text")
        raise BadInputError(f"Cannot read the file that {name}-file names: {reason}.") from None
    except UnicodeEncodeError:
        raise BadInputError(f"{variable(name)} is not UTF-8.") from None
    return text.rstrip("\r\n") or None
