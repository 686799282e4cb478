"""Finds matters by name and puts them in order, as a person would."""

import unicodedata
from functools import lru_cache
from typing import Any

from anyascii import anyascii
from natsort import natsort_keygen

_APOSTROPHES = "'`\u00b4\u02b9\u02bb\u02bc\u2018\u2019\u201b\u2032\uff07"
_natural = natsort_keygen()


class Search:
    """Matches the names that hold every word typed, whatever the accents, case, apostrophes or spacing."""

    def __init__(self, typed: str) -> None:
        self._typed = typed
        self._plain = _plain(typed)
        self._words = set(self._plain.split())

    def place(self, name: str, *, closed: bool) -> tuple[Any, ...] | None:
        """Returns the key that sorts a matter, or None if its name does not match.

        The very name that was typed comes first, and closed matters last. Progress plays no part, so that no matter
        moves while someone is reading it.
        """
        plain, order = _keys(name)
        if self._typed and not (all(word in plain for word in self._words) if self._words else self._typed in name):
            return None
        return name != self._typed, plain != self._plain, closed, order, name


# Every refresh of a list asks this of every matter. It depends on the name alone, so it shows nobody anything.
@lru_cache(maxsize=2**17)
def _keys(name: str) -> tuple[str, object]:
    plain = _plain(name)
    return plain, _natural(plain)


def _plain(text: str) -> str:
    return " ".join("".join(map(_plain_character, text)).split())


@lru_cache(maxsize=2**13)
def _plain_character(character: str) -> str:
    if character in _APOSTROPHES:
        return ""
    parts = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", character).casefold())
    # Letters such as ø and ł do not decompose. Other scripts keep their own letters, as many sound alike.
    return "".join(
        anyascii(part) if kind.startswith("P") or unicodedata.name(part, "").startswith("LATIN") else part
        for part in parts
        if (kind := unicodedata.category(part)) not in ("Mn", "Cf")
    )
