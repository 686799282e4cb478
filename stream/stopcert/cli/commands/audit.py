"""Certify recall by random draws from the unreviewed documents, with no secret sample."""

import argparse
import shlex
import sys
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.commands.matters import audit as in_service
from stopcert.cli.options import audit_flags, file_flags
from stopcert.cli.options.flags import Parser
from stopcert.cli.output import notes_on_success, print_json, printable
from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms, percent

if TYPE_CHECKING:
    from stopcert.core.audit.bound import Bound
    from stopcert.evidence.audit.from_files import Audited
    from stopcert.study.advice import Advice

_UNNAMED_MATTER = "review"
_MOST_NAMED = 20


def configure(parser: Parser) -> None:
    steps = parser.add_subparsers(title="steps", dest="step", metavar="STEP", required=True)
    for name, add_flags, help in (
        ("draw", audit_flags.add_draw, "Draw a round of unreviewed documents, and write their sheet."),
        ("check", audit_flags.add_check, "Give the bound on recall, and say what to do next."),
        ("load", audit_flags.add_load, "Send a matter's population to the service."),
        ("advise", audit_flags.add_advise, "Say what a matter in the service should do next."),
        ("request", audit_flags.add_request, "Ask the service for a round, and give its documents."),
    ):
        parser.subcommands[name] = steps.add_parser(name, help=help, description=help)
        add_flags(parser.subcommands[name])


def run(args: argparse.Namespace) -> int:
    live = {"load": in_service.load, "advise": in_service.advise, "request": in_service.request}
    return {"draw": _draw, "check": _check, **live}[args.step](args)


def _read(args: argparse.Namespace) -> "tuple[Audited, Bound]":
    from stopcert.evidence.audit.from_files import read_audit

    audited = read_audit(audit_flags.sources(args))
    audited.declare_hits(args.declare_hit or [])
    confidence = args.confidence or audited.audit.confidence or Terms().confidence
    return audited, audited.audit.bound(audited.documents, confidence)


def _advice(audited: "Audited", bound: "Bound", args: argparse.Namespace) -> "tuple[Advice, int | None]":
    from stopcert.study.advice import advise_audit

    codes = None if args.unordered else audited.ordinary_codes()
    return advise_audit(audited.audit, audited.documents, bound, args.target, codes)


def _draw(args: argparse.Namespace) -> int:
    from stopcert.evidence.audit import draw
    from stopcert.evidence.draw import checked_seed
    from stopcert.evidence.storing import check_distinct
    from stopcert.files.sheets import sheet_writer

    if args.digest and (args.seed is not None or args.frame):
        raise BadInputError("--digest comes before the seed is known. Leave out --seed and --frame.")
    if not args.digest:
        if args.out is None:
            raise BadInputError("Give --out, the sheet to write. See `stopcert audit draw --help`.")
        sheet_writer(args.out)
        check_distinct([args.audit, args.out], [args.population])
        check_distinct([args.audit], list(file_flags.listed(args.decisions)))
    wanted = draw.Wanted(size=args.size, seed=None if args.seed is None else checked_seed(args.seed), load=args.load)
    with notes_on_success():
        audited, bound = _read(args)
        if not args.digest and draw.repeats_last_round(audited, wanted):
            ids, new = audited.record.rounds[-1].drawn, False
            said = [f"Nothing new was drawn: this repeats round {len(audited.audit.rounds)}, which is still uncoded."]
        elif not args.digest and bound.uncoded_draws and wanted == draw.Wanted(size=None, seed=None, load=None):
            ids, new = audited.uncoded_draws(), False
            said = [f"Nothing new was drawn: the sheet has the uncoded draws ({len(ids):,}). To draw, give --size."]
        else:
            advice, lagging = _advice(audited, bound, args) if args.size is None else (None, None)
            frame = audited.audit.frame(audited.documents, args.load or lagging)
            draw.check_frame(frame, args.frame)
            size = min(advice.draw_size, len(frame)) if advice else args.size
            if args.digest:
                return _announce(args, len(audited.audit.rounds) + 1, size, len(frame), frame.load, frame.digest)
            draw.add_round(audited, frame, size, wanted.seed, bound.confidence)
            ids, new = audited.record.rounds[-1].drawn, True
            among = f"load {frame.load}'s" if frame.load else "the"
            said = [f"Round {len(audited.audit.rounds)}: drew {size:,} of {among} {len(frame):,} unreviewed documents."]
            if advice and advice.action != "draw":
                said.append(f"The advice for {percent(args.target)} recall was not to draw now. {advice.sentence}")
        draw.save(audited, ids, args.out, args.column, new=new)
    if args.json:
        last = audited.audit.rounds[-1]
        facts = {"round": len(audited.audit.rounds), "new": new, **asdict(last), "confidence": bound.confidence}
        print_json(facts | {"sheet": str(args.out), "audit": str(args.audit), "ids": ids})
        return 0
    said += [
        f"Sheet: {args.out}. Review its documents from the top, with the usual care, there or in your own tool.",
        f"Audit: {args.audit}. It has sealed {percent(bound.confidence)} confidence. Keep it, and never edit it.",
    ]
    print("\n".join(map(printable, said)))
    return 0


def _announce(args: argparse.Namespace, number: int, size: int, frame_size: int, load: int | None, digest: str) -> int:
    if size > frame_size:
        raise BadInputError(f"Cannot draw {size:,} documents: {frame_size:,} are neither coded nor already drawn.")
    if args.json:
        print_json({"round": number, "size": size, "frame_size": frame_size, "frame_digest": digest, "load": load})
        return 0
    print(digest)
    print(
        f"Round {number} will draw {size:,} of {frame_size:,} documents. Send the other side the digest and that "
        f"size. Then draw from the same files, with {_round_flags(size, load)} --frame DIGEST --seed THEIRS.",
        file=sys.stderr,
    )
    return 0


def _round_flags(size: int, load: int | None) -> str:
    return f"--size {size}" + (f" --load {load}" if load else "")


def _check(args: argparse.Namespace) -> int:
    from stopcert.core.audit.claim import joint_confidence, sign_in_finds
    from stopcert.core.rules.binomial import EXACT
    from stopcert.evidence.audit import contents
    from stopcert.evidence.storing import check_distinct

    if args.evidence:
        inputs = [args.audit, args.population, *file_flags.listed(args.decisions), args.sign, args.pseudonyms]
        check_distinct([args.evidence], inputs)
    elif args.sign or args.pseudonyms:
        print("--sign and --pseudonyms do nothing without --evidence FILE.", file=sys.stderr)
    other_risk = EXACT.subtract(1, args.also_sampled) if args.also_sampled else Decimal(0)
    with notes_on_success():
        audited, bound = _read(args)
        if audited.has_sample_coding and not other_risk:
            raise BadInputError(
                f"{audited.review.names} holds a gold sample's coding, so the audit is a second method, and the claim "
                "must allow for both. Give --also-sampled with that sample's confidence, such as 95%."
            )
        if not args.all_read:
            audited.check_all_read(bound, args.target)
        audited.keep_hits()
    if sign := sign_in_finds(bound):
        print(f"Warning: {sign}", file=sys.stderr)
    matter_id = audited.review.matter_id or _UNNAMED_MATTER
    advice, load = _advice(audited, bound, args)
    result = contents.Result.of(bound, args.target, other_risk)
    facts = {
        "matter_id": matter_id,
        "rule": "audit",
        "target": args.target,
        "confidence": bound.confidence,
        "joint_confidence": joint_confidence(bound.confidence, other_risk) if other_risk else None,
        **{name: getattr(result, name) for name in result.__struct_fields__},
        "unreviewed": bound.unreviewed,
        "loads": len(audited.audit.loads),
        "rounds": len(audited.audit.rounds),
        "drawn": bound.drawn,
        "uncoded": audited.uncoded_draws(),
        "advice": asdict(advice) | {"load": load},
    }
    if args.json:
        print_json(facts)
    else:
        print("\n".join(map(printable, _in_words(facts, args.population, args.audit))))
    if args.evidence:
        about = contents.About(matter_id, "files", args.target, bound.confidence, other_risk, args.all_read)
        gathered = [contents.gather(audited, about, bound)]
        # Nothing else holds the evidence or the files, so they are freed before it is signed.
        del audited
        digest = contents.write_evidence(gathered.pop(), args.evidence, args.sign, args.pseudonyms)
        how = ("signed" if args.sign else "unsigned") + (", with pseudonyms" if args.pseudonyms else "")
        print(printable(f"Wrote the evidence to {args.evidence} ({how}). Its digest is {digest}."), file=sys.stderr)
    return 0 if result.claim else 1


def _in_words(facts: dict[str, Any], population: Path, audit_file: Path) -> list[str]:
    advice, uncoded = facts["advice"], facts["uncoded"]
    confidence = percent(facts["confidence"] if facts["joint_confidence"] is None else facts["joint_confidence"])
    if facts["claim"]:
        lines = ["CERTIFIED: the review may stop.", facts["claim"]]
    else:
        lines = [f"NOT YET: the audit does not show {percent(facts['target'])} recall.", f"Next: {advice['sentence']}"]
        if advice["action"] == "draw":
            lines[-1] += f" Run `stopcert audit draw` with {_round_flags(advice['size'], advice['load'])}."
    draws = "{rounds:,} in all; {drawn:,} documents drawn, {counted:,} counted, {hits:,} of those relevant"
    rows = {
        "Recall": f"at least {facts['recall_bound']:.2%}, with {confidence} confidence: "
        "{found:,} found, and at most {most_missed:,} missed".format_map(facts),
        "Population": f"{population}, {facts['population_size']:,} documents"
        + (f" in {facts['loads']:,} loads" if facts["loads"] > 1 else ""),
        "Documents": "{documents_reviewed:,} reviewed, {unreviewed:,} unreviewed".format_map(facts),
        "Rounds": draws.format_map(facts) if facts["rounds"] else f"none yet in {audit_file}",
    }
    if uncoded:
        more = f", and {len(uncoded) - _MOST_NAMED:,} more (--json lists all)" * (len(uncoded) > _MOST_NAMED)
        rows["Uncoded"] = (
            f"{', '.join(uncoded[:_MOST_NAMED])}{more}. No draw counts from the first of these on. If you have coded "
            f"it, add that file to --decisions. If it cannot be coded, give --declare-hit={shlex.quote(uncoded[0])}"
        )
    return [*lines, "", *(f"{name + ':':<12}{text}." for name, text in rows.items())]
