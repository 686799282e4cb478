"""`stopcert serve` with a short session timeout, and with traps that a test can set while it runs.

    python -m tests.faults.launcher FOLDER serve ...

FOLDER/trap holds a point, a matter and an action. At that point in its work on that matter, the worker renames the
file to FOLDER/sprung, and acts. The product has no hooks: this wraps its functions from outside.
"""

import asyncio
import inspect
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

SESSION_SECONDS = 4
PLANTED = "an exception planted in the fold"


class Traps:
    def __init__(self, folder):
        self._folder = folder
        # The matters that intake has logged since its last commit.
        self._uncommitted = set()
        # The certified matters that the cache is about to save.
        self._staged = set()

    def install(self):
        from faust.tables.recovery import Recovery

        from stopcert.service import settler, writer
        from stopcert.service.intake import inputs
        from stopcert.service.ledger import cache, partition
        from stopcert.service.ledger import standings_table as standings

        self._stall_before(Recovery, "on_recovery_completed", "recovery")
        self._stall_before(writer.Writer, "write", "publishing", lambda each: each._topic.endswith("certifications"))
        self._wrap(partition, "fold", self._fold)
        self._wrap(writer.Writer, "write", self._write)
        self._wrap(standings.Standings, "write", self._write_standings)
        self._wrap(cache.Cache, "stage", self._stage)
        self._wrap(cache.Cache, "save", self._save)
        self._wrap(inputs.Inputs, "commit", self._commit)
        self._wrap(settler.Settler, "_pass", self._pass)

    def _stall_before(self, owner, name, point, applies=lambda _: True):
        """Holds up one object's calls, and not the process, until FOLDER/sprung is removed.

        Its later calls too, since Faust cancels a recovery and begins another at each rebalance.
        """
        real, held = getattr(owner, name), []

        async def stalled(this, *args):
            if applies(this) and self._reach(point, [None]):
                held[:] = [this]
            while this in held and (self._folder / "sprung").exists():
                await asyncio.sleep(0.05)
            held[:] = [each for each in held if each is not this]
            return await real(this, *args)

        setattr(owner, name, stalled)

    def _fold(self, when, matter, entry):
        """At the entry that changes the verdict."""
        if type(entry).__name__ == "Settled":
            self._reach(f"{when} fold", [matter.matter_id])

    def _pass(self, when, _settler, noted):
        if when == "before":
            self._reach("after note", [entry.matter_id for entry in noted])

    def _write(self, when, writer, records):
        if writer._topic.endswith("certifications"):
            matters = {record.key.decode() for record in records if b"stop-certified" in record.value}
            self._reach(f"{when} publish", matters)
        elif writer._topic.endswith("matter-log"):
            # The settler writes these, and intake the rest.
            settled = {record.key.decode() for record in records if record.value.startswith(b'{"kind":"settled"')}
            self._reach(f"{when} settled entry", settled)
            matters = {record.key.decode() for record in records} - settled
            self._reach(f"{when} log", matters)
            if when == "after":
                self._uncommitted |= matters

    def _write_standings(self, when, _table, _partition, rows):
        self._reach(
            f"{when} standing",
            [name for name, row in rows.items() if name and row and row.standing.state == "certified"],
        )

    def _stage(self, _when, _cache, matter):
        if matter.state == "certified":
            self._staged.add(matter.matter_id)

    def _save(self, when, *_):
        self._reach(f"{when} checkpoint", self._staged)
        if when == "after":
            self._staged = set()

    def _commit(self, when, *_):
        if when == "before":
            self._reach("before commit", self._uncommitted)
            self._uncommitted = set()

    def _reach(self, point, matters):
        try:
            trap = json.loads((self._folder / "trap").read_text())
        except FileNotFoundError:
            return False
        if trap["point"] != point or trap["matter"] not in matters:
            return False
        if trap["action"] == "raise":
            # A bug strikes each time, so this trap stays set.
            (self._folder / "sprung").touch()
            raise RuntimeError(PLANTED)
        (self._folder / "trap").rename(self._folder / "sprung")
        if trap["action"] != "stall":
            # Sent to this thread, or it could run on for a moment while another one takes the signal.
            signal.pthread_kill(threading.get_ident(), signal.Signals[trap["action"]])
        return True

    @staticmethod
    def _wrap(owner, name, observe):
        real = getattr(owner, name)

        def plain(*args, **options):
            args = [list(each) if isinstance(each, Iterator) else each for each in args]
            observe("before", *args)
            result = real(*args, **options)
            observe("after", *args)
            return result

        async def awaited(*args, **options):
            observe("before", *args)
            result = await real(*args, **options)
            observe("after", *args)
            return result

        setattr(owner, name, awaited if inspect.iscoroutinefunction(real) else plain)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    from stopcert.cli.main import main
    from stopcert.service import settings

    # Before the modules that copy them are imported.
    settings.SESSION_SECONDS, settings.HEARTBEAT_SECONDS = SESSION_SECONDS, 0.4
    Traps(Path(sys.argv[1])).install()
    sys.exit(main(sys.argv[2:]))
