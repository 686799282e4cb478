import copy

import pytest

from stopcert.service.cache import Cache
from tests.histories import POSITIVES, History


@pytest.fixture
def saved(tmp_path):
    """The matters at each checkpoint that was saved."""
    cache, history = Cache(tmp_path, 0, "log"), History()
    assert cache.load() == (0, {})
    states = {0: {}}
    steps = [
        lambda: history.code(["a", "b"]),
        lambda: history.register(POSITIVES[:14], population_size=99),
        lambda: history.code(POSITIVES),
        lambda: history.code(["p0", "a"], "cleared"),
    ]
    for position, step in enumerate(steps, start=1):
        step()
        cache.save(position, [history.matter], [history.matter])
        states[position] = {"m": copy.deepcopy(history.matter)}
    return states


def test_it_comes_back_whole(tmp_path, saved):
    assert Cache(tmp_path, 0, "log").load() == (4, saved[4])


def test_any_cut_or_flipped_byte_gives_an_earlier_true_checkpoint(tmp_path, saved):
    path = tmp_path / "0.cache"
    whole, positions = path.read_bytes(), set()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            position, matters = Cache(tmp_path, 0, "log").load()
            assert matters == saved[position]
            positions.add(position)
    assert positions == {0, 1, 2, 3}


def test_a_cache_of_another_log_is_not_used(tmp_path, saved):
    assert Cache(tmp_path, 0, "another").load() == (0, {})


@pytest.mark.parametrize("harm", ["torn", "deleted"])
def test_saving_goes_on_after_harm(tmp_path, saved, harm):
    path, cache = tmp_path / "0.cache", Cache(tmp_path, 0, "log")
    if harm == "torn":
        path.write_bytes(path.read_bytes() + b"half a frame")
    _, matters = cache.load()
    if harm == "deleted":
        path.unlink()
    cache.save(5, matters.values(), matters.values())
    assert Cache(tmp_path, 0, "log").load() == (5, saved[4])


def test_outdated_rows_do_not_pile_up(tmp_path):
    cache, history = Cache(tmp_path, 0, "log"), History()
    cache.load()
    for position in range(1, 41):
        history.code([f"{number:0400}" for number in range(1000)])
        cache.save(position, [history.matter], [history.matter])
    assert (tmp_path / "0.cache").stat().st_size < 5_000_000
    assert Cache(tmp_path, 0, "log").load() == (40, {"m": history.matter})
