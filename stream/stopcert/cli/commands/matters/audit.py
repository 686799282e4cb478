"""The steps of `stopcert audit` for a matter in the service: load, advise and request."""

import argparse
import secrets
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import file_flags, flags
from stopcert.cli.output import in_words, notes_on_success, print_json, printable
from stopcert.core.errors import BadInputError
from stopcert.core.terms import percent

if TYPE_CHECKING:
    from stopcert.client.matters.audit import Outlook


def load(args: argparse.Namespace) -> int:
    from stopcert.client.matters import audit
    from stopcert.files.population import read_population

    with notes_on_success():
        ids = read_population(args.population, file_flags.read_options(args))
    loaded = audit.load(flags.cluster(args), flags.topics(args), args.matter, ids, args.wait)
    if args.json:
        print_json(asdict(loaded))
    else:
        loads = f", in {loaded.loads:,} loads" * (loaded.loads > 1)
        print(printable(f"{args.matter}: the population has {loaded.size:,} documents{loads}."))
    if loaded.outside:
        print(
            f"Warning: coded documents outside the list: {loaded.outside:,}. They hold certificates back.",
            file=sys.stderr,
        )
    return 0


def advise(args: argparse.Namespace) -> int:
    from stopcert.cli.output import audit_in_words
    from stopcert.wire.announcements import WAITS

    outlook = _outlook(args)
    standing, advice, frame = outlook.matter.standing(), outlook.advice, outlook.frame
    if args.json:
        next_round = {"size": outlook.size, "load": frame.load, "frame_size": len(frame), "frame_digest": frame.digest}
        more = {"advice": asdict(advice), "next_round": next_round, "uncoded": list(outlook.uncoded)}
        print_json(asdict(standing) | {"audit": asdict(outlook.view.standing())} | more)
    else:
        lines = [f"{args.matter}: {audit_in_words(outlook.view.standing())}", *standing.warnings]
        lines.append(WAITS.get(standing.waiting_for or "") or f"Next: {advice.sentence}")
        if len(frame):
            among = f"load {frame.load}'s " if frame.load else ""
            lines.append(
                f"A round now would draw {outlook.size:,} of {among}{len(frame):,}, from the frame {frame.digest}."
            )
        print("\n".join(map(printable, lines)))
    return 0 if standing.state == "certified" else 1


def request(args: argparse.Namespace) -> int:
    from stopcert.client.matters import audit
    from stopcert.client.matters.requests import NotGrantedError
    from stopcert.evidence.draw import checked_seed
    from stopcert.evidence.storing import check_distinct
    from stopcert.files.sheets import sheet_writer
    from stopcert.wire.certifications import AuditDrawn
    from stopcert.wire.records import validate
    from stopcert.wire.samples import RequestAudit

    if args.out:
        sheet_writer(args.out)
        check_distinct([args.out], [args.population])
    size, load, rounds = args.size, args.load, dict[str, int]()
    for_a_round = args.seed is not None or args.frame or args.load
    if size is None and not for_a_round and (args.declare_hit or args.all_read):
        size = 0
    if size is None:
        outlook = _outlook(args)
        if outlook.matter.requests:
            raise NotGrantedError("An earlier request has no answer yet. `stopcert status` says what it waits for.")
        if outlook.uncoded and not for_a_round:
            size, rounds = 0, outlook.uncoded
            _say(f"Nothing new is drawn: {len(rounds):,} drawn documents are still uncoded. To draw, give --size.")
        else:
            size, load = outlook.size, outlook.frame.load
            if outlook.advice.action != "draw":
                target = percent(outlook.view.target)
                _say(f"The advice for {target} recall was not to draw now. {outlook.advice.sentence}")
    if size and args.out and args.out.is_file() and args.out.stat().st_size:
        raise BadInputError(f"{args.out} exists, and may have been coded. Give --out another name.")
    fields = {name: getattr(args, name) for name in ("target", "confidence", "all_read", "supersedes", "reason")}
    seed = checked_seed(args.seed) if args.seed is not None else secrets.token_hex(16) if size else None
    fields |= {"size": size, "seed": seed, "load": load, "frame_digest": args.frame, "hits": args.declare_hit}
    asked = validate(RequestAudit, fields | {"matter_id": args.matter, "request_id": secrets.token_hex(8)})
    answer = audit.request(flags.cluster(args), flags.topics(args), asked, args.wait)
    if isinstance(answer, AuditDrawn):
        rounds = dict.fromkeys(answer.data.document_ids, answer.data.round)
    _say(in_words(answer))
    if args.out and rounds:
        _write_sheet(args, args.out, rounds)
    if args.json:
        print_json(answer.data.model_dump() | {"document_ids": list(rounds)})
    elif rounds and not args.out:
        print("\n".join(map(printable, rounds)))
    return 0


def _outlook(args: argparse.Namespace) -> "Outlook":
    from stopcert.client.matters.audit import outlook, read_matter

    matter = read_matter(flags.cluster(args), flags.topics(args), args.matter)
    return outlook(matter, args.target, args.confidence, args.load, ordered=not args.unordered)


def _write_sheet(args: argparse.Namespace, out: Path, rounds: dict[str, int]) -> None:
    from stopcert.evidence.audit import sheet
    from stopcert.evidence.storing import write_file
    from stopcert.files.population import DocumentTexts, read_texts

    texts = DocumentTexts("document_id", [], {})
    if args.population:
        with notes_on_success():
            texts = read_texts(args.population, file_flags.read_options(args), args.column, only=rounds)
    blank = dict.fromkeys(rounds, [""] * len(texts.headings))
    data = sheet.sheet_bytes(out, rounds, DocumentTexts(texts.id_heading, texts.headings, blank | texts.rows))
    sheet.check_free(out, data)
    write_file(out, data)
    _say(f"Sheet: {out}. Review its documents from the top, with the usual care, there or in your own tool.")


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
