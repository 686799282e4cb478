"""A data folder belongs to one process at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stopcert.core.errors import UnavailableError


@contextmanager
def exclusive(folder: Path, user: str) -> Iterator[None]:
    # A data folder holds the sample, so a new one is private.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / f"{user}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(f"Another {user} is using {folder}. Give each its own --data-dir.") from None
        yield
