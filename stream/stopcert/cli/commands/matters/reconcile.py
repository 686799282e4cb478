"""Compare a matter with a full export, and with --apply make the service agree."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.commands.matters import send
from stopcert.cli.options import flags, input_flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.client.matters.reconcile import Comparison, Difference

log = logging.getLogger(__name__)

_HEADINGS = {
    "blank": "Coded in the service, but not in the export",
    "absent": "Coded in the service, but absent from the export",
    "recoded": "Coded differently",
    "missing": "Coded in the export, but not in the service",
    "doubted": "Coded alike, but the service has an overturn that may be the later",
    "newer": "Decided in the service since the export, and left alone",
}
_SHOWN = 50


def configure(parser: flags.Parser) -> None:
    parser.add_argument("decisions", type=Path, nargs="+", metavar="EXPORT", help="the whole review, as it stands")
    # No variable or setting stands in for these two: one left over must not change a review.
    parser.add_argument("--apply", action="store_true", help="send the corrections, and confirm that they stand")
    help = "let --apply clear or change up to this many codings (default: a few)"
    parser.add_argument("--max-overturns", help=help, type=flags.whole_number(0, 10**15), metavar="N")
    parser.flag("--wait", "seconds to wait for a backlog", type=flags.whole_number(0, 86400), metavar="S", default=60)
    parser.flag("--json", "print one object, with every difference", action="store_true")
    send.add_review(parser)
    parser.flags["--as-of"].help = "when the export was taken (default: when it was saved)"
    input_flags.add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.client.matters.reconcile import BacklogError, Service, compare, sign_of_age
    from stopcert.wire.times import to_micros

    with notes_on_success():
        review = send.read_review(args, lenient=False)
        as_of = args.as_of or min(file.table.source.saved for file in review.files)
        service = Service(
            flags.cluster(args), flags.topics(args), args.matter, input_flags.topic_names(args), args.wait
        )
        found = left = compare(service, review, to_micros(as_of))
        if any(each.is_favourable for each in found.differences):
            send.check_against_sealed(args, review)
        age = None if args.as_of else sign_of_age(review, found.differences)
        if args.apply:
            _check_safe(found, age, args.max_overturns)
    doubts = [] if args.apply else [doubt for doubt in (found.doubt, age) if doubt]
    for warning in filter(None, (*doubts, _dated_ahead(found))):
        log.warning("Warning: %s", warning)
    applied = len(found.differences) if args.apply else 0
    if applied:
        service.correct(found.differences)
        try:
            left = compare(service, review, to_micros(as_of))
        except BacklogError as error:
            raise BacklogError(f"The corrections are sent, but not confirmed. {error}") from None
    facts = {
        "matter_id": args.matter,
        "as_of": as_of.isoformat(),
        "agrees": not left.differences,
        "reviewed_in_service": found.reviewed_in_service,
        "reviewed_in_export": found.reviewed_in_export,
        "applied": applied,
        "remaining": len(left.differences),
        "doubts": doubts,
        "differences": sorted(map(_listed, [*found.differences, *found.newer]), key=lambda each: each["document_id"]),
    }
    print(json.dumps(facts) if args.json else "\n".join(map(printable, _in_words(facts))))
    return 0 if facts["agrees"] else 1


def _check_safe(found: "Comparison", age: str | None, most: int | None) -> None:
    if age:
        raise BadInputError(f"{age} Nothing was sent.")
    if most is None and found.doubt:
        raise BadInputError(f"{found.doubt} Nothing was sent. If it is right, add --max-overturns {found.overturns}.")
    if most is not None and found.overturns > most:
        raise BadInputError(
            f"The export clears or changes {found.overturns:,} codings, which is more than --max-overturns {most}. "
            "Nothing was sent."
        )


def _dated_ahead(found: "Comparison") -> str | None:
    from stopcert.wire.times import from_micros, now_micros

    now = now_micros()
    if ahead := [each.service[1] for each in found.differences if each.service and each.service[1] > now]:
        return (
            f"The service's decisions on {len(ahead):,} of these documents are dated ahead, up to "
            f"{from_micros(max(ahead)).isoformat(' ', 'seconds')}. A correction must be dated alike, and outranks "
            "what the platform decides until then. Reconcile again afterwards."
        )
    return None


def _listed(difference: "Difference") -> dict[str, Any]:
    from stopcert.wire.decisions import DECISIONS

    service, export = (DECISIONS[code] if code else None for code in difference.codes)
    return {"document_id": difference.document_id, "kind": difference.kind, "service": service, "export": export}


def _in_words(facts: dict[str, Any]) -> list[str]:
    lines = [
        f"{facts['matter_id']}: {facts['reviewed_in_service']:,} documents are reviewed in the service, and "
        f"{facts['reviewed_in_export']:,} in the export as of {facts['as_of']}."
    ]
    for kind, heading in _HEADINGS.items():
        if alike := [each for each in facts["differences"] if each["kind"] == kind]:
            lines += ["", f"{heading}: {len(alike):,}"]
            lines += (
                f"  {each['document_id']}: service {each['service'] or 'uncoded'}, export {each['export'] or 'uncoded'}"
                for each in alike[:_SHOWN]
            )
            if len(alike) > _SHOWN:
                lines.append(f"  And {len(alike) - _SHOWN:,} more; --json lists them all.")
    sent = f"Corrections sent: {facts['applied']:,}. " if facts["applied"] else ""
    if facts["agrees"]:
        newer = any(each["kind"] == "newer" for each in facts["differences"])
        verdict = "The service agrees with the export" + (", but for the decisions since." if newer else ".")
    elif sent:
        verdict = f"Still different: {facts['remaining']:,}. Check `stopcert dead-letters`, and run this again."
    else:
        verdict = f"Differences: {facts['remaining']:,}. Add --apply to make the service agree."
    return [*lines, "", sent + verdict]
