import csv
import io
import json
import os
import random
import threading
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.core.errors import BadInputError
from stopcert.files import table, text
from stopcert.files.coding import open_coding, read_review, read_sample
from stopcert.files.formats import delimited
from stopcert.files.formats.workbook import _extent
from stopcert.files.population import read_population, read_texts
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import read_decisions
from tests.as_events import as_events

CLEAN = "document_id,relevant\né-1,1\n007,0\n"
TIMED = "document_id,relevant,reviewed_at\na,1,{}\nb,0,{}\n"
DAT = "þBegBatesþ\x14þResponsiveþ\x14þTextþ\r\nþé-1þ\x14þYesþ\x14þ{}þ\r\nþ007þ\x14þNoþ\x14þþ\r\n"
RIS = "TY  - JOUR\nID  - é-1\nTI  - One\nN1  - ASReview_relevant\nER  - \n\nTY  - JOUR\nID  - 007\nN1  - {}\nER  -\n"
JSONL = '{"document_id": "é-1", "relevant": true}\n{"relevant": 0, "document_id": "007", "more": {"a": [1]}}\n'


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


ROWS = [["DocID", "Responsive"], ["é-1", True], ["007", 0]]


def decisions(*paths, as_of=None, **options):
    options = ReadOptions(**options)
    return as_events(read_decisions([open_coding(path, options) for path in paths], options, "m", as_of))


def coded(*paths, **options):
    return [(each.document_id, each.decision) for each in decisions(*paths, **options)]


@pytest.fixture(params=[(256 * 1024, 4_000), (150, 2)], ids=["one block", "many blocks"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", request.param[0])
    monkeypatch.setattr(table, "_BLOCK_ROWS", request.param[1])


SAVED = [
    CLEAN,
    *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
    *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
    *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
    "sep=;\n" + CLEAN.replace(",", ";"),
    "Export, by the firm\n,\n" + CLEAN,
    CLEAN + CLEAN,
    CLEAN.encode("utf-8-sig") * 2,
    "id,relevant\né-1\0,1.00E+00\n007,\uff10\n",
    'Responsive?,Notes,Doc ID\nYes,"two\nlines, here", é-1\u00a0\nNon-Responsive,,="007"',
    '"id","relevant"\n"é-1","Responsive; Yes"\n"\'007","0"\n',
    "ID,relevant,text\né-1,TRUE," + "x" * 1_200_000 + "\n007,0.0,\n",
    'ID,relevant,text\né-1,TRUE,"' + 'a ""line"", of text\n' * 40_000 + '"\n007,0.0,\n',
    ",id,included,asreview_label\n0,é-1,0,1\n1,007,1,0\n",
    *(DAT.format("a, b®c").encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
    DAT.format("").replace("\x14", "¶"),
    DAT.format('það "er\r\nþ'[:-1] + "x"),
    "Exported today\n\n" + DAT.format("") + "\n",
    JSONL,
    ("\n" + JSONL.replace("\n", "\r\n\r\n")).encode("utf-16"),
    RIS.format("ASReview_irrelevant"),
    ("Provider: a database\n\n" + RIS.format("<p>ASReview_irrelevant</p>")).replace("\n", "\r\n").encode("utf-8-sig"),
    RIS.format("ASReview_irrelevant").replace("TY  - JOUR\n", ""),
    RIS.format("ASReview_irrelevant").replace("TY  - ", 'A record\nFormat: "text"\n\nTY  -  '),
    RIS.format("ASReview_irrelevant").replace("ER  - \n", "ER  -\nNL  - A journal\n") + "NL  - Another\n\nA link\n",
    workbook(Sheet=ROWS),
    workbook(Notes=[["Read me"]], hidden=ROWS, Empty=[], Data=[[], ["A title"], [], *([None, *row] for row in ROWS)]),
]


@pytest.mark.parametrize("content", SAVED, ids=range(len(SAVED)))
def test_a_file_as_people_save_it_reads_as_the_clean_one(file, content, any_blocks):
    assert read_sample(file(content), ReadOptions()) == {"é-1": True, "007": False}
    assert read_population(file(content), ReadOptions()) == ["é-1", "007"]


DOUBTFUL = [
    ("", "is empty"),
    (",,\n,,\n", "only separators"),
    ("document_id,relevant\n", "empty below its headings"),
    (b"PK\x03\x04...", "Save it as CSV"),
    (b"\xd0\xcf\x11\xe0...", "old workbook"),
    (b"document_id,relevant\n\x81,1", "line 2, byte 21"),
    (b"\xef\xbb\xbfid,relevant\n\x92,1", "line 2, byte 15: this is not UTF-8 text"),
    ("a,1\nb,0\n", "--id-column, or give --no-header"),
    ("Ref,Call\na,Responsive\n", "The headings are 'Ref', 'Call'"),
    (",title,asreview_label\n0,A,1\n", "--id-column"),
    ("Control Number,Artifact ID,relevant\na,1,1\n", "Choose one with --id-column"),
    ("document_id,Privileged,notes\na,1,yes\n", "--code-column"),
    ("id,relevant,relevant\na,1,0\n", "Rename one"),
    ("id,Responsive,QC Responsive\na,1,\nb,1,0\n", "line 3: 'QC Responsive' holds codes too"),
    ("id,relevant\na,Maybe\n", "line 2: 'Maybe' is not a known code. Map it with --code Maybe=undecided"),
    ("id,relevant\na,-1\n", "line 2: '-1' is not a known code. Map it with --code=-1=undecided"),
    ("id,relevant\na,Responsive;Privileged\n", "'Privileged' is not a known code"),
    ("id,relevant\na,Yes;No\n", "codes that disagree"),
    ("id,relevant\na,\nb,\n", "holds no codes"),
    ("id,relevant\na,1\nTotal,1\n", "line 3: the document id 'Total' marks a row of totals"),
    ("id,relevant\n\x1b[32ma,1\n", "control character"),
    ("id,relevant\na,1\n,0\n", "line 3: the document id is empty"),
    ("id,relevant\n#N/A,0\n", "in place of a value"),
    ("id,relevant\n1424134.0,1\n", "rewritten as a number"),
    ('id,relevant\n"1,424,134",1\n', "rewritten as a number"),
    ("id,title,relevant\na,Yes, no,1\n", "line 2: 4 cells under 3 headings"),
    ("id,title,relevant\na,1\nb,x,y,1\n", "line 3: 4 cells under 3 headings"),
    ('id,relevant,size\na,1,"5\nb,1,6\nc,0,7"\n', "line 2: a quote"),
    ('id,relevant,text\na,1,"two\nlines"\n' + "b,0,\n" * 80 + 'c,0,"open\nd,1,\n', "line 84: a quote"),
    ("id,relevant,matter_id\na,1,other\n", "line 2: the row is for matter 'other'"),
    ("id,relevant,purpose\na,1,gold\n", "line 2: the purpose"),
    ("id,relevant,revision\na,1,x\n", "line 2: the revision"),
    (TIMED.format("2026-01-01", ""), "line 3: the row is coded, but has no time"),
    (TIMED.format("2026-01-01", "2999-01-01"), "line 3: the time 2999-01-01 00:00 is in the future"),
    (TIMED.format("1970-01-01", "1970-01-21"), "line 3: the time 1970-01-21 00:00 is before 1980"),
    ("id,relevant,reviewed_at\na,1,2026-03-02 09:30\na,cleared,2026-03-02\n", "line 3: the row has a date alone"),
    (TIMED.format("0001-01-01T00:00:00", "2026-01-01").replace("\nb", "\na"), "line 2: a date such as 1970-01-01"),
    ("id,relevant\n" + "a" * 513 + ",1\n", "line 2: the document id is longer than 512 characters. Correct 'id'"),
    ("ID  - a\nN1  - ASReview_relevant\nID  - b\nER  - \n", "line 1: the record has no 'ER  - '"),
    (RIS.format("").replace("ER  - \n\n", "\n"), "line 1: the record has no 'ER  - '"),
    (RIS.format("").replace("\n\n", "\nN1  - ASReview_irrelevant\n"), "line 7: a tag above is in no record"),
    (TIMED.format("13/01/2026", "01/14/2026"), "line 3: '01/14/2026' is not a time when read day-first"),
    (TIMED.format("01/01/2026", "01/02/2026"), "line 3: '01/02/2026' could have the day or the month first"),
    (TIMED.format("46094.5", "46095"), "line 2: '46094.5' is not a time"),
    (TIMED.format("2026-02-28", "2026-02-29"), "line 3: '2026-02-29' is not a time"),
    (DAT.format("x").replace("xþ", "x"), "line 2: a quote (þ)"),
    (DAT.format("x")[:-3], "line 3: a quote (þ)"),
    (JSONL + '{"document_id": "c"\n', "line 3: this is not one JSON object"),
    (JSONL + '{"document_id": "c"} {"document_id": "d"}\n', "line 3: this is not one JSON object"),
    (JSONL + '{"a": ' + "[" * 100_000 + "\n", "line 3: this is not one JSON object"),
    (JSONL + '{"relevant": 1}\n', "line 3: the document id is empty"),
    (JSONL + '{"document_id": ["c", "d"], "relevant": 1}\n', "line 3: the document id"),
    ("# exported\n" + JSONL, "line 1: this is not one JSON object"),
    ("```\nid,relevant\na,1\n```\n", "line 4: the document id '```' is a Markdown fence"),
    ('key,notes\na,"INCLUSION: {""A""=>""Included""}"\n', "line 2: the notes must hold one whole"),
    ('[{"id": 1}]', "one object a line"),
    (RIS.format("")[:-6], "line 7: the record has no 'ER  - '"),
    (RIS.format("ASReview_relevant\nN1  - ASReview_irrelevant"), "line 7: the record's notes give asreview_label"),
    ('key,notes\na,"RAYYAN-INCLUSION: {""A""=>""Incl"\n', "line 2: the notes must hold one whole"),
    (workbook(One=ROWS, Two=ROWS), "'One' and 'Two' could each be the table. Choose one with --sheet"),
    (workbook(Sheet=[[], *ROWS, [1000000000000357, 1]]), "row 5: the document id '1.00000E+15' was rewritten"),
    (workbook(Sheet=[*ROWS, [datetime(2026, 1, 2), 1]]), "row 4: the document id '2026-01-02' was rewritten"),
    (workbook(Sheet=[*ROWS, [1.1, 1]]), "row 4: the document id '1.1' was rewritten"),
    (workbook(Sheet=[]), "is empty"),
]


@pytest.mark.parametrize(("content", "message"), DOUBTFUL, ids=range(len(DOUBTFUL)))
def test_a_doubtful_file_gets_a_message_with_the_place(file, content, message, any_blocks):
    with pytest.raises(BadInputError, match=r"review\.csv") as raised:
        decisions(file(content))
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("é-1,Responsive\n007,0\n", {"no_header": True}),
        ("x;1;é-1\ny,z;0;007\n", {"no_header": True, "id_columns": ("3",), "code_columns": ("2",)}),
        (CLEAN, {"no_header": True}),
        (workbook(Sheet=ROWS[1:]), {"no_header": True}),
        (workbook(One=[["id", "relevant"], ["x", 1]], Two=ROWS), {"sheets": ("Two",)}),
        ("id,First,QC\né-1,0,1\n007,0,\n", {"code_columns": ("QC", "First")}),
        ("id,First,QC\né-1,1,undecided\n007,1,0\n", {"code_columns": ("qc, first",)}),
        ("id,Responsive,QC Responsive\né-1,1,\n007,0,1\n", {"code_columns": ("Responsive",)}),
        ("id,Responsive,QC Responsive\né-1,1,\n007,0,1\n", {"lenient": True}),
        ("id,Responsive,Relevance Score\né-1,1,0\n007,0,0.7\n", {}),
        ("id,notes\né-1,Hot\n007,no\n", {"code_columns": ("notes",), "codes": {"hot": "relevant"}}),
        ("id,relevant\né-1,Yes;Privileged\n007,0\n", {"codes": {"Privileged": "undecided"}}),
        (RIS.format("ASReview_irrelevant").replace("ID  -", "DO  -"), {"id_columns": ("DO",)}),
        (TIMED.format("soon", "").replace("\na", "\né-1").replace("\nb", "\n007"), {"no_time": True}),
    ],
    ids=range(14),
)
def test_a_flag_settles_the_doubt(file, content, options):
    assert coded(file(content), **options) == [("é-1", "relevant"), ("007", "not_relevant")]


@pytest.mark.parametrize(("rows", "message"), [("a,1\nb,\n", "line 3: .* not coded"), ("a,1\na,0\n", "line 3: line 2")])
def test_a_sample_must_be_coded_throughout_and_one_way(file, rows, message):
    with pytest.raises(BadInputError, match=message):
        read_sample(file("id,relevant\n" + rows), ReadOptions())


@pytest.mark.parametrize(
    ("cell", "order"),
    [
        ("2026-03-02T15:04:00Z", None),
        ("2026-03-02 16:04:00+01:00", None),
        ("2026-03-02 10:04:00.000 -0500", None),
        ("2026-03-02T1504", None),
        ("2026/3/2 15:04 UTC", None),
        ("Mon, 2 Mar 2026 15:04:00 GMT", None),
        ("March 2, 2026 3:04\u202fPM", None),
        ("02.03.26 15:04:00", "day-first"),
        ("3/2/2026 03:04 pm", "month-first"),
    ],
)
def test_times_give_the_order(file, cell, order):
    path = file(TIMED.format(f'"{cell}"', "2026-01-01"))
    first, second = decisions(path, date_order=order)
    assert (first.document_id, second.reviewed_at) == ("b", datetime(2026, 3, 2, 15, 4, tzinfo=UTC))
    assert list(read_review(path, ReadOptions(date_order=order))) == ["b", "a"]


@settings(max_examples=40)
@given(
    moments=st.lists(st.datetimes(datetime(1980, 1, 2), datetime(2025, 1, 1)), min_size=1),
    minutes=st.integers(-720, 720),
    shape=st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%m/%d/%Y %I:%M:%S.%f %p %z", "%d %B %Y %H:%M:%S.%f %z"]),
)
def test_times_are_those_that_were_written(tmp_path_factory, moments, minutes, shape):
    moments = [each.replace(tzinfo=timezone(timedelta(minutes=minutes))) for each in moments]
    path = tmp_path_factory.mktemp("times") / "t.csv"
    path.write_text("id,relevant,reviewed_at\n" + "".join(f"a,1,{each:{shape}}\n" for each in moments))
    assert [each.reviewed_at for each in decisions(path, date_order="month-first")] == sorted(moments)


def test_the_last_row_can_settle_the_day_or_month_and_the_encoding(file, any_blocks):
    rows = "id,relevant,Review Date\n" + "a,1,01/02/2026\n" * 50 + "é,1,01/13/2026\n"
    first, *_, last = decisions(file(rows.encode("cp1252")))
    assert (first.reviewed_at.month, last.document_id) == (1, "é")


@settings(max_examples=100)
@given(
    st.text(st.characters(min_codepoint=1, codec="utf-8", exclude_characters="\ufeff"), max_size=100),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]),
)
def test_any_short_text_reads_back_as_it_was_written(tmp_path_factory, written, encoding):
    written = "a" + written if encoding.endswith(("le", "be")) else written
    (path := tmp_path_factory.mktemp("text") / "seed").write_bytes(written.encode(encoding))
    assert text.read_text(path) == written


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("secret", ["é", "x£9$Ü!q#\r\n", "7f§", "charset=cp1252 é", "é" * 200_001], ids=range(5))
def test_a_secret_need_not_look_like_prose(file, secret, encoding):
    assert text.read_text(file(secret.encode(encoding))) == secret


def test_the_encoding_that_is_given_serves_the_files_that_are_not_unicode(file):
    for encoding in ("cp1251", "utf-8", "utf-8-sig", "utf-16"):
        assert coded(file("id,relevant\nЩит-1,1\n".encode(encoding)), encoding="cp1251") == [("Щит-1", "relevant")]


def test_the_encoding_that_is_given_serves_a_file_that_only_starts_like_utf_8(file):
    written = ("id,relevant\nÃ©,1\n" + "a,0\n" * 50 + "é,1\n").encode("cp1252")
    assert {"Ã©", "é"} < dict(coded(file(written), encoding="cp1252")).keys()


@pytest.mark.parametrize("start", [CLEAN.encode(), "id,relevant\na,1\nb,0\n".encode("utf-8-sig")])
def test_a_stray_byte_far_into_utf_8_does_not_garble_the_rest(file, start):
    with pytest.raises(BadInputError, match=r"line 54, byte \d+: this is not UTF-8 text.*--encoding"):
        decisions(file(start + b"c,0\n" * 50 + b"d\x92,1\n"))


def test_a_workbook_gives_whole_numbers_as_ids_and_its_own_dates_as_times(file):
    rows = [
        ["id", "relevant", "Date Reviewed"],
        [12345678901, 1, datetime(2026, 2, 1, 9)],
        [7, 0, datetime(2026, 1, 2)],
    ]
    assert [(each.document_id, each.reviewed_at.month) for each in decisions(file(workbook(Sheet=rows)))] == [
        ("7", 1),
        ("12345678901", 2),
    ]


def test_an_untimed_file_is_dated_when_it_was_saved_and_its_rows_are_revisions(file):
    path = file("id,decision\na,relevant\nb,\na,cleared\n")
    os.utime(path, (0, 10**9))
    assert [(each.decision, each.reviewed_at.timestamp(), each.revision) for each in decisions(path)] == [
        ("relevant", 10**9, 1),
        ("cleared", 10**9, 2),
    ]
    as_of = datetime(2026, 1, 1, tzinfo=UTC)
    assert decisions(path, as_of=as_of)[0].reviewed_at == as_of


@pytest.mark.parametrize(("saved", "problem"), [(0, "is before 1980"), (2**33, "is more than 24 hours ahead")])
def test_an_untimed_file_with_an_impossible_date_asks_for_another(file, check, saved, problem):
    os.utime(path := file(CLEAN), (0, saved))
    with pytest.raises(BadInputError, match=rf"review\.csv is dated .*{problem}.*--as-of"):
        decisions(path)
    as_of = datetime.fromtimestamp(saved, UTC).isoformat()
    assert problem in check(f"--sample review.csv --decisions review.csv --as-of {as_of}").said


def test_a_file_of_events_keeps_their_purpose_and_revision(file):
    [decision] = decisions(file("document_id,decision,purpose,revision\na,relevant,Sample,9\n"))
    assert (decision.purpose, decision.revision) == ("sample", 9)


def test_a_tag_that_first_appears_in_the_last_record_counts(file, any_blocks):
    content = RIS.format("ASReview_irrelevant") * 5 + 'TY  - JOUR\nDO -\nN1  - asreview_time: "2026-01-01"\nER  - \n'
    header = open_coding(file(content), ReadOptions()).header
    assert sorted(header) == ["TY", "asreview_label", "asreview_time", "doi", "id", "notes", "title"]


def test_a_population_keeps_the_order_in_which_its_ids_first_come(file):
    ids = [f"d{number * 7 % 50}" for number in range(50)]
    for rows in (ids, [*ids, *ids[::-1]]):
        assert read_population(file("\n".join(["id", *rows])), ReadOptions()) == ids


def test_a_key_that_first_appears_on_the_last_line_counts(file, any_blocks):
    events = [{"document_id": number, "decision": "relevant"} for number in range(50)]
    events[-1]["purpose"] = "sample"
    read = decisions(file("\n".join(map(json.dumps, events))))
    assert [(each.document_id, each.purpose) for each in read[-2:]] == [("48", "review"), ("49", "sample")]


def test_it_says_what_it_took_for_what(file, caplog):
    rows = [["BegBates", "Responsive", "Review Date"], ["a", "Yes", "13/01/2026"], ["b", "Hot", "01/02/2026"]]
    with caplog.at_level("INFO", "stopcert"):
        decisions(file(workbook(Data=[*rows, ["c", "#N/A"]])), codes={"Hot": "not_relevant"})
    for words in (
        "'Data'): ids from 'BegBates', codes from 'Responsive', review order from 'Review Date' (day-first)",
        "took 'Yes' as relevant, 'Hot' as not relevant",
        "1 cells show an error",
    ):
        assert words in caplog.text


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_pipe_reads_as_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(CLEAN,), daemon=True).start()
    assert read_sample(pipe, ReadOptions()) == {"é-1": True, "007": False}


@pytest.mark.parametrize(
    ("content", "heading"),
    [
        (DAT.format("One®two"), "Text"),
        (RIS.format("").replace("One", "One\ntwo"), "title"),
        ('id,year,Abstract\né-1,2020,"One\r\ntwo"\n007,2021,\n', "Abstract"),
    ],
)
def test_texts_come_for_the_documents_asked_for(file, content, heading, any_blocks):
    texts = read_texts(file(content), ReadOptions(), only={"é-1"})
    assert (texts.headings, texts.rows) == ([heading], {"é-1": ["One\ntwo"]})
    with pytest.raises(BadInputError, match="--text-column"):
        read_texts(file(content), ReadOptions(), ["Body"], flag="--text-column")


def test_ids_that_look_like_tags_do_not_make_a_file_ris(file):
    assert read_population(file("id\nAB - 1\nER - 2\n"), ReadOptions()) == ["AB - 1", "ER - 2"]


def test_stray_quotes_cannot_shorten_a_population(file):
    with pytest.raises(BadInputError, match="line 2: a quote"):
        read_population(file('id,size\nA-1,"5\nA-2,6\nA-3,7"\n'), ReadOptions())


def test_asreview_keeps_its_times_in_the_notes_of_a_ris_file(file):
    content = RIS.format('ASReview_irrelevant\nN1  - asreview_time: "2026-01-01 09:00:00"')
    content = content.replace("TI  - One", 'N1  - asreview_time: "2026-01-02 09:00:00"')
    content += "TY  - JOUR\nID  - x\nN1  - ASReview_not_seen\nER  - \n"
    assert coded(file(content)) == [("007", "not_relevant"), ("é-1", "relevant")]


VOTES = {
    "both": '"A"=>"Included", "B"=>"Included"',
    "split": '"A"=>"Included", "B \\"}=>"=>"Excluded"',
    "one": '"A"=>"Maybe", "B"=>"Included"',
    "maybe": '"A"=>"Maybe"',
}


@pytest.mark.parametrize("kind", ["csv", "ris"])
@pytest.mark.parametrize(
    ("options", "split", "maybe"),
    [
        ({}, "not_relevant", "undecided"),
        ({"disagreement": "relevant", "codes": {"Maybe": "relevant"}}, "relevant", "relevant"),
    ],
)
def test_rayyan_screeners_are_settled_by_the_stated_rule(file, kind, options, split, maybe):
    notes = {key: f"Cited by 3 | RAYYAN-INCLUSION: {{{votes}}} | RAYYAN-LABELS: x" for key, votes in VOTES.items()}
    notes["unseen"] = "Yes"
    if kind == "csv":
        csv.writer(content := io.StringIO()).writerows([("key", "notes"), *notes.items()])
        content = content.getvalue()
    else:
        content = "".join(
            f"TY  - JOUR\nAN  - {key}\nDO  - 10.1/x\nN1  - {note}\nER  - \n" for key, note in notes.items()
        )
    assert coded(file(content), **options) == [
        ("both", "relevant"),
        ("split", split),
        ("one", "relevant"),
        ("maybe", maybe),
    ]


def test_rayyans_log_is_replayed_screener_by_screener(file):
    clicks = [
        ("a", 1, "included", "1", "relevant"),
        ("a", 1, "__EXR__wrong design", "1", None),
        ("b", 1, "included", "-1", "not_relevant"),
        ("b", 1, "included", "deleted", "relevant"),
        ("a", 1, "included", "deleted", "cleared"),
        ("a", 2, "included", "0", "undecided"),
        ("a", 2, "included", "-1", "not_relevant"),
        ("a", 2, "included", "0", "cleared"),
    ]
    rows = [f"2026-01-0{day}T09:00:00.000Z,{','.join(map(str, each[:4]))}\n" for day, each in enumerate(clicks, 1)]
    path = file("created_at,user_email,article_id,key,value\n" + "".join(reversed(rows)))
    assert coded(path) == [(f"rayyan-{each[1]}", each[4]) for each in clicks if each[4]]
    with pytest.raises(BadInputError, match=r"articles\.csv"):
        read_population(path, ReadOptions())


@given(st.lists(st.text('aþ ",\uffff', max_size=6), min_size=2, max_size=2), st.sampled_from(["", " ", "\u00a0\t"]))
def test_a_thorn_inside_a_cell_of_a_load_file_is_a_letter(tmp_path_factory, cells, padding):
    row = "\x14".join(f"{padding}þ{cell}þ{padding}" for cell in ["d1", *cells])
    (path := tmp_path_factory.mktemp("dat") / "t.dat").write_text(f"þidþ\x14þtitleþ\x14þtextþ\n{row}\n", "utf-8")
    assert read_texts(path, ReadOptions()).rows == {"d1": [cell.strip() for cell in cells]}


def test_too_many_rows_are_refused_before_any_is_read(file, monkeypatch):
    for module in (table, delimited):
        monkeypatch.setattr(module, "MAX_ROWS", 5)
    for content in ("id,relevant\n" + '"a",1\n' * 6, '{"id": 1}\n' * 6):
        with pytest.raises(BadInputError, match="more than 5 rows"):
            open_coding(file(content), ReadOptions())
    with pytest.raises(BadInputError, match="more than 5 rows"):
        decisions(file(RIS.format("ASReview_relevant") * 3))
    assert len(decisions(file('id,relevant,text\na,1,"' + "line\n" * 9 + '"\n'))) == 1


def test_a_vast_file_or_line_is_refused(file, monkeypatch):
    monkeypatch.setattr(text, "MAX_ROW_CHARACTERS", 1000)
    with pytest.raises(BadInputError, match="a line of more than 1,000 characters"):
        decisions(file(CLEAN + "x" * 300_000))
    os.truncate(path := file(CLEAN), text.MAX_BYTES + 1)
    with pytest.raises(BadInputError, match="larger than 8 GiB"):
        decisions(path)


def written(fill):
    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        fill(book, sheet)
    return data.getvalue()


def test_a_workbook_that_would_not_fit_in_memory_is_refused(file):
    with pytest.raises(BadInputError, match="spans 17,179,869,184 cells"):
        decisions(file(written(lambda _, sheet: sheet.write("XFD1048576", "x"))))
    with pytest.raises(BadInputError, match="spans 16,384,000 cells"):
        decisions(file(written(lambda _, sheet: sheet.write("XFD1000", "x"))))
    long_text = written(lambda _, sheet: sheet.write("C1", "x" * 32_000))
    for rows, message in (
        ('<row><c t="s"><v>4</v></c></row>' * 17_000, "bytes of text"),
        ("<row>" + "<c><v>1</v></c>" * 5000 + '</row><row r="9000"><c><v>1</v></c></row>', "spans 45,00"),
    ):
        with zipfile.ZipFile(io.BytesIO(long_text)) as source, zipfile.ZipFile(path := file(b""), "w") as archive:
            for name in source.namelist():
                archive.writestr(name, source.read(name).replace(b"</sheetData>", f"{rows}</sheetData>".encode()))
        with pytest.raises(BadInputError, match=message):
            decisions(path)
    with zipfile.ZipFile(path := file(written(lambda *_: None)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "")
        archive.filelist[-1].file_size = 2**31 - 1
    with pytest.raises(BadInputError, match="unpacks to"):
        decisions(path)


def test_the_search_for_a_sheets_extent_misses_no_cell():
    chance = random.Random(0)
    for _ in range(200):
        columns, rows = chance.choice([3, 30, 800]), chance.choice([12, 120, 1_100_000])
        places = [(chance.randint(1, columns), chance.randint(1, rows)) for _ in range(chance.randint(1, 8))]
        chunk = ""
        for column, row in places:
            name = chance.choice([str.upper, str.lower])(openpyxl.utils.get_column_letter(column))
            quote, zeros = chance.choice("\"'"), chance.choice(["", "", "00"])
            chunk += f'<row r="{row}"><c r={quote}{name}{zeros}{row}{quote}><v>1</v></c><c r="XFD{row}" s="1"/></row>'
        assert _extent(chunk.encode(), 0, 0) == tuple(map(max, zip(*places, strict=True)))


def test_formatting_far_out_does_not_count_against_a_workbook(file):
    content = written(lambda book, sheet: sheet.write_blank("XFD1048576", None, book.add_format({"bold": True})))
    assert len(decisions(file(content))) == 2
