from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stopcert.service.merging import Merge


def partition(name, times):
    return [SimpleNamespace(place=name, offset=offset, timestamp=time) for offset, time in enumerate(times)]


def drain(partitions, fetches):
    """Fetches as told and then in turn, and gives what was released."""
    merge, unread, released, committed = Merge(), dict(partitions), [], {}
    for place, size in [*fetches, *((place, 100) for place in partitions)]:
        fetched, unread[place] = unread[place][:size], unread[place][size:]
        merge.add({place: fetched} if fetched else {}, partitions)
        records, offsets = merge.release([name for name, left in unread.items() if left])
        released += records
        committed |= offsets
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


def test_after_a_rebalance_nothing_is_held_twice_or_for_another_owner():
    merge, a = Merge(), partition("a", [1, 2, 3])
    merge.add({"a": a, "b": partition("b", [1])}, "ab")
    merge.add({"a": a[1:2]}, "a")
    assert merge.release([]) == (a[:2], {"a": 2})
