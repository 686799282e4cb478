"""Faults in Faust's handling of offsets that the ledger works around. When one fails, it may no longer need to."""

import asyncio
from collections import Counter, defaultdict
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from faust.tables.recovery import Recovery
from faust.transport.consumer import Consumer

from stopcert.core.errors import UnavailableError
from stopcert.service.ledger.app import _run_faust


def test_fausts_committed_offset_stalls_and_its_acknowledgements_pile_up_once_it_has_skipped_records():
    def commit_after(acknowledged):
        state = SimpleNamespace(_acked={0: list(acknowledged)}, _acked_index=defaultdict(set), _gap={0: None})
        state._committed_offset = {0: 10}
        return Consumer._new_offset(state, 0), len(state._acked[0])

    assert commit_after(range(10, 1000)) == (1000, 0)
    # Records cleared from the stream's queue were fetched, so Faust notes no gap for them.
    assert commit_after(range(12, 1000)) == (None, 988)


def test_a_partition_assigned_during_a_recovery_crashes_faust_and_that_ends_only_the_run():
    place, offsets = TopicPartition("standings", 0), Counter()

    async def seek_wait(wanted):
        AIOKafkaConsumer.seek(None, place, wanted[place])

    # What a rebalance does, and then a recovery that had already looked up its partitions' offsets.
    Recovery._add(SimpleNamespace(tp_to_table={}), SimpleNamespace(persisted_offset=lambda _: None), place, offsets)
    with pytest.raises(ValueError, match="Offset") as crash:
        asyncio.run(Recovery._seek_offsets(None, SimpleNamespace(seek_wait=seek_wait), {place}, offsets, "active"))
    app = SimpleNamespace(start=lambda: asyncio.sleep(0), should_stop=True, crash_reason=crash.value)
    with pytest.raises(UnavailableError):
        asyncio.run(_run_faust(app))
