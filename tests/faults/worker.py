"""A worker's place: one data folder, and the processes that use it one after another."""

import json
import re
import signal
import sys
import urllib.request
from collections import defaultdict
from contextlib import ExitStack, suppress
from http.client import HTTPException
from pathlib import Path

import psutil

from stopcert.local.children import child, environment_without_settings
from tests.faults.waiting import PATIENCE_SECONDS

_ROOT = Path(__file__).resolve().parents[2]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_METRIC = re.compile(r'^stopcert_(\w+)(?:\{\w+="(.*)"\})? (\S+)$', re.MULTILINE)


class Worker:
    def __init__(self, folder, flags, stock):
        """A stock worker is plain `stopcert serve`. Any other runs under the launcher."""
        self.folder, self.data = folder, folder / "data"
        self.process = None
        self._program = ["stopcert"] if stock else ["tests.faults.launcher", str(folder)]
        self._flags = [*flags, "--port=0", f"--data-dir={self.data}"]
        self._running = ExitStack()
        self._starts = 0
        self._url = None
        folder.mkdir(parents=True)

    def __repr__(self):
        return self.folder.name

    def start(self):
        self.kill()
        self._starts += 1
        self._url, self._log = None, self.folder / f"{self._starts}.log"
        command = [sys.executable, "-m", *self._program, "serve", *self._flags]
        process = child(command, self._log, grace=0, cwd=_ROOT, env=environment_without_settings())
        self.process = self._running.enter_context(process)

    def kill(self):
        if self.process:
            self.process.kill()
        self._running.close()

    def stop(self):
        self.process.terminate()
        assert self.exit_status() == 0, self.log()

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def exit_status(self):
        return self.process.wait(PATIENCE_SECONDS)

    def is_alive(self):
        return self.process is not None and self.process.poll() is None

    def is_paused(self):
        try:
            return psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED
        except psutil.NoSuchProcess:
            return False

    def fetchers(self):
        """Its living children that read the inputs."""
        found = []
        for each in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "stopcert.client.fetcher" in " ".join(each.cmdline()):
                    found.append(each)
        return found

    def log(self):
        """Of the latest process."""
        return self._log.read_text(errors="replace")

    def set_trap(self, point, matter, action="SIGKILL"):
        self.clear_trap()
        draft = self.folder / "draft"
        draft.write_text(json.dumps({"point": point, "matter": matter, "action": action}))
        draft.rename(self.folder / "trap")

    def clear_trap(self):
        for name in ("trap", "sprung"):
            (self.folder / name).unlink(missing_ok=True)

    def has_sprung(self):
        return (self.folder / "sprung").exists()

    def metrics(self):
        """Values by name and then by label, without the prefix. Empty if the worker does not answer."""
        values = defaultdict(dict)
        for name, label, value in _METRIC.findall(self._get("/metrics")):
            values[name][label] = float(value)
        return values

    def is_ready(self):
        return bool(self._get("/readyz"))

    def _get(self, path):
        if not self.is_alive() or self.is_paused():
            return ""
        if self._url is None:
            if not (said := re.search(r"Listening on (http://[\d.:]+)\s", self.log())):
                return ""
            self._url = said[1]
        try:
            with _DIRECT.open(self._url + path, timeout=3) as response:
                return response.read().decode()
        except (OSError, HTTPException):
            return ""
