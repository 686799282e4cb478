"""Invented files in the shapes that search and screening tools export."""

import csv
import io
import json
import logging
import re
import shlex
import sqlite3
import tracemalloc
import zipfile
from contextlib import closing

import pytest
import xlsxwriter

from stopcert.cli.commands.matters import send
from stopcert.cli.main import main
from stopcert.cli.options.flags import Parser
from stopcert.core.errors import BadInputError
from stopcert.files import text
from stopcert.files.coding import open_coding, read_review
from stopcert.files.columns.made_ids import made_id
from stopcert.files.population import read_population, read_texts
from stopcert.files.read_options import ReadOptions
from stopcert.files.review import read_decisions
from tests.unit.files.test_reading import coded, decisions, workbook

BOTH = "--sample sample.csv --decisions review.csv"


def rows(header, row, numbers=range(1, 4)):
    return "\n".join([header, *(row.replace("@", str(number)) for number in numbers)]) + "\n"


def sample_of(row="@,1", header="document_id,relevant"):
    return rows(header, row, range(1, 15))


def ids_in(path, **options):
    return read_population(path, ReadOptions(**options))


def _holds(condition, status, said, facts):
    name, value = condition.split("=", 1)
    if name == "refused":
        return status == 2 and value.lower() in said.lower() and "--no-header" not in said
    if name == "says":
        return re.search(rf"\b{value}\b", said)
    return str(facts.get(name)).startswith(value) if name == "ids" else str(facts.get(name)) == value


def test_every_case_of_the_exports(data, data_rows, tmp_path, monkeypatch, capsys, caplog):
    cases = data_rows("exports/expected.csv")
    assert len(cases) >= 22
    monkeypatch.chdir(data / "exports")
    caplog.set_level(logging.INFO, "stopcert")
    for number, case in enumerate(cases):
        caplog.clear()
        words, sheet = shlex.split(case["command"]), tmp_path / f"{number}.csv"
        status = main([*words, "--json", *(["--size", "1", "--out", str(sheet)] if words[0] == "sample" else [])])
        out, err = capsys.readouterr()
        facts = json.loads(out or "{}")
        if sheet.exists():
            [drawn] = csv.DictReader(sheet.read_text("utf-8-sig").splitlines())
            facts |= {"documents": facts["population_size"], "ids": drawn["document_id"].lstrip("'")}
        result = status, "\n".join([*caplog.messages, err]), facts
        ways = [way.split(" and ") for way in case["right"].split(" or ")]
        assert any(all(_holds(each, *result) for each in way) for way in ways), (case, result)


PUBMED = "PMID- 700@\nOWN - NLM\nDP  - 2020 Mar\nTI  - Willow bark,\n      trial @.\nAU  - Roe A\nAU  - Poe BC\n"
LISTS = {
    "Scopus": (rows("Authors,Title,DOI,PubMed ID,EID", "Roe A.,Elm @,10.1/@,700@,2-s2.0-@"), "700@"),
    "Scopus, with gaps": (rows("Title,DOI,EID", "Elm @,10.1/@,2-s2.0-@").replace("10.1/2", ""), "2-s2.0-@"),
    "Scopus, with a trial's number": (rows("NCT Number,EID", "NCT0@,2-s2.0-@"), "2-s2.0-@"),
    "Web of Science, with DOIs": (rows("DOI,UT (Unique WOS ID)", "10.1/@,WOS:@"), "10.1/@"),
    "Abstrackr, with PMIDs": (rows("(internal) id,pubmed id", "5@,700@"), "700@"),
    "Web of Science, with open quotes": (rows("PT\tTI\tID\tUT", 'J\t"Smart" ferns @\tK@\tWOS:@\t'), "WOS:@"),
    "Web of Science, saved again": (rows('"PT","TI","ID","UT"'.replace(",", "\t"), '"J"\t"F@"\t""\t"WOS:@"'), "WOS:@"),
    "Web of Science, with quotes that pair up": (
        'TI\tID\tUT\n"Elm\ta\tWOS:1\nOak 5"\tb\tWOS:2\nAsh\tc\tWOS:3\n',
        "WOS:@",
    ),
    "Web of Science, with few fields": (rows("AU\tID\tUT", '"Roe\nPoe"\tK@\tWOS:@'), "WOS:@"),
    "Web of Science, as XLSX": (
        workbook(S=[["DOI", "UT (Unique WOS ID)"], *(["10.1/book", f"WOS:{n}"] for n in (1, 2, 3))]),
        "WOS:@",
    ),
    "Covidence": (rows("Title,Accession Number,DOI,Covidence #", "Peat @,9@,10.1/@,#@"), "9@"),
    "Covidence, with DOIs": (rows("Title,Accession Number,DOI,Covidence #", "Peat @,,10.1/@,#@"), "10.1/@"),
    "Covidence, with neither": (rows("Title,Accession Number,DOI,Covidence #", "Peat @,,,#@"), "#@"),
    "Abstrackr's older export": (
        "(internal) id,pubmed id,title\n51,none,A\ncitations that are not yet labeled by anyone\n52\n53\n",
        "5@",
    ),
    "Scopus through ASReview 1": (rows("record_id,Title,EID,asreview_ranking", "1@,Elm @,2-s2.0-@,@"), "2-s2.0-@"),
    "an empty column": (rows("Control Number,BegDoc", ",B-@"), "B-@"),
    "one of two that is filled": (rows("accession_number,PMID", ",700@"), "700@"),
    "placeholders": (rows("pmid,doi", "70@,10.1/@").replace("702", "NULL"), "10.1/@"),
    "zeros": (rows("pmid,doi", "70@,10.1/@").replace("702", "0"), "10.1/@"),
    "PMIDs that pandas made floats": (rows("pmid,doi", "700@.0,10.1/@"), "10.1/@"),
    "row numbers": (rows("id,pmid", "@,700@"), "700@"),
    "row numbers beside a platform's ids": (rows("id,document_id", "@,D@"), "D@"),
    "a platform's ids that count": (rows("document_id,pmid", "@,700@"), "@"),
    "row numbers alone": (rows("record_id,title", "@,Elm @"), "@"),
    "chapters with one DOI": (rows("doi,title,openalex_id", "10.1/book,Chapter @,W@"), "W@"),
    "one key for all": (rows("key,pmid", "search,700@"), "700@"),
    "PubMed": (rows("", PUBMED), "700@"),
    "PubMed with no blank lines": (rows("Sent from PubMed", PUBMED.rstrip()).replace("\n", "\r\n"), "700@"),
    "EndNote's record numbers": (rows("", "TY  - JOUR\nID  - @\nAN  - 700@\nER  - \n"), "700@"),
    "RIS with TY among the tags": (rows("", "DB  - X\nAN  - 70@\nTY  - JOUR\nTI  - T@\nER  - \n"), "70@"),
    "RIS with the id after ER": (rows("", "@.\nTY  - JOUR\nER  - \nAN  - 70@\n\nA link\n"), "70@"),
    "RIS with long tags": (rows("", "TY  - JOUR\nDO  - 10.1/@\nPMID  - 70@\nER  - "), "70@"),
    "RIS below a long search": (rows('1  "open (5)\n' * 999, "TY  - JOUR\nID  - a@\nER  - \n"), "a@"),
    "carets and commas": (rows("^DocID^,^Text^", '^A@^,^2^3, "or"\nso^'), "A@"),
    "carets around text alone": (rows("DocID|Text", "A@|^one|\ntwo^"), "A@"),
    "carets around text, after commas": (rows("DocID,Text", "A@,^one\ntwo^"), "A@"),
    "carets in one column": (rows("^DocID^", "^A@^"), "A@"),
    "carets that are text": (rows("id,text", 'A@,"smile\n^_^\n"'), "A@"),
}


@pytest.mark.parametrize("case", LISTS)
def test_the_ids_are_those_that_tell_the_documents_apart(file, case, monkeypatch):
    content, shape = LISTS[case]
    for size in (text._BLOCK, 150) if len(content) < 1000 else [text._BLOCK]:
        monkeypatch.setattr(text, "_BLOCK", size)
        assert ids_in(file(content)) == [shape.replace("@", number) for number in "123"]


def test_pubmeds_lines_are_joined(file):
    texts = read_texts(file(rows("", PUBMED)), ReadOptions(), ["title", "authors", "year"])
    assert texts.rows["7002"] == ["Willow bark, trial 2.", "Roe A; Poe BC", "2020"]


def zipped(member):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(member, "x")
    return data.getvalue()


REFUSED = [
    *((f"pmid,title\n7001,A\n{cell},B\n", f"line 3: the document id is '{cell}'") for cell in ("NA", "0", "n/a", "-")),
    ("id\n7001001\n0\n", "line 3: the document id is '0'"),
    ("doi,title\n10.1/b,Ferns\n10.1/b,Mosses\n", "line 3: the row has the same 'doi' as line 2 but another title"),
    ("doi,title\n10.1/b,Щит 1\n10.1/b,Меч 1\n", "another title"),
    (rows("doi,title", "10.1/b,A long survey of the ferns and their spores: part @", ["I", "II"]), "another title"),
    (rows("doi,title,Serial", ",Elm @,SER-@"), "or give --id-column Serial. If the records have no ids, --make-ids"),
    (rows("record_id,title,asreview_ranking", "@,Elm @,@"), "ASReview's row numbers under 'record_id'"),
    (rows("PT\tTI\tID", "J\tFern @\tK@"), "no column looks like the document id"),
    (rows("", PUBMED).replace("PMID- 7002\n", ""), "line 2: a record below has no 'PMID- '"),
    ("% Saved today\n\n@article{roe2020,\n  title = {Ferns},\n}\n", "is BibTeX"),
    ('<?xml version="1.0"?>\n<xml><records></records></xml>', "is XML"),
    ("<html><table><tr><td>id</td></tr></table>", "is a web page"),
    ("%0 Journal Article\n%T Ferns\n", "EndNote's tagged format"),
    ("RT Journal Article\nID 12\nT1 Ferns\n", "RefWorks"),
    ("FN Clarivate Analytics Web of Science\nVR 1.0\nPT J\nER\n", "Web of Science's plain text"),
    ("Database: Embase\n\n<1>\nUI  - 1\nTI  - Ferns\n", "Ovid's"),
    ("1: Roe A. Ferns. J Fern. 2020.\nPMID: 7001.\n", "PubMed's summary"),
    ("TY  - JOUR\nID  - a\nER  - \nAN  - b\nTY  - JOUR\nID  - b\nER  - \n", "line 5: a tag above is in no record"),
    ('ID;PWXL;N;E\nP;PGeneral\nC;Y1;X1;K"id"\nE\n', "SYLK"),
    ('TABLE\n0,1\n"EXCEL"\n', "DIF"),
    ("MIME-Version: 1.0\nX-Document-Type: Workbook\n", "MHTML"),
    ("| id | title |\n|---|---|\n| a | Ferns |\n", "Markdown"),
    ("A1,VOL1,IMAGES\\A1.TIF,Y,,,2\r\nA2,VOL1,IMAGES\\A2.TIF,,,,\r\n", "Opticon"),
    ("IM,A1,D,0,@VOL1;IMAGES;A1.tif;2\n", "IPRO"),
    ("@FULLTEXT DOC\n@T A1\n@D @V\n", "Summation"),
    ("_" * 60 + "\n\nReport Information from ProQuest\n", "ProQuest"),
    ('"SEARCH QUERY","fern"\n---\n\n"TITLE","Ferns"\n"AUTHOR NAMES","Roe A."\n"DOI","10.1/a"\n', "fields by row"),
    (f"PMID- 7001\nAB  - {'long ' * 60_000}\n\nTY  - JOUR\nT1  - Moss\nER  - \n", "line 6: a RIS record ends here"),
    (r"{\rtf1\ansi id}", "rich text"),
    (b"PAR1\x15\x04\x15", "Parquet"),
    (b"ab" + bytes(range(1, 9)) * 9, "is not text"),
    (zipped("content.xml"), "ODS"),
    (zipped("project.json"), "ASReview project"),
    (zipped("articles.csv"), "ZIP archive"),
    ("id," * 16_385 + "\na\n", "more than 16,384 columns"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_list_whose_ids_or_format_will_not_do_is_refused_by_name(file, content, message):
    with pytest.raises(BadInputError, match=r"review\.csv") as raised:
        ids_in(file(content))
    assert message in str(raised.value)


def test_a_database_is_not_taken_for_rows_with_no_header(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "review.enl")) as database:
        database.execute("create table refs (id)")
    with pytest.raises(BadInputError, match="SQLite"):
        ids_in(path, no_header=True)


def test_ids_may_count_from_zero(file):
    assert ids_in(file("document_id\n17\n0\n")) == ["17", "0"]
    assert ids_in(file("id\n7001001\n0\n"), id_columns=("id",)) == ["7001001", "0"]


@pytest.mark.parametrize(
    "other",
    [
        "THE FERNS OF MÜRITZ - A LONG SURVEY OF THEIR SPORES.",
        "[The <i>ferns</i> of Muritz: a long survey of their spores]",
        "The ferns of M&uuml;ritz",
        "The ferns of MÃ¼ritz: a long survey of their spores",
        "The ferns of Müritz: a long survey of th",
        "The ferns of Mü...",
        "",
        "NA",
    ],
)
def test_a_title_that_is_written_another_way_is_the_same_document(file, other):
    assert ids_in(file(f"id,title\na,The ferns of Müritz: a long survey of their spores\na,{other}\n")) == ["a"]


def test_a_title_that_differs_between_files_is_refused_and_names_no_document(file, check):
    file(sample_of("D@,Elm @,1", "document_id,title,relevant"), "sample.csv")
    file(rows("Title,id,relevant", "Oak @,D@,1", range(1, 30)))
    said = check(BOTH).said
    assert "review.csv line 2: the row has the same 'id' as sample.csv line 2" in said
    assert not re.search("Elm|Oak|D1", said)
    assert check(f"{BOTH} --no-titles")["found"] == 14


def test_two_files_of_decisions_that_restart_their_ids_are_refused(file):
    paths = (file(rows("id,title,relevant", f"@,{name} @,1"), f"{name}.csv") for name in ("Elm", "Oak"))
    with pytest.raises(BadInputError, match="ids do not match"):
        decisions(*paths)


def test_asreviews_row_numbers_count_where_titles_bear_them_out_or_they_are_named(file, check):
    file(rows("record_id,title,included,asreview_ranking", "@,Elm @,1,@", range(30)))
    file(sample_of("@,Elm @,1", "document_id,title,relevant"), "sample.csv")
    assert check(BOTH)["found"] == 14
    file(sample_of(), "sample.csv")
    assert "row numbers under 'record_id'" in check(BOTH).said
    assert check(f"{BOTH} --id-column record_id")["found"] == 14


@pytest.mark.parametrize("sampled", ["@,1", "700@,1", "10.1/@,1"])
def test_the_column_that_holds_the_samples_ids_is_the_id(file, check, sampled):
    file(sample_of(sampled), "sample.csv")
    file(rows("id,pmid,doi,relevant", "@,700@,10.1/@,1", range(1, 30)))
    assert check(f"{BOTH} --population review.csv")["found"] == 14


def test_row_numbers_that_match_the_sample_by_chance_do_not_become_the_ids(file, check):
    file(sample_of(), "sample.csv")
    file(rows("id,document_id,relevant", "@,D@,1", range(1, 30)))
    assert "No sampled document matches" in check(BOTH).said


def test_row_numbers_are_warned_of_where_they_are_the_only_full_column(file, caplog):
    assert ids_in(file("id,pmid\n1,7001\n2,\n3,7003\n")) == ["1", "2", "3"]
    assert "'id' numbers the rows" in caplog.text


def test_a_later_file_does_not_fall_back_on_other_ids(file):
    first, second = file("pmid,doi,relevant\n71,10.1/a,1\n"), file("pmid,doi,relevant\n72,10.1/b,0\n,10.1/c,1\n", "b")
    with pytest.raises(BadInputError, match="line 3: the document id is empty under 'pmid'"):
        decisions(first, second)


def to_send(*argv):
    parser = Parser()
    send.configure(parser)
    return send.read_review(parser.parse_args([*map(str, argv), "--matter", "m"]), lenient=True).ids


@pytest.mark.parametrize(
    ("content", "first", "other"),
    [
        (rows("id,pmid,relevant", "@,700@,1"), "id", "pmid"),
        (rows("DOI,EID,relevant", "10.1/@,700@,1").replace("10.1/2", ""), "DOI", "EID"),
        (rows("pmid,doi,relevant", ",700@,cleared"), "pmid", "doi"),
        (rows("accession_number,PMID,relevant", ",700@,1"), "accession_number", "PMID"),
        (rows("ID,UT,relevant", "K@,700@,1"), "ID", "UT"),
    ],
    ids=range(5),
)
def test_send_takes_no_other_ids_than_an_earlier_file_with_these_headings_gave(file, capsys, content, first, other):
    path = file(content)
    assert main(["send", str(path), "--matter", "m"]) == 2
    assert re.search(f"go by '{first}'.*--id-column {other}", capsys.readouterr().err)
    assert to_send(path, "--id-column", other) == ["7001", "7002", "7003"]


def test_send_keeps_a_sound_first_column_and_says_which_other_the_sample_may_have(file, caplog):
    assert to_send(file("DocID,DOI,relevant\nD1,10.1/a,0\n")) == ["D1"]
    assert "--id-column" not in caplog.text
    assert to_send(file("Covidence #,DOI,relevant\n#1,10.1/a,0\n")) == ["10.1/a"]
    assert "from 'DOI', not 'Covidence #'" in caplog.text


def test_a_made_id_never_changes():
    assert made_id("Ferns of Müritz", "2020", "Roe, A.; Li, B.C.") == "made1-dc367c081b13aab40e37"


def test_made_ids_agree_between_formats_and_tell_like_records_apart(file):
    ris = "TY  - JOUR\nT1  - Ferns of Müritz.\nA1  - Roe, A.\nA1  - Li, B.C.\nY1  - 2020//\nER  - \n"
    table = "title,year,authors\nFERNS OF MURITZ,2020.0,\"['Roe A', 'Li BC']\"\n"
    assert ids_in(file(ris), make_ids=True) == ids_in(file(table), make_ids=True)
    like = "title,year,authors\nReply,2020,Li X\nReply,2021,Li X\nReply,2020,Wu X\nЩит,2020,Li X\n"
    assert len(ids_in(file(like), make_ids=True)) == 4
    for content, message in (("title,doi\nReply,10.1/a\nReply,10.1/b\n", "another doi"), ("title,a\n,1\n", "no title")):
        with pytest.raises(BadInputError, match=message):
            ids_in(file(content), make_ids=True)


@pytest.mark.parametrize("sheet", ["sheet.csv", "sheet.dat"])
def test_a_review_with_no_ids_is_sampled_and_checked_by_made_ones(file, check, tmp_path, capsys, sheet):
    file(rows("", "TY  - JOUR\nTI  - Elm @\nAU  - Roe, A\nER  - ", range(40)), "search.ris")
    file(rows(",title,authors,asreview_label", "@,Elm @,['Roe A'],1", range(40)))
    assert main(["sample", "search.ris", "--make-ids", "--size", "14", "--out", sheet]) == 0
    capsys.readouterr()
    drawn = (tmp_path / sheet).read_text("utf-8-sig")
    file(drawn.replace(",,", ",Yes,").replace("þþ", "þYesþ"), sheet)
    flags = f"--sample {sheet} --decisions review.csv --population search.ris --protocol sheet.protocol.json"
    assert check(f"{flags} --make-ids")["state", "found", "documents_reviewed"] == ("certified", 14, 40)


def test_a_simulation_needs_no_ids(file):
    path = file("pmid,title,included\nNA,Elm,1\nNA,Oak,0\n")
    labels = read_review(path, ReadOptions())
    assert [read_texts(path, ReadOptions()).rows[each] for each in labels] == [["Elm"], ["Oak"]]
    assert list(labels.values()) == list(read_review(file("included\n1\n0\n"), ReadOptions()).values()) == [True, False]


@pytest.mark.parametrize(("numbers", "warned"), [(range(20), True), (range(20, 0, -1), True), ([9, *range(9)], False)])
def test_a_simulation_warns_of_rows_that_are_sorted_by_id(file, caplog, numbers, warned):
    read_review(file(rows("id,relevant", "D@,1", numbers)), ReadOptions())
    assert ("sorted by id" in caplog.text) == warned


def test_a_whole_file_takes_one_code(file, check):
    file(sample_of("#@,1"), "sample.csv")
    file(rows("Title,Covidence #,Notes", "Peat @,#@,", range(1, 14)), "in.csv")
    file(rows("Title,Covidence #,Notes", "Peat @,#@,", range(14, 40)), "out.csv")
    flags = "--sample sample.csv --decisions in.csv out.csv --file-code in.csv=relevant"
    assert "out.csv: no column looks like the code" in (said := check(flags).said)
    assert "--file-code FILE=relevant" in said
    assert "names outt.csv" in check(f"{flags} --file-code outt.csv=not_relevant").said
    assert "must be FILE=CODE" in check(f"{flags} --file-code out.csv").said
    result = check(f"{flags} --file-code ./out.csv=not_relevant")
    assert result["found", "positives_coded_relevant", "documents_reviewed", "stop_rank"] == (14, 13, 39, None)


def test_abstrackrs_codes_and_times_are_its_own(file):
    labels = [("1", "1", 4), ("-1", "-1", 3), ("x", "0", 2), ("o", "o", 1)]
    content = "".join(f"5{day},{both},,{one},2026-01-0{day}\n" for both, one, day in labels)
    path = file("(internal) id,consensus,labeled_at,ann,labeled_at\n" + content)
    expected = [("54", "relevant"), ("53", "not_relevant"), ("52", "undecided")]
    assert coded(path) == expected
    assert coded(path, code_columns=("ann",), time_columns=("labeled_at",)) == expected[::-1]


def test_zero_beside_minus_one_must_be_mapped_in_any_file(file):
    path, codes = file("id,relevant\na,1\nb,0\nc,-1\n"), {"-1": "not_relevant"}
    with pytest.raises(BadInputError, match="'0' often means Maybe"):
        coded(path, codes=codes)
    assert coded(path, codes=codes | {"0": "undecided"})[1] == ("b", "undecided")
    assert coded(file("id,relevant\nb,0\n"), codes=codes) == [("b", "not_relevant")]


@pytest.mark.parametrize(("heading", "named"), [("Notes", ()), ("Manual Tags", ("Manual Tags",))])
def test_asreviews_labels_are_read_from_a_reference_manager(file, heading, named):
    path = file(f"Key,{heading}\nK1,ferns; ASReview_relevant\nK2,<p>ASReview_irrelevant</p>\nK3,ASReview_not_seen\n")
    assert coded(path, code_columns=named) == [("K1", "relevant"), ("K2", "not_relevant")]


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("Щит", lambda text: text.encode("cp1251")),
        ("Müller", lambda text: text.encode("mac_roman")),
        ("Müller", lambda text: text.encode("cp850").replace(b"\x81", b"?")),
        ("Łódź", lambda text: text.encode("cp1252", "replace")),
        ("Müller", lambda text: text.encode().decode("cp1252").encode()),
        ("Müller", lambda text: b"It\x92s a title\n" + b"\n" * 200 + text.encode()),
    ],
    ids=range(6),
)
def test_an_overturn_whose_id_is_garbled_is_refused(file, check, name, saved):
    file(sample_of(f"{name}-@,1"), "sample.csv")
    file(rows("id,relevant", f"{name}-@,1", range(40)))
    file(saved(f"id,relevant\n{name}-3,cleared\n"), "late.csv")
    result = check(f"{BOTH} late.csv")
    assert result.status == 2
    assert re.search(r"late\.csv line \d+: .*UTF-8", result.said)


def test_ids_in_a_guessed_encoding_are_warned_of_unless_it_is_named(file, caplog):
    path = file("id\nMüller-1\n".encode("cp1252"))
    assert ids_in(path, encoding="cp1252") == ["Müller-1"]
    assert "a guess of the encoding" not in caplog.text
    assert ids_in(path) == ["Müller-1"]
    assert "a guess of the encoding" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoding", "code"),
    [
        ("Щит-1", "cp1251", "1"),
        ("Д-1", "cp1251", "0"),
        ("Müller", "mac_roman", "1"),
        ("Łódź", "cp1250", "1"),
        ("契約", "cp932", "1"),
        ("Kočka", "cp1250", "cleared"),
    ],
)
def test_send_refuses_an_id_that_a_guess_may_have_garbled(file, name, encoding, code):
    path = file(f"id,relevant\nD1,1\n{name},{code}\n".encode(encoding))
    with pytest.raises(BadInputError, match=r"line 3.*--encoding"):
        to_send(path)
    assert to_send(path, "--encoding", encoding) == ["D1", name]


def test_send_takes_ordinary_windows_files_and_ids_that_another_file_bears_out(file):
    ordinary = "id,title,relevant\nD1,£5 for “Ærø”,cleared\nGröße-1,,1\nÉtude n°2,,0\n"
    assert to_send(file(ordinary.encode("cp1252"))) == ["D1", "Größe-1", "Étude n°2"]
    late = file("id,relevant\n§1,cleared\n".encode("cp1252"), "late.csv")
    assert to_send(late, file("id,relevant\n§1,1\n")) == ["§1", "§1"]


@pytest.mark.parametrize("date", ["1970-01-01", "0001-01-01T00:00:00", "12/31/1969 7:00 PM", "1900-01-01"])
def test_an_overturn_with_no_real_date_stands(file, check, date):
    file(sample_of("D@,1"), "sample.csv")
    file(rows(f"id,decision,reviewed_at\nD3,cleared,{date}", "D@,relevant,2026-01-01", range(40)))
    assert check(f"{BOTH} --as-of 2025-01-01")["found", "documents_reviewed"] == (13, 39)


@pytest.mark.parametrize(("day", "found"), [("2026-01-05", 13), ("2026-01-03", 14)])
def test_a_second_files_overturn_with_a_date_alone_stands_over_a_time_on_that_day(file, check, day, found):
    file(sample_of("D@,1"), "sample.csv")
    file(f"id,decision,reviewed_at\nD3,cleared,{day}\n", "fixes.csv")
    file(rows("id,decision,reviewed_at", "D@,relevant,2026-01-05 09:30", range(40)))
    assert check("--sample sample.csv --decisions fixes.csv review.csv")["found"] == found


def test_a_file_with_no_real_date_at_all_is_untimed(file):
    path = file(rows("id,relevant,reviewed_at", "D@,1,1970-01-01"))
    assert read_decisions([open_coding(path, ReadOptions())], ReadOptions()).files[0].times is None


@pytest.mark.parametrize("heading", ["c@", "relevan@"])
def test_many_headings_over_short_rows_cost_little_memory(file, heading):
    header = ",".join(["id", "relevant", *(heading.replace("@", str(number)) for number in range(16_382))])
    path = file(rows(header, "d@,1", range(4_000)))
    tracemalloc.start()
    try:
        outcome = len(decisions(path))
    except BadInputError as error:
        outcome = str(error)
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert outcome == 4_000 if heading == "c@" else "the limit is 100" in outcome
    assert peak < 50e6


@pytest.mark.parametrize("typed", ["No DOI", "[none found]", "https://doi.org/", "00000000", "99999999", "-9"])
def test_whatever_was_typed_in_place_of_a_public_id_is_no_id(file, typed):
    with pytest.raises(BadInputError, match=f"line 3: the document id is '{re.escape(typed)}', which stands for none"):
        ids_in(file(f"DOI\n10.1/a\n{typed}\n{typed}\n"))
    assert ids_in(file(f"PMID,EID\n7001,e-1\n{typed},e-2\n")) == ["e-1", "e-2"]


@pytest.mark.parametrize(("heading", "cell"), [("Subject", "Lunch @"), ("DOI", "10.1/@"), ("Title Primary", "Fern @")])
def test_row_numbers_that_stand_for_other_documents_in_another_file_are_refused(file, check, heading, cell):
    file(sample_of(), "sample.csv")
    file(rows(f"ID,{heading}", f"@,{cell}", range(1, 15)), "population.csv")
    flags = f"{BOTH} --population population.csv"
    file(f"ID,{heading},relevant\n1,{cell.replace('@', '1')},1\n")
    assert check(flags)["found"] == 1
    file(f"ID,{heading},relevant\n1,{cell.replace('@', '9')},1\n")
    result = check(flags)
    assert (result.status, "the two files' ids do not match" in result.said) == (2, True)


def test_a_doi_is_the_same_with_its_address_before_it(file):
    assert ids_in(file("id,DOI\n1,10.1/AB\n1,https://doi.org/10.1/ab\n"), id_columns=("id",)) == ["1"]


def test_titles_that_a_guessed_encoding_garbled_are_refused_with_the_way_out(file, check):
    file(sample_of("@,1,Щит @", "document_id,relevant,title"), "sample.csv")
    file(rows("id,title,relevant", "@,Щит @,1").encode("cp1251"))
    assert "If review.csv is not in cp1252, give its --encoding" in check(BOTH).said
    assert check(f"{BOTH} --encoding cp1251")["found"] == 3


@pytest.mark.parametrize("heading", ["BEGNO", "BEGDOC#", "Control #", "Bates/Control #", "Item DOI"])
def test_a_tools_own_heading_for_ids_is_known(file, heading):
    assert ids_in(file(rows(f"Custodian,{heading}", "Roe,A@"))) == ["A1", "A2", "A3"]


@pytest.mark.parametrize(
    "content",
    [
        "Title,Author Names,Publication Year\nFerns,Roe A.,2020\n",
        "Title,Author(s),Year\nFerns,Roe A,2020\n",
        "Title Primary\tAuthors, Primary\tPub Year\nFerns\tRoe,A.\t2020\n",
        "PMID- 7001\nDP  - 2020\nBTI - Ferns\nAU  - Roe A\n",
        "PMID- 7001\nDP  - 2020\nTI  - Ferns\nBTI - Plants\nAU  - Roe A\n",
    ],
)
def test_each_databases_title_year_and_authors_make_the_same_id(file, content):
    assert ids_in(file(content), make_ids=True) == [made_id("Ferns", "2020", "Roe, A.")]


def test_a_list_for_a_decision_that_nobody_has_made_yet_is_passed_over(file, check):
    file(sample_of("#@,1"), "sample.csv")
    file(rows("Title,Covidence #", "Fern @,#@"))
    file("Title,Covidence #\n", "excluded.csv")
    empty = "--file-code excluded.csv=not_relevant"
    assert check(f"{BOTH} excluded.csv --file-code review.csv=relevant {empty}")["found"] == 3
    assert "empty below its headings" in check(f"--sample sample.csv --decisions excluded.csv {empty}").said


@pytest.mark.parametrize("null", ["NA", "NULL", "NaN", "<NA>", "\\N"])
def test_what_a_program_writes_for_an_empty_code_is_no_review(file, check, null):
    file(sample_of(), "sample.csv")
    file(f"id,relevant\n1,1\n2,{null}\n")
    assert check(BOTH)["found"] == 1
    assert check(f"{BOTH} --code '{null}=not_relevant'")["found"] == 2
    file(sample_of() + f"15,{null}\n", "sample.csv")
    assert "line 16: the document is not coded" in check(BOTH).said


def test_codes_that_were_imported_into_asreview_are_not_taken_for_its_review(file, check):
    file(sample_of("A@,1,,@", "document_id,relevant,included,asreview_ranking"), "sample.csv")
    file("id,decision,included,asreview_ranking\nA1,1,1,1\nA2,1,,2\n")
    result = check(BOTH)
    assert (result.status, "review.csv line 3" in result.said) == (2, True)
    assert "The tool's own is --code-column included" in result.said
    file(sample_of("A@,1"), "sample.csv")
    assert check(f"{BOTH} --code-column included")["found"] == 1


def test_the_id_column_of_the_exports_may_be_named_to_a_command_that_reads_only_the_sheet(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file(rows("U2,relevant", "L@,1"))
    named = "--validation validation.json --id-column U2"
    assert main(f"validate draw --population review.csv --decisions review.csv --out sheet.csv {named}".split()) == 0
    file(re.sub(r"(L\d),", r"\1,Yes", (tmp_path / "sheet.csv").read_text("utf-8")), "sheet.csv")
    assert main(f"validate check --sample sheet.csv {named}".split()) == 0


@pytest.mark.parametrize("hidden", [False, True])
def test_rows_that_a_filter_hides_are_read_and_warned_of(tmp_path, caplog, hidden):
    with xlsxwriter.Workbook(path := tmp_path / "review.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["id", "a", "b"])
        sheet.set_column(3, 3, options={"hidden": True})
        sheet.set_row(2, options={"hidden": hidden})
    assert ids_in(path) == ["a", "b"]
    assert ("has 1 hidden rows" in caplog.text) == hidden
