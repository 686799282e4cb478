"""Reads a file within a limit. Writes one whole or not at all, and never over one that the command reads."""

import os
import secrets
from datetime import UTC, datetime
from pathlib import Path

from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.files.text import Source, open_text

MAX_SMALL_BYTES = 4 * 2**20


def read_bytes(path: Path, most: int, start: int = 0) -> bytes:
    try:
        with path.open("rb") as file:
            if start:
                file.seek(start)
            return file.read(most)
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None


def read_small_text(path: Path, kind: str) -> str:
    """Reads the whole of a file or a pipe that should hold `kind`, such as "a seed". Drops a byte-order mark."""
    data = read_bytes(path, MAX_SMALL_BYTES + 1)
    if len(data) > MAX_SMALL_BYTES:
        raise BadInputError(f"{path} is too large to be {kind}: the limit is {MAX_SMALL_BYTES // 2**20} MiB.")
    return data.decode(open_text(Source(path, datetime.now(UTC), data)).encoding).removeprefix("\ufeff")


def check_folder(path: Path) -> None:
    if path.is_dir():
        raise BadInputError(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise BadInputError(f"Cannot write {path}: the folder {path.parent} does not exist.")


def check_distinct(outputs: list[Path], inputs: list[Path | None]) -> None:
    """Refuses to write a file twice, or over one that the command reads."""
    taken = {path.resolve() for path in inputs if path}
    for path in outputs:
        check_folder(path)
        if path.resolve() in taken:
            raise BadInputError(f"{path} is named for two jobs, and one would overwrite the other. Use another name.")
        taken.add(path.resolve())


def write_file(path: Path, data: bytes | bytearray, *, secret: bool = False) -> None:
    """Writes a draft, and renames it. A secret is readable by its owner alone, from its first byte.

    Windows ignores the mode, so there a secret is as private as its folder.
    """
    check_folder(path)
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a pipe or a device, which must not be replaced
        return
    target = path.resolve()
    draft = target.with_name(f".stopcert-{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if secret else 0o666)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise UnavailableError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
