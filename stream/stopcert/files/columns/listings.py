"""Remembers the documents in each file that a command reads, to notice ids that do not mean the same in all.

Only hashes are kept. Where they show two titles for one id, the files are read again for the titles themselves.
No message holds a title or an id from another file, which could be the sample.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from stopcert.files import columns
from stopcert.files.columns.cells import read_ids
from stopcert.files.columns.dates import Numbers
from stopcert.files.columns.made_ids import letters
from stopcert.files.table import Table

log = logging.getLogger(__name__)

_NO_TITLE = hash("")
# A title with this many letters, to which another adds more than a part's number, is the same one cut short.
_ENOUGH_LETTERS = 30
_LONGEST_NUMBER = 8
_END_OF_MAIN_TITLE = re.compile(r"[:.?(\[]\s| [-\u2013\u2014(\[]")
_BEFORE_DOI = re.compile(r"\A\s*(?:https?://(?:dx\.)?doi\.org/|doi: ?)", re.IGNORECASE)
_CUT_SHORT = ("...", "\u2026", "[...]")
_OUTSIDE_ASCII = re.compile(r"[^\x00-\x3e\x40-\x7f]+")
# What Windows, Excel and DOS save text in.
_CODE_PAGES = ("mac_roman", *(f"cp{page}" for page in (437, 850, 866, 874, 932, 936, 949, 950, *range(1250, 1259))))
# (saved as, read as). An encoding paired with itself turns the letters that it lacks into question marks.
_MIX_UPS = (
    *((saved, read) for saved in _CODE_PAGES for read in (saved, "cp1252", "utf-8")),
    *(("utf-8", read) for read in (*_CODE_PAGES, "latin-1")),
    ("ascii", "ascii"),
)
_MOST_IDS_TRIED = 5_000
_SAVE_AGAIN = "Save the files as UTF-8 from their source, or give --encoding."


def differ(one: str, other: str) -> bool:
    """Whether two titles are different documents', rather than one title that was cut short or garbled."""
    (short, short_text), (long, long_text) = sorted(
        ((letters(_BEFORE_DOI.sub("", each)), each) for each in (one, other)), key=lambda pair: len(pair[0])
    )
    if short in ("", long) or short_text.startswith("#NAME"):
        return False
    if long.startswith(short):
        cut = _ENOUGH_LETTERS <= len(short) < len(long) - _LONGEST_NUMBER or short_text.rstrip().endswith(_CUT_SHORT)
        if cut or letters(_END_OF_MAIN_TITLE.split(long_text, maxsplit=1)[0]) == short:
            return False
    left, right = (letters(_OUTSIDE_ASCII.sub("", each)) for each in (one, other))
    return left != right or 2 * len(left) <= len(short)


def _hashes(cells: list[str]) -> Numbers:
    return np.fromiter(map(hash, cells), np.int64, len(cells))


class Listing:
    """One file's documents. `witness` holds the column of their titles, if there is one."""

    def __init__(self, table: Table, id_at: int, witness: list[int]) -> None:
        self.table, self._id_at, self.witness = table, id_at, witness
        self._heading = table.header[id_at]
        name = table.header[witness[0]] if witness else None
        self._witness_name = name and ("title" if columns.called([name], *columns.TITLES) else name.lower())
        self._ids: list[Numbers] = []
        self._titles: list[Numbers] = []
        # The ids that an encoding could change, or may have.
        self.fragile: list[str] = []

    def add(self, lines: Sequence[int], ids: list[str], titles: list[str]) -> None:
        self._ids.append(_hashes(ids))
        if self.witness:
            self._titles.append(_hashes(titles))
        if not (joined := "".join(ids)).isascii() or "?" in joined:
            self.fragile += filter(_OUTSIDE_ASCII.search, ids)
            for line, each in zip(lines, ids, strict=True) if self.table.guessed_encoding else ():
                if _is_utf_8(each):
                    raise self.table.error(
                        line,
                        f"the id {each[:60]!r} is UTF-8, but other bytes of the file are not, so it would be garbled. "
                        "Save the whole file as UTF-8.",
                    )

    def is_headed(self, heading: str) -> bool:
        return columns.plain(heading) == columns.plain(self._heading)

    def has_any(self, ids: list[str]) -> bool:
        return bool(np.isin(np.concatenate(self._ids), _hashes(ids)).any())

    @cached_property
    def _titled(self) -> tuple[Numbers, Numbers]:
        """The hashes of the ids that have a title, and of those titles."""
        ids, titles = np.concatenate(self._ids), np.concatenate(self._titles)
        self._titles.clear()
        return ids[titles != _NO_TITLE], titles[titles != _NO_TITLE]

    def _is_comparable(self, other: "Listing") -> bool:
        return self._witness_name is not None and self._witness_name == other._witness_name

    def shares_titles(self, other: "Listing") -> bool:
        return self._is_comparable(other) and bool(np.isin(self._titled[0], other._titled[0]).any())

    def first_clash(self, earlier: Sequence["Listing"]) -> str | None:
        """Says where this file gives an id another title than it has already, and the first way out."""
        if not self.witness:
            return None
        listings = [*filter(self._is_comparable, earlier), self]
        ids, titles = (np.concatenate(each) for each in zip(*(listing._titled for listing in listings), strict=True))
        # Most files repeat no id, and a plain sort shows that several times sooner.
        if np.diff(np.sort(ids)).all():
            return None
        order = np.argsort(ids)
        ids, titles = ids[order], titles[order]
        suspects = set(ids[1:][(ids[1:] == ids[:-1]) & (titles[1:] != titles[:-1])].tolist())
        first: dict[str, tuple[Listing, int, str]] = {}
        for listing in listings if suspects else ():
            for line, document_id, title in listing._rows():
                if hash(document_id) in suspects and letters(title):
                    source, its_line, its_title = first.setdefault(document_id, (listing, line, title))
                    if listing is self and title != its_title and differ(title, its_title):
                        return self._clash(line, source, its_line)
        return None

    def _clash(self, line: int, source: "Listing", its_line: int) -> str:
        table, other = self.table, source.table
        start = f"{table.unit} {line}: the row has the same {'made id' if table.ids_made_from else repr(self._heading)}"
        if source is self or table.ids_made_from:
            place = f"{'' if source is self else f'{other.path} '}{other.unit} {its_line}"
            fix = f"Give each {'a title' if table.ids_made_from else 'an id'} of its own"
            return f"{start} as {place} but another {self._witness_name}, so they are different documents. {fix}"
        place = f"{other.path} {other.unit} {its_line} has under {source._heading!r}"
        fix = "Export both with the same ids"
        if guessed := [each.path for each in (table, other) if each.guessed_encoding]:
            fix = f"If {guessed[0]} is not in cp1252, give its --encoding. If it is, export both with the same ids"
        return f"{start} as {place} but another {self._witness_name}, so the two files' ids do not match. {fix}"

    def _rows(self) -> Iterator[tuple[int, str, str]]:
        for block in self.table.blocks([self._id_at, *self.witness]):
            yield from zip(block.lines, read_ids(self.table, block, self._heading), block.columns[-1], strict=True)

    def check_spelling(self, earlier: Sequence["Listing"]) -> None:
        """Refuses an id that is an earlier file's in another encoding. Warns where none bears a guessed one out."""
        table, unconfirmed = self.table, dict.fromkeys(self.fragile)
        for other in earlier if self.fragile else ():
            theirs = dict.fromkeys(other.fragile)
            mine = dict.fromkeys(each for each in self.fragile if each not in theirs)
            theirs = dict.fromkeys(theirs.keys() - self.fragile)
            if not other.table.guessed_encoding:
                unconfirmed = {each: None for each in unconfirmed if each in mine}
            if garbled := _first_garbled(mine, theirs):
                raise table.error(
                    next(line for line, each, _ in self._rows() if each == garbled),
                    f"the id would match one in {other.table.path} but for the encoding of its letters. {_SAVE_AGAIN}",
                )
        if table.guessed_encoding and (count := sum(not each.isascii() for each in unconfirmed)):
            log.warning(
                "%s: %s ids have letters that rest on a guess of the encoding, cp1252. If it is wrong, they will miss "
                "their documents: give --encoding, or save the file as UTF-8.",
                *(table.path, f"{count:,}"),
            )


def _is_utf_8(text: str) -> bool:
    """Whether text that was read as cp1252 has letters of UTF-8 in it."""
    with suppress(UnicodeError):
        return not text.encode("cp1252").decode().isascii()
    return False


def _first_garbled(mine: dict[str, None], theirs: dict[str, None]) -> str | None:
    """Returns one of `mine` that a mix-up of encodings makes from one of `theirs`, or the other way round."""
    for ids, others in ((mine, theirs), (theirs, mine)) if mine and theirs else ():
        tried = list(islice(ids, _MOST_IDS_TRIED))
        for saved, read in _MIX_UPS:
            forms = "\n".join(tried).encode(saved, "replace").decode(read, "replace").split("\n")
            if found := next(filter(others.__contains__, forms), None):
                return tried[forms.index(found)] if ids is mine else found
    return None
