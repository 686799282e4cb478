"""The child process that fetches a worker's inputs dies, and the worker lives on."""

import signal
import time
from contextlib import suppress

import psutil

from tests.faults.waiting import until

SIGNALS = ("SIGKILL", "SIGABRT")
# The feed fetches less after each death. After the third abort it tries each partition alone, to find a batch to blame.
_DEATHS = 3
_BURST = 1000


def kill_fetcher(scene, how):
    """No batch is at fault, so none may be passed over. The oracle would find its dead letter, or miss its records."""
    matter, deciding = scene.hold()
    before = [_losses(worker) for worker in scene.workers]
    said = {worker: len(worker.log()) for worker in scene.workers}
    for left in reversed(range(_DEATHS)):
        places = scene.send(scene.workload.burst(_BURST) + ([] if left else [deciding]))
        # Not a wait: it moves the death about within the burst's handling.
        time.sleep(scene.chance.uniform(0, 0.05))
        for worker in scene.workers:
            _kill(worker, signal.Signals[how])
        # So that the next signal strikes a fetcher too. Probes that abort in a row are how a bad batch is known.
        places += scene.send(scene.workload.burst(100))
        until(lambda places=places: scene.has_committed(places), "intake to go on")
    scene.settle()
    assert scene.oracle.events(matter) == ["sample-registered", "stop-certified"]
    assert [_losses(worker) for worker in scene.workers] == before
    if how == "SIGKILL":
        assert all("The process that reads the inputs ended (-9)" in each.log()[said[each] :] for each in said)


def _kill(worker, number):
    def strike():
        for fetcher in worker.fetchers():
            with suppress(psutil.NoSuchProcess):
                fetcher.send_signal(number)
                return fetcher
        return None

    struck = until(strike, f"{worker} to have a fetcher")
    until(lambda: not struck.is_running(), f"{worker} to notice that its fetcher has died")


def _losses(worker):
    metrics = until(worker.metrics, f"{worker} to answer")
    unreadable = metrics["dead_letters_total"].get("unreadable_batch", 0)
    return metrics["lost_records_total"][""], unreadable, worker.log().count("INPUT LOST")
