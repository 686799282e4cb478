"""Check an evidence file offline, and say what it proves."""

import argparse
import json
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags
from stopcert.cli.options.file_flags import Several, listed
from stopcert.cli.options.flags import Parser, add_settings, whole_number
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.evidence.audit.verify import AuditVerification
    from stopcert.evidence.validation.verify import ValidationVerification
    from stopcert.evidence.verify import Verification
    from stopcert.evidence.verify.findings import Cheat, Finding

    _Verified = Verification | AuditVerification | ValidationVerification

_EXIT_STATUS = {"certified": 0, "failed": 1, "not_stopped": 1, "not_proved": 1, "advised": 4}
_HEADINGS = {
    "certified": "VERIFIED",
    "advised": "ADVICE ONLY",
    "not_stopped": "NOT STOPPED",
    "not_proved": "NOT PROVED",
}


def configure(parser: Parser) -> None:
    add_checks(parser)
    parser.flag("--json", "print one object", action="store_true")
    help = "in place of verifying, write out a verifier of one file that needs only Python"
    parser.add_argument("--write-verifier", type=Path, metavar="FILE", help=help)
    evidence = parser.arguments["--evidence"]
    evidence.nargs, evidence.required = "?", False


def add_checks(parser: Parser) -> None:
    help = "from `export`, or from --evidence of `check`, `audit check` or `validate check`"
    parser.arguments["--evidence"] = parser.add_argument("evidence", type=Path, metavar="EVIDENCE", help=help)
    for name, metavar, help in (
        ("--key", "PUBLIC", "the public key of whoever signed the file"),
        ("--service-key", "PUBLIC", "the public key of the service that signed the events"),
        ("--population", "FILE", "the population list, to hold the sample or the audit to"),
        ("--protocol", "FILE", "your own copy of the protocol"),
        ("--commitment", "FILE", "your own copy of the commitment, sent before you gave your seed"),
        ("--receipt", "FILE", "your own copy of the receipt for the coded sample"),
    ):
        parser.flag(name, f"{help}; may be repeated", type=Path, metavar=metavar, action=Several)
    parser.flag("--ranking", "the ranking of a cutoff, best first", type=Path, metavar="FILE")
    parser.flag("--audit", "your own copy of the audit file, from any round", type=Path, metavar="FILE")
    # No variable or settings file gives these, since a seed that is kept there is the maker's.
    emails = parser.add_argument_group("from your emails; repeat them for each sample, round or validation")
    for name, metavar, kind, help in (
        ("--their-seed", "TEXT", str, "the seed that the other side or a neutral gave"),
        ("--frame", "DIGEST", str.strip, "for an audit or a validation: the frame that it was given for"),
        ("--size", "N", whole_number(1, 10**15), "for an audit: the size of that round"),
    ):
        emails.add_argument(name, metavar=metavar, type=kind, action="append", default=[], help=help)
    parser.add_argument("--seed", metavar="TEXT", help="for an audit or a validation: the same as one --their-seed")
    parser.flag("--pseudonyms", "the key that replaced the ids, if you may hold it", type=Path, metavar="FILE")
    file_flags.add_reading(parser, timed=False, coded=False)
    add_settings(parser)


def verified(args: argparse.Namespace) -> "_Verified":
    from stopcert.evidence.audit.verify import AuditVerification

    result = _checked(args)
    if args.audit and args.audit.exists() and not isinstance(result, AuditVerification):
        result.findings.warn(
            "method",
            "You hold an audit file, and this is not an audit's evidence. If the matter tried both methods, the "
            "confidence does not allow for that.",
        )
    return result


def _checked(args: argparse.Namespace) -> "_Verified":
    from stopcert.evidence.audit.verify import verify_audit
    from stopcert.evidence.draw import checked_seed
    from stopcert.evidence.format.codec import LaterVersionError
    from stopcert.evidence.format.protocol import read_commitment, read_protocol, read_receipt
    from stopcert.evidence.format.pseudonyms import read_key
    from stopcert.evidence.format.signing import read_public_key
    from stopcert.evidence.validation.verify import verify_validation
    from stopcert.evidence.verify import Supplied, verify
    from stopcert.evidence.verify.sample import PopulationList
    from stopcert.files.population import open_list, ranking_in, read_population

    options = file_flags.read_options(args)
    with notes_on_success():
        supplied = Supplied(
            keys=[read_public_key(path) for path in listed(args.key)],
            service_keys=[read_public_key(path) for path in listed(args.service_key)],
            populations=[
                PopulationList.of(str(path), read_population(path, options)) for path in listed(args.population)
            ],
            protocols=[read_protocol(path) for path in listed(args.protocol)],
            commitments=[read_commitment(path) for path in listed(args.commitment)],
            their_seeds=[checked_seed(text, "--their-seed") for text in (*args.their_seed, *listed(args.seed))],
            frames=args.frame,
            sizes=args.size,
            receipts=[read_receipt(path) for path in listed(args.receipt)],
            ranking=ranking_in(open_list(args.ranking, options), options) if args.ranking else None,
            pseudonyms=read_key(args.pseudonyms) if args.pseudonyms else None,
        )

        def as_other() -> "_Verified | None":
            if not args.evidence.is_file():
                return None
            return verify_audit(args.evidence, supplied, args.audit) or verify_validation(args.evidence, supplied)

        # A gold sample's reader stops at the head of other evidence, so no kind is replayed twice.
        try:
            result = verify(args.evidence, supplied)
        except LaterVersionError:
            if other := as_other():
                return other
            raise
        if result.replayed and (args.frame or args.size or args.seed is not None):
            raise BadInputError(
                f"--frame, --size and --seed are for an audit or a validation, and {args.evidence} is a gold sample's "
                "evidence. Give the other side's seed as --their-seed."
            )
        return result if result.replayed else as_other() or result


def _write_verifier(out: Path, evidence: Path | None) -> None:
    from importlib.resources import files

    from stopcert.evidence.storing import write_file

    source = files("stopcert.evidence").joinpath("standalone", "verify_stopcert.py").read_bytes()
    if out.suffix != ".py":
        raise BadInputError(f"The verifier is a Python program, and {out} does not end in .py. Use another name.")
    write_file(out, source)
    print(printable(f"Wrote {out}. Run it with: python3 -I -S {out} {evidence or 'EVIDENCE'} --population FILE"))


def run(args: argparse.Namespace) -> int:
    if args.write_verifier:
        _write_verifier(args.write_verifier, args.evidence)
        return 0
    if args.evidence is None:
        raise BadInputError("the following arguments are required: EVIDENCE. See `stopcert verify --help`.")
    result = verified(args)
    print(_as_json(result) if args.json else in_words(result))
    return _EXIT_STATUS[result.verdict]


def in_words(result: "_Verified") -> str:
    from stopcert.evidence.validation.verify import ValidationReplay
    from stopcert.evidence.verify import Replay

    findings, replayed = result.findings, result.replayed
    if result.verdict == "failed" or replayed is None:
        return "\n".join(["NOT VERIFIED.", *(f"  - {printable(each.text)}" for each in findings.failures)])
    heading = _HEADINGS[result.verdict]
    if findings.warnings:
        heading += ", with warnings"
    matter_id = replayed.matter_id if isinstance(replayed, ValidationReplay) else replayed.evidence.about.matter_id
    lines = [_wrapped(f"{heading}. Matter {matter_id}: {replayed.summary()}")]
    if findings.strength:
        lines += ["", _wrapped(f"{findings.strength.upper()} EVIDENCE. {findings.strength_in_words()}")]
    if isinstance(replayed, Replay) and (senses := replayed.senses):
        lines += ["", _wrapped(senses.in_words())]
    lists = {
        "Warnings": _bullets(findings.warnings),
        "Known ways to cheat": [_row(cheat) for cheat in findings.cheats_worst_first()],
        "Proved": _bullets(findings.proved),
        "Taken on trust": _bullets(findings.on_trust),
    }
    for title, found in lists.items():
        if found:
            lines += ["", f"{title}:", *found]
    seeds = _seeds(result) or {}
    shown = [f"{name.replace('_', ' ').capitalize()}: {printable(seed)}" for name, seed in seeds.items() if seed]
    return "\n".join([*lines, "", *shown, f"Evidence digest: {replayed.digest}"])


def _seeds(result: "_Verified") -> dict[str, str | None] | None:
    """Returns both parts of a gold sample's seed. They are no finding, since a report must not give the sample away."""
    from stopcert.evidence.verify import Verification

    if not isinstance(result, Verification) or result.seeds is None or result.verdict == "failed":
        return None
    return {"committed_seed": result.seeds[0] or None, "their_seed": result.seeds[1]}


def _bullets(found: "list[Finding]") -> list[str]:
    return [_wrapped(each.text, "  - ") for each in found]


def _row(cheat: "Cheat") -> str:
    how = cheat.how if cheat.status == "ruled_out" else f"To {'close' if cheat.closable else 'narrow'} it: {cheat.how}"
    return "\n".join([_wrapped(cheat.text, f"  {cheat.label:<24}"), _wrapped(how, " " * 28)])


def _wrapped(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        printable(text),
        100,
        initial_indent=bullet,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _as_json(result: "_Verified") -> str:
    import msgspec

    from stopcert.evidence.validation.verify import ValidationReplay
    from stopcert.evidence.verify import Replay
    from stopcert.wire.records import to_json

    replayed = None if result.verdict == "failed" else result.replayed
    findings = asdict(result.findings)
    standing, stop, senses = None, None, None
    if isinstance(replayed, ValidationReplay):
        standing = replayed.result.facts()
    elif isinstance(replayed, Replay):
        senses = replayed.senses
        standing, stop = asdict(replayed.standing), replayed.stop and json.loads(to_json(replayed.stop))
    elif replayed:
        about = replayed.evidence.about
        terms = {"matter_id": about.matter_id, "rule": "audit", "target": about.target, "confidence": about.confidence}
        standing = terms | msgspec.structs.asdict(replayed.evidence.result)
    return json.dumps(
        {
            "verified": result.verdict == "certified",
            "verdict": result.verdict,
            "digest": replayed.digest if replayed else None,
            "standing": standing,
            "stop": stop,
            "strength": result.findings.strength if replayed else None,
            "seeds": _seeds(result),
            "recall_senses": senses and asdict(senses),
            # Of a file that fails, nothing is proved.
            **(findings if replayed else {name: [] for name in findings} | {"failures": findings["failures"]}),
        },
        default=float,
    )
