"""Names the formats that are not read, so that none is taken for CSV."""

import re
from collections.abc import Collection
from pathlib import Path

from stopcert.core.errors import BadInputError

_AS_TABLE = "Export the table as XLSX or CSV"
_AS_RIS = "Export the records as RIS or CSV"
_OF_PAGES = "load file of images, which lists pages. Give the DAT or CSV that lists the documents"
_BY_SIGNATURE = {
    rb"\xd0\xcf\x11\xe0": "is an old workbook (XLS), or one with a password. Save it as XLSX or CSV, with no password",
    rb"%PDF": f"is a PDF. {_AS_TABLE}",
    rb"\x1f\x8b": "is compressed. Unpack it with gunzip",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar {0,2}\0": "is an archive. Unpack it",
    rb"SQLite format 3\0": f"is an SQLite database. {_AS_TABLE}",
    rb"\0\x01\0\0Standard (?:Jet|ACE)": f"is an Access database. {_AS_TABLE}",
    rb"PAR1\x15": f"is a Parquet file. {_AS_TABLE}",
    rb"ARROW1\0": f"is an Arrow or Feather file. {_AS_TABLE}",
    rb"Obj\x01": f"is an Avro file. {_AS_TABLE}",
    rb"\$FL[23]@": f"is an SPSS file. {_AS_TABLE}",
    rb"<stata_dta>": f"is a Stata file. {_AS_TABLE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": f"is a picture. {_AS_TABLE}",
}
# Each is matched at the start of the text. Blank lines, a comment or a heading may come before a first record.
_ABOVE = r'(?:[^\n"]*+\n){0,20}?'
_BY_TEXT = {
    r"(?is:(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|head|meta|body|table)\b)": f"is a web page (HTML). {_AS_TABLE}",
    r"<\?xml|<!DOCTYPE |<[A-Za-z][\w:]*+(?: [^<>]*+)?>\s*<": "is XML. Export the table as XLSX, CSV or RIS",
    r"MIME-Version: 1\.0\n": f"is a web page (MHTML) or an email. {_AS_TABLE}",
    r"ID;P\w*+(?:;[NE])*+\n[A-Z]{1,2};": "is a SYLK spreadsheet. Save it as XLSX or CSV",
    r"TABLE\n0,1\n": "is a DIF spreadsheet. Save it as XLSX or CSV",
    r"\|.*\| *\n\|(?: ?:?-{3,}:? ?\|)+ *\n": f"is a Markdown table. {_AS_TABLE}",
    r"(?i:[^,\n]++,[^,\n]*+,[^,\n]+\.(?:tiff?|jpe?g|png|pdf),Y,[^,\n]*+,[^,\n]*+,\d*+\n)": f"is Opticon's {_OF_PAGES}",
    r"IM,[^,\n]++,[A-Z ]?,\d++,@": f"is IPRO's {_OF_PAGES}",
    _ABOVE + r"@T \S+\n@[A-Z]": f"is a Summation load file (DII). {_AS_TABLE}",
    r"\{\\rtf": f"is rich text (RTF). {_AS_TABLE}",
    r"\[\s*[{\[]": "is a JSON array. Write one object a line, as `jq -c '.[]'` does",
    _ABOVE + r"\s?@[A-Za-z]+ ?\{[^\n]*,\s*[\w-]+\s*=": f"is BibTeX. {_AS_RIS}",
    _ABOVE + r"%[0A] .*\n%\w ": f"is EndNote's tagged format. {_AS_RIS}",
    _ABOVE + r"RT [A-Z].*\n[A-Z][A-Z\d] ": f"is RefWorks' tagged format. {_AS_RIS}",
    r"FN .*\nVR \d|PT [A-Z]\n[A-Z]{2} ": "is Web of Science's plain text. Export the records tab-delimited, or as RIS",
    r"_{20,}\s+Report Information from ProQuest": f"is ProQuest's plain text. {_AS_RIS}",
    r'(?:.*\n){0,6}?"?TITLE"?[,;].*\n(?:.*\n)?"?AUTHOR NAMES"?[,;]': "has Embase's fields by row. Export by column",
    r"Scopus\s+EXPORT DATE:": f"is Scopus's plain text. {_AS_RIS}",
    _ABOVE + r"(?:<1>|RECORD 1) *\n": f"is Ovid's or Embase's plain text. {_AS_RIS}",
    r"(?s:1[.:] .*?\bPMID: \d)": "is PubMed's summary text. Save the records in its PubMed format, or as CSV",
    _ABOVE + r"(?:TI|T1)  - ": f"is tagged text, but has neither RIS's 'ER  - ' nor PubMed's 'PMID- '. {_AS_RIS}",
    r"(?:[^\x01-\x08\x0e-\x13]{0,50}+[\x01-\x08\x0e-\x13]){8}": f"is not text. {_AS_TABLE}",
}
_BY_MEMBER = {
    "project.json": "is an ASReview project. Open it in ASReview, and export all of its records as CSV",
    "word/document.xml": f"is a Word document. {_AS_TABLE}",
    "content.xml": "is an OpenDocument file, such as ODS. Save it as XLSX or CSV",
    "xl/workbook.bin": "is a binary workbook (XLSB). Save it as XLSX or CSV",
    "Index/Document.iwa": f"is from Apple's Numbers or Pages. {_AS_TABLE}",
}


def check_signature(path: Path, start: bytes) -> None:
    for pattern, problem in _BY_SIGNATURE.items():
        if re.match(pattern, start):
            raise BadInputError(f"{path} {problem}.")


def check_text(path: Path, start: str) -> None:
    for pattern, problem in _BY_TEXT.items():
        if re.match(pattern, start):
            raise BadInputError(f"{path} {problem}.")


def check_archive(path: Path, members: Collection[str]) -> None:
    if "xl/workbook.xml" not in members:
        problems = (problem for member, problem in _BY_MEMBER.items() if member in members)
        raise BadInputError(f"{path} {next(problems, 'is a ZIP archive. Unzip it, and give the exports inside')}.")
