"""The command that repeats the verification behind a report."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

_ITEMS = {
    "--key": "the signer's public key",
    "--service-key": "the service's public key",
    "--population": "the population list",
    "--protocol": "the protocol",
    "--ranking": "the ranking",
    "--audit": "an earlier copy of the audit file",
    "--frame": "the frame's digest",
    "--their-seed": "the other side's seed",
}


@dataclass(frozen=True)
class Command:
    evidence: Path
    # The flags of `verify` that were given, each with its value if it takes one.
    flags: Sequence[tuple[str, Path | str | int | None]] = ()

    def text(self) -> str:
        """Leaves out the maker's folders, except where two files have one name."""
        paths = {self.evidence, *(value for _, value in self.flags if isinstance(value, Path))}
        names = Counter(path.name for path in paths)

        def shown(value: Path | str | int) -> str:
            if not isinstance(value, Path):
                return str(value)
            name = value.name if names[value.name] == 1 else value.as_posix()
            return f"./{name}" if name.startswith("-") else name

        words = ["stopcert verify", _quoted(shown(self.evidence))]
        for flag, value in self.flags:
            text = None if value is None else shown(value)
            words.append(flag if text is None else f"{flag}{'=' if text.startswith('-') else ' '}{_quoted(text)}")
        return " ".join(words)

    def lacks(self, useful: Mapping[str, object]) -> list[str]:
        """Names what was not given, of the flags that `useful` marks as true."""
        given = {flag for flag, _ in self.flags}
        return [f"{_ITEMS[flag]} ({flag})" for flag, wanted in useful.items() if wanted and flag not in given]


def _quoted(word: str) -> str:
    """Prefers double quotes where they are safe, as Windows knows no others."""
    quoted = shlex.quote(word)
    return f'"{word}"' if quoted != word and re.fullmatch(r"[\w .,:/()&'+-]+", word) else quoted
