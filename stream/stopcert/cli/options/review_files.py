"""Judges a review from the files that the flags name, for `check` and `report --progress`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags, sample_flags
from stopcert.cli.options.sample_flags import CodedSample

if TYPE_CHECKING:
    from stopcert.files.verdict import Verdict

UNNAMED_MATTER = "review"


def add_superseded(parser: flags.Parser) -> None:
    help = "an earlier coded sample of this review, and its protocol; repeat it for each, oldest first"
    # It has no variable, as STOPCERT_SUPERSEDES holds a sample's id for `register`.
    parser.add_argument(
        "--supersedes", help=help, type=Path, nargs=2, action="append", default=[], metavar=("SHEET", "PROTOCOL")
    )
    parser.add_argument("--reason", help="why those are replaced", metavar="TEXT")


def judge_files(args: argparse.Namespace) -> "tuple[CodedSample, list[CodedSample], Verdict]":
    """Returns the sample that stands, those that it supersedes, and the verdict. It writes nothing."""
    from stopcert.files import guards
    from stopcert.files.coding import open_coding
    from stopcert.files.columns import check_named
    from stopcert.files.review import read_decisions
    from stopcert.files.verdict import judge
    from stopcert.wire.samples import to_registration
    from stopcert.wire.times import now_micros

    options = file_flags.read_options(args, shared=True)
    tables = [open_coding(path, options) for path in file_flags.listed(args.decisions)]
    sheet = sample_flags.read_sheet(args, options)
    check_named(options, tables, sheet.tables)
    marks = (*options.sample_marks, *map(file_flags.sample_mark, args.settings_marks if tables else ()))
    options = replace(options, sample_marks=marks, rayyan_prefix=not any(map(str.isdigit, sheet.labels)))
    review = read_decisions(tables, options, args.matter, args.as_of) if tables else None
    if review and sheet.population is not None:
        guards.check_review_within(review, sheet.population, args.population)
    matter_id = (review.matter_id if review else args.matter) or UNNAMED_MATTER
    earlier = [sample_flags.read_superseded(path, protocol, options) for path, protocol in args.supersedes]
    time, registrations = int(review.times.min()) if review else now_micros(), []
    replaces: dict[str, str] = {}
    for each in (*earlier, sheet):
        sample = sample_flags.gold_sample(each, matter_id, args.sample_id if each is sheet else None, **replaces)
        registrations.append(to_registration(sample, time))
        replaces = {"supersedes": sample.sample_id, "reason": args.reason}
    listed = sheet.population is not None
    redrawable = sheet.protocol is not None or (listed and bool(args.seed or args.seed_file))
    *superseded, registration = registrations
    verdict = judge(
        registration,
        review,
        ids_checked=listed,
        ordered=not args.unordered,
        redrawable=redrawable,
        superseded=superseded,
    )
    return sheet, earlier, verdict
