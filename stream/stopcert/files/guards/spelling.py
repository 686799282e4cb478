"""Refuses to publish ids that a guessed encoding may have garbled. No command can compare them with the service's."""

import re
from collections.abc import Sequence

from stopcert.core.entries import CLEARED
from stopcert.files.columns.listings import Listing
from stopcert.files.review import Review

_ACCENTED = r"[\xc0-\xd6\xd8-\xf6\xf8-\xff\u0153\u2019\xb0\xba]{1,2}"
# What cp1252 is for. Another alphabet, read as cp1252, gives symbols or whole words of accented letters.
_WESTERN = re.compile(rf"(?<=[A-Za-z]){_ACCENTED}|{_ACCENTED}(?=[A-Za-z])|\u2013")


def check_spelling(review: Review, listings: Sequence[Listing]) -> None:
    """Lets a guessed id pass if a file of known encoding has it too, or if it looks Western and clears nothing.

    A clearing that misses its document leaves it found, so the look of its id is not enough.
    """
    known = {each for listing in listings if not listing.table.guessed_encoding for each in listing.fragile}
    for file in (file for file in review.files if file.table.guessed_encoding):
        for line, each, code in zip(file.lines, file.ids, file.codes, strict=True):
            if each.isascii() or each in known or (code != CLEARED and _WESTERN.sub("", each).isascii()):
                continue
            raise file.table.error(
                line,
                f"the id {each[:60]!r} rests on a guess of the encoding, and would miss its document if that is wrong. "
                "If the id is right, give --encoding cp1252. If not, give the file's --encoding, or save it as UTF-8.",
            )
