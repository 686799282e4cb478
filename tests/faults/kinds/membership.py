"""Workers that join, leave, or sleep through their session and wake up believing that they still own their matters."""

import shutil
import signal
from contextlib import contextmanager, nullcontext

from tests.faults.kinds.crashes import SETTLER_GAPS, trapped
from tests.faults.scene import LAGGING, PROMPT
from tests.faults.waiting import until
from tests.faults.workload import POSITIVES

PAUSES = ("anywhere", "before publish", "before standing", "after log", *SETTLER_GAPS)


def leave_and_join(scene):
    """All but one leave, by SIGTERM or SIGKILL, and come back without waiting for each other."""
    matter, deciding = scene.hold()
    [staying, *leaving] = scene.chance.sample(scene.workers, len(scene.workers))
    for worker, leave in zip(leaving, ("stop", "kill"), strict=False):
        scene.send(scene.workload.burst(1000))
        getattr(worker, leave)()
    scene.send([deciding])
    until(lambda: staying.metrics()["certified"].get(matter) == 1, f"{staying} to take over")
    for worker in leaving:
        worker.start()
    scene.settle()
    until(lambda: all(worker.metrics()["certified"] for worker in scene.workers), "every worker to own a matter")


def pause(scene, point):
    """The others certify a matter and withdraw the certificate while its old owner sleeps, with a write in hand."""
    matter, deciding = scene.hold()
    if point == "anywhere":
        stale = until(lambda: [w for w in scene.workers if matter in w.metrics()["certified"]], "an owner")[-1]
        stale.process.send_signal(signal.SIGSTOP)
        until(stale.is_paused, "the worker to stop")
        scene.send([deciding])
    else:
        stale, _ = trapped(scene, point, matter, [deciding], "SIGSTOP")
        until(stale.is_paused, "the worker to stop")
    scene.await_events(matter, "stop-certified")
    scene.send([scene.workload.decision(matter, deciding.key.decode(), "cleared")])
    scene.await_events(matter, "stop-certified", "stop-withdrawn")

    others = [worker for worker in scene.workers if worker is not stale]
    until(lambda: any(matter in worker.metrics()["certified"] for worker in others), "the new owner to answer")
    scene.watch.look()
    rejoined = stale.log().count("Caught up")

    def has_rejoined():
        # As often as can be: the stale worker must say nothing, however short the time before it learns the truth.
        scene.watch.look()
        return stale.log().count("Caught up") > rejoined

    with _falsely_due(scene, matter) if point in SETTLER_GAPS else nullcontext():
        stale.resume()
        until(has_rejoined, f"{stale} to rejoin", pause=0.01)
    scene.settle()
    assert scene.oracle.events(matter) == ["sample-registered", "stop-certified", "stop-withdrawn"]


@contextmanager
def _falsely_due(scene, matter):
    """Makes a stop due in the log and not on the platform, so that a settled entry from an old pass could do harm."""
    with scene.lagging():
        scene.send([scene.workload.decision(matter, POSITIVES[0], "cleared")._replace(partition=LAGGING)])
        scene.await_logged(scene.send([scene.workload.decision(matter, POSITIVES[-2])._replace(partition=PROMPT)]))
        assert scene.oracle.matters[matter].due() == "stop"
        yield


def stall_recovery(scene):
    """Faust never finishes recovering the table, as can happen by itself, and the worker must start afresh."""
    worker, *others = scene.chance.sample(scene.workers, len(scene.workers))
    worker.stop()
    worker.set_trap("recovery", None, "stall")
    worker.start()
    until(worker.has_sprung, "the recovery to stall")
    # A further rebalance must not put the watch off for good.
    for other in others[:1]:
        other.stop()
        other.start()
    scene.settle()
    before, said, _ = worker.log().partition("A rebalance has made no progress")
    assert said
    assert "Caught up" not in before


def join_during_a_rebuild(scene):
    """A slow worker finishes rebuilding partitions that others have taken over and moved on since it began."""
    slow, *others = scene.workers
    for worker in scene.workers:
        worker.stop()
    shutil.rmtree(slow.data)
    slow.set_trap("publishing", None, "stall")
    slow.start()
    until(slow.has_sprung, "the rebuild to begin")
    for worker in others:
        worker.start()
    until(lambda: all(worker.metrics()["certified"] for worker in others), "the others to take partitions")
    with scene.quiet():
        places = scene.send(scene.workload.revisit() + scene.background.take(300))
        until(lambda: scene.has_committed(places), "intake to take the load")
        taken = [matter for worker in others for matter in _owned(worker)]
        scene.await_topics(lambda: all(map(scene.oracle.is_current, taken)), "the new owners to move on")
        slow.clear_trap()
        scene.await_ready()
        # Before settle(), whose recodes would write every standing again.
        scene.read()
        assert not (old := [matter for matter in taken if not scene.oracle.is_current(matter)]), f"rolled back: {old}"
    scene.settle()


def _owned(worker):
    """A worker that is briefly not ready reports no matter."""
    return until(lambda: worker.metrics()["certified"], f"{worker} to report its matters")
