"""Ordinary input that comes out of order, since one partition lags. Judged as it arrives, it gives wrong verdicts."""

from tests.faults.scene import LAGGING, PROMPT
from tests.faults.waiting import PATIENCE_SECONDS
from tests.faults.workload import POSITIVES, REQUIRED

# How many positives each story's matter has found before the lag.
_FOUND = {
    "overtaken": REQUIRED - 1,
    "backfilled": 0,
    "resaved": REQUIRED,
    "restored": REQUIRED,
    "closed": REQUIRED,
    "kept_open": REQUIRED,
    "closed_anyway": REQUIRED,
}


def lagging_partition(scene):
    load = scene.workload
    matters = {story: load.new_matter(story) for story in _FOUND}
    overtaken, backfilled, resaved, restored, closed, kept_open, closed_anyway = matters.values()
    scene.send([each for story, matter in matters.items() for each in load.found(matter, _FOUND[story])])
    for matter in (resaved, restored, closed, kept_open, closed_anyway):
        scene.await_events(matter, "stop-certified")
    _clear_and_restore(scene, restored)

    def clearings(matter, number):
        return [load.decision(matter, document, "cleared") for document in POSITIVES[:number]]

    history = load.backfill(backfilled)
    with scene.lagging():
        behind = [load.decision(overtaken, "d0", seconds_ahead=600), *clearings(overtaken, 1)]
        behind += [*clearings(kept_open, 5), *clearings(closed_anyway, 5), *history[: -len(POSITIVES)]]
        scene.send(_to(LAGGING, behind))
        # A row with a surrogate key is inserted under another key than it was deleted under.
        deleted, inserted = _to(PROMPT, clearings(resaved, 1)), _to(LAGGING, [load.decision(resaved, POSITIVES[0])])
        producer, places = scene.begin([*_to(PROMPT, history[-len(POSITIVES) :]), *deleted, *inserted])
        producer.commit_transaction(PATIENCE_SECONDS)
        closes = [load.close(matter, scene.oracle.matters[matter].stop.id) for matter in (closed, kept_open)]
        ahead = [*_to(PROMPT, [load.decision(overtaken, POSITIVES[-1])]), *closes, load.close(closed_anyway)]
        scene.await_logged(places[:-1] + scene.send(ahead))
        # One more round trip, so that the service has had the time to do the wrong thing.
        scene.await_logged(scene.send(_to(PROMPT, [load.decision(overtaken, "d1")])))
    scene.settle()

    def ending(matter):
        return scene.oracle.events(matter)[1:], scene.oracle.rows[matter]["standing"]["state"]

    assert ending(overtaken) == ([], "reviewing")
    assert ending(backfilled) == (["stop-certified"], "certified")
    # On a slow machine the lag can outlast a withdrawal's patience. The certificate then returns.
    again = ["stop-withdrawn", "stop-certified"] if scene.oracle.matters[resaved].overdue else []
    assert ending(resaved) == (["stop-certified", *again], "certified")
    assert ending(closed) == (["stop-certified"], "closed")
    assert ending(kept_open) == (["stop-certified", "stop-withdrawn"], "reviewing")
    assert ending(closed_anyway) == (["stop-certified", "stop-withdrawn"], "closed")


def _clear_and_restore(scene, matter):
    """With another positive in place of the cleared one, the sample only advises."""
    story = ["stop-certified"]
    for document, decision, event in [
        (POSITIVES[0], "cleared", "stop-withdrawn"),
        (POSITIVES[-1], "relevant", "stop-advised"),
        (POSITIVES[0], "relevant", "stop-certified"),
    ]:
        scene.send([scene.workload.decision(matter, document, decision)])
        story.append(event)
        scene.await_events(matter, *story)


def _to(partition, inputs):
    return [each._replace(partition=partition) for each in inputs]
