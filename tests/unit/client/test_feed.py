"""How partitions share fetches of one batch. A real broker cannot be made to be unfair at will."""

from contextlib import closing
from types import SimpleNamespace

import pytest

import stopcert.client.feed as feeds
from stopcert.client.fetcher import Poll, Run

INFLATING, SOUND = ("t", 0), ("t", 1)
ENDS = {INFLATING: 1_000_000, SOUND: 50}


@pytest.mark.parametrize("crumbs", [0, 1, 3])
def test_a_partition_that_gets_a_few_batches_or_none_beside_a_greedy_one_has_the_next_turn(monkeypatch, crumbs):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    class Child:
        """After a few batches of the sound partition, it keeps choosing the other."""

        def __init__(self, job):
            self.at, self.one_batch, self.crumbs = dict(job.positions), job.at_once == 1, crumbs

        def poll(self, _):
            clock.now += 0.1
            if INFLATING in self.at and not self.one_batch:
                raise feeds._CrashError
            self.crumbs -= 1
            place = SOUND if self.crumbs >= 0 or INFLATING not in self.at else INFLATING
            self.at[place] += 1
            return Poll([(place, Run([], 0, self.at[place], None))], [(p, ENDS[p] - at) for p, at in self.at.items()])

        def close(self):
            pass

    monkeypatch.setattr(feeds, "_Child", Child)
    monkeypatch.setattr(feeds, "time", clock)
    with closing(feeds.Feed("127.0.0.1:9", "group")) as feed:
        feed.assign(dict.fromkeys(ENDS, 0))
        while feed.lags[SOUND] and clock.now < 20:
            feed.poll(0)
    assert feed.positions[SOUND] == ENDS[SOUND]
    assert feed.positions[INFLATING] > 0
