"""The flags that describe a gold sample, so that `register` and `check` seal the same one, and its evidence."""

import argparse
import sys
from collections.abc import Callable, Set
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopcert.cli.options import flags, rule_flags
from stopcert.cli.output import printable
from stopcert.core.errors import BadInputError
from stopcert.core.rules import RULES
from stopcert.core.sample import ids_digest, rank_positives, sample_digest
from stopcert.core.terms import Terms

if TYPE_CHECKING:
    from stopcert.evidence.audit.contents import AuditEvidence
    from stopcert.evidence.format.contents import Evidence
    from stopcert.evidence.format.protocol import Receipt, SealedProtocol
    from stopcert.files.read_options import ReadOptions
    from stopcert.files.table import Table
    from stopcert.wire.samples import GoldSample


@dataclass(frozen=True)
class CodedSample:
    """A coded sample, with the files that go with it."""

    labels: dict[str, bool]
    population: Set[str] | None
    protocol: "SealedProtocol | None"
    terms: dict[str, Any]
    tables: "list[Table]"


def add_sample(parser: flags.Parser) -> None:
    rule_flags.add_protocol(parser)
    parser.flag("--sample-id", "default: made from the sample's digest", type=flags.identifier, metavar="ID")
    parser.flag("--population", "the list that the sample was drawn from", type=Path, metavar="FILE")
    parser.flag("--population-size", "documents sampled from", type=flags.whole_number(1, 10**15), metavar="N")
    parser.flag("--population-digest", "a digest of their list", metavar="TEXT")
    parser.flag("--ranking", "certify a cutoff on this list of the population, best first", type=Path, metavar="FILE")
    help = "write a receipt for the sample's coding, to send to the other side; if it exists, hold the sample to it"
    # It must be typed, since `check` with a receipt and no decisions exits with 0, as it does for a certificate.
    parser.add_argument("--receipt", help=help, type=Path, metavar="FILE")


def check_superseding(args: argparse.Namespace) -> None:
    if bool(args.supersedes) != bool(args.reason):
        raise BadInputError("--supersedes and --reason go together. Give both, or neither.")


def read_sheet(args: argparse.Namespace, options: "ReadOptions") -> CodedSample:
    """Reads the coded sample with its population, ranking and protocol, and refuses any that disagree."""
    from stopcert.files.coding import open_coding, sample_in
    from stopcert.files.guards import check_drawn, check_sample_within
    from stopcert.files.guards.stratified import check_not_a_validation
    from stopcert.files.population import open_list, population_in, ranking_in

    tables = [open_coding(args.sample, options)]
    check_not_a_validation(tables[0], options)
    labels = sample_in(tables[0], options)
    population, ranking_terms = None, {}
    if args.population:
        tables.append(open_list(args.population, options))
        population = population_in(tables[-1], options)
    if args.ranking:
        tables.append(open_list(args.ranking, options))
        ranked = ranking_in(tables[-1], options)
        ranking = rank_positives(ranked, [each for each, relevant in labels.items() if relevant])
        ranking_terms = {"ranking_digest": ranking.digest, "positive_ranks": list(ranking.ranks)}
        if population is not None and population != set(ranked):
            raise BadInputError(f"{args.ranking} must rank exactly the documents of {args.population}, and does not.")
        population = set(ranked)

    protocol = rule_flags.obey(args, args.sample, labels, population)
    if protocol:
        _hold_to_ranking(protocol, args, ranking_terms.get("ranking_digest"))
    terms = asdict(Terms.of(args)) | {
        "population_size": args.population_size,
        "population_digest": args.population_digest,
    }
    if population is not None:
        path = args.population or args.ranking
        check_sample_within(labels, population, path)
        if args.population_size not in (None, len(population)):
            raise BadInputError(f"{path} lists {len(population):,} documents, not {args.population_size:,}.")
        digest = args.population_digest
        if protocol is None:
            by_id = sorted(population)
            check_drawn(labels, by_id, rule_flags.seed(args), path)
            digest = ids_digest(by_id)
        if args.population_digest not in (None, digest):
            raise BadInputError(f"{path} has the digest {digest}. Leave out --population-digest, or give that list.")
        terms |= {"population_size": len(population), "population_digest": digest}
    if RULES[args.rule].needs_sizes and terms["population_size"] is None:
        raise BadInputError(f"The rule {args.rule} needs --population or --population-size.")
    return CodedSample(labels, population, protocol, terms | ranking_terms, tables)


def read_superseded(path: Path, protocol_file: Path, options: "ReadOptions") -> CodedSample:
    """Reads an earlier sample, which its protocol describes."""
    from stopcert.evidence.format.protocol import check_sheet, read_protocol
    from stopcert.files.coding import open_coding, sample_in

    protocol, table = read_protocol(protocol_file), open_coding(path, options)
    labels = sample_in(table, options)
    check_sheet(protocol, path, labels, None, None)
    population = {"population_size": protocol.population_size, "population_digest": protocol.population_digest}
    return CodedSample(labels, None, protocol, asdict(Terms.of(protocol)) | population, [table])


def _hold_to_ranking(protocol: "SealedProtocol", args: argparse.Namespace, digest: object) -> None:
    if protocol.ranking_digest not in (None, digest):
        raise BadInputError(
            f"{args.protocol} sealed {'another' if digest else 'a'} ranking. Give --ranking the one that "
            "`stopcert sample` had: a ranking that is chosen after the draw voids the claim."
        )
    if digest and protocol.ranking_digest is None:
        rule_flags.log.warning(
            "Warning: %s seals no ranking, so nothing shows that this one was made without the sample. Give the "
            "ranking to `stopcert sample --ranking`, before the draw.",
            args.protocol,
        )


def keep_receipt(args: argparse.Namespace, sheet: CodedSample) -> "Receipt | None":
    """Writes the receipt that the flags ask for or, if it exists, refuses a sample that has since been recoded."""
    from stopcert.evidence.format.protocol import read_receipt, receipt_for
    from stopcert.evidence.storing import write_file

    if args.receipt is None:
        return None
    if sheet.protocol is None:
        raise BadInputError("A receipt is for a sample that was sealed. Give --protocol too.")
    receipt = receipt_for(sheet.protocol, [each for each, relevant in sheet.labels.items() if relevant])
    if not args.receipt.exists():
        write_file(args.receipt, receipt.text().encode())
        rule_flags.log.info("Wrote the receipt to %s. Send it to the other side now.", args.receipt)
    elif (sent := read_receipt(args.receipt)) != receipt:
        raise BadInputError(
            f"{args.sample} is not coded as when {args.receipt} was written: the positives differ, and were "
            f"{sent.positives:,} of {sent.size:,} documents. Give the sheet as it was. A new sample needs a new name "
            "for its receipt."
        )
    return receipt


def gold_sample(sheet: CodedSample, matter_id: str, sample_id: str | None, **fields: Any) -> "GoldSample":
    from stopcert.wire.records import validate
    from stopcert.wire.samples import GoldSample, to_sample

    sample = validate(
        GoldSample,
        {
            "matter_id": matter_id,
            "sample_id": sample_id or "unnamed",
            "positive_ids": [document_id for document_id, relevant in sheet.labels.items() if relevant],
            "negative_ids": [document_id for document_id, relevant in sheet.labels.items() if not relevant],
            "sample_size": len(sheet.labels),
            **sheet.terms,
            **fields,
        },
    )
    if sample_id:
        return sample
    # The same file then gets the same id, so running the command twice changes nothing.
    digest = sample_digest(to_sample(sample))
    return sample.model_copy(update={"sample_id": "s-" + digest.removeprefix("sha256:")[:12]})


def add_evidence(parser: flags.Parser) -> None:
    group = parser.add_argument_group("evidence")
    parser.flag("--sign", "a private key from `stopcert keygen`", group=group, type=Path, metavar="KEY")
    parser.flag(
        "--pseudonyms",
        "replace the ids, by the secret key in this file; it is made if it is missing",
        group=group,
        type=Path,
        metavar="FILE",
    )
    parser.flag("--force", "write it before the stop, which unblinds the sample", group=group, action="store_true")


def save_evidence(
    args: argparse.Namespace, out: Path, gathered: "Callable[[], Evidence | AuditEvidence]", inputs: list[Path | None]
) -> None:
    """Writes evidence as the flags ask. It is gathered here and given no name, so that it is freed before signing."""
    from stopcert.evidence.gather import write_evidence
    from stopcert.evidence.storing import check_distinct

    check_distinct([out], [*inputs, args.sign, args.pseudonyms])
    digest = write_evidence(gathered(), out, args.sign, args.pseudonyms)
    how = ("signed" if args.sign else "unsigned") + (", with pseudonyms" if args.pseudonyms else "")
    print(printable(f"Wrote the evidence to {out} ({how}). Its digest is {digest}."), file=sys.stderr)
