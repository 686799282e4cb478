"""List the dead letters by reason, or replay them after a fix."""

import argparse
import json
from collections import defaultdict
from typing import TYPE_CHECKING, get_args

from stopcert.cli.options import flags, input_flags
from stopcert.cli.output import printable
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.client.matters.dead_letters import Retried

_SHOWN = 5
_READABLE = "Readable now: --replay applies them."
_UNCOUNTED = f"{_READABLE} No standing counts them, so they stay listed after that."
_RESULT = "Replayed: {replayed:,} (decisions: {decisions:,}). Dismissed: {dismissed:,}. Left: {left:,}."
_STILL_COUNTED = (
    "The standings still count {still_counted:,} of these: earlier letters of their reason are open, or intake has "
    "only just read them. Run this again once that has changed."
)


def configure(parser: flags.Parser) -> None:
    parser.flag("--matter", "only those that name this matter", type=flags.identifier, metavar="M")
    parser.flag("--only-reason", "only those with this reason", metavar="R")
    parser.flag("--replay", "apply those that can be read with today's settings", action="store_true")
    # It has no variable or setting: one left in place would dismiss whatever was only to be listed.
    parser.add_argument("--dismiss", action="store_true", help="take those that cannot off the count of --matter")
    parser.flag("--json", "print each letter, or the result, as a line of JSON", action="store_true")
    flags.add_kafka(parser)
    input_flags.add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.dead_letters import retry_letters, settle
    from stopcert.wire.records import Reason

    if args.dismiss and not args.matter:
        raise BadInputError("--dismiss needs --matter: a dead letter may have been an overturn, so judge by matter.")
    if args.only_reason not in (None, *get_args(Reason)):
        raise BadInputError(f"--only-reason must be one of {', '.join(get_args(Reason))}.")
    cluster, topics = flags.cluster(args), flags.topics(args)
    every = retry_letters(cluster, topics, input_flags.readers(args, input_flags.registry(args)))

    def selected(each: "Retried") -> bool:
        return args.only_reason in (None, each.letter.reason) and args.matter in (None, *_matters(each))

    letters = list(filter(selected, every))
    if args.dismiss and not args.settings and any(each.letter.mapped for each in letters):
        raise BadInputError("Letters from a mapped input may be readable. Give the service's --settings.")
    if not (args.replay or args.dismiss):
        if args.json:
            _print_json(letters)
        else:
            _print_summary(letters, _count_open(every) - _count_open(letters))
        return 0
    readable, unreadable = ([each for each in letters if each.state == state] for state in ("readable", "unreadable"))
    replayed, dismissed = readable if args.replay else [], unreadable if args.dismiss else []
    result = {
        "replayed": len(replayed),
        "decisions": sum(len(each.decisions) for each in replayed),
        "dismissed": len(dismissed),
        "left": len(readable) + len(unreadable) - len(replayed) - len(dismissed),
        "still_counted": settle(cluster, topics, every, replayed + dismissed, args.matter),
    }
    print(json.dumps(result) if args.json else _RESULT.format(**result))
    if result["still_counted"] and not args.json:
        print(_STILL_COUNTED.format(**result))
    return 1 if result["left"] else 0


def _matters(each: "Retried") -> tuple[str, ...]:
    named = each.letter.matters if each.state == "settled" else each.counted_by
    return (*named, *(decision[0] for decision in each.decisions))


def _count_open(letters: list["Retried"]) -> int:
    return sum(each.state != "settled" for each in letters)


def _print_json(letters: list["Retried"]) -> None:
    names = ("topic", "partition", "offset", "timestamp", "reason", "detail", "kept", "matters")
    for each in letters:
        fields = {name: getattr(each.letter, name) for name in names}
        print(json.dumps({**fields, "state": each.state, "problem": each.problem or None}))


def _print_summary(letters: list["Retried"], passed_over: int) -> None:
    by_reason: dict[str, dict[str, list[Retried]]] = defaultdict(lambda: defaultdict(list))
    for each in letters:
        if each.state != "settled":
            by_reason[each.letter.reason][each.problem or (_READABLE if each.counted_by else _UNCOUNTED)].append(each)
    for reason, kinds in sorted(by_reason.items()):
        print(printable(f"{reason}: {sum(map(len, kinds.values())):,}"))
        for text, alike in sorted(kinds.items(), key=lambda kind: -len(kind[1]))[:_SHOWN]:
            first, matters = alike[0].letter, sorted({matter for each in alike for matter in _matters(each)})
            named = ", ".join(matters[:_SHOWN]) + (f" and {len(matters) - _SHOWN:,} more" * (len(matters) > _SHOWN))
            print(printable(f"  {len(alike):>7,}  {text}"))
            place = f"{first.topic} partition {first.partition} offset {first.offset}"
            why = f" {first.detail}" if first.kept == "none" and first.detail not in text else ""
            print(printable(f"{'':11}First at {place}. Matters: {named or 'none can be told'}.{why}"))
        if len(kinds) > _SHOWN:
            print(f"{'':11}And {len(kinds) - _SHOWN:,} other messages; --json lists every letter.")
    if by_reason and (settled := len(letters) - _count_open(letters)):
        print(f"{settled:,} more are replayed, dismissed or for closed matters.")
    if passed_over:
        # A mistyped matter, or one from the settings, must not read as an all-clear.
        print(f"Open, but left out by --matter or --only-reason: {passed_over:,}.")
    elif not by_reason:
        print("No dead letters are open.")
