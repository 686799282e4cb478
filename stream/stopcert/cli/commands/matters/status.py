"""Show where one matter stands, or all of them."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stopcert.cli.options import flags
from stopcert.cli.output import audit_in_words, printable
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
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a page on one matter's progress")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.read import read_standings
    from stopcert.wire.announcements import WAITS

    if args.report:
        return _write_progress(args)
    standings = read_standings(flags.cluster(args), flags.topics(args))
    if args.matter is not None:
        standings = [standing for standing in standings if standing.matter_id == args.matter]
        if not standings:
            raise BadInputError(f"The service has seen no matter {args.matter!r}. `stopcert status` lists them.")
    if args.json:
        objects = [asdict(standing) for standing in standings]
        print(json.dumps(objects if args.matter is None else objects[0]))
        return 0
    rows = [list(_COLUMNS.values()), *(_cells(asdict(standing)) for standing in standings)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    for standing in standings:
        # A bound that the service holds back is not shown.
        audit = standing.audit and standing.watchable_bound is not None and audit_in_words(standing.audit)
        for note in filter(None, [audit, *standing.warnings, WAITS.get(standing.waiting_for or "")]):
            print(printable(f"{standing.matter_id}: {note}"))
    return 0


def _write_progress(args: argparse.Namespace) -> int:
    from stopcert.client.read import read_rows
    from stopcert.evidence.papers import progress
    from stopcert.evidence.storing import check_distinct, write_file

    if args.matter is None or args.json:
        raise BadInputError("--report is for one matter. Name it, and leave out --json.")
    check_distinct([args.report], [args.settings])
    rows = read_rows(flags.cluster(args), flags.topics(args))
    row = next((each for each in rows if each.standing.matter_id == args.matter), None)
    if row is None:
        raise BadInputError(f"The service has seen no matter {args.matter!r}. `stopcert status` lists them.")
    write_file(args.report, progress.render(row).encode())
    print(printable(f"Wrote {args.report}. {progress.BLIND}"))
    return 0


def _cells(standing: dict[str, Any]) -> list[str]:
    # An audit has no sample, and a line of its own.
    blank = dict.fromkeys(("positives", "required") if standing["audit"] else ())
    return [_cell((standing | blank)[name]) for name in _COLUMNS]


def _cell(value: str | int | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.2%}"
    return printable(value) if isinstance(value, str) else "-" if value is None else f"{value:,}"
