"""Files in which every document is coded: a gold sample's sheet, or a finished review."""

from pathlib import Path

from stopcert.files import columns
from stopcert.files.coding import Coded, Layout, read_coding
from stopcert.files.dates import read_times
from stopcert.files.table import Table


def read_sample(path: Path, layout: Layout) -> dict[str, bool]:
    """Whether each sampled document is relevant."""
    return _labels(*read_coding(path, layout))


def read_review(path: Path, layout: Layout) -> dict[str, bool]:
    """Whether each document is relevant, in review order."""
    table, rows = read_coding(path, layout)
    labels = _labels(table, rows)
    time_at = columns.TIME.find(table, layout.time_column)
    if time_at is None:
        return labels
    times = read_times(table, [(row.line, row.cells[time_at]) for row in rows], layout.date_order)
    in_order = sorted(zip(times, rows, strict=True), key=lambda pair: pair[0])
    return {row.document_id: labels[row.document_id] for _, row in in_order}


def _labels(table: Table, rows: list[Coded]) -> dict[str, bool]:
    first: dict[str, Coded] = {}
    for row in rows:
        if row.decision not in ("relevant", "not_relevant"):
            raise table.error(
                row.line,
                "the document is not coded relevant or not relevant. Code it: it cannot be left out.",
            )
        earlier = first.setdefault(row.document_id, row)
        if earlier.decision != row.decision:
            raise table.error(row.line, f"line {earlier.line} codes the same document the other way. Keep one.")
    return {document_id: row.decision == "relevant" for document_id, row in first.items()}
