import asyncio
from types import SimpleNamespace

import pytest

from stopcert.core.matter import Matter
from stopcert.service.ledger.standings_table import Standings
from stopcert.wire.standing_row import encode_row, row_of


@pytest.mark.parametrize(("recovered", "due"), [({}, [(b"gone", None)]), ({b"gone": b"another owner's row"}, [])])
def test_a_deletion_that_a_rebalance_held_back_is_written_later_unless_the_row_is_back(recovered, due):
    written, owned = [], set()

    async def write(records):
        written.extend((record.key, record.value) for record in records)

    async def story():
        table = SimpleNamespace(data={b"gone": b"a row of another log"})
        standings = Standings(table, SimpleNamespace(write=write), owned.__contains__)
        await standings.write(0, {"gone": None})
        owned.update({0, 1})
        await standings.write(1, {})
        assert (written, standings.matter_ids()) == ([], [])
        table.data.update(recovered)
        await standings.write(0, {})
        await standings.write(0, {})

    asyncio.run(story())
    assert written == due


@pytest.mark.parametrize(("replayed", "shown"), [(3, 5), (None, 5), (8, 8)])
def test_a_late_recovery_replaces_a_written_row_only_with_a_newer_one(replayed, shown):
    table = SimpleNamespace(data={})
    standings = Standings(table, SimpleNamespace(write=lambda _: asyncio.sleep(0)), lambda _: True)
    asyncio.run(standings.write(0, {"m": row_of(Matter("m"), "log", 5)}))
    table.data = {b"m": encode_row(row_of(Matter("m"), "log", replayed))} if replayed else {}
    assert standings.get("m").position == shown
