"""The flags that `plan` and `simulate` share, and the reading of a finished review."""

import argparse
import math
from pathlib import Path

from stopcert.cli.options import file_flags, flags, rule_flags
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json
from stopcert.study.rules import Prices, StudyTerms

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


def add_terms(parser: flags.Parser) -> None:
    usual = StudyTerms()
    parser.flag("--target", "the recall to certify", type=rule_flags.proportion, metavar="T", default=usual.target)
    parser.flag("--confidence", "of the claim", type=rule_flags.proportion, metavar="C", default=usual.confidence)
    parser.flag("--review-cost", "of reviewing one document", type=price, metavar="COST", default=1)
    parser.flag("--sample-cost", "of coding one sampled document (default: the same)", type=price, metavar="COST")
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
    return StudyTerms(rule, args.target, args.confidence, batch, args.test_every, args.elusion)


def prices(args: argparse.Namespace) -> Prices:
    return Prices(sample=args.sample_cost or args.review_cost, review=args.review_cost)


def read_labels(path: Path, args: argparse.Namespace, *, ordered: bool = True) -> dict[str, bool]:
    from stopcert.files.coding import read_review

    labels = read_review(path, file_flags.read_options(args), ordered=ordered)
    if not any(labels.values()):
        raise BadInputError(f"{path} has no relevant document, so recall means nothing. Check --code-column.")
    return labels


def to_json(fields: object) -> str:
    import msgspec

    return escaped_json(msgspec.json.Encoder(decimal_format="number").encode(fields))
