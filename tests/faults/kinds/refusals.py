"""Harm that the service cannot mend. It must stop, say why, and say nothing else. Each of these ends its scene."""

import shutil

from confluent_kafka.admin import NewPartitions

from tests.faults.scene import LOG_PARTITIONS, results

GROWN = (("matter-log",), ("standings",), ("matter-log", "standings"))


def lose_log_start(scene):
    def harm():
        scene.delete_before({("matter-log", number): 1 for number in range(LOG_PARTITIONS)})

    _refuse(scene, harm, ["matter-log", "has lost offsets 0 to 0"])


def add_partitions(scene, roles):
    def harm():
        results(scene.admin.create_partitions([NewPartitions(scene.topic(role), LOG_PARTITIONS + 1) for role in roles]))

    _refuse(scene, harm, [roles[0], f"has {LOG_PARTITIONS + 1}", "partitions"])


def _refuse(scene, harm, words):
    """First while running, then at a start with the folder, and then at a start without it."""
    matter, deciding = scene.hold()
    scene.end_load()
    scene.settle()
    harm()
    _assert_refusal(scene, words)
    scene.send([deciding])
    for wipe in (False, True):
        for worker in scene.workers:
            if wipe:
                shutil.rmtree(worker.data)
            worker.start()
        _assert_refusal(scene, words)
    scene.assert_nothing_wrong()
    assert scene.oracle.events(matter) == ["sample-registered"]


def _assert_refusal(scene, words):
    for worker in scene.workers:
        status, log = worker.exit_status(), worker.log()
        assert status == 3, f"{worker} ended with status {status}:\n{log}"
        assert all(word in log.splitlines()[-1] for word in words), log
        assert "Traceback" not in log, log
