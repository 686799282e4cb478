import os
from datetime import UTC, datetime

import pytest

from stopcert.core.errors import BadInputError
from stopcert.files.coding import Layout
from stopcert.files.decisions import read_decisions
from stopcert.files.labels import read_review, read_sample
from tests import oracle

CLEAN = "document_id,relevant\né-1,1\n007,0\n"
TIMED = "document_id,relevant,reviewed_at\na,1,{}\nb,0,{}\n"


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "review.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Export, by the firm\n,\n" + CLEAN,
        CLEAN + CLEAN,
        "id,relevant\né-1\0,1.00E+00\n007,\uff10\n",
        'Responsive?,Notes,Doc ID\nYes,"two\nlines, here", é-1\u00a0\nNon-Responsive,,="007"',
        "ID,relevant,text\né-1,TRUE," + "x" * 1_200_000 + "\n007,0.0,\n",
    ],
    ids=range(21),
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(file, content):
    assert read_sample(file(content), Layout()) == {"é-1": True, "007": False}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("document_id,relevant\n", "empty below its headings"),
        (b"PK\x03\x04...", "Save it as CSV"),
        (b"document_id,relevant\n\x81,1", "byte 21"),
        ("a,1\nb,0\n", "--id-column"),
        ("document_id,Privileged\na,1\n", "--code-column"),
        ("id,relevant,relevant\na,1,0\n", "Rename one"),
        ("id,relevant\na,Maybe\n", "line 2: 'Maybe' is not a known code. Map it with --code Maybe=undecided"),
        ("id,relevant\na,\nb,\n", "holds no codes"),
        ("id,relevant\na,1\nTotal,1\n", "line 3: the document id 'Total' marks a row of totals"),
        ("id,relevant\n\x1b[32ma,1\n", "control character"),
        ("id,relevant\na,-1\n", "line 2: '-1' is not a known code"),
        ("id,relevant\na,1\n,0\n", "line 3: the document id is empty"),
        ("id,relevant\n1424134.0,1\n", "rewritten as a number"),
        ('id,relevant\n"1,424,134",1\n', "rewritten as a number"),
        ("id,title,relevant\na,Yes, no,1\n", "line 2: 4 cells under 3 headings"),
        ('id,relevant,size\na,1,"5\nb,1,6\nc,0,7"\n', "line 2: a quote"),
        ("id,relevant,matter_id\na,1,other\n", "line 2: the row is for matter 'other'"),
        ("id,relevant,purpose\na,1,gold\n", "line 2: the purpose"),
        (TIMED.format("2026-01-01", ""), "line 3: the row is coded, but has no time"),
        (TIMED.format("2026-01-01", "2999-01-01"), "line 3: the time 2999"),
        (TIMED.format("13/01/2026", "01/14/2026"), "line 3: '01/14/2026' is not a time when read day-first"),
        (TIMED.format("46094.5", "46095"), "line 2: '46094.5' is not a time"),
    ],
)
def test_a_doubtful_file_gets_a_message_with_the_place(file, content, message):
    with pytest.raises(BadInputError, match=r"review\.csv") as raised:
        read_decisions(file(content), "m", Layout())
    assert message in str(raised.value)


@pytest.mark.parametrize(("rows", "message"), [("a,1\nb,\n", "line 3: .* not coded"), ("a,1\na,0\n", "line 3: line 2")])
def test_a_sample_must_be_coded_throughout_and_one_way(file, rows, message):
    with pytest.raises(BadInputError, match=message):
        read_sample(file("id,relevant\n" + rows), Layout())


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("2026-03-02T15:04:00Z", None),
        ("2026-03-02 16:04:00+01:00", None),
        ("2026/3/2 15:04", None),
        ("2 Mar 2026 15:04", None),
        ("March 2, 2026 3:04 PM", None),
        ("02.03.26 15:04:00", "day-first"),
        ("3/2/2026 03:04 pm", "month-first"),
    ],
)
def test_times_give_the_order(file, text, order):
    path = file(TIMED.format(f'"{text}"', "2026-01-01"))
    first, second = read_decisions(path, "m", Layout(date_order=order))
    assert (first.document_id, second.reviewed_at) == ("b", datetime(2026, 3, 2, 15, 4, tzinfo=UTC))
    assert list(read_review(path, Layout(date_order=order))) == ["b", "a"]


def test_an_untimed_file_is_dated_when_it_was_saved_and_its_rows_are_revisions(file):
    path = file("id,decision\na,relevant\nb,\na,cleared\n")
    os.utime(path, (0, 1000))
    assert [(d.decision, d.reviewed_at.timestamp(), d.revision) for d in read_decisions(path, "m", Layout())] == [
        ("relevant", 1000, 1),
        ("cleared", 1000, 2),
    ]
    as_of = datetime(2026, 1, 1, tzinfo=UTC)
    assert read_decisions(path, "m", Layout(), as_of)[0].reviewed_at == as_of


def test_a_file_of_events_keeps_their_purpose_and_revision(file):
    [decision] = read_decisions(file("document_id,decision,purpose,revision\na,relevant,Sample,9\n"), "m", Layout())
    assert (decision.purpose, decision.revision) == ("sample", 9)


def test_an_undated_file_with_recodes_says_how_to_send_it_again(file, caplog):
    path = file("id,relevant\na,0\na,1\n")
    first = read_decisions(path, "m", Layout())
    as_of = datetime.fromisoformat(caplog.text.split("--as-of ")[1].split(": ")[0])
    os.utime(path, (0, 1000))
    assert read_decisions(path, "m", Layout(), as_of) == first


def test_a_file_sorted_by_code_gets_a_warning(file, caplog):
    read_decisions(file("id,relevant\n" + "".join(f"{-n},{int(n < 6)}\n" for n in range(12))), "m", Layout())
    assert "sorted by code" in caplog.text


# The other files are formats, or checks against the sample, that plain CSV does not cover.
AWKWARD = """clean.csv one-short.csv semicolons.csv title.csv unicode.txt spellings.csv by-id.csv us-dates.csv
uk-dates.csv repeats.csv uncoded.csv either-date.csv two-codes.csv unknown-code.csv rounded-ids.csv asreview-2.csv
open-quote.csv empty.csv"""


@pytest.mark.parametrize("name", AWKWARD.split())
def test_awkward_csv_files(data, data_rows, name):
    cases = [row for row in data_rows("awkward/expected.csv") if row["decisions"] == name]
    assert cases
    for case in cases:
        layout = Layout(codes={"Hot": "relevant"} if case["flags"] else {})
        if case["exit"] == "2":
            with pytest.raises(BadInputError) as raised:
                read_decisions(data / "awkward" / name, "m", layout)
            assert case["message_holds"] in str(raised.value)
            continue
        sample = read_sample(data / "awkward" / case["sample"], Layout())
        positives = {document for document, relevant in sample.items() if relevant}
        order = list(dict.fromkeys(d.document_id for d in read_decisions(data / "awkward" / name, "m", layout)))
        assert (len(order), len(positives & set(order))) == (int(case["documents_reviewed"]), int(case["found"]))
        assert str(oracle.stop_rank(order, positives, 14) or "") == case["stop_rank"]
