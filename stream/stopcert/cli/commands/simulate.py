"""Replay a finished review under stopping rules and sample sizes."""

import argparse
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.options import file_flags, flags, study_flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.rules.rule import MAX_POSITIVES
from stopcert.study import require_extra
from stopcert.study.rules import AUDIT, BUSCAR, STUDY_RULES, Size, StudyTerms

if TYPE_CHECKING:
    from stopcert.study.curves import ReviewCurve
    from stopcert.study.simulate.learning import Feedback
    from stopcert.study.simulate.results import Result

log = logging.getLogger(__name__)

_USUAL_POSITIVES = 30
_PAPER_BATCH = 200
_PROGRESS_AFTER_SECONDS = 1.5
_NAMES = (*STUDY_RULES, AUDIT, BUSCAR)
# An audit takes a thousand times as long as a sample, so `--rule all` runs no more of them than this.
_AUDITS_AMONG_ALL = 200


def _rules(text: str) -> list[str]:
    chosen: list[str] = []
    for name in map(str.strip, text.split(",")):
        # "rpet" stands for its three forms.
        named = [rule for rule in (*_NAMES, "all") if name == rule or (name == "rpet" and rule.startswith(name))]
        if not named:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(_NAMES)}, rpet, all")
        chosen += named
    return chosen


def _counts(parse: Callable[[str], int], digits: int) -> Callable[[str], list[int]]:
    """Makes a parser of sizes between commas. It refuses 1,500 and the like, with up to `digits` before the comma."""

    def counts(text: str) -> list[int]:
        if re.search(rf",0|(^|,)[0-9]{{1,{digits}}},[0-9]{{3}}(,|$)", text):
            raise argparse.ArgumentTypeError(
                "commas separate sizes. Type a number with none, like 1500, or repeat the flag for each size"
            )
        return [parse(part) for part in text.split(",")]

    return counts


def configure(parser: flags.Parser) -> None:
    parser.add_argument("review", type=Path, metavar="REVIEW", help="every document and its code, in review order")
    several: dict[str, Any] = {"action": file_flags.Several}
    names, usual = ", ".join(_NAMES), StudyTerms().rule
    parser.flag("--rule", f"any of {names}, or all", type=_rules, metavar="X,...", default=usual, **several)
    parser.flag(
        "--positives",
        f"draw each sample until it has this many (default: {_USUAL_POSITIVES})",
        type=_counts(flags.whole_number(1, MAX_POSITIVES), digits=1),
        metavar="R,...",
        **several,
    )
    parser.flag(
        "--sample-size",
        "or draw this many documents",
        type=_counts(study_flags.documents, digits=2),
        metavar="N,...",
        **several,
    )
    parser.flag("--replications", "samples of each size", type=flags.whole_number(1, 10**6), metavar="N", default=1000)
    flags.add_random_seed(parser, "of the random draws", high=2**63 - 1, default=0)
    parser.flag("--batch", "stop only after a multiple of this many documents", type=study_flags.documents, metavar="N")
    study_flags.add_terms(parser)
    parser.flag("--plots", "write the recall, cost and cost-dynamics plots here", type=Path, metavar="FOLDER")
    parser.flag("--plot-format", "of those files", choices=("png", "svg"), default="png")
    group = parser.add_argument_group("a review of labelled texts")
    parser.flag(
        "--learn",
        f"first order the documents by relevance feedback, in batches of {_PAPER_BATCH} or --batch",
        group=group,
        action="store_true",
    )
    parser.flag(
        "--text-column",
        "the heading of a text; may be repeated (default: title, abstract and text)",
        group=group,
        action=file_flags.Several,
        metavar="NAME",
    )
    parser.flag("--save-order", "write the learnt order here, as CSV", group=group, type=Path, metavar="FILE")
    file_flags.add_reading(parser, timed=True)
    parser.flag("--json", "print one object", action="store_true")


def run(args: argparse.Namespace) -> int:
    from stopcert.cli.output.study import simulation_in_words
    from stopcert.study.curves import from_labels
    from stopcert.study.simulate import check_size

    _check_outputs(args)
    batch = args.batch or (_PAPER_BATCH if args.learn else 1)
    rules = dict.fromkeys(rule for name in args.rule for rule in (_NAMES if name == "all" else [name]))
    asked = [study_flags.terms(args, rule, batch) for rule in rules]
    sizes = _sizes(args, asked)
    with notes_on_success():
        labels = study_flags.read_labels(args.review, args, ordered=not args.learn)
        curve = from_labels(labels.values())
        for size in sizes:
            check_size(curve, size)
        feedback = _learn(args, labels, asked[0]) if args.learn else None
    if feedback:
        curve = feedback.curve
    prices = study_flags.prices(args)
    results = _results(args, curve, asked, sizes)
    summary = {
        "documents": curve.documents,
        "relevant": curve.relevant,
        "target_rank": curve.rank(asked[0].enough(curve.relevant)),
        "read_everything": prices.review * curve.documents,
        "batch": batch,
        **{name: getattr(args, name) for name in ("target", "confidence", "replications", "seed")},
        **{name: getattr(args, name) for name in ("gold_false_positives", "gold_false_negatives")},
    }
    if args.json:
        only = asdict(results[0]) if len(results) == 1 else {}
        print(study_flags.to_json(summary | only | {"results": results}))
    else:
        print(simulation_in_words(printable(args.review.name), summary, results))
    if args.plots:
        from stopcert.study import plots

        second_phase = feedback.second_phase if feedback else None
        study = plots.Study(printable(args.review.stem)[:60], curve, asked[0], prices, results, second_phase)
        for path in plots.write_all(study, args.plots, args.plot_format):
            print(f"Wrote {printable(str(path))}.", file=sys.stderr)
    return 0


def _results(
    args: argparse.Namespace, curve: "ReviewCurve", asked: list[StudyTerms], sizes: Sequence[Size]
) -> list["Result"]:
    from stopcert.study.simulate import audit, buscar, simulate

    results, prices, count = [], study_flags.prices(args), args.replications
    audits = count if AUDIT in args.rule else min(count, _AUDITS_AMONG_ALL)
    total = sum(count * len(sizes) * terms.sized + audits * (terms.rule == AUDIT) for terms in asked)
    with _progress("Simulating", total, "samples") as advance:
        for terms in asked:
            if terms.sized:
                results += [simulate(curve, terms, size, count, args.seed, prices, advance) for size in sizes]
            elif terms.rule == AUDIT:
                results.append(audit.simulate([curve], terms, audits, args.seed, prices, advance))
            else:
                results.append(buscar.simulate(curve, terms, prices))
    return results


def _check_outputs(args: argparse.Namespace) -> None:
    """Checks that what was asked for can be written, before the work, which may be long."""
    if args.plots:
        require_extra("plot")
        if args.plots.is_file() or args.plots.suffix in (".png", ".svg"):
            raise BadInputError(
                "--plots takes a folder, as there are three plots. Type --plots FOLDER --plot-format svg."
            )
    if args.learn:
        require_extra("learn")
    elif args.save_order or args.text_column:
        raise BadInputError("--save-order and --text-column go with --learn.")
    if (path := args.save_order) and (path.exists() or not path.parent.is_dir() or path.suffix.lower() != ".csv"):
        raise BadInputError(f"--save-order {path} must name a new .csv file, in a folder that exists.")


def _sizes(args: argparse.Namespace, asked: list[StudyTerms]) -> Sequence[Size]:
    if not any(terms.sized for terms in asked):
        if args.positives or args.sample_size:
            log.warning(
                "Warning: %s takes no sample of a set size, so the size that you gave is not used.", asked[0].rule
            )
        if asked[0].coder_errs:
            log.warning("Warning: %s has no gold coder, so the error rates that you gave are not used.", asked[0].rule)
        return []
    if args.positives and args.sample_size:
        raise BadInputError("A sample is drawn up to --positives or up to --sample-size. Give one of them.")
    if args.sample_size:
        return [Size(count, "documents") for count in sorted(set(args.sample_size))]
    return [Size(count) for count in sorted(set(args.positives or [_USUAL_POSITIVES]))]


def _learn(args: argparse.Namespace, labels: dict[str, bool], terms: StudyTerms) -> "Feedback":
    from stopcert.files.population import read_texts
    from stopcert.study.simulate import learning

    headings = file_flags.listed(args.text_column) or None
    texts = read_texts(args.review, file_flags.read_options(args), headings, flag="--text-column")
    if not texts.headings:
        raise BadInputError(f"{args.review} has no title, abstract or text column. Name one with --text-column.")
    with _progress("Reviewing", len(labels), "documents") as advance:
        joined = [" ".join(texts.rows[document_id]) for document_id in labels]
        feedback = learning.review(joined, list(labels.values()), terms, args.seed, advance)
    if args.save_order:
        learning.save_order(args.save_order, labels, feedback)
    return feedback


@contextmanager
def _progress(name: str, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Shows progress on stderr, once a run proves long. A log gets fewer updates than a terminal."""
    from tqdm import tqdm

    pause = 0.1 if sys.stderr.isatty() else _PROGRESS_AFTER_SECONDS
    with tqdm(desc=name, total=total, unit=f" {unit}", delay=_PROGRESS_AFTER_SECONDS, mininterval=pause) as bar:
        yield bar.update
