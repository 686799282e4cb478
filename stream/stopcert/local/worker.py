"""A `stopcert serve` process of our own, on loopback."""

import json
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stopcert.core.errors import UnavailableError
from stopcert.local.children import child, environment_without_settings, free_port, last_lines

_PATIENCE_SECONDS = 90
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass(frozen=True)
class Worker:
    url: str
    process: subprocess.Popen[bytes]
    log: Path

    def await_json(self, path: str, wanted: Callable[[Any], bool] = bool) -> Any:
        """Requests `path` until the worker answers with JSON that is `wanted`, and returns that."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), _DIRECT.open(self.url + path, timeout=5) as response:
                if wanted(answer := json.load(response)):
                    return answer
            time.sleep(0.02)
        raise UnavailableError(f"The service did not answer {path} as expected. Its log ends: {last_lines(self.log)}")


@contextmanager
def run_worker(bootstrap: str, folder: Path, *flags: str) -> Iterator[Worker]:
    """Starts a worker with its data and log in `folder`, and yields at once, before it is ready."""
    port, log = free_port(), folder / "worker.log"
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-P", "-m", "stopcert", "serve", "--bootstrap", bootstrap, "--port", str(port)]
    command += [f"--data-dir={folder / 'data'}", *flags]
    with child(command, log, grace=5, env=environment_without_settings()) as process:
        yield Worker(f"http://127.0.0.1:{port}", process, log)
