import asyncio
from types import SimpleNamespace

import pytest

from stopcert.service.ledger.standings_table import Standings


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
