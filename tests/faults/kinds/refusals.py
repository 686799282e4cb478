"""Harm that the service cannot mend. It must stop, say why, and say nothing else. Each of these ends its scene."""

import shutil
from functools import partial

from confluent_kafka.admin import NewPartitions

from tests.faults.scene import LOG_PARTITIONS, results
from tests.faults.waiting import until

GROWN = (("matter-log",), ("standings",), ("standings", "matter-log"))


def lose_log_start(scene):
    def harm():
        scene.delete_before({("matter-log", number): 1 for number in range(LOG_PARTITIONS)})
        return ["matter-log", "has lost offsets 0 to 0"]

    _refuse(scene, harm)


def add_partitions(scene, roles):
    """To one topic after the other, as someone would who tried to make the two agree again."""

    def harm(role):
        results(scene.admin.create_partitions([NewPartitions(scene.topic(role), LOG_PARTITIONS + 1)]))
        until(
            lambda: len(scene.admin.list_topics(timeout=30).topics[scene.topic(role)].partitions) > LOG_PARTITIONS, role
        )
        return [role, f"has {LOG_PARTITIONS + 1}", "partitions"]

    _refuse(scene, *(partial(harm, role) for role in roles))


def _refuse(scene, harm, further_harm=None):
    """First while running, then at a start with the folder, and then at a start without it.

    Each harm gives the words that the refusal must have.
    """
    matter, deciding = scene.hold()
    scene.end_load()
    scene.settle()
    words = harm()
    _assert_refusal(scene, words)
    words = further_harm() if further_harm else words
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
