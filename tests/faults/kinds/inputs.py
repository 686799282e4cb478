"""Input that was aborted, that comes a second time, or that was gone before it could be read."""

import re
from collections import Counter

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from tests.faults.waiting import PATIENCE_SECONDS, until
from tests.faults.workload import POSITIVES

_LOST = re.compile(r"INPUT LOST: \w+\.(\S+) partition (\d+) offsets (\d+) to (\d+) expired before they were read")


def abort_transactions(scene):
    """One is aborted by its producer, one is left open until its producer is replaced, and the third commits."""
    matter, deciding = scene.hold()
    easier = scene.workload.sample(matter, "s2", POSITIVES[:14], supersedes="s1", reason="Never committed.")
    aborted = [deciding, easier, scene.workload.bad(matter)]
    producer, places = scene.begin(aborted)
    producer.abort_transaction(PATIENCE_SECONDS)
    _abandoned, more = scene.begin(aborted)
    producer, _ = scene.begin(scene.workload.burst(50))
    producer.commit_transaction(PATIENCE_SECONDS)
    scene.settle()
    assert not {*places, *more} & {*scene.oracle.inputs, *scene.oracle.bad}, "the oracle read aborted records"
    assert scene.oracle.events(matter) == ["sample-registered"]

    producer, [place] = scene.begin([deciding])
    producer.commit_transaction(PATIENCE_SECONDS)
    # The broker answers a commit before it has written the markers that let the records be read.
    scene.await_topics(lambda: place in scene.oracle.inputs, "the committed decision to be readable")
    scene.settle()
    assert scene.oracle.events(matter) == ["sample-registered", "stop-certified"]


def reset_offsets(scene):
    """Both groups go back to the start, so intake takes every input again."""
    for worker in scene.workers:
        worker.stop()
    logged = Counter(scene.read().logged)
    for group in ("intake", "ledger"):
        places = [(TopicPartition(scene.topic(role), number), role) for role, number in scene.committed(group)]
        starts = [TopicPartition(at.topic, at.partition, scene.starts[role, at.partition]) for at, role in places]
        until(lambda group=group, starts=starts: _move(scene, group, starts), "the group to be empty")
    for worker in scene.workers:
        worker.start()
    scene.settle()
    scene.read()
    kept = {item for (*where, offset), item in scene.oracle.inputs.items() if offset >= scene.starts[tuple(where)]}
    again = kept & logged.keys()
    assert again, "there was nothing to take again"
    assert all(scene.oracle.logged[item] > logged[item] for item in again), "some input was not taken again"


def lose_to_retention(scene, hold=True):
    """Deleting records moves a partition's start, just as retention does. The loss must be told exactly.

    It holds every certificate back until it is acknowledged.
    """
    matter, deciding = scene.hold() if hold else (None, None)
    with scene.quiet():
        # The marker that ends this transaction is deleted too, and is no loss.
        producer, _ = scene.begin(scene.workload.burst(50) if hold else [])
        producer.commit_transaction(PATIENCE_SECONDS)
        scene.settle()
        until(scene.has_committed_the_ends, "intake to commit every partition's end")
        for worker in scene.workers:
            worker.stop()
        lost = scene.send([*scene.workload.burst(20), deciding or scene.workload.sample("lost")])
        scene.read().excuse(lost)
        ends = {(role, number): offset + 1 for role, number, offset in sorted(lost)}
        scene.delete_before(ends)
        scene.starts.update(ends)
        for worker in scene.workers:
            worker.start()

        def told():
            ranges = [found for worker in scene.workers for found in _LOST.findall(worker.log())]
            return {(role, int(n), at) for role, n, first, last in ranges for at in range(int(first), int(last) + 1)}

        def counted():
            return sum(worker.metrics()["lost_records_total"].get("", 0) for worker in scene.workers)

        until(lambda: told() >= set(lost), lambda: f"INPUT LOST to name {set(lost) - told()}")
        assert told() == set(lost), f"{told() - set(lost)} were never lost"
        until(lambda: counted() >= len(lost), lambda: f"{len(lost)} to be counted, not {counted()}")
        until(scene.has_committed_the_ends, "intake to pass the losses")
    if hold:
        assert scene.read().events(matter) == ["sample-registered"]
    else:
        # A matter that begins after the loss may have lost its first decisions.
        matter, deciding = scene.hold()
    scene.await_logged(scene.send([deciding]))
    row = scene.oracle.rows[matter]
    assert (row["standing"]["state"], row["standing"]["waiting_for"]) == ("reviewing", "acknowledgement")
    assert all(each.losses.open for each in scene.oracle.matters.values() if not each.closed)
    scene.send([scene.workload.acknowledgement(row["losses"])])
    scene.settle()
    assert scene.oracle.events(matter) == ["sample-registered", "stop-certified"]


def _move(scene, group, offsets):
    wanted = ConsumerGroupTopicPartitions(f"{scene.prefix}.{group}", offsets)
    [future] = scene.admin.alter_consumer_group_offsets([wanted]).values()
    return not future.exception() and not any(place.error for place in future.result().topic_partitions)
