"""Measure a finished review against an expert, by the stratified sample that courts order."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags
from stopcert.cli.options.rule_flags import proportion
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms

if TYPE_CHECKING:
    from stopcert.evidence.validation.record import Record
    from stopcert.evidence.validation.result import Result
    from stopcert.files.read_options import ReadOptions
    from stopcert.files.validation import ExpertSheet

_USUAL_SIZES = (500, 500, 2000, 2000)
_MOST_NAMED = 50


def configure(parser: flags.Parser) -> None:
    steps = parser.add_subparsers(title="steps", dest="step", metavar="STEP", required=True)
    for name, add_flags, help in (
        ("draw", _add_draw, "Draw the sample, and write the expert's blind sheet."),
        ("check", _add_check, "Give recall, precision, elusion and the documents to produce, from the coded sheet."),
    ):
        step = parser.subcommands[name] = steps.add_parser(name, help=help, description=help)
        add_flags(step)
        flags.add_settings(step)


def _add_shared(parser: flags.Parser) -> None:
    help = "the matter's id (default: the one in the files, or review)"
    parser.flag("--matter", help, type=flags.identifier, metavar="M")
    parser.add_argument("--again", action="store_true", help="allow a further validation of the matter")
    parser.flag("--json", "print one object", action="store_true")


def _add_draw(parser: flags.Parser) -> None:
    parser.flag("--population", "a list of every document under review", type=Path, metavar="FILE", required=True)
    help = "exports of the review's decisions"
    parser.flag("--decisions", help, type=Path, nargs="+", action=file_flags.Several, metavar="FILE", required=True)
    parser.flag("--culled", "a list of the documents culled before the review", type=Path, metavar="FILE")
    help = "keeps the matter's validations; it is made if it is missing"
    parser.flag("--validation", help, type=Path, metavar="FILE.json", required=True)
    parser.flag("--out", "the expert's sheet: .xlsx, .csv, .tsv or a .dat overlay", type=Path, metavar="SHEET")
    help = "to draw from those coded relevant, coded not relevant, unreviewed and culled (default: 500,500,2000,2000)"
    parser.flag("--sizes", help, type=_counts, metavar="N,N,N[,N]")
    parser.flag("--confidence", "fix it now, so that `check` takes no other", type=proportion, metavar="C")
    help = "a column that the expert needs; may be repeated. Default: title, subject, abstract and text"
    parser.flag("--column", help, action="append", metavar="NAME")
    # No variable or settings file gives these. A seed kept there was known before the frame, or is a gold sample's.
    group = parser.add_argument_group("a seed from the other side")
    group.add_argument("--digest", action="store_true", help="print the frame's digest to send them, and draw nothing")
    group.add_argument("--frame", metavar="DIGEST", type=str.strip, help="refuse to draw from any other frame")
    group.add_argument("--seed", metavar="TEXT", help="their answer (default: a fresh random one)")
    parser.per_run |= {"--digest", "--frame", "--seed", "--seed-file"}
    _add_shared(parser)
    file_flags.add_decisions(parser)


def _add_check(parser: flags.Parser) -> None:
    parser.flag("--validation", "the file from `validate draw`", type=Path, metavar="FILE.json", required=True)
    parser.flag("--sample", "the expert's coded sheet", type=Path, metavar="SHEET", required=True)
    parser.flag("--target", "the recall to prove", type=proportion, metavar="T", default=Terms().target)
    parser.flag("--confidence", "of the bound (default: as fixed at the draw, or 0.95)", type=proportion, metavar="C")
    parser.flag("--table", "write each sampled document's stratum and code: .xlsx or .csv", type=Path, metavar="OUT")
    parser.flag("--evidence", "also write the file that `stopcert verify` checks", type=Path, metavar="OUT")
    parser.flag("--sign", "a private key from `stopcert keygen`", type=Path, metavar="KEY")
    group = parser.add_argument_group("a sample that the platform drew")
    help = "all documents coded relevant, coded not relevant, unreviewed and culled; the validation file is then made"
    parser.flag("--stratum-sizes", help, group=group, type=_counts, metavar="N,N,N[,N]")
    parser.flag("--stratum-column", "the heading of each row's stratum", group=group, metavar="NAME")
    # In a settings file, these are a gold sample's or an audit's.
    parser.per_run |= {"--sample", "--evidence", "--pseudonyms"}
    _add_shared(parser)
    file_flags.add_reading(parser, timed=False)


def _counts(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    # 2,000 must not pass for two numbers.
    if len(parts) not in (3, 4) or any(part.startswith("0") and part != "0" for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not three or four numbers, with no commas inside them")
    return [flags.whole_number(0, 10**8)(part) for part in parts]


def run(args: argparse.Namespace) -> int:
    return _draw(args) if args.step == "draw" else _check(args)


def _draw(args: argparse.Namespace) -> int:
    from stopcert.evidence.draw import checked_seed
    from stopcert.evidence.storing import check_distinct
    from stopcert.evidence.validation import sampling
    from stopcert.evidence.validation.record import open_record
    from stopcert.evidence.validation.sheets import save_draw

    if args.digest and (args.seed is not None or args.frame):
        raise BadInputError("--digest comes before the seed is known. Leave out --seed and --frame.")
    if args.frame and args.seed is None:
        raise BadInputError("--frame goes with the seed that the other side chose for it. Give --seed.")
    if not (args.digest or args.out):
        raise BadInputError("Give --out, the sheet to write. See `stopcert validate draw --help`.")
    if not args.digest:
        check_distinct([args.validation, args.out], [args.population, args.culled, *file_flags.listed(args.decisions)])
    seed = None if args.seed is None else checked_seed(args.seed)
    with notes_on_success():
        options = file_flags.read_options(args, shared=True)
        matter_id, members = _read_strata(args, options)
        if args.sizes and len(args.sizes) == 4 and not args.culled:
            raise BadInputError("--sizes has a fourth number, which is for --culled. Write no commas inside a number.")
        sizes = [*(args.sizes or ()), *_USUAL_SIZES[len(args.sizes or ()) :]]
        strata = sampling.sized(members, sizes)
        request = sampling.Request(path=args.validation, strata=strata, confidence=args.confidence, again=args.again)
        before = open_record(args.validation, matter_id)
        if args.digest:
            frame, number = sampling.next_frame(before, request), len(before.validations) + 1
            said = [
                "Send the other side all of this. Then draw from the same files, with --frame DIGEST --seed THEIRS."
            ]
        else:
            record = sampling.drawn(before, request, seed, args.frame)
            lists = [path for path in (args.population, args.culled) if path]
            save_draw(record, args.validation if record is not before else None, args.out, lists, options, args.column)
            frame, number = record.validations[-1].frame, len(record.validations)
            said = [
                f"Sheet: {args.out}. Have the expert code every row Yes or No, without seeing the review's codes.",
                f"Keep {args.validation} from the expert: it shows each document's stratum.",
            ]
            if record is before:
                said.append(f"Nothing new was drawn: this repeats validation {number}.")
    counts = [{"name": each.name, "size": each.size, "drawn": each.drawn} for each in strata if each.size]
    if args.json:
        _print_json({"matter_id": before.matter_id, "validation": number, "frame": frame, "strata": counts})
        return 0
    lines = [
        f"Validation {number} of matter {before.matter_id} {'will draw' if args.digest else 'drew'}:",
        *(f"  {each.drawn:,} of {each.size:,} {each.name.replace('_', ' ')}" for each in strata if each.size),
        f"Frame: {frame}",
    ]
    print("\n".join(map(printable, [*lines, *said])))
    return 0


def _read_strata(args: argparse.Namespace, options: "ReadOptions") -> tuple[str | None, list[list[str]]]:
    """Returns the matter's id, if one is given or the files name it, and the ids of each stratum."""
    from stopcert.files.coding import open_coding
    from stopcert.files.columns import check_named
    from stopcert.files.population import open_list, population_in
    from stopcert.files.review import read_decisions
    from stopcert.files.validation import strata_of

    if not args.decisions:
        raise BadInputError("No file matches the decisions in the settings. Give --decisions.")
    tables = [open_coding(path, options) for path in file_flags.listed(args.decisions)]
    lists = [open_list(path, options) for path in (args.population, args.culled) if path]
    check_named(options, tables, lists)
    population = population_in(lists[0], options)
    culled = population_in(lists[1], options) if args.culled else frozenset()
    marks = (*options.sample_marks, *map(file_flags.sample_mark, args.settings_marks))
    options = replace(options, sample_marks=marks, rayyan_prefix=not any(map(str.isdigit, population)))
    review = read_decisions(tables, options, args.matter, args.as_of)
    return review.matter_id, strata_of(population, review, culled)


def _check(args: argparse.Namespace) -> int:
    from stopcert.evidence.format.signing import read_private_key
    from stopcert.evidence.storing import check_distinct, write_file
    from stopcert.evidence.validation.record import write_record
    from stopcert.evidence.validation.result import result_of
    from stopcert.evidence.validation.sheets import order_table
    from stopcert.evidence.validation.verify import evidence_of, write_evidence
    from stopcert.files.coding import open_coding
    from stopcert.files.columns import check_named
    from stopcert.files.validation import read_expert_sheet

    check_distinct([path for path in (args.validation, args.table, args.evidence) if path], [args.sample, args.sign])
    if args.sign and not args.evidence:
        print("--sign does nothing without --evidence FILE.", file=sys.stderr)
    key = read_private_key(args.sign) if args.sign and args.evidence else None
    with notes_on_success():
        options = file_flags.read_options(args, shared=True)
        table = open_coding(args.sample, options)
        check_named(options, [table])
        sheet = read_expert_sheet(table, options)
        record = _record_for(sheet, args, options)
        result = result_of(record, sheet.relevant, args.sample, args.target, args.confidence).recorded()
        listing = order_table(result, sheet.privilege, args.table) if args.table else None
    if result.record != record:
        write_record(args.validation, result.record)
    warnings = [text for _, text in result.warnings()]
    if args.json:
        _print_json(result.facts() | {"warnings": warnings})
    else:
        print("\n".join(map(printable, _in_words(result))))
    notes = [f"Warning: {text}" for text in warnings]
    if listing:
        write_file(args.table, listing)
        notes.append(f"Wrote the table to {args.table}.")
    if args.evidence:
        digest = write_evidence(evidence_of(result), args.evidence, key)
        notes.append(f"Wrote the evidence to {args.evidence} ({'' if key else 'un'}signed). Its digest is {digest}.")
    for note in notes:
        print(printable(note), file=sys.stderr)
    return 0 if result.target_proved else 1


def _record_for(sheet: "ExpertSheet", args: argparse.Namespace, options: "ReadOptions") -> "Record":
    from stopcert.evidence.validation import sampling
    from stopcert.evidence.validation.record import open_record
    from stopcert.files.validation import read_strata

    record = open_record(args.validation, args.matter)
    if args.stratum_sizes:
        sample = read_strata(sheet.table, options, args.stratum_column)
        strata = sampling.platform_strata(sample, [*args.stratum_sizes, 0][:4], args.sample)
        request = sampling.Request(path=args.validation, strata=strata, confidence=None, again=args.again)
        return sampling.adopted(record, request, sample)
    if not record.validations:
        raise BadInputError(
            f"{args.validation} does not exist. Give the file that `stopcert validate draw` wrote or, for a sample "
            "that the platform drew, add --stratum-sizes."
        )
    return record


def _in_words(result: "Result") -> list[str]:
    from stopcert.evidence.validation.result import STRATUM_HEADINGS

    rows = [STRATUM_HEADINGS, *result.stratum_rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"{'VALIDATED' if result.target_proved else 'NOT PROVED'}. {result.claim()} {result.against_target()}",
        *result.history(),
        "",
        *(f"{name + ':':<22}{text}" for name, text in result.measures()),
        "",
        *("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows),
        "",
    ]
    errors = list(result.to_produce.items())
    lines.append(
        f"To produce, unless privileged: {len(errors):,} that the expert found relevant and the review did not."
    )
    lines += [f"  {why:<10}{each}" for each, why in errors[:_MOST_NAMED]]
    if len(errors) > _MOST_NAMED:
        lines.append(f"  and {len(errors) - _MOST_NAMED:,} more. --table lists them all.")
    return lines


def _print_json(facts: object) -> None:
    import msgspec

    print(msgspec.json.Encoder(decimal_format="number").encode(facts).decode())
