from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stopcert.service.intake.arrivals import OFFSET, ROWS, SENT, Arrivals
from stopcert.service.intake.merging import Merge, in_order, next_offset


def partition(name, times):
    return [SimpleNamespace(place=name, offset=offset, timestamp=time) for offset, time in enumerate(times)]


def arrivals(records):
    numbers = np.zeros((len(ROWS), len(records)), np.int64)
    numbers[SENT], numbers[OFFSET] = [r.timestamp for r in records], [r.offset for r in records]
    return Arrivals(numbers, np.array(records))


def drain(partitions, fetches):
    """Fetches as told and then in turn, and gives what was released."""
    merge, unread, released, committed = Merge(), dict(partitions), [], {}
    for place, size in [*fetches, *((place, 100) for place in partitions)]:
        fetched, unread[place] = unread[place][:size], unread[place][size:]
        if fetched:
            merge.add(place, [arrivals(fetched)])
        pieces = merge.release([name for name, left in unread.items() if left])
        released += in_order(pieces.values()).items.tolist()
        committed |= {name: next_offset(piece) for name, piece in pieces.items()}
        assert committed == {r.place: r.offset + 1 for r in released}
    assert not merge.held
    return released


places = st.sampled_from("abc")
fetches = st.lists(st.tuples(places, st.integers(1, 4)))


@given(st.lists(places, max_size=30), fetches)
def test_however_it_is_fetched_the_order_of_sending_comes_back(sent, fetches):
    partitions = {name: partition(name, [time for time, to in enumerate(sent) if to == name]) for name in "abc"}
    assert [record.timestamp for record in drain(partitions, fetches)] == list(range(len(sent)))


@given(st.fixed_dictionaries({name: st.lists(st.integers(-1, 5), max_size=10) for name in "abc"}), fetches)
def test_each_partition_comes_whole_and_in_its_own_order_whatever_its_timestamps(times, fetches):
    partitions = {name: partition(name, times[name]) for name in times}
    released = drain(partitions, fetches)
    assert {name: [record for record in released if record.place == name] for name in times} == partitions
