"""Verify an evidence file, and write a printable page about it."""

import argparse
import sys
from pathlib import Path

from stopcert.cli.commands import verify
from stopcert.cli.options.file_flags import listed
from stopcert.cli.options.flags import Parser
from stopcert.cli.output import printable


def configure(parser: Parser) -> None:
    parser.flag("--out", "the page to write", type=Path, metavar="FILE.html", required=True)
    verify.add_checks(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.evidence.audit import report as of_audit
    from stopcert.evidence.report import render
    from stopcert.evidence.storing import check_distinct, write_file
    from stopcert.evidence.validation import report as of_validation
    from stopcert.evidence.validation.verify import ValidationVerification
    from stopcert.evidence.verify import Verification

    supplied = [
        path for paths in (args.key, args.service_key, args.population, args.protocol) for path in listed(paths)
    ]
    check_distinct([args.out], [args.evidence, args.ranking, args.audit, args.pseudonyms, *supplied])
    result = verify.verified(args)
    if result.verdict == "failed":
        print(f"{verify.in_words(result)}\nNo report was written.", file=sys.stderr)
        return 1
    if isinstance(result, ValidationVerification):
        page = of_validation.render(result, args.evidence.name)
    else:
        page = render(result) if isinstance(result, Verification) else of_audit.render(result)
    write_file(args.out, page.encode())
    for warning in result.findings.warnings:
        print(f"Warning: {printable(warning.text)}", file=sys.stderr)
    print(printable(f"Wrote {args.out}." + ("" if result.verdict == "certified" else " It certifies no recall.")))
    return 0
