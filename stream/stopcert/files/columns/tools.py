"""What is known of each tool's export. A file can be several tools' at once, as ASReview keeps what it imported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stopcert.wire.decisions import Decision


@dataclass(frozen=True)
class Tool:
    name: str
    # The headings that give the tool away. Where there are several, it takes two.
    marks: tuple[str, ...]
    id: str | None = None
    # A heading that looks like an id's, and is not.
    not_id: str | None = None
    # A heading under which the tool writes row numbers, over whatever was imported.
    renumbered: str | None = None
    code: str | None = None
    # Its own spellings. None is a blank.
    codes: Mapping[str, Decision | None] = field(default_factory=dict)
    # What to do about an export that has no codes.
    uncoded: str = ""
    # The first cell of a row that is no document.
    divider: str | None = None
    # Why the rows are not in review order.
    disorder: str | None = None
    # Whether a quote in its tab-separated files is a quote, rather than part of the text.
    quotes: bool = True


_BY_LABEL = "ASReview sorts its exports by label"

TOOLS = (
    Tool(
        "Abstrackr",
        ("(internal) id",),
        id="(internal) id",
        code="consensus",
        # x is a conflict between screeners, and o is no label.
        codes={"-1": "not_relevant", "0": "undecided", "x": "undecided", "o": None},
        uncoded="Abstrackr has a consensus only where two screeners agree: name a screener's column.",
        divider="citations that are not yet labeled by anyone",
        disorder="Abstrackr sorts its exports by id",
    ),
    Tool("ASReview", ("asreview_label",), disorder=_BY_LABEL),
    Tool("ASReview", ("asreview_ranking",), renumbered="record_id", code="included", disorder=_BY_LABEL),
    Tool("Concordance", ("BEGNO",), id="BEGNO"),
    Tool("Concordance", ("BEGDOC#",), id="BEGDOC#"),
    Tool("Concordance", ("Control #",), id="Control #"),
    Tool(
        "Covidence",
        ("Covidence #",),
        id="Covidence #",
        uncoded="Covidence exports a list for each decision: give each its code, as --file-code FILE=relevant.",
    ),
    Tool("Logikcull", ("Bates/Control #",), id="Bates/Control #"),
    Tool("Scopus", ("EID",), id="EID"),
    Tool("Springer Link", ("Item DOI",), id="Item DOI"),
    # ID is Keywords Plus.
    Tool("Web of Science", ("PT", "TI", "UT"), id="UT", not_id="ID", quotes=False),
    Tool("Web of Science", ("ID", "UT"), id="UT", not_id="ID", quotes=False),
    Tool("Web of Science", ("UT (Unique WOS ID)",), id="UT (Unique WOS ID)"),
)
