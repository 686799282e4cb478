import asyncio
import random
import sqlite3
from contextlib import closing

import pytest

from stopcert.core.fold import fold
from stopcert.service.ledger import cache as matters_module
from stopcert.service.ledger.cache import Cache, DamagedCacheError, Matters
from stopcert.service.ledger.turns import Turns
from tests.histories import POSITIVES, History, decisions


def load(folder, log="log"):
    with closing(Cache(folder, 0, log)) as cache:
        position, matters = cache.load()
        try:
            for matter in matters.values():
                cache.load_index(matter)
        except DamagedCacheError:
            return cache.load()
        return position, matters


@pytest.fixture
def saved(tmp_path):
    """The matter, saved in four steps."""
    history = History()
    steps = [
        lambda: history.code(["a", "é"]),
        lambda: history.register(POSITIVES[:14], population_size=99),
        lambda: history.code(POSITIVES),
        lambda: history.code(["p0", "a"], "cleared"),
    ]
    with closing(Cache(tmp_path, 0, "log")) as cache:
        assert cache.load() == (0, {})
        for position, step in enumerate(steps, start=1):
            step()
            cache.save(position, [history.matter])
    return {"m": history.matter}


def test_it_comes_back_whole(tmp_path, saved):
    assert load(tmp_path) == (4, saved)


def test_a_cut_or_a_flipped_byte_gives_the_true_state_or_none(tmp_path, saved):
    path, chance = tmp_path / "0.sqlite", random.Random(1)
    whole, positions = path.read_bytes(), set()
    used = [at for at, byte in enumerate(whole) if byte]
    for at in chance.sample(used, 300):
        flipped = whole[:at] + bytes([whole[at] ^ 1 << chance.randrange(8)]) + whole[at + 1 :]
        path.write_bytes(whole[:at] if chance.random() < 0.1 else flipped)
        position, matters = load(tmp_path)
        assert (position, matters) in ((4, saved), (0, {}))
        positions.add(position)
    assert positions == {0, 4}


@pytest.mark.parametrize(
    "harm",
    [
        "DELETE FROM matters",
        "DELETE FROM checkpoint",
        "UPDATE checkpoint SET position = 5",
        "DELETE FROM parts WHERE place = 0",
        "DELETE FROM parts WHERE place = (SELECT max(place) FROM parts)",
    ],
)
def test_a_row_that_is_lost_or_changed_is_noticed(tmp_path, saved, harm):
    with closing(sqlite3.connect(tmp_path / "0.sqlite")) as database, database:
        database.execute(harm)
    assert load(tmp_path) == (0, {})


def test_matters_that_were_staged_and_never_saved_leave_the_last_checkpoint(tmp_path, saved):
    with closing(Cache(tmp_path, 0, "log")) as cache:
        matter = cache.load()[1]["m"]
        cache.load_index(matter)
        fold(matter, decisions([("new", "relevant", 99, 0)]))
        cache.stage(matter)
    assert load(tmp_path) == (4, saved)


def test_a_cache_of_another_log_is_not_used(tmp_path, saved):
    assert load(tmp_path, "another") == (0, {})


def test_outdated_rows_do_not_pile_up(tmp_path):
    history = History()
    with closing(Cache(tmp_path, 0, "log")) as cache:
        cache.load()
        for position in range(1, 41):
            history.code(map(str, range(10_000)))
            cache.save(position, [history.matter])
    # One copy of the index takes half a megabyte.
    assert (tmp_path / "0.sqlite").stat().st_size < 2_500_000
    assert load(tmp_path) == (40, {"m": history.matter})


def test_an_idle_index_leaves_memory_and_comes_back_when_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(matters_module, "_IDLE_SECONDS", -1)
    with closing(Matters(Cache(tmp_path, 0, "log"), Turns())) as matters:
        fold(matters.open("m"), decisions([("a", "relevant", 1, 0), ("b", "relevant", 1, 0)]))
        asyncio.run(matters.checkpoint(1))
        assert (len(matters.peek("m").documents), matters.peek("m").standing().documents_reviewed) == (0, 2)
        fold(matters.open("m"), decisions([("a", "not_relevant", 2, 0), ("c", "relevant", 2, 0)]))
        assert matters.peek("m").standing().documents_reviewed == 3
