"""Random faults, one after another, each followed by the oracle's whole check. `make soak` runs this."""

import argparse
import random
import shutil
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from stopcert.local.children import interrupt_on_termination
from tests.faults.cluster import Cluster
from tests.faults.kinds import audits, brokers, crashes, fetchers, inputs, kills, lag, membership, refusals
from tests.faults.scene import Scene


class Stage(NamedTuple):
    brokers: int
    workers: int
    stock: bool


STAGES = [Stage(1, 1, False), Stage(1, 3, False), Stage(1, 2, True), Stage(3, 2, False)]

_ANYWHERE = {
    "kill -9, folder kept": kills.kill,
    "kill -9, folder wiped": kills.kill_and_wipe,
    **{f"kill -9, {how}": partial(kills.kill_and_corrupt, how=how) for how in kills.CORRUPTIONS},
    "kill -9, folder restored in part": kills.kill_and_restore_in_part,
    "kill -9, changelog deleted": partial(kills.kill_and_delete_changelog, wipe=False),
    "kill -9, changelog and folder deleted": partial(kills.kill_and_delete_changelog, wipe=True),
    **{f"{role} refusing writes": partial(brokers.refuse_writes, role=role) for role in brokers.WRITTEN},
    **{f"fetcher ended by {how}": partial(fetchers.kill_fetcher, how=how) for how in fetchers.SIGNALS},
    "aborted transactions": inputs.abort_transactions,
    "a lagging partition": lag.lagging_partition,
    "offsets reset": inputs.reset_offsets,
    "input lost to retention": inputs.lose_to_retention,
}
_TRAPS = {
    **{f"crash {point}": partial(crashes.crash_in_ledger, point=point) for point in crashes.LEDGER_GAPS},
    **{f"crash {point}": partial(crashes.crash_in_intake, point=point) for point in crashes.INTAKE_GAPS},
    **{f"crash {point}": partial(crashes.crash_in_settler, point=point) for point in crashes.SETTLER_GAPS},
    **{f"audit: crash {point}": partial(audits.crash_in_an_audit, point=point) for point in audits.POINTS},
    "exception in the fold": crashes.exception_in_fold,
    "table recovery stalled": membership.stall_recovery,
}
_ENDINGS = {
    "log's start gone": refusals.lose_log_start,
    **{f"partitions added to {' and '.join(r)}": partial(refusals.add_partitions, roles=r) for r in refusals.GROWN},
}


def faults_for(stage):
    faults = _ANYWHERE | ({} if stage.stock else _TRAPS)
    if stage.workers > 1:
        points = membership.PAUSES[: 1 if stage.stock else None]
        faults |= {f"paused {point}": partial(membership.pause, point=point) for point in points}
        faults |= {} if stage.stock else {"workers join during a rebuild": membership.join_during_a_rebuild}
        faults["workers leave and join"] = membership.leave_and_join
    if stage.brokers > 1:
        return faults | {"leader lost": brokers.lose_leader}
    return faults | {
        "broker killed": partial(brokers.kill_broker, until_noticed=False),
        "broker killed for longer": partial(brokers.kill_broker, until_noticed=True),
    }


class Soak:
    def __init__(self, args, folder):
        self._args, self._folder = args, folder
        self._chance = random.Random(args.seed)
        self._began = time.monotonic()
        self._seconds = defaultdict(list)
        self._totals = defaultdict(int)

    def run(self):
        """In rounds, each on fresh topics. A cluster is kept for as long as the next round can use it."""
        with ExitStack() as running:
            cluster = None
            for number, stage in enumerate(cycle(STAGES), start=1):
                if self._is_over():
                    return
                if cluster is None or len(cluster.nodes) != stage.brokers:
                    running.close()
                    shutil.rmtree(self._folder / "cluster", ignore_errors=True)
                    cluster = running.enter_context(Cluster(self._folder / "cluster", stage.brokers))
                print(f"Round {number}: {stage}", file=sys.stderr)
                seed = self._chance.getrandbits(32)
                with Scene(cluster, self._folder / f"round-{number}", seed, stage.workers, stage.stock) as scene:
                    self._round(scene, stage)
                shutil.rmtree(scene.folder)

    def tally(self):
        lines = [f"{'fault':<46}{'survived':>9}{'mean s':>8}"]
        lines += [f"{name:<46}{len(s):>9}{sum(s) / len(s):>8.1f}" for name, s in sorted(self._seconds.items()) if s]
        lines.append(f"{self._count()} faults survived in {self._elapsed():.0f} s, with seed {self._args.seed}.")
        lines.append("Checked: " + ", ".join(f"{total:,} {name}" for name, total in self._totals.items()) + ".")
        return "\n".join(lines)

    def _round(self, scene, stage):
        for left in reversed(range(self._args.round)):
            if self._is_over():
                break
            faults = faults_for(stage) if left else _ENDINGS
            # Weighted towards those that have run least, so that a short soak still meets most kinds.
            name = min(faults, key=lambda each: len(self._seconds[each]) + 1.5 * self._chance.random())
            if left and stage.brokers > 1 and left % 4 == 1:
                name = "leader lost"
            print(f"{self._count() + 1:>5}  {name}", file=sys.stderr)
            began = time.monotonic()
            faults[name](scene)
            self._seconds[name].append(time.monotonic() - began)
        oracle = scene.oracle
        self._totals["inputs"] += len(oracle.inputs) + len(oracle.bad)
        self._totals["matters"] += len(oracle.matters)
        self._totals["events"] += len(oracle.published)
        self._totals["repeats of events"] += sum(len(copies) - 1 for copies in oracle.published.values())
        self._totals["dead letters"] += len(oracle.letters)

    def _count(self):
        return sum(map(len, self._seconds.values()))

    def _elapsed(self):
        return time.monotonic() - self._began

    def _is_over(self):
        minutes = self._args.minutes
        return self._elapsed() >= 60 * minutes if minutes else self._count() >= self._args.faults


def _positive(kind):
    def positive_number(text):
        if not (value := kind(text)) > 0:
            raise ValueError(text)
        return value

    return positive_number


def main():
    parser = argparse.ArgumentParser(prog="make soak ARGS=", description=__doc__)
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--faults", type=_positive(int), default=200, help="how many to run (default: 200)")
    length.add_argument("--minutes", type=_positive(float), help="run for this long instead")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="default: a new one")
    parser.add_argument("--round", type=_positive(int), default=25, help="faults on one set of topics (default: 25)")
    args = parser.parse_args()
    interrupt_on_termination()
    folder = Path(tempfile.mkdtemp(prefix="stopcert-soak-"))
    print(f"Seed {args.seed}. Logs are in {folder}.", file=sys.stderr)
    soak, status = Soak(args, folder), 0
    try:
        soak.run()
    except KeyboardInterrupt:
        status = 130
    except Exception:
        traceback.print_exc()
        status = 1
    print(soak.tally())
    if status:
        print(f"{'FAILED' if status == 1 else 'Interrupted'} at the last fault listed. Logs and data are in {folder}.")
    else:
        shutil.rmtree(folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
