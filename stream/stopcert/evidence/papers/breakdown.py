"""Counts by a column of the population, such as custodian. Before the stop they would give the sample away."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from stopcert.core.entries import CLEARED, RELEVANT
from stopcert.core.errors import BadInputError
from stopcert.core.index.documents import Documents
from stopcert.evidence.audit.verify import AuditReplay
from stopcert.evidence.report.page import fill
from stopcert.evidence.validation.verify import ValidationReplay
from stopcert.evidence.verify import Replay
from stopcert.evidence.verify.findings import Findings

_MOST_ROWS, _LONGEST_VALUE = 200, 120

# The documents that each column of the table counts, by its heading.
_Sets = dict[str, Collection[str]]


def render(
    replayed: Replay | AuditReplay | ValidationReplay, findings: Findings, columns: Mapping[str, Mapping[str, str]]
) -> str:
    """`columns` holds, for each heading, the cell of every document in the population list."""
    match replayed:
        case ValidationReplay():
            matter_id, kind, sets = replayed.matter_id, "validation", _of_validation(replayed)
        case _ if replayed.evidence.about.pseudonyms:
            raise BadInputError("The evidence names documents by pseudonyms, so --by needs --pseudonyms too.")
        case AuditReplay():
            matter_id, kind, sets = replayed.evidence.about.matter_id, "audit", _of_audit(replayed)
        case Replay():
            matter_id, kind, sets = replayed.matter.matter_id, "sample", _of_sample(replayed)
    return fill(
        "papers/breakdown.html",
        title="Breakdown: a description, not a certificate",
        matter_id=matter_id,
        kind=kind,
        headings=["Documents", *sets],
        tables=[
            (name, _rows(cells, sets), any(";" in cell for cell in cells.values())) for name, cells in columns.items()
        ],
        warnings=[each.text for each in findings.warnings],
        digest=replayed.digest,
    )


def _coded(documents: Documents) -> _Sets:
    current = documents.current()
    codes = list(zip(current.document_ids, current.codes, strict=True))
    return {
        "Reviewed": [each for each, code in codes if code != CLEARED],
        "Coded relevant": [each for each, code in codes if code == RELEVANT],
    }


def _of_sample(replayed: Replay) -> _Sets:
    seal, sealed = replayed.matter.seal, replayed.sealed
    assert seal is not None
    assert sealed is not None
    positives, ranking = sealed.sample.positive_ids, sealed.sample.ranking
    if seal.ranking and ranking:
        below = [each for each, rank in zip(positives, ranking.ranks, strict=True) if rank > seal.ranking.ranks[-1]]
        return {"Positives": positives, "Positives below the cutoff": below}
    coded = _coded(replayed.matter.documents)
    unread = set(positives).difference(coded["Reviewed"])
    refused = set(positives).difference(unread, coded["Coded relevant"])
    return coded | {"Positives": positives, "Positives not reviewed": unread, "Positives coded not relevant": refused}


def _of_audit(replayed: AuditReplay) -> _Sets:
    documents, count = replayed.documents, replayed.bound.counted
    draws, hits = replayed.audit.draws()[:count], replayed.audit.outcomes(documents)[0][:count]
    return _coded(documents) | {"Drawn": documents.ids(draws).tolist(), "Hits": documents.ids(draws[hits]).tolist()}


def _of_validation(replayed: ValidationReplay) -> _Sets:
    result = replayed.result
    relevant, not_relevant = (stratum.ids for stratum in result.validation.strata[:2])
    # Where a platform drew the sample, the evidence lists no other document.
    coded: _Sets = {"Reviewed": [*relevant, *(not_relevant or ())], "Coded relevant": relevant} if relevant else {}
    return coded | {
        "Sampled": [each for each, _ in result.validation.sample],
        "Relevant to the expert": result.relevant,
        "Of those, missed or miscoded": result.to_produce,
    }


def _rows(cells: Mapping[str, str], sets: _Sets) -> list[Sequence[str]]:
    """Gives a row for each value, largest first, and one for all documents."""
    values = {cell: _values(cell) for cell in set(cells.values())}
    sizes = Counter(value for cell in cells.values() for value in values[cell])
    shown = sorted(sizes, key=lambda value: (-sizes[value], value))[:_MOST_ROWS]
    labels = [*(value[:_LONGEST_VALUE] + "…" * (len(value) > _LONGEST_VALUE) or "(blank)" for value in shown)]
    labels += [f"({len(sizes) - len(shown):,} other values)", "(not in the list)"]
    places, others, unlisted = {value: place for place, value in enumerate(shown)}, len(shown), {len(shown) + 1}
    rows_of = {cell: {places.get(value, others) for value in its} for cell, its in values.items()}
    columns = [cells, *sets.values()]
    counts = [
        Counter(row for each in ids for row in (rows_of[cells[each]] if each in cells else unlisted)) for ids in columns
    ]
    rows = [(label, [each[row] for each in counts]) for row, label in enumerate(labels)]
    rows.append(("All documents", [len(ids) for ids in columns]))
    return [[label, *(f"{count:,}" for count in row)] for label, row in rows if any(row)]


def _values(cell: str) -> set[str]:
    """Splits a cell at its semicolons, which is how review platforms list several issues or custodians."""
    return set(filter(None, map(str.strip, cell.split(";")))) or {""}
