"""The flags of the commands that write evidence."""

import argparse
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options.flags import Parser
from stopcert.cli.output import printable

if TYPE_CHECKING:
    from stopcert.core.entries import Entry
    from stopcert.evidence.draw.protocol import SealedProtocol
    from stopcert.evidence.format.contents import Published, Source


def add_evidence(parser: Parser) -> None:
    group = parser.add_argument_group("evidence")
    parser.flag("--sign", "a private key from `stopcert keygen`", group=group, type=Path, metavar="KEY")
    parser.flag(
        "--pseudonyms",
        "replace the ids, by the secret key in this file; it is made if it is missing",
        group=group,
        type=Path,
        metavar="FILE",
    )
    parser.flag("--force", "write it before the stop, which unblinds the sample", group=group, action="store_true")


def write(
    args: argparse.Namespace,
    out: Path,
    entries: Iterable["Entry"],
    *,
    source: "Source",
    ordered: bool = True,
    published: Mapping[int, "Published"] | None = None,
    protocols: Sequence["SealedProtocol"] = (),
    seeds: Sequence[str] = (),
    inputs: Sequence[Path | None] = (),
) -> None:
    from stopcert.evidence.gather import gather, write_evidence
    from stopcert.evidence.storing import check_distinct

    own = [args.sign, args.pseudonyms, *(getattr(args, name, None) for name in ("protocol", "seed_file"))]
    check_distinct([out], [*inputs, *(path for path in own if isinstance(path, Path))])
    # It has no name here, so that it can be freed before the file is signed.
    digest = write_evidence(
        gather(
            entries, source, ordered=ordered, published=published, protocols=protocols, seeds=seeds, force=args.force
        ),
        out,
        args.sign,
        args.pseudonyms,
    )
    how = ("signed" if args.sign else "unsigned") + (", with pseudonyms" if args.pseudonyms else "")
    print(printable(f"Wrote the evidence to {out} ({how}). Its digest is {digest}."), file=sys.stderr)
