from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stopcert.ingest.arrivals import SENT, Arrivals
from stopcert.service.intake.merging import Merge


def partition(name, times):
    return [SimpleNamespace(place=name, offset=offset, timestamp=time) for offset, time in enumerate(times)]


def arrivals(records):
    return Arrivals.of([((record.timestamp, record.offset, 0, 0, 0, 0), record) for record in records])


def drain(partitions, fetches):
    """Fetches as told and then in turn, and gives what was released."""
    merge, unread, released = Merge(), dict(partitions), []
    for place, size in [*fetches, *((place, 100) for place in partitions)]:
        fetched, unread[place] = unread[place][:size], unread[place][size:]
        if fetched:
            merge.add(place, arrivals(fetched), len(fetched))
        pieces = merge.release([name for name, left in unread.items() if left])
        released += Arrivals.joined(list(pieces.values()), by=SENT).items.tolist() if pieces else []
        # Intake commits up to the first offset that is held.
        for name, records in partitions.items():
            fetched_up_to = len(records) - len(unread[name])
            assert merge.first_offsets().get(name, fetched_up_to) == sum(record.place == name for record in released)
    assert not merge.sizes()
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
