"""The flags of the steps of `audit`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags
from stopcert.cli.options.rule_flags import proportion
from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms

if TYPE_CHECKING:
    from stopcert.evidence.audit.from_files import Sources


def add_draw(parser: flags.Parser) -> None:
    _add_audit(parser)
    count = flags.whole_number(1, 10**15)
    parser.flag("--out", "the sheet: .xlsx, .csv, .tsv or a .dat overlay", type=Path, metavar="SHEET")
    parser.flag("--size", "documents to draw (default: as advised)", type=count, metavar="N")
    parser.flag("--load", "draw from this load alone, counted from 1", type=count, metavar="N")
    help = "a column that the reviewer needs; may be repeated. Default: title, subject, abstract and text"
    parser.flag("--column", help, action="append", metavar="NAME")
    parser.flag("--json", "print the round as one object", action="store_true")
    group = parser.add_argument_group("a seed from the other side")
    parser.flag("--digest", "print the frame's digest, and draw nothing", group=group, action="store_true")
    parser.flag("--frame", "refuse to draw unless the frame has this digest", group=group, metavar="DIGEST")
    # It has no variable: STOPCERT_SEED may hold a gold sample's secret, and a seed that was known beforehand is void.
    group.add_argument("--seed", help="text chosen after the frame and size were fixed (default: made)", metavar="TEXT")
    parser.per_run |= {"--size", "--load", "--digest", "--frame", "--seed", "--seed-file"}
    file_flags.add_decisions(parser)
    flags.add_settings(parser)


def add_check(parser: flags.Parser) -> None:
    _add_audit(parser)
    help = "the confidence of a gold sample that this matter has also used"
    parser.flag("--also-sampled", help, type=proportion, metavar="C")
    parser.flag("--all-read", "vouch for codes that leave nothing to audit", action="store_true")
    parser.flag("--json", "print the standing, the claim and the advice as one object", action="store_true")
    group = parser.add_argument_group("evidence")
    parser.flag("--evidence", "write the file that `stopcert verify` checks", group=group, type=Path, metavar="OUT")
    parser.flag("--sign", "a private key from `stopcert keygen`", group=group, type=Path, metavar="KEY")
    help = "replace the ids, by the secret key in this file; it is made if it is missing"
    parser.flag("--pseudonyms", help, group=group, type=Path, metavar="FILE")
    file_flags.add_decisions(parser)
    flags.add_settings(parser)


def add_load(parser: flags.Parser) -> None:
    parser.flag("--population", "a list of every document under review", type=Path, metavar="FILE", required=True)
    file_flags.add_reading(parser, timed=False, coded=False)
    _add_service(parser, wait=600)


def add_advise(parser: flags.Parser) -> None:
    _add_next_round(parser)
    _add_service(parser, wait=None)


def add_request(parser: flags.Parser) -> None:
    _add_next_round(parser)
    help = "documents to draw; 0 only sets the other flags (default: as advised)"
    parser.flag("--size", help, type=flags.whole_number(0, 10**15), metavar="N")
    parser.flag("--out", "a sheet to write, in place of printing the ids", type=Path, metavar="SHEET")
    parser.flag("--population", "the list, for the sheet's titles and text", type=Path, metavar="FILE")
    parser.flag("--column", "a column of that list for the sheet; may be repeated", action="append", metavar="NAME")
    # These have no variable: one left over from another command must not speak for the keeper.
    help = "count a drawn document that cannot be coded as a hit, for good; may be repeated"
    parser.add_argument("--declare-hit", help=help, action="append", type=flags.identifier, metavar="ID")
    parser.add_argument("--all-read", help="vouch that every document coded so far was read", action="store_true")
    parser.add_argument("--supersedes", help="the gold sample that the audit replaces", metavar="SAMPLE_ID")
    parser.add_argument("--reason", help="why; the certificate carries it", metavar="TEXT")
    group = parser.add_argument_group("a seed from the other side")
    parser.flag("--frame", "refuse to draw unless the frame has this digest", group=group, metavar="DIGEST")
    group.add_argument("--seed", help="text chosen after the frame and size were fixed (default: made)", metavar="TEXT")
    parser.per_run |= {"--size", "--frame", "--seed", "--seed-file", "--out", "--all-read", "--declare-hit"}
    file_flags.add_reading(parser, timed=False, coded=False)
    _add_service(parser, wait=60)


def _add_next_round(parser: flags.Parser) -> None:
    help = f"the recall to certify (default: the audit's, or {Terms().target})"
    parser.flag("--target", help, type=proportion, metavar="T")
    help = f"of the claim, which the first round seals (default: the audit's, or {Terms().confidence})"
    parser.flag("--confidence", help, type=proportion, metavar="C")
    parser.flag("--load", "draw from this load alone, counted from 1", type=flags.whole_number(1, 10**15), metavar="N")
    parser.flag("--unordered", "the decisions are not in review order: advise without it", action="store_true")
    parser.per_run.add("--load")


def _add_service(parser: flags.Parser, wait: int | None) -> None:
    parser.flag("--matter", "the matter's id", type=flags.identifier, metavar="M", required=True)
    if wait:
        seconds = flags.whole_number(0, 86400)
        parser.flag("--wait", "seconds to wait for the answer", type=seconds, metavar="S", default=wait)
    parser.flag("--json", "print one object", action="store_true")
    flags.add_kafka(parser)


def _add_audit(parser: flags.Parser) -> None:
    parser.flag("--population", "a list of every document under review", type=Path, metavar="FILE", required=True)
    help = "exports of the review's decisions, and coded sheets"
    parser.flag("--decisions", help, type=Path, nargs="+", action=file_flags.Several, metavar="FILE", required=True)
    help = "the audit's record, which the first draw makes"
    parser.flag("--audit", help, type=Path, metavar="FILE.json", required=True)
    parser.flag("--target", "the recall to certify", type=proportion, metavar="T", default=Terms().target)
    help = f"of the claim, which the first round seals (default: {Terms().confidence})"
    parser.flag("--confidence", help, type=proportion, metavar="C")
    help = "count a drawn document that cannot be coded as a hit, for good; may be repeated"
    parser.flag("--declare-hit", help, action="append", type=flags.identifier, metavar="ID")
    help = "the matter's id (default: the one in the files, or review)"
    parser.flag("--matter", help, type=flags.identifier, metavar="M")
    parser.flag("--unordered", "the decisions are not in review order: advise without it", action="store_true")


def sources(args: argparse.Namespace) -> "Sources":
    from stopcert.evidence.audit.from_files import Sources

    if not args.decisions:
        raise BadInputError("No file matches the decisions in the settings. Give --decisions.")
    return Sources(
        audit=args.audit,
        population=args.population,
        decisions=file_flags.listed(args.decisions),
        options=file_flags.read_options(args, shared=True),
        further_marks=[file_flags.sample_mark(mark) for mark in args.settings_marks],
        matter_id=args.matter,
        as_of=args.as_of,
    )
