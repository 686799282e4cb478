"""The settings file: TOML whose keys are the flags' names, with an [[input]] table for each mapped topic."""

import argparse
import difflib
import glob
import logging
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from stopcert.cli.options.flags import Parser, variable
from stopcert.core.errors import BadInputError

_IN_THE_FOLDER = Path("stopcert.toml")
_OTHER_FORM = {"--seed": "--seed-file", "--seed-file": "--seed"}

# With the notes on how files were read.
log = logging.getLogger("stopcert.files")

# How the names of secrets end. Each is in a variable, or in the file that NAME-file names.
_SECRETS = ("-password", "-token", "--webhook-secret", "--apprise-url")


def apply(command: Parser, argv: Sequence[str], commands: Iterable[Parser]) -> None:
    """Makes the file's values the command's defaults. Any flag of a command that takes --settings is a key."""
    if argv and argv[0] in command.subcommands:
        command = command.subcommands[argv[0]]
    if "--settings" not in command.flags:
        return
    on_files = "--bootstrap" not in command.flags
    finder = Parser(prog=command.prog, add_help=False)
    finder.flag("--settings", "", type=Path)
    path = finder.parse_known_args(argv)[0].settings
    if path is None:
        if not (on_files and _IN_THE_FOLDER.is_file()):
            return
        path = _IN_THE_FOLDER
        log.info("Taking settings from %s.", path)
    parsers = [parser for each in commands for parser in (each, *each.subcommands.values())]
    every_flag = {flag for each in parsers if "--settings" in each.flags for flag in (*each.flags, *each.per_run)}
    settings = _load(path)
    inputs = settings.pop("input", [])
    if _has_marks(inputs):
        raise BadInputError(f"{path}: sample-coding goes above the first [[input]]. An input's own mark is its sample.")
    command.set_defaults(input_tables=inputs)
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        _check_key(path, key, flag, value, every_flag)
        if flag in command.per_run:
            log.info("%s: %s is left out, as `%s` never takes it from a file.", path, key, command.prog)
            continue
        action = command.flags.get(flag) or command.arguments.get(flag)
        if action is None or (flag not in command.additive and _overridden(flag, argv)):
            continue
        try:
            default = _converted(action, value, path.parent)
        except (argparse.ArgumentTypeError, ValueError) as problem:
            raise BadInputError(f"{path}: {key}: {str(problem).rstrip('.')}.") from None
        if on_files and flag == "--sample-coding":
            # These are kept apart, as they may be for `send`, whose files have other columns.
            command.set_defaults(settings_marks=default)
            continue
        if flag in command.additive:
            # Dropping a mark of --sample-coding would turn the sample's own coding into finds.
            default += action.default or []
        action.default, action.required = default, False
        if not action.option_strings:
            action.nargs = "?"


def _has_marks(part: object) -> bool:
    """Finds sample-coding at any depth. A line that is added at the end of a TOML file joins the last table."""
    if isinstance(part, dict):
        return "sample-coding" in part or "sample_coding" in part or _has_marks(list(part.values()))
    return isinstance(part, list) and any(map(_has_marks, part))


def _overridden(flag: str, argv: Sequence[str]) -> bool:
    """Says whether the command line or a variable gives the flag a value."""
    # A secret in its variable overrides the file that the settings name for it.
    secret = flag.removesuffix("-file") if flag.removesuffix("-file").endswith(_SECRETS) else flag
    forms = (flag, _OTHER_FORM.get(flag, flag))
    in_variable = any(os.environ.get(variable(each)) for each in (*forms, secret))
    return in_variable or any(word.partition("=")[0] in forms for word in argv)


def _load(path: Path) -> dict[str, Any]:
    from stopcert.evidence.storing import read_small_text

    text = read_small_text(path, "a settings file")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInputError(f"{path} is not valid TOML: {error}.") from None
    except (ValueError, RecursionError):
        raise BadInputError(f"{path} holds a number that is too long, or lists nested too deep.") from None


def _check_key(path: Path, key: str, flag: str, value: object, every_flag: Collection[str]) -> None:
    if isinstance(value, dict):
        raise BadInputError(
            f"{path}: {key} is a table or a dotted key. The keys are the flags' names, such as sasl-mechanism."
        )
    if flag.endswith(_SECRETS) and f"{flag}-file" in every_flag:
        raise BadInputError(f"{path}: {key} is a secret. Put it in {variable(flag)}, or name a {flag[2:]}-file.")
    if flag not in every_flag or flag == "--settings":
        keys = ["input", *(name[2:] for name in every_flag if name != "--settings")]
        close = difflib.get_close_matches(flag[2:], keys, n=1)
        hint = f"Is it {close[0]}?" if close else "The keys are the flags' names, but a few flags can only be typed."
        raise BadInputError(f"{path}: {key} is not a setting. {hint}")


def _converted(action: argparse.Action, value: object, folder: Path) -> Any:
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise ValueError("must be true or false")
        return value
    if isinstance(action, argparse._AppendAction):
        items = [_one(action, item, folder) for item in (value if isinstance(value, list) else [value])]
        return [path for item in items for path in _matching(item)] if action.dest == "decisions" else items
    if action.dest == "bootstrap" and isinstance(value, list):
        value = ",".join(map(str, value))
    return _one(action, value, folder)


def _matching(path: Path) -> list[Path]:
    """Expands a star in a file's name, as a shell would, so that each new sheet is read without being listed."""
    if "*" not in path.name:
        return [path]
    found = path.parent.glob("*".join(map(glob.escape, re.split(r"\*+", path.name))))
    # Excel keeps a file called ~$NAME beside an open workbook.
    return sorted(each for each in found if not each.name.startswith((".", "~$")))


def _one(action: argparse.Action, value: object, folder: Path) -> Any:
    if isinstance(value, bool | list | dict):
        raise ValueError("must be text or a number")
    if "\0" in str(value):
        raise ValueError("must not hold a null character")
    if action.type is Path:
        return folder / os.path.expanduser(str(value))
    return action.type(str(value)) if callable(action.type) else str(value)
