"""Which column holds what. Where two could, the user says which."""

import re
import unicodedata
from dataclasses import dataclass

from stopcert.core.errors import BadInputError
from stopcert.files.table import Table


def plain(text: str) -> str:
    """A heading or code without the case, spaces and punctuation in which people differ."""
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)|[?:]$", "", unicodedata.normalize("NFKC", text).strip().casefold())


@dataclass(frozen=True)
class Role:
    noun: str
    flag: str
    usual: tuple[str, ...]

    def matches(self, header: list[str], named: str | None) -> list[int]:
        if named in header:
            return [index for index, heading in enumerate(header) if heading == named]
        wanted = {plain(name) for name in ([named] if named else self.usual)}
        return [index for index, heading in enumerate(header) if plain(heading) in wanted]

    def find(self, table: Table, named: str | None = None) -> int | None:
        """None if the table has no such column and the user named none."""
        found = self.matches(table.header, named)
        if len(found) > 1:
            headings = [table.header[index] for index in found]
            fix = f"Choose one with {self.flag}" if self.flag and len(set(headings)) > 1 else "Rename one"
            raise BadInputError(
                f"{table.path}: {' and '.join(map(repr, headings))} could each be the {self.noun}. {fix}."
            )
        if named and not found:
            raise self._missing(table, f"no column is called {named!r}")
        return found[0] if found else None

    def require(self, table: Table, named: str | None) -> int:
        index = self.find(table, named)
        if index is None:
            raise self._missing(table, f"no column looks like the {self.noun}, such as {self.usual[0]!r}")
        return index

    def _missing(self, table: Table, problem: str) -> BadInputError:
        headings = ", ".join(repr(heading[:40]) for heading in table.header[:20])
        return BadInputError(f"{table.path}: {problem}. Name it with {self.flag}. The headings are {headings}.")


ID = Role("document id", "--id-column", ("document_id", "DocID", "Control Number", "BegBates", "Artifact ID", "id"))
CODE = Role(
    "code",
    "--code-column",
    ("relevant", "relevance", "decision", "responsive", "responsiveness", "asreview_label"),
)
TIME = Role("review time", "--time-column", ("reviewed_at", "Date Reviewed", "Review Date", "asreview_time"))

# A file of events has these too. Ignoring them would count the sample's coding, or another matter's.
PURPOSE = Role("purpose", "", ("purpose",))
MATTER = Role("matter", "", ("matter_id",))
REVISION = Role("revision", "", ("revision",))
