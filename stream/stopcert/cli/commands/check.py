"""Give the service's verdict from files, with no Kafka."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.options import file_flags, flags, review_files, rule_flags, sample_flags
from stopcert.cli.output import notes_on_success, printable
from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped_json
from stopcert.core.terms import percent

if TYPE_CHECKING:
    from stopcert.cli.options.sample_flags import CodedSample

_EXIT_STATUS = {"certified": 0, "reviewing": 1, "advised": 4}


def configure(parser: flags.Parser) -> None:
    parser.flag("--sample", "every sampled document, coded", type=Path, metavar="FILE", required=True)
    help = "exports of the review's decisions"
    parser.flag("--decisions", help, type=Path, nargs="+", action=file_flags.Several, metavar="FILE")
    help = f"the matter's id (default: the one in the files, or {review_files.UNNAMED_MATTER})"
    parser.flag("--matter", help, type=flags.identifier, metavar="M")
    sample_flags.add_sample(parser)
    review_files.add_superseded(parser)
    parser.flag("--unordered", "the decisions are not in review order: give no stop_rank", action="store_true")
    parser.flag("--json", "print the standing and the claim as one object", action="store_true")
    parser.flag("--evidence", "also write the file that `stopcert verify` checks", type=Path, metavar="OUT")
    sample_flags.add_evidence(parser)
    file_flags.add_decisions(parser)
    flags.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    import msgspec

    from stopcert.evidence.verify.senses import Senses

    decisions = file_flags.listed(args.decisions)
    sample_flags.check_superseding(args)
    if args.receipt and args.decisions is None and not (args.ranking or args.evidence or args.supersedes):
        return _receipt_alone(args)
    if args.supersedes and args.ranking:
        raise BadInputError("--supersedes is for a review. To replace a cutoff's sample, use `stopcert register`.")
    if bool(decisions) == bool(args.ranking):
        raise BadInputError("Give either --decisions, for a review, or --ranking, for a cutoff on a fixed ranking.")
    if (args.sign or args.pseudonyms) and not args.evidence:
        print("--sign and --pseudonyms do nothing without --evidence FILE.", file=sys.stderr)
    with notes_on_success():
        sheet, earlier, verdict = review_files.judge_files(args)
        sample_flags.keep_receipt(args, sheet)
    senses = Senses.of(verdict.matter)
    population = args.population or args.ranking
    facts = {**verdict.facts(), "population": population and str(population), "sealed": sheet.protocol is not None}
    facts["reading_cannot_help"] = senses.dead_end() if senses and facts["state"] == "reviewing" else None
    if args.json:
        print(escaped_json(msgspec.json.Encoder(decimal_format="number").encode(facts)))
    else:
        both = [senses.in_words()] if senses and facts["state"] != "reviewing" else []
        lines = [*_verdict_lines(facts, verdict.disorder), *both, "", *_fact_lines(facts, args)]
        print("\n".join(map(printable, lines)))
    if args.evidence:
        from stopcert.evidence.gather import gather

        seed = rule_flags.seed(args)
        gathered = partial(
            gather,
            verdict.entries(),
            "files",
            ordered=verdict.disorder is None,
            protocols=[each.protocol for each in (*earlier, sheet) if each.protocol],
            seeds=[*_earlier_seeds(args, earlier), *filter(None, [seed])],
            force=args.force,
        )
        inputs = [*decisions, *(table.path for table in sheet.tables), args.protocol, args.seed_file, args.receipt]
        inputs += [path for pair in args.supersedes for path in pair]
        sample_flags.save_evidence(args, args.evidence, gathered, inputs)
    return _EXIT_STATUS[facts["state"]]


def _earlier_seeds(args: argparse.Namespace, earlier: "list[CodedSample]") -> list[str]:
    """Returns the seeds that `sample` kept beside the earlier samples' protocols, so that those can be redrawn too."""
    from stopcert.evidence.draw import read_seed

    seeds = []
    for (_, protocol), sample in zip(args.supersedes, earlier, strict=True):
        kept = protocol.with_name(protocol.name.removesuffix(".protocol.json") + ".seed.txt")
        if kept.is_file() and sample.protocol and sample.protocol.has_seed(seed := read_seed(kept)):
            seeds.append(seed)
        else:
            print(printable(f"{kept} lacks the seed of {protocol}, so nobody can redraw that sample."), file=sys.stderr)
    return seeds


def _receipt_alone(args: argparse.Namespace) -> int:
    """Writes the receipt of a sample whose review may not have begun."""
    from stopcert.files.columns import check_named

    with notes_on_success():
        options = file_flags.read_options(args, shared=True, lenient=True)
        sheet = sample_flags.read_sheet(args, options)
        check_named(options, sheet.tables)
        receipt = sample_flags.keep_receipt(args, sheet)
    assert receipt is not None
    counts = f"{receipt.positives:,} positives among {receipt.size:,} documents"
    said = f"RECEIPT ONLY: {args.receipt} fixes the sample's {counts}, and names none. No review was checked."
    print(receipt.model_dump_json() if args.json else printable(said))
    return 0


def _verdict_lines(facts: dict[str, Any], disorder: str | None) -> list[str]:
    rank, found, required = facts["stop_rank"], facts["found"], facts["required"]
    if facts["state"] == "reviewing":
        lines = [f"NOT YET: the review has found {found:,} of the {required:,} positives required."]
        if bound := facts["watchable_bound"]:
            lines.append(f"So far, with {percent(facts['confidence'])} confidence, recall is at least {bound:.2%}.")
        return [*lines, *filter(None, (facts["why"], facts["reading_cannot_help"]))]
    certified = facts["state"] == "certified"
    stop = "the review may stop" if certified else "the rule would stop the review"
    if facts["ranking_digest"]:
        where = f"the cutoff is rank {rank:,}."
    elif rank is None:
        where = f"{stop}. There is no stop rank: {disorder}."
    else:
        where = f"{stop}. It reached that point at document {rank:,}."
    if certified:
        joint = facts["joint_confidence"]
        also = (
            [] if joint is None else [f"With the samples of earlier populations, the confidence is {percent(joint)}."]
        )
        return [f"CERTIFIED: {where}", facts["claim"], *also]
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
