"""Show where one matter stands, or all of them."""

import argparse
import json
from dataclasses import asdict

from stopcert.cli.options import flags
from stopcert.cli.output import printable
from stopcert.core.errors import BadInputError

_COLUMNS = {
    "matter_id": "MATTER",
    "state": "STATE",
    "positives": "POSITIVES",
    "required": "REQUIRED",
    "found": "FOUND",
    "documents_reviewed": "REVIEWED",
    "stop_rank": "STOP RANK",
    "dead_letters": "DEAD LETTERS",
    "watchable_bound": "RECALL AT LEAST",
}


def configure(parser: flags.Parser) -> None:
    parser.add_argument("matter", nargs="?", metavar="MATTER", help="default: every matter")
    parser.flag("--json", "an object for one matter, a list for all", action="store_true")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.read import read_standings
    from stopcert.wire.announcements import WAITS

    standings = read_standings(flags.cluster(args), flags.topics(args))
    if args.matter is not None:
        standings = [standing for standing in standings if standing.matter_id == args.matter]
        if not standings:
            raise BadInputError(f"The service has seen no matter {args.matter!r}. `stopcert status` lists them.")
    if args.json:
        objects = [asdict(standing) for standing in standings]
        print(json.dumps(objects if args.matter is None else objects[0]))
        return 0
    rows = [list(_COLUMNS.values()), *([_cell(getattr(standing, name)) for name in _COLUMNS] for standing in standings)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    for standing in standings:
        for note in filter(None, [*standing.warnings, WAITS.get(standing.waiting_for or "")]):
            print(printable(f"{standing.matter_id}: {note}"))
    return 0


def _cell(value: str | int | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.2%}"
    return printable(value) if isinstance(value, str) else "-" if value is None else f"{value:,}"
