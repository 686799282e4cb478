"""Accept that input was lost, so that certificates can be issued again. The evidence records it."""

import argparse

from stopcert.cli.options import flags
from stopcert.cli.output import printable
from stopcert.core.errors import BadInputError


def configure(parser: flags.Parser) -> None:
    # No variable or setting stands in for these: accepting a loss is a decision that someone takes each time.
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("matter", nargs="?", type=flags.identifier, metavar="MATTER", help="the matter's id")
    which.add_argument("--all", action="store_true", help="for every matter, and for those still to come")
    parser.add_argument("--reason", metavar="TEXT", help="what was done about it; without this, only list the losses")
    parser.flag("--wait", "seconds to wait for the answer", type=flags.whole_number(0, 86400), metavar="S", default=30)
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.requests import acknowledge, unacknowledged
    from stopcert.core.gaps import describe
    from stopcert.wire.records import validate
    from stopcert.wire.samples import AcknowledgeLoss

    cluster, topics = flags.cluster(args), flags.topics(args)
    if not (losses := unacknowledged(cluster, topics, args.matter)):
        print("No lost input is waiting to be acknowledged.")
        return 0
    for loss in losses:
        print(printable(f"Lost: {describe(loss)}."))
    if args.reason is None:
        raise BadInputError(
            "A lost record may have overturned a decision. Mend each matter with `stopcert reconcile`, and then run "
            "this again with --reason, saying what you did."
        )
    request = validate(AcknowledgeLoss, {"matter_id": args.matter, "losses": losses, "reason": args.reason})
    acknowledge(cluster, topics, request, args.wait)
    print(printable(f"Acknowledged for {'every matter' if args.all else args.matter}."))
    return 0
