"""Picks the command, and turns each failure into one line and an exit status."""

import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from stopcert.cli.options import settings_file
from stopcert.cli.options.flags import Parser
from stopcert.cli.output import printable
from stopcert.core.errors import StopcertError, UnavailableError

# Each command's package, in the order of the help.
_COMMANDS = {
    name: f"stopcert.cli.{package}"
    for package, names in (
        ("commands.cluster", ["demo"]),
        ("commands", ["plan", "simulate", "sample", "check", "audit", "validate", "keygen", "verify", "report"]),
        ("commands.cluster", ["broker", "serve", "notify"]),
        ("commands.matters", ["register", "send", "reconcile", "watch", "status", "export", "close"]),
        ("commands.cluster", ["doctor", "topics", "dead-letters", "acknowledge", "backup", "restore"]),
    )
    for name in names
}
# These run a broker, a worker or a notifier, which need uvloop, file locks or signals.
_NOT_ON_WINDOWS = ("demo", "broker", "serve", "notify")


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(record.message)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command that `argv` names, and returns its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write to a file or a pipe in its legacy code page.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace", line_buffering=True)
    # kafka-python logs each failed connection; the commands report the outcome themselves.
    notes = logging.StreamHandler()
    notes.setFormatter(_OneLine())
    logging.basicConfig(handlers=[notes], level=logging.CRITICAL)
    logging.getLogger("stopcert").setLevel(logging.INFO)
    argv = list(sys.argv[1:] if argv is None else argv)
    code = _exit_status(argv)
    if argv[:1] == ["serve"]:
        # Faust's threads may be waiting on a broker that has gone, and Python would wait for them.
        sys.stderr.flush()
        os._exit(code)
    return code


def _run(argv: list[str]) -> int:
    parser = Parser(
        prog="stopcert",
        description="Certifies the moment a technology-assisted review may stop.",
        epilog="Every flag can be set by a variable: --data-dir by STOPCERT_DATA_DIR.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, package in _COMMANDS.items():
        module = import_module(f"{package}.{name.replace('-', '_')}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        command.set_defaults(run=module.run)
    if argv and argv[0] in _COMMANDS and not {"-h", "--help"} & set(argv):
        if sys.platform == "win32" and argv[0] in _NOT_ON_WINDOWS:
            raise UnavailableError(f"`stopcert {argv[0]}` needs Linux or macOS. On Windows, run it in WSL or Docker.")
        settings_file.apply(commands.choices[argv[0]], argv[1:], commands.choices.values())
    args = parser.parse_args(argv)
    if args.version:
        from importlib.metadata import version

        print(f"stopcert {version('stopcert')}")
        return 0
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    return int(args.run(args))


def _exit_status(argv: list[str]) -> int:
    try:
        return _run(argv)
    except StopcertError as error:
        print(f"stopcert: {printable(str(error))}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again while flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"stopcert: {printable(f'{place}{error.strerror or error}')}.", file=sys.stderr)
        return UnavailableError.exit_status
    except MemoryError:
        print("stopcert: out of memory. Check that each file is the one you meant, or allow more.", file=sys.stderr)
        return UnavailableError.exit_status
    except Exception:
        traceback.print_exc()
        print("stopcert: this is a bug in stopcert. Please report it, with the lines above.", file=sys.stderr)
        return StopcertError.exit_status
