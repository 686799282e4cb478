"""Give the service's verdict from files, with no Kafka."""

import argparse
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.options import file_flags, flags, rule_flags, sample_flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json
from stopcert.core.terms import percent

if TYPE_CHECKING:
    from stopcert.files.verdict import Verdict

_EXIT_STATUS = {"certified": 0, "reviewing": 1, "advised": 4}
_UNNAMED_MATTER = "review"


def configure(parser: flags.Parser) -> None:
    parser.flag("--sample", "every sampled document, coded", type=Path, metavar="FILE", required=True)
    help = "exports of the review's decisions"
    parser.flag("--decisions", help, type=Path, nargs="+", action=file_flags.Several, metavar="FILE")
    help = f"the matter's id (default: the one in the files, or {_UNNAMED_MATTER})"
    parser.flag("--matter", help, type=flags.identifier, metavar="M")
    sample_flags.add_sample(parser)
    parser.flag("--unordered", "the decisions are not in review order: give no stop_rank", action="store_true")
    parser.flag("--json", "print the standing and the claim as one object", action="store_true")
    parser.flag("--evidence", "also write the file that `stopcert verify` checks", type=Path, metavar="OUT")
    sample_flags.add_evidence(parser)
    file_flags.add_decisions(parser)
    flags.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    import msgspec

    decisions = file_flags.listed(args.decisions)
    if bool(decisions) == bool(args.ranking):
        raise BadInputError("Give either --decisions, for a review, or --ranking, for a cutoff on a fixed ranking.")
    if (args.sign or args.pseudonyms) and not args.evidence:
        print("--sign and --pseudonyms do nothing without --evidence FILE.", file=sys.stderr)
    with notes_on_success():
        sheet, verdict = _judge(args, decisions)
    population = args.population or args.ranking
    facts = {**verdict.facts(), "population": population and str(population), "sealed": sheet.protocol is not None}
    if args.json:
        print(escaped_json(msgspec.json.Encoder(decimal_format="number").encode(facts)))
    else:
        print("\n".join(map(printable, [*_verdict_lines(facts, verdict.disorder), "", *_fact_lines(facts, args)])))
    if args.evidence:
        from stopcert.evidence.gather import gather

        seed = rule_flags.seed(args)
        gathered = partial(
            gather,
            verdict.entries(),
            "files",
            ordered=verdict.disorder is None,
            protocols=[sheet.protocol] if sheet.protocol else [],
            seeds=[seed] if seed else [],
            force=args.force,
        )
        inputs = [*decisions, *(table.path for table in sheet.tables), args.protocol, args.seed_file]
        sample_flags.save_evidence(args, args.evidence, gathered, inputs)
    return _EXIT_STATUS[facts["state"]]


def _judge(args: argparse.Namespace, decisions: tuple[Path, ...]) -> "tuple[sample_flags.CodedSample, Verdict]":
    from stopcert.files import guards
    from stopcert.files.coding import open_coding
    from stopcert.files.columns import check_named
    from stopcert.files.review import read_decisions
    from stopcert.files.verdict import judge
    from stopcert.wire.samples import to_registration
    from stopcert.wire.times import now_micros

    options = file_flags.read_options(args, shared=True)
    tables = [open_coding(path, options) for path in decisions]
    sheet = sample_flags.read_sheet(args, options)
    check_named(options, tables, sheet.tables)
    marks = (*options.sample_marks, *map(file_flags.sample_mark, args.settings_marks if tables else ()))
    options = replace(options, sample_marks=marks, rayyan_prefix=not any(map(str.isdigit, sheet.labels)))
    review = read_decisions(tables, options, args.matter, args.as_of) if tables else None
    if review and sheet.population is not None:
        guards.check_review_within(review, sheet.population, args.population)
    matter_id = (review.matter_id if review else args.matter) or _UNNAMED_MATTER
    sample = sample_flags.gold_sample(sheet, matter_id, args.sample_id)
    registration = to_registration(sample, int(review.times.min()) if review else now_micros())
    listed = sheet.population is not None
    redrawable = sheet.protocol is not None or (listed and bool(args.seed or args.seed_file))
    return sheet, judge(registration, review, ids_checked=listed, ordered=not args.unordered, redrawable=redrawable)


def _verdict_lines(facts: dict[str, Any], disorder: str | None) -> list[str]:
    rank, found, required = facts["stop_rank"], facts["found"], facts["required"]
    if facts["state"] == "reviewing":
        lines = [f"NOT YET: the review has found {found:,} of the {required:,} positives required."]
        if bound := facts["watchable_bound"]:
            lines.append(f"So far, with {percent(facts['confidence'])} confidence, recall is at least {bound:.2%}.")
        return lines + ([facts["why"]] if facts["why"] else [])
    certified = facts["state"] == "certified"
    stop = "the review may stop" if certified else "the rule would stop the review"
    if facts["ranking_digest"]:
        where = f"the cutoff is rank {rank:,}."
    elif rank is None:
        where = f"{stop}. There is no stop rank: {disorder}."
    else:
        where = f"{stop}. It reached that point at document {rank:,}."
    if certified:
        return [f"CERTIFIED: {where}", facts["claim"]]
    lines = [f"ADVISED, NOT PROVED: {where}", facts["why"]]
    if estimate := facts["quantile_estimate"]:
        lines.append(f"It estimates that recall reached the target at document {estimate:,}.")
    return lines


def _fact_lines(facts: dict[str, Any], args: argparse.Namespace) -> list[str]:
    size = facts["population_size"]
    named = [facts["population"], size and f"{size:,} documents", facts["population_digest"]]
    population = ", ".join(filter(None, named)) or f"the documents that {args.sample} was drawn from"
    if facts["population"] is None:
        population += ". Without --population, the decisions were not checked against it"
    elif not (facts["sealed"] or args.seed or args.seed_file):
        population += ". Without --protocol or the seed, nothing shows that the sample was drawn from all of it"
    rows = {
        "Population": population,
        "Terms": f"{facts['rule']}, {percent(facts['target'])} recall at {percent(facts['confidence'])} confidence, "
        f"found when {facts['found_when'].replace('_', ' ')}",
        "Protocol": str(args.protocol) if facts["sealed"] else "none, so nothing was sealed beforehand",
        "Sample": "{sample_size:,} documents, {positives:,} positives, {required:,} required".format_map(facts),
    }
    if facts["ranking_digest"]:
        rows["Ranking"] = facts["ranking_digest"]
    else:
        for kind in ("positives", "documents"):
            reviewed, relevant = facts[f"{kind}_reviewed"], facts[f"{kind}_coded_relevant"]
            rows[kind.capitalize()] = f"{reviewed:,} reviewed, {relevant:,} coded relevant"
    return [f"{name + ':':<12}{text}." for name, text in rows.items()]
