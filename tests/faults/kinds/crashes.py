"""A crash in each gap of the ledger's five steps, of intake and of the settler, and an exception in the fold.

Each strikes on the way to a matter's certificate, and then shows from the topics that it fell in the gap meant.
"""

import signal
import time

from tests.faults.launcher import PLANTED, SESSION_SECONDS
from tests.faults.oracle.parsing import Settled
from tests.faults.waiting import until

# For each point: whether the certificate, and the standing that shows it, are out by then.
LEDGER_GAPS = {
    "before fold": [(False, False)],
    "before publish": [(False, False)],
    "after publish": [(True, False)],
    "after standing": [(True, True)],
    # A record that was read straight from the log is saved ahead of the table.
    "after checkpoint": [(True, True), (True, False)],
}
# For each point: whether the decision is in the log, and a bad record beside it in the dead letters, by then.
INTAKE_GAPS = {
    # The batch before is committed once this one has been taken, and that commit must not pass it.
    "before log": (False, False),
    "after log": (True, False),
    "before commit": (True, True),
}
# Before it asks where the inputs end, and once it has seen intake commit past those ends.
SETTLER_GAPS = ("after note", "before settled entry")


def trapped(scene, point, matter, inputs, action="SIGKILL"):
    """Sends `inputs`, and gives the worker that they brought to `point`, and their places."""
    for worker in scene.workers:
        worker.set_trap(point, matter, action)
    places = scene.send(inputs)
    [caught, *_] = until(
        lambda: [each for each in scene.workers if each.has_sprung()], f"a worker to get {point}", 0.01
    )
    for worker in scene.workers:
        if worker is not caught:
            worker.clear_trap()
    return caught, places


def crash_in_ledger(scene, point):
    matter, deciding = scene.hold()
    worker, _ = trapped(scene, point, matter, [deciding])
    assert worker.exit_status() == -signal.SIGKILL
    oracle = scene.read()
    assert oracle.matters[matter].standing()["state"] == "certified"
    out = "stop-certified" in oracle.events(matter), oracle.rows[matter]["standing"]["state"] == "certified"
    assert out in LEDGER_GAPS[point] or _others_may_have_taken_over(worker, scene), (
        f"the certificate and its standing were out: {out}"
    )
    worker.start()
    scene.settle()
    assert oracle.events(matter) == ["sample-registered", "stop-certified"]
    if point == "after publish":
        assert len(oracle.published[matter, 2]) > 1, "the certificate was not repeated"


def crash_in_intake(scene, point):
    matter, deciding = scene.hold()
    logged, buried = INTAKE_GAPS[point]
    # They share a partition. In this order the gap shows even if they fall into two batches.
    order = 1 if buried else -1
    worker, places = trapped(scene, point, matter, [deciding._replace(value=b"bad"), deciding][::order])
    bad, good = places[::order]
    assert worker.exit_status() == -signal.SIGKILL
    oracle = scene.read()
    out = oracle.inputs[good] in oracle.logged, bad in oracle.letters
    assert all(has >= due for has, due in zip(out, (logged, buried), strict=True)), f"only this was written: {out}"
    assert out == (logged, buried) or _others_may_have_taken_over(worker, scene), f"this was written: {out}"
    assert not scene.has_committed([good]) or _others_may_have_taken_over(worker, scene)
    worker.start()
    scene.settle()
    assert oracle.logged[oracle.inputs[good]] > logged, "the batch was not taken again"
    assert oracle.events(matter) == ["sample-registered", "stop-certified"]


def crash_in_settler(scene, point):
    """Nothing of a pass is stored, so the next owner must find for itself that a certificate is due."""
    matter, deciding = scene.hold()
    worker, places = trapped(scene, point, matter, [deciding])
    assert worker.exit_status() == -signal.SIGKILL
    assert scene.read().matters[matter].due() == "stop" or _others_may_have_taken_over(worker, scene)
    assert point == "after note" or scene.has_committed(places), "the settler did not wait for intake"
    worker.start()
    # Before settle(), whose recode would wake the settler.
    scene.await_events(matter, "stop-certified")
    scene.settle()


def exception_in_fold(scene):
    """It is raised once the fold has changed the state, and again after a restart, as a bug would be."""
    matter, deciding = scene.hold()
    for worker in scene.workers:
        worker.set_trap("after fold", matter, "raise")
    scene.send([deciding])
    for restart in (True, False):
        for worker in scene.workers:
            assert worker.exit_status() == 70, worker.log()
            assert PLANTED in worker.log()
        oracle = scene.read()
        [(role, partition, offset)] = [
            place for item, place in oracle.first_logged_at.items() if isinstance(item, Settled) and matter in item
        ]
        acknowledged = scene.committed("ledger").get((role, partition), 0)
        assert acknowledged <= offset, f"the fold failed at {offset}, and the group is at {acknowledged}"
        assert oracle.events(matter) == ["sample-registered"]
        assert oracle.rows[matter]["position"] <= offset
        for worker in scene.workers:
            if not restart:
                worker.clear_trap()
            worker.start()
    scene.settle()
    assert oracle.events(matter) == ["sample-registered", "stop-certified"]


def _others_may_have_taken_over(dead, scene):
    """On a slow machine, before the test could look at the topics."""
    return len(scene.workers) > 1 and time.time() - (dead.folder / "sprung").stat().st_ctime > SESSION_SECONDS / 2
