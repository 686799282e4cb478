"""What the user has said of a file. The rest is recognised."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from stopcert.wire.decisions import Decision

if TYPE_CHECKING:
    from stopcert.files.columns.listings import Listing

DateOrder = Literal["day-first", "month-first"]
Disagreement = Literal["latest", "not_relevant", "relevant"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    # Headings, in order of precedence.
    id_columns: tuple[str, ...] = ()
    code_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    codes: Mapping[str, Decision] = field(default_factory=dict)
    # The code of every row of a file, by the file's path or its bare name.
    file_codes: Mapping[Path, Decision] = field(default_factory=dict)
    make_ids: bool = False
    no_titles: bool = False
    date_order: DateOrder | None = None
    encoding: str | None = None
    no_header: bool = False
    no_time: bool = False
    sheets: tuple[str, ...] = ()
    # (heading, value): a row that has one of these is the sample's own coding.
    sample_marks: tuple[tuple[str, str], ...] = ()
    disagreement: Disagreement = "latest"
    # Whether the ids in Rayyan's log get the prefix that they have in its other exports.
    rayyan_prefix: bool = True
    # The options serve several files, so each may lack some of the headings. The caller runs columns.check_named.
    shared: bool = False
    # Only warn of a second column of codes. Release 0.1 ignored one, and its commands must keep working.
    lenient: bool = False
    # The ids will join others in the service, which the command cannot see. So what a file holds may not choose them.
    published: bool = False
    # The files read so far. Each is held to those before it, so a command reads all of its files with one ReadOptions.
    listings: "list[Listing]" = field(default_factory=list, compare=False, repr=False)

    def file_code(self, path: Path) -> Decision | None:
        return next((code for name, code in self.file_codes.items() if is_named(path, name)), None)


def is_named(path: Path, name: Path) -> bool:
    return name.resolve() == path.resolve() or (str(name) == path.name and not name.exists())
