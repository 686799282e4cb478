"""Crashes around an audit's draw and its certificate. The matter stays open, so every later fault strikes it too."""

import signal

from tests.faults.kinds.crashes import trapped

# In each of these the certificate is in the log, and it is not yet, or already, published.
POINTS = ("before publish", "after publish")


def crash_in_an_audit(scene, point):
    workload, oracle = scene.workload, scene.oracle
    matter = workload.new_matter("audit")

    def crash(where, inputs):
        worker, _ = trapped(scene, where, matter, inputs)
        assert worker.exit_status() == -signal.SIGKILL
        return worker

    def codes_of_the_last_round():
        drawn = scene.read().matters[matter].events[-1].data["document_ids"]
        return [workload.decision(matter, document, "not_relevant") for document in drawn]

    def await_events(*kinds):
        scene.await_topics(
            lambda: oracle.events(matter) == list(kinds), lambda: f"{kinds}, not {oracle.events(matter)}"
        )

    scene.send([*workload.population(matter, 500), *workload.audited_review(matter)])
    worker = crash("after fold", [workload.request(matter, 150)])
    # The draw is in the log, though nobody has been told. These codes can no longer change its frame.
    scene.send(codes_of_the_last_round()[:-60])
    worker.start()
    await_events("audit-drawn")
    # With 90 draws counted, 13 documents may be missed, and with 40 found the target allows 10.
    crash(point, codes_of_the_last_round()[-60:]).start()
    first = "audit-drawn", "stop-certified"
    await_events(*first)

    scene.send(workload.population(matter, 700))
    await_events(*first, "stop-withdrawn")
    scene.send([workload.request(matter, 80, load=2)])
    await_events(*first, "stop-withdrawn", "audit-drawn")
    scene.send(codes_of_the_last_round())
    await_events(*first, "stop-withdrawn", *first)
    scene.settle()
    assert point != "after publish" or len(oracle.published[matter, 2]) > 1, "the certificate was not repeated"
