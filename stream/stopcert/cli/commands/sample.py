"""Draw a sample from a population list, and write its coding sheet and protocol."""

import argparse
import json
import sys
from pathlib import Path

from stopcert.cli.options import file_flags, flags, rule_flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms


def configure(parser: flags.Parser) -> None:
    help = "a list of every document under review"
    parser.arguments["--population"] = parser.add_argument("population", type=Path, metavar="POPULATION", help=help)
    parser.flag("--size", "documents to draw", type=flags.whole_number(1, 10**15), metavar="N", required=True)
    parser.flag(
        "--out", "the coding sheet: .xlsx, .csv, .tsv or a .dat overlay", type=Path, metavar="FILE", required=True
    )
    parser.flag("--protocol", "where to write it; default: OUT's name with .protocol.json", type=Path, metavar="FILE")
    rule_flags.add_seed(parser)
    # These have no variables: each belongs to one step of one draw.
    joint = parser.add_argument_group("a seed that neither side controls")
    joint.add_argument("--commit", action="store_true", help="first: draw nothing, and write a commitment to send")
    joint.add_argument("--their-seed", metavar="TEXT", help="then: draw with the seed that came in reply, and yours")
    parser.flag("--ranking", "for a cutoff: seal this list of the population, best first", type=Path, metavar="FILE")
    parser.flag(
        "--column",
        "a column that the coder needs; may be repeated. Default: title, subject, abstract and text",
        action="append",
        metavar="NAME",
    )
    parser.flag("--extend", "a coded sheet of the same draw, whose codes are kept", type=Path, metavar="SHEET")
    rule_flags.add_terms(parser)
    parser.flag("--force", "replace a sheet or a protocol that differs", action="store_true")
    parser.flag("--json", "print the protocol and the files' names", action="store_true")
    file_flags.add_reading(parser, timed=False, coded=False)
    flags.add_settings(parser)
    # The seed in the file is that of the sample already drawn, and a fresh sample needs another.
    parser.per_run |= {"--seed", "--seed-file"}
    parser.epilog = "With no seed given, a strong one is made, and kept in OUT's name with .seed.txt."


def run(args: argparse.Namespace) -> int:
    from stopcert.evidence.draw import DrawRequest, checked_seed, commit_to_draw, draw_sample
    from stopcert.evidence.storing import check_folder

    check_folder(args.out)
    their_seed = None if args.their_seed is None else checked_seed(args.their_seed, "--their-seed")
    if args.commit and their_seed:
        raise BadInputError("--commit comes before their seed is known. Give one of --commit and --their-seed.")
    if args.extend and (args.commit or their_seed):
        raise BadInputError("An extension keeps its seed, which holds theirs. Leave out --commit and --their-seed.")
    seed = rule_flags.seed(args)
    kept = ".own-seed.txt" if args.commit or their_seed else ".seed.txt"
    request = DrawRequest(
        population=args.population,
        read_options=file_flags.read_options(args),
        headings=args.column,
        size=args.size,
        terms=Terms.of(args),
        seed=seed,
        seed_file=args.seed_file if seed else (args.extend or args.out).with_suffix(kept),
        their_seed=their_seed,
        ranking=args.ranking,
        extend=args.extend,
        sheet=args.out,
        protocol=args.protocol or args.out.with_suffix(".protocol.json"),
        force=args.force,
    )
    with notes_on_success():
        paper, warnings = commit_to_draw(request) if args.commit else draw_sample(request)
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    seed_file = request.joint_seed_file if their_seed else request.seed_file
    counts = f"{paper.size:,} of {paper.population_size:,} documents"
    if args.commit:
        paths = {"commitment_file": request.commitment, "seed_file": seed_file}
        lines = [
            f"Committed to a draw of {counts}. Nothing is drawn yet.",
            f"Commitment:   {request.commitment}. Send it to the other side, and ask for a seed in reply.",
            f"Your seed:    {seed_file or 'as you gave it'}. Keep it secret.",
            "Then run this again, with --their-seed TEXT in place of --commit.",
        ]
    else:
        paths = {"sheet": request.sheet, "protocol_file": request.protocol, "seed_file": seed_file}
        lines = [
            f"Drew {counts}.",
            f"Coding sheet: {request.sheet}. Code every row Yes or No, and keep it from the review.",
            f"Protocol:     {request.protocol}. Send it to the other side now; it names no document.",
            f"Seed:         {seed_file or 'as you gave it'}. Keep it secret until the stop; the evidence needs it.",
        ]
    if args.json:
        print(json.dumps(paper.model_dump(mode="json") | {name: path and str(path) for name, path in paths.items()}))
    else:
        print("\n".join(map(printable, lines)))
    return 0
