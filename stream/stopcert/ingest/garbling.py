"""Recognises a mark of the sample's own coding that went through the wrong encoding, and so would not match."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import product

# What Windows, Excel and platforms save or read text in.
_ENCODINGS = (
    *("utf-8", "latin-1", "mac_roman", "mac_cyrillic"),
    *(f"cp{page}" for page in (437, 850, 852, 866, 874, 932, 936, 949, 950, *range(1250, 1259))),
)
# Windows reads a byte that its code page lacks as a control character, and Python as U+FFFD.
_UNDEFINED = dict.fromkeys(range(0x80, 0xA0), "\ufffd")


def garbled_form_of(pieces: Sequence[str]) -> Callable[[str], bool]:
    """Builds a test for the text that is these pieces, with anything between them, but in another encoding.

    Either side may be the garbled one: the user's data, or the settings that hold the mark.
    """
    mark = unicodedata.normalize("NFC", "\0".join(pieces))
    forms = set()
    for saved, read in product(_ENCODINGS, repeat=2) if not mark.isascii() else ():
        # Letters that `saved` lacks become question marks.
        forms.add(_folded(mark.encode(saved, "replace").decode(read, "replace")))
    patterns = [re.escape(form) for form in forms - {_folded(mark)}]
    if "?" in mark:
        patterns.append(re.escape(_folded(mark)).replace(r"\?", r"[^\x01-\x7f]"))
    pattern = re.compile("|".join(patterns).replace("\0", ".*"), re.DOTALL)
    return lambda text: bool(patterns and text and pattern.fullmatch(_folded(text)))


def _folded(text: str) -> str:
    return text.strip().casefold().translate(_UNDEFINED)
