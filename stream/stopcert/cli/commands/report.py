"""Write a printable page: the report on verified evidence, a protocol to sign, or a review's progress."""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.commands import verify
from stopcert.cli.options import file_flags, flags, review_files, rule_flags, sample_flags
from stopcert.cli.options.file_flags import listed
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.terms import TERMS

if TYPE_CHECKING:
    from stopcert.evidence.format.protocol import Commitment, SealedProtocol

# The flags of `verify` that a report's command repeats.
_FILES = ("key", "service_key", "protocol", "commitment", "receipt", "population", "ranking", "audit", "pseudonyms")
_OTHERS = ("id_column", "sheet", "encoding", "make_ids", "no_titles", "no_header")
_LARGEST_PROTOCOL = 2**16


def configure(parser: flags.Parser) -> None:
    parser.flag("--out", "the page to write", type=Path, metavar="FILE.html", required=True)
    paper = parser.add_argument_group("in place of the report").add_mutually_exclusive_group()
    help = "before the stop: progress and a forecast, which keep the sample blind. It reads the files of `check`"
    paper.add_argument("--progress", action="store_true", help=help)
    paper.add_argument("--methods", action="store_true", help="a methods paragraph, with the counts for PRISMA")
    help = "after the stop: counts by this column of --population, such as custodian; may be repeated"
    paper.add_argument("--by", action="append", metavar="COLUMN", help=help)
    help = "the matter's id, for a protocol or for --progress"
    parser.flag("--matter", help, type=flags.identifier, metavar="M")
    parser.flag("--sample", "for --progress: every sampled document, coded", type=Path, metavar="FILE")
    help = "for --progress: exports of the review's decisions"
    parser.flag("--decisions", help, type=Path, nargs="+", action=file_flags.Several, metavar="FILE")
    parser.flag("--unordered", "for --progress: the decisions are not in review order", action="store_true")
    parser.flag("--population-size", "for --progress", type=flags.whole_number(1, 10**15), metavar="N")
    parser.flag("--seed-file", "for --progress: the sample's seed", type=Path, metavar="FILE")
    review_files.add_superseded(parser)
    parser.set_defaults(sample_id=None, population_digest=None)
    rule_flags.add_terms(parser)
    # As in `check`, a term that nobody chose is left for the protocol to give.
    parser.set_defaults(**{term.name: None for term in TERMS if parser.get_default(term.name) is term.default})
    verify.add_checks(parser)
    # These repeat the flags for reading a list, and add those for reading decisions.
    parser.conflict_handler = "resolve"
    file_flags.add_decisions(parser)
    evidence = parser.arguments["--evidence"]
    evidence.nargs, evidence.required = "?", False
    evidence.help = f"{evidence.help}; or a protocol or a commitment from `sample`, to make a page to sign"


def run(args: argparse.Namespace) -> int:
    from stopcert.evidence.papers import progress, protocol
    from stopcert.evidence.storing import check_distinct, write_file

    read = (*_FILES, "evidence", "sample", "decisions", "seed_file", "settings")
    inputs = [path for name in read for path in listed(getattr(args, name))]
    check_distinct([args.out], [*inputs, *(path for pair in args.supersedes for path in pair)])
    if args.progress:
        page, note = _progress(args), f" {progress.BLIND}"
    elif args.supersedes or args.reason:
        raise BadInputError("--supersedes and --reason are for --progress. Evidence already holds the earlier samples.")
    elif args.evidence is None:
        raise BadInputError("Name the evidence or the protocol to report on, or give --progress.")
    elif paper := _protocol_in(args.evidence):
        if args.methods or args.by:
            raise BadInputError(f"--methods and --by need evidence, and {args.evidence} only holds a sample's terms.")
        page, note = protocol.render(paper, args.evidence.name, args.matter), " Send it with that file, to be signed."
    elif written := _from_evidence(args):
        page, note = written
    else:
        return 1
    write_file(args.out, page.encode())
    print(printable(f"Wrote {args.out}.{note}"))
    return 0


def _protocol_in(path: Path) -> "SealedProtocol | Commitment | None":
    import json

    from stopcert.evidence.format.protocol import read_commitment, read_protocol
    from stopcert.evidence.storing import read_small_text

    if not path.is_file() or path.stat().st_size > _LARGEST_PROTOCOL:
        return None
    try:
        found = json.loads(read_small_text(path, "a protocol"))
    except (BadInputError, ValueError, RecursionError):
        return None  # `verify` says what is wrong with it
    match found:
        case {"format": "stopcert-protocol"}:
            return read_protocol(path)
        case {"format": "stopcert-commitment"}:
            return read_commitment(path)
    return None


def _progress(args: argparse.Namespace) -> str:
    from stopcert.evidence.papers import progress
    from stopcert.evidence.verify.senses import Senses
    from stopcert.wire.standing_row import row_of

    if args.ranking:
        raise BadInputError("A cutoff on a ranking has no progress. Write its evidence, and report on that.")
    if not (args.sample and args.decisions):
        raise BadInputError("--progress needs --sample and --decisions, as `stopcert check` does.")
    sample_flags.check_superseding(args)
    # These may be repeated for evidence, and here each is that of the current sample.
    for name in ("protocol", "population", "receipt"):
        first, *more = listed(getattr(args, name)) or [None]
        if more:
            raise BadInputError(f"With --progress, give --{name} once: the one of the current sample.")
        setattr(args, name, first)
    with notes_on_success(), _doubts() as doubts:
        sheet, _, verdict = review_files.judge_files(args)
        if args.receipt and args.receipt.exists():
            sample_flags.keep_receipt(args, sheet)
    senses, row = Senses.of(verdict.matter), row_of(verdict.matter, log_id="", position=0)
    why_not = senses.dead_end() if senses else None
    if verdict.documents_coded_relevant == row.standing.documents_reviewed:
        why_not = "No forecast, as the decisions hold only relevant documents, and so do not show how much was read."
    return progress.render(row, disorder=verdict.disorder, no_forecast=why_not, warnings=doubts)


@contextmanager
def _doubts() -> Iterator[list[str]]:
    """Collects the guards' warnings that a claim may be void. They hold counts, and name no document."""
    guards, doubts = logging.getLogger("stopcert.files.guards"), list[str]()

    def note(record: logging.LogRecord) -> bool:
        if (text := record.getMessage().removeprefix("Warning: ")) != record.getMessage():
            doubts.append(text[0].upper() + text[1:])
        return True

    guards.addFilter(note)
    try:
        yield doubts
    finally:
        guards.removeFilter(note)


def _from_evidence(args: argparse.Namespace) -> tuple[str, str] | None:
    """Returns the page and what to say of it, or None if the evidence fails."""
    from stopcert.evidence import report as of_sample
    from stopcert.evidence.audit import report as of_audit
    from stopcert.evidence.papers import breakdown, methods
    from stopcert.evidence.report.command import Command
    from stopcert.evidence.validation import report as of_validation
    from stopcert.evidence.validation.verify import ValidationVerification
    from stopcert.evidence.verify import Verification

    if args.by and not args.population:
        raise BadInputError("--by needs --population, with the list that has that column.")
    result = verify.verified(args)
    if result.verdict == "failed" or result.replayed is None:
        print(f"{verify.in_words(result)}\nNo report was written.", file=sys.stderr)
        return None
    if (args.by or args.methods) and result.verdict == "not_stopped":
        blind = " Counts by group would tell the review where the sampled documents are, which voids the sample."
        raise BadInputError(
            f"{'--by' if args.by else '--methods'} is for after the stop, and in {args.evidence} no stop stands."
            + (blind if args.by and isinstance(result, Verification) else "")
        )
    command = Command(args.evidence, list(_checks_given(args)))
    if args.by:
        page = breakdown.render(result.replayed, result.findings, _columns(args))
    elif args.methods:
        page = methods.render(result.replayed, result.findings)
    elif isinstance(result, ValidationVerification):
        page = of_validation.render(result, command)
    else:
        page = (
            of_sample.render(result, command) if isinstance(result, Verification) else of_audit.render(result, command)
        )
    for warning in result.findings.warnings:
        print(f"Warning: {printable(warning.text)}", file=sys.stderr)
    certifies = result.verdict == "certified" and not (args.by or args.methods)
    return page, "" if certifies else " That page is not a certificate."


def _checks_given(args: argparse.Namespace) -> Iterator[tuple[str, Path | str | int | None]]:
    for name in (*_FILES, *_OTHERS):
        for value in listed(getattr(args, name)):
            if value is not False:
                yield (
                    f"--{name.replace('_', '-')}",
                    None if value is True else value,
                )
    # A reader who copied the maker's frame or size would not notice that it was changed once the seed was known.
    yield from (("--frame", "YOUR_FRAME") for _ in args.frame)
    yield from (("--size", "YOUR_SIZE") for _ in args.size)
    # A neutral's seed draws the whole sample, which a report must not give away.
    yield from (("--their-seed", "YOUR_SEED") for _ in (*args.their_seed, *listed(args.seed)))


def _columns(args: argparse.Namespace) -> dict[str, dict[str, str]]:
    """Reads each document's cell in each column of --by. Where lists overlap, the last one given stands."""
    from stopcert.files.population import read_texts

    columns: dict[str, dict[str, str]] = {}
    for name in dict.fromkeys(args.by):
        lists = [
            read_texts(path, file_flags.read_options(args), [name], flag="--by") for path in listed(args.population)
        ]
        columns[lists[-1].headings[0]] = {each: cells[0] for texts in lists for each, cells in texts.rows.items()}
    return columns
