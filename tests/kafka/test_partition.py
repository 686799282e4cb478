"""The five steps, driven by hand against a real log, so that the stream's skips can be chosen."""

import asyncio
from collections import UserDict
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from stopcert.client.admin import Description
from stopcert.core.entries import Close, Switch
from stopcert.core.fold import fold
from stopcert.service import settler
from stopcert.service.ledger import Assignment, Ledger, partition
from stopcert.service.ledger.log_reader import LogReader, LogRecord
from stopcert.service.ledger.partition import Ports
from stopcert.service.metrics import Metrics
from stopcert.service.writer import Writer
from stopcert.wire.log import encode_decisions, encode_entry
from tests.histories import POSITIVES, decisions, kinds, registration


class Rows(UserDict):
    """In place of the Faust table, which other tests cover."""

    def matter_ids(self):
        return list(self.data)

    async def write(self, _, rows):
        self.data = {name: row for name, row in (self.data | rows).items() if row}


@pytest.fixture(autouse=True)
def patient_ledger(monkeypatch):
    """Nothing here looks at the log again in the background, so a slow step must not end readiness."""
    monkeypatch.setattr("stopcert.service.ledger._FRESH_SECONDS", 3600)


async def accepted(_):
    return True


@asynccontextmanager
async def caught_up_ledger(bus, commit=accepted):
    """Gives a ledger that caught up on an empty log, and the 29 records written since."""
    bus.create("matter-log")
    bus.create("certifications")
    reader = LogReader(bus.bootstrap, bus.topic("matter-log"))
    writer = Writer(bus.bootstrap, bus.topic("certifications"))
    ports = Ports("log", Description("id", 1), bus.folder, reader, writer, Rows(), Metrics(list), lambda _: [])
    ledger = Ledger(ports, lambda: Assignment(1, frozenset([0])), commit)
    await reader.open()
    try:
        await ledger.check()
        values = [encode_entry(registration())]
        values += [next(encode_decisions(decisions([(p, "relevant", 1, 0)]))) for p in POSITIVES[:28]]
        bus.produce("matter-log", values)
        yield ledger, [LogRecord(offset, 0, value) for offset, value in enumerate(values)]
    finally:
        await reader.close()
        await writer.close()


@pytest.mark.parametrize("offsets", [[28], [0, 1, 1, 0, 7, 8, 3, 28, 28]])
def test_skipped_records_are_read_from_the_log_and_repeated_ones_are_passed_over(bus, offsets):
    async def scenario():
        async with caught_up_ledger(bus) as (ledger, records):
            await ledger.take({0: [records[offset] for offset in offsets]})
            return ledger.row("m").standing

    assert asyncio.run(scenario()).stop_rank == 28
    assert kinds(bus.events("m")) == ["sample-registered", "stop-certified"]


def test_an_idle_ledger_notices_that_the_last_record_was_skipped(bus):
    async def scenario():
        async with caught_up_ledger(bus) as (ledger, records):
            await ledger.take({0: records[:-1]})
            assert ledger.row("m").standing.state == "reviewing"
            await ledger.check()
            await ledger.check()

    asyncio.run(scenario())
    assert kinds(bus.events("m")) == ["sample-registered", "stop-certified"]


def test_a_ledger_that_is_stuck_on_a_write_is_not_ready(bus, monkeypatch):
    monkeypatch.setattr("stopcert.service.ledger._FRESH_SECONDS", 1)

    async def scenario():
        async with caught_up_ledger(bus) as (ledger, records):
            monkeypatch.setattr(Rows, "write", lambda *_: asyncio.Event().wait())
            taking = asyncio.create_task(ledger.take({0: records}))
            # The wait counts from when the task has begun.
            await asyncio.sleep(0)
            await asyncio.sleep(1.1)
            await ledger.check()
            await ledger.acknowledge()
            assert not ledger.ready()
            taking.cancel()

    asyncio.run(scenario())


def test_a_ledger_stays_ready_through_a_backlog_and_shows_each_chunk_of_it(bus, monkeypatch):
    clock = SimpleNamespace(now=0)
    for module in ("", ".turns", ".partition"):
        monkeypatch.setattr(
            f"stopcert.service.ledger{module}.time", SimpleNamespace(monotonic=lambda: clock.now, time=int)
        )
    monkeypatch.setattr("stopcert.service.ledger.log_reader._CHUNK_RECORDS", 10)
    write, seen = Rows.write, []

    def slow_fold(matter, entry):
        clock.now += 3000
        return fold(matter, entry)

    async def scenario():
        async with caught_up_ledger(bus) as (ledger, _):

            async def write_and_ask(*args):
                await write(*args)
                await ledger.acknowledge()
                seen.append((ledger.row("m").standing.found, ledger.ready()))

            await ledger.check()
            monkeypatch.setattr(partition, "fold", slow_fold)
            monkeypatch.setattr(Rows, "write", lambda *args: write_and_ask(*args) if args[2] else write(*args))
            await ledger.check()

    asyncio.run(scenario())
    assert seen == [(9, True), (19, True), (28, True)]


def test_a_ledger_says_which_entries_it_has_yet_to_fold_but_not_those_that_the_log_lacks(bus):
    async def scenario():
        async with caught_up_ledger(bus) as (ledger, records):
            await ledger.check()
            await ledger.take({0: records[:5]})
            assert [ledger.short_of({0: offset, 1: 9}) for offset in (4, 5, 99)] == [set(), {0}, {0}]
            await ledger.take({0: records})
            assert ledger.short_of({0: 99}) == set()

    asyncio.run(scenario())


def test_the_settler_does_not_repeat_an_entry_that_waits_in_a_backlog(bus, monkeypatch):
    inputs = SimpleNamespace(ends=dict, reached=lambda _: True, close=lambda: None)
    monkeypatch.setattr(settler, "_Positions", lambda _: inputs)
    settings = SimpleNamespace(cluster=bus.bootstrap, topics=SimpleNamespace(matter_log=bus.topic("matter-log")))
    waits = []

    async def scenario():
        async with caught_up_ledger(bus) as (ledger, _):
            bus.produce("matter-log", [encode_entry(Switch("m")), encode_entry(Close("m", 1))])
            await ledger.check()
            await ledger.check()

            async def wait_in_vain(offsets):
                await ledger._look_at_ends()
                waits.append(dict(offsets))
                if len(waits) == 3:
                    raise LookupError

            monkeypatch.setattr(ledger, "follow", wait_in_vain)
            with pytest.raises(LookupError):
                await settler.Settler(settings, ledger).run()

    asyncio.run(scenario())
    assert waits == [{0: 31}] * 3


def test_a_cancellation_after_the_fold_loses_no_certificate(bus, monkeypatch):
    def cancelled(_):
        raise asyncio.CancelledError

    async def scenario():
        async with caught_up_ledger(bus) as (ledger, records):
            with monkeypatch.context() as patch:
                patch.setattr(partition, "announce", cancelled)
                with pytest.raises(asyncio.CancelledError):
                    await ledger.take({0: records})
            assert not ledger.ready()
            await ledger.check()
            await ledger.acknowledge()
            assert ledger.ready()

    asyncio.run(scenario())
    assert kinds(bus.events("m")) == ["sample-registered", "stop-certified"]


def test_a_worker_whose_commit_is_refused_is_not_ready(bus):
    asked = []

    async def commit(positions):
        asked.append(positions)
        return len(asked) > 1

    async def scenario():
        async with caught_up_ledger(bus, commit) as (ledger, records):
            await ledger.acknowledge()
            assert not ledger.ready()
            await ledger.take({0: records})
            await ledger.check()
            await ledger.acknowledge()
            assert ledger.ready()

    asyncio.run(scenario())
    assert asked == [{0: 0}, {0: 29}]


def test_a_standing_that_waited_is_written_by_an_idle_ledger_and_only_then_acknowledged(bus, monkeypatch):
    monkeypatch.setattr(partition, "_STANDINGS_SECONDS", 3600)
    monkeypatch.setattr("stopcert.service.ledger._ACKNOWLEDGE_SECONDS", 0)
    asked = []

    async def commit(positions):
        asked.append(positions[0])
        return True

    async def scenario():
        async with caught_up_ledger(bus, commit) as (ledger, records):
            await ledger.take({0: records[:2]})
            await ledger.take({0: records[2:3]})
            await ledger.acknowledge()
            assert ledger.row("m").standing.found == 1
            ledger._partitions[0]._write_at = 0
            await ledger.check()
            await ledger.acknowledge()
            assert ledger.row("m").standing.found == 2

    asyncio.run(scenario())
    assert asked == [2, 3]
