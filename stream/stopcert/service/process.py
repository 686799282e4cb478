"""What a long-running process sets up first: the lock on its data folder, and its log on stderr, as text or JSON."""

import fcntl
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from stopcert.core.errors import StopcertError, UnavailableError

log = logging.getLogger(__name__)

_TEXT = "%(asctime)s %(levelname)s %(name)s: %(message)s"


@contextmanager
def exclusive(folder: Path, user: str) -> Iterator[None]:
    """Locks a data folder against any other process of this kind. A new folder is private: it holds the sample."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / f"{user}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(f"Another {user} is using {folder}. Give each its own --data-dir.") from None
        yield


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        fields = {
            "time": time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def set_up_logs(level: str, log_format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format == "json" else logging.Formatter(_TEXT))
    # Never DEBUG for the libraries: at that level they log records, and so the sample.
    logging.basicConfig(handlers=[handler], level=logging.INFO if level == "debug" else logging.CRITICAL, force=True)
    logging.getLogger("stopcert").setLevel(level.upper())
    logging.captureWarnings(log_format == "json")


@contextmanager
def logged_failure(log_format: str) -> Iterator[None]:
    """Logs the error that ends a worker and exits, if the log is JSON. The command would report it in plain text."""
    try:
        yield
    except Exception as error:
        if log_format != "json":
            raise
        if isinstance(error, StopcertError | OSError):
            log.critical("%s", error)
            os._exit(error.exit_status if isinstance(error, StopcertError) else UnavailableError.exit_status)
        log.critical("This is a bug in stopcert. Please report it, with this line.", exc_info=error)
        os._exit(StopcertError.exit_status)
