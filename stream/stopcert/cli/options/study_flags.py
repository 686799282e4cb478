"""The flags that `plan` and `simulate` share, and the reading of a finished review."""

import argparse
import math
import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags, rule_flags
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json
from stopcert.study.rules import Prices, StudyTerms

if TYPE_CHECKING:
    from stopcert.study.plan.so_far import SoFar

# numpy's hypergeometric draws take no more.
documents = flags.whole_number(1, 999_999_999)


def price(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 1e-9 <= value <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a cost. Type a number above 0 with no currency, like 1.5")
    return value


def error_rate(text: str) -> Decimal:
    return Decimal(0) if re.fullmatch(r"0(\.0*)?%?", text.strip()) else rule_flags.proportion(text)


def add_terms(parser: flags.Parser) -> None:
    usual = StudyTerms()
    parser.flag("--target", "the recall to certify", type=rule_flags.proportion, metavar="T", default=usual.target)
    parser.flag("--confidence", "of the claim", type=rule_flags.proportion, metavar="C", default=usual.confidence)
    parser.flag("--review-cost", "of reviewing one document", type=price, metavar="COST", default=1)
    parser.flag("--sample-cost", "of coding one sampled document (default: the same)", type=price, metavar="COST")
    group = parser.add_argument_group("the gold sample's coder")
    for flag, meaning in (
        ("--gold-false-positives", "the share of the other documents that they call relevant, like 1%%"),
        ("--gold-false-negatives", "the share of the relevant documents that they miss"),
    ):
        parser.flag(flag, meaning, group=group, type=error_rate, metavar="E", default=Decimal(0))
    group = parser.add_argument_group("rpet")
    parser.flag(
        "--test-every",
        "documents reviewed between tests (default: a fiftieth of all)",
        group=group,
        type=documents,
        metavar="N",
    )
    parser.flag(
        "--elusion",
        "rpet-elusion passes below this share of positives",
        group=group,
        type=rule_flags.proportion,
        metavar="E",
        default=usual.elusion,
    )


def terms(args: argparse.Namespace, rule: str, batch: int = 1) -> StudyTerms:
    errors = args.gold_false_positives, args.gold_false_negatives
    if sum(errors) >= 1:
        raise BadInputError(
            "--gold-false-positives and --gold-false-negatives add up to 100% or more, which is no better than "
            "guessing. Type the shares that the coder gets wrong, like 1%."
        )
    return StudyTerms(rule, args.target, args.confidence, batch, args.test_every, args.elusion, *errors)


def prices(args: argparse.Namespace) -> Prices:
    return Prices(sample=args.sample_cost or args.review_cost, review=args.review_cost)


def read_labels(path: Path, args: argparse.Namespace, *, ordered: bool = True) -> dict[str, bool]:
    from stopcert.files.coding import read_review

    labels = read_review(path, file_flags.read_options(args), ordered=ordered)
    _check_some_relevant(path, labels)
    return labels


def read_so_far(path: Path, args: argparse.Namespace) -> "SoFar":
    """Reads a review that is under way. A document keeps its first place and its last code."""
    import numpy as np

    from stopcert.core.entries import NOT_RELEVANT, RELEVANT
    from stopcert.files.coding import open_coding, read_coding
    from stopcert.study.plan.so_far import SoFar

    options = file_flags.read_options(args)
    coding = read_coding(open_coding(path, options), options, timed=True)
    rows = range(len(coding.ids)) if coding.times is None else np.argsort(coding.times, kind="stable").tolist()
    latest = {coding.ids[row]: coding.codes[row] for row in rows}
    labels = {each: code == RELEVANT for each, code in latest.items() if code in (RELEVANT, NOT_RELEVANT)}
    _check_some_relevant(path, labels)
    ordered = coding.times is not None or not coding.disorder
    return SoFar(np.fromiter(labels.values(), bool), ordered, listed=len({*latest, *coding.uncoded_ids}))


def _check_some_relevant(path: Path, labels: dict[str, bool]) -> None:
    if not any(labels.values()):
        raise BadInputError(f"{path} has no relevant document, so recall means nothing. Check --code-column.")


def to_json(fields: object) -> str:
    import msgspec

    return escaped_json(msgspec.json.Encoder(decimal_format="number").encode(fields))
