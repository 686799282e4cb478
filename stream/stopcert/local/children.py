"""Child processes that never outlive this one, and a `stopcert serve` that runs as one of them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stopcert.core.errors import UnavailableError

# If this process dies without cleaning up, even by SIGKILL, the pipe closes and the watcher ends the child.
_WATCHER = "import os, sys\nsys.stdin.read()\ntry: os.kill(int(sys.argv[1]), 9)\nexcept OSError: pass"

_PATIENCE_SECONDS = 90
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def child(
    command: list[str], log: Path, *, grace: float, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `command` with its output in `log`. On exit it gets SIGTERM, and SIGKILL after `grace` seconds."""
    # In a session of its own, the child does not see Ctrl-C, so the caller decides the order of stopping.
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=cwd,
            env=env,
            start_new_session=True,
        )
    watcher = None
    try:
        watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHER, str(process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        yield process
    finally:
        try:
            process.terminate()
            process.wait(grace)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()
            if watcher:
                watcher.kill()
                watcher.communicate()


def interrupt_on_termination() -> None:
    """Makes SIGTERM and a closed terminal unwind the stack as Ctrl-C does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def free_port(wanted: int = 0) -> int:
    """Returns the wanted port, or any free one for 0. Raises OSError if it cannot be had."""
    with socket.create_server(("127.0.0.1", wanted)) as listener:
        return int(listener.getsockname()[1])


def last_lines(log: Path, count: int = 3) -> str:
    """Joins a log's last lines into one, leaving out the indented lines of stack traces."""
    lines = log.read_text(errors="replace").splitlines()
    return " | ".join([line for line in lines if not line.startswith(("\t", " "))][-count:])


def environment_without_settings() -> dict[str, str]:
    """Returns the environment without the user's STOPCERT_* variables, which must not steer a child stopcert."""
    return {name: value for name, value in os.environ.items() if not name.startswith("STOPCERT_")}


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
