"""Say how large a sample to draw, what it requires of the review, and what that will cost."""

import argparse
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags, rule_flags, study_flags
from stopcert.cli.output import notes_on_success
from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.study.rules import AUDIT, STUDY_RULES, StudyTerms

if TYPE_CHECKING:
    from stopcert.study.curves import ReviewCurve


def _prevalence(text: str) -> Decimal:
    try:
        return rule_flags.proportion(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a share between 0 and 1. With a percentage, type the sign too, as in 3%"
        ) from None


def configure(parser: flags.Parser) -> None:
    count = study_flags.documents
    parser.flag(
        "--positives", "relevant documents in the sample", type=flags.whole_number(0, MAX_POSITIVES), metavar="R"
    )
    parser.flag("--table", "list the sizes worth drawing, as the paper's Table 1 does", action="store_true")
    parser.flag("--rule", "the stopping rule", choices=(*STUDY_RULES, AUDIT), default=StudyTerms().rule)
    parser.flag("--population-size", "documents under review", type=count, metavar="N")
    parser.flag("--prevalence", "your guess at the relevant share, like 3%%", type=_prevalence, metavar="P")
    parser.flag("--relevant", "their number, in place of --prevalence", type=count, metavar="N")
    parser.flag("--sample-size", "documents in the sample", type=count, metavar="N")
    parser.flag("--past-review", "a finished review like this one, in review order", type=Path, metavar="FILE")
    parser.flag("--review-so-far", "or the codes of this review, if it is under way", type=Path, metavar="FILE")
    parser.flag(
        "--top-up-positives",
        "plan a second look, at this many positives",
        type=flags.whole_number(1, MAX_POSITIVES),
        metavar="R",
    )
    study_flags.add_terms(parser)
    file_flags.add_reading(parser, timed=True)
    parser.flag("--json", "print one object", action="store_true")


def run(args: argparse.Namespace) -> int:
    from stopcert.cli.output.study import plan_in_words, plan_warnings, table_in_words
    from stopcert.study.plan import make_plan, simulated_audit
    from stopcert.study.plan.methods import compare_methods, is_open
    from stopcert.study.plan.question import Question, settled
    from stopcert.study.plan.sizes import table

    asked = {name: getattr(args, name) for name in ("rule", "target", "confidence")}
    terms = study_flags.terms(args, args.rule)
    if args.table:
        if args.rule != "qbcb":
            raise BadInputError(f"--table is for qbcb. For {args.rule}, give --positives.")
        if args.top_up_positives:
            raise BadInputError("--table is for a single look. To plan a top-up, give --positives in its place.")
        rows = table(args.target, args.confidence)
        print(study_flags.to_json(asked | {"table": rows}) if args.json else table_in_words(terms, rows))
        return 0
    with notes_on_success():
        given = Question(
            terms,
            study_flags.prices(args),
            positives=args.positives,
            sample_size=args.sample_size,
            documents=args.population_size,
            relevant=args.relevant,
            past=_past(args) if args.past_review else None,
            top_up_positives=args.top_up_positives,
            so_far=study_flags.read_so_far(args.review_so_far, args) if args.review_so_far else None,
        )
        question = settled(given, args.prevalence)
    plan = make_plan(question)
    methods = None
    if plan.costs and is_open(question):
        methods = compare_methods(question, plan.costs, simulated_audit(question))
    if args.json:
        warnings = plan_warnings(question, plan, methods)
        print(study_flags.to_json(asked | asdict(plan) | {"methods": methods, "warnings": warnings}))
    else:
        print(plan_in_words(question, plan, methods))
    return 0


def _past(args: argparse.Namespace) -> "ReviewCurve":
    from stopcert.study.curves import from_labels

    try:
        return from_labels(study_flags.read_labels(args.past_review, args).values())
    except BadInputError as error:
        so_far = study_flags.read_so_far(args.past_review, args)
        if so_far.listed > len(so_far.codes):
            raise BadInputError(f"{error} If the review is unfinished, give it as --review-so-far.") from None
        raise
