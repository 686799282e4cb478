"""Writes a validation's two sheets: the expert's blind one, and afterwards the table that an order asks for."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stopcert.core.errors import BadInputError
from stopcert.core.validation.draw import STRATA
from stopcert.evidence.lost_draws import warn_of_lost_draws
from stopcert.evidence.storing import read_bytes, write_file
from stopcert.evidence.validation.record import Record, write_record
from stopcert.evidence.validation.result import Result
from stopcert.files.population import DocumentTexts, read_texts
from stopcert.files.read_options import ReadOptions
from stopcert.files.sheets import Sheet, sheet_writer
from stopcert.files.validation import MARK, check_hides_the_review


def save_draw(
    record: Record,
    record_path: Path | None,
    out: Path,
    lists: Sequence[Path],
    options: ReadOptions,
    headings: Sequence[str] | None,
) -> None:
    """Writes the record, if it has a path, and then the last validation's sheet, with texts from the `lists`."""
    writer, ids = sheet_writer(out), [each for each, _ in record.validations[-1].sample]
    first, *others = (read_texts(path, options, headings, only=set(ids)) for path in lists)
    check_hides_the_review(lists[0], first.headings, options)
    rows = dict(first.rows)
    for path, texts in zip(lists[1:], others, strict=True):
        missing = {each: cells for each, cells in texts.rows.items() if each not in rows}
        if missing and (lacked := [each for each in first.headings if each not in texts.headings]):
            raise BadInputError(
                f"{path} has no column {lacked[0]!r}, so blank cells would show the expert which documents were "
                f"culled. Give it the columns of {lists[0]}, or choose those that both have with --column."
            )
        for each, cells in missing.items():
            rows[each] = [cells[texts.headings.index(heading)] for heading in first.headings]
    number = str(len(record.validations))
    rows = {each: ["", *cells, number] for each, cells in rows.items()}
    data = writer(Sheet(ids, DocumentTexts(first.id_heading, ["privileged", *first.headings, MARK], rows), {}))
    if out.is_file() and read_bytes(out, len(data) + 1) not in (b"", data):
        raise BadInputError(f"{out} exists and differs, and may have been coded. Give --out another name.")
    # A sheet with no record would be a draw that no later validation lists.
    if record_path:
        drawn = {each for validation in record.validations for each, _ in validation.sample}
        warn_of_lost_draws(out, [MARK], record_path, drawn, [each.ids or [] for each in record.validations[-1].strata])
        write_record(record_path, record)
    write_file(out, data)


def order_table(result: Result, privilege: Mapping[str, str], out: Path) -> bytes:
    """Lists each sampled document with its stratum and the expert's codes, those to produce first."""
    if out.suffix.lower() == ".dat":
        raise BadInputError(f"The table is not an overlay. End the name {out} in .xlsx, .csv or .tsv.")
    errors = result.to_produce
    sample = sorted(result.validation.sample, key=lambda row: (row[0] not in errors, STRATA.index(row[1]), row[0]))
    rows = {each: [privilege.get(each, ""), name.replace("_", " "), errors.get(each, "")] for each, name in sample}
    texts = DocumentTexts("document_id", ["privileged", "stratum", "to_produce"], rows)
    return sheet_writer(out)(Sheet(list(rows), texts, {each: each in result.relevant for each in rows}))
