"""Seal a coded gold sample for a matter."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags, sample_flags
from stopcert.cli.output import in_words, notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json
from stopcert.core.terms import Never, explain_never

if TYPE_CHECKING:
    from stopcert.wire.samples import GoldSample


def configure(parser: flags.Parser) -> None:
    parser.add_argument("sample", type=Path, metavar="SAMPLE", help="every sampled document, coded")
    parser.flag("--matter", "the matter's id", type=flags.identifier, metavar="M", required=True)
    sample_flags.add_sample(parser)
    parser.flag("--supersedes", "the id of the sealed sample to replace", type=flags.identifier, metavar="ID")
    parser.flag("--reason", "why it is replaced", metavar="TEXT")
    parser.flag("--omit-negatives", "publish only their count, to fit a large sample", action="store_true")
    parser.flag("--wait", "seconds to wait for the answer", type=flags.whole_number(0, 86400), metavar="S", default=10)
    parser.flag("--json", "print the answering event", action="store_true")
    file_flags.add_reading(parser, timed=False)
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.requests import await_answer
    from stopcert.client.publish import Publisher
    from stopcert.wire.certifications import SampleRefused
    from stopcert.wire.records import to_json
    from stopcert.wire.samples import to_registration

    sample_flags.check_superseding(args)
    topics = flags.topics(args)
    with notes_on_success():
        sample = _sample(args)
        publisher = Publisher(flags.cluster(args), topics=topics)
    with publisher:
        publisher.register(sample)
    entry = to_registration(sample, time=0)
    answer = await_answer(flags.cluster(args), topics, entry, args.wait)
    if answer and args.json:
        print(escaped_json(to_json(answer)))
    if isinstance(answer, SampleRefused):
        raise BadInputError(in_words(answer))
    if isinstance(entry.plan, Never):
        raise BadInputError(explain_never(len(sample.positive_ids), entry.sample.protocol, entry.plan))
    if answer is None:
        note = (
            f"Sample {sample.sample_id} is published, but has no answer yet. `stopcert watch` will show it, "
            "or `stopcert dead-letters` if the service cannot take it."
        )
        print(printable(note), file=sys.stderr)
    elif not args.json:
        print(in_words(answer))
    return 0


def _sample(args: argparse.Namespace) -> "GoldSample":
    from stopcert.files.columns import check_named

    options = file_flags.read_options(args, shared=True, lenient=True)
    sheet = sample_flags.read_sheet(args, options)
    check_named(options, sheet.tables)
    sample_flags.keep_receipt(args, sheet)
    omitted = {"negative_ids": None} if args.omit_negatives else {}
    return sample_flags.gold_sample(
        sheet, args.matter, args.sample_id, supersedes=args.supersedes, reason=args.reason, **omitted
    )
