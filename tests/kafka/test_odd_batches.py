"""No input stalls or kills a worker. What can be read is read, and the rest is a dead letter and lost input."""

import json
import resource
import sys
import time
from contextlib import closing

import psutil
import pytest

import tests.kafka.odd_batches as odd
from stopcert.client.feed import Feed, Lost
from tests.histories import POSITIVES
from tests.kafka.bus import Bus, eventually
from tests.platforms import MAPPING, as_bytes, row

GIB = 2**30
# Each lies at offset 2, between two sound batches. With it are its number of offsets and what comes of its records.
CASES = {
    "empty-control": (lambda values: [odd.empty_control(2)], 1, "nothing"),
    "little-endian-snappy": (lambda values: [odd.little_endian_snappy(2, values)], 3, "read"),
    "format-0": (lambda values: [odd.legacy(2 + n, value, 0) for n, value in enumerate(values)], 3, "invalid_field"),
    "format-1": (lambda values: [odd.legacy(2 + n, value, 1) for n, value in enumerate(values)], 3, "read"),
    "zstd-400-mib": (lambda _: [odd.bomb(2)], 400, "lost"),
    "lz4-800-mib": (lambda _: [odd.bomb(2, odd.LZ4, records=2, size=400 * odd.MIB)], 2, "lost"),
    "zstd-batches-of-1-mib": (lambda _: odd.small_bombs(2, 3), 3, "too_large"),
    "snappy-that-claims-4-gib": (lambda _: [odd.framed(2, 3, odd.SNAPPY, b"\xff\xff\xff\xff\x0fabcdefgh")], 3, "lost"),
    "wrong-checksum": (lambda values: [odd.wrong_crc(odd.batch(2, values))], 3, "lost"),
    "unknown-codec": (lambda _: [odd.unknown_codec(2, 3)], 3, "lost"),
    "not-lz4": (lambda _: [odd.garbage(2, 3, odd.LZ4)], 3, "lost"),
}


def coded(*documents):
    return [as_bytes(row(document)) for document in documents]


def settings(bus, *names):
    """Each topic feeds the matter of its own name."""
    mapping = MAPPING.replace('matter-field = "workspace"', "")
    tables = (f'[[input]]\ntopic = "{bus.topic(name)}"\nmatter = "{name}"{mapping}' for name in names)
    (bus.folder / "settings.toml").write_text("".join(tables))
    return "--settings", str(bus.folder / "settings.toml")


def start_in_2_gib(bus, *names):
    worker = bus.start(ready=False, flags=settings(bus, *names))
    if sys.platform == "linux":
        resource.prlimit(worker.process.pid, resource.RLIMIT_AS, (2 * GIB, 2 * GIB))
    worker.await_json("/readyz")


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """One worker, under a limit of 2 GiB, that reads every case, each in a topic with a sound second partition."""
    folder = tmp_path_factory.mktemp("odd")
    with closing(Bus(broker.bootstrap, folder.name, folder)) as bus:
        for name, (batches, count, _) in CASES.items():
            first = [odd.batch(0, coded("a", "b")), *batches(coded("x", "y", "z")), odd.batch(2 + count, coded("c"))]
            odd.plant(broker, bus.topic(name), first, [odd.batch(0, coded("d"))])
        odd.plant(broker, bus.topic("ends-in-control"), [odd.batch(0, coded("a")), odd.empty_control(1)])
        start_in_2_gib(bus, *CASES, "ends-in-control")
        bus.await_commits(*CASES, "ends-in-control")
        yield bus


@pytest.mark.parametrize("name", CASES)
def test_an_odd_batch_is_read_or_dead_lettered_and_its_neighbours_are_kept(served, name):
    _, count, outcome = CASES[name]
    letters = {
        place[1:]: headers for place, (_, headers) in served.dead_letters().items() if place[0] == served.topic(name)
    }
    served.standing(name, documents_reviewed=4 + count * (outcome == "read"), dead_letters=len(letters))
    if outcome == "lost":
        assert {place: (each["reason"], each["last_offset"]) for place, each in letters.items()} == {
            (0, 2): ("unreadable_batch", str(1 + count))
        }
        assert (
            f"INPUT LOST: {served.topic(name)} partition 0 offsets 2 to {1 + count} " in served.worker.log.read_text()
        )
    else:
        assert [each["reason"] for each in letters.values()] == [outcome] * count * (outcome not in ("read", "nothing"))


def test_the_worker_counts_exactly_what_was_lost_and_lives_on(served):
    lost = sum(count for _, count, outcome in CASES.values() if outcome == "lost")
    assert served.metric("stopcert_lost_records_total") == lost
    assert "Not ready" not in served.worker.log.read_text()
    served.code("afterwards", ["D-1"])
    served.standing("afterwards", documents_reviewed=1)


def test_doctor_and_a_replay_name_a_batch_that_cannot_be_read(served):
    flags = settings(served, "zstd-400-mib", "little-endian-snappy", "ends-in-control")
    # It reads the last 400 offsets, which start inside the batch.
    report = served.command("doctor", *flags).stdout
    assert f"PROBLEM  {served.topic('zstd-400-mib')} partition 0 offsets 3 to 401: a batch is damaged" in report
    assert f"{served.topic('little-endian-snappy')}, the last 7: decisions 7," in report
    assert f"{served.topic('ends-in-control')}, the last 1: decisions 1," in report
    chosen = *flags, "--matter", "zstd-400-mib", "--json"
    assert "offsets 2 to 401" in json.loads(served.command("dead-letters", *chosen).stdout)["problem"]
    assert json.loads(served.command("dead-letters", *chosen, "--dismiss").stdout)["dismissed"] == 1
    served.standing("zstd-400-mib", dead_letters=0)


def test_a_long_run_of_inflating_batches_is_read_in_turns_with_the_other_partitions(broker, bus):
    """The run is 50 GiB once inflated, so the others cannot wait for its end."""
    sound = [[odd.batch(n, coded(f"{side}-{n}")) for n in range(20)] for side in ("before", "after")]
    odd.plant(broker, bus.topic("m"), sound[0], odd.small_bombs(0, 50_000), sound[1])
    start_in_2_gib(bus, "m")
    bus.standing("m", documents_reviewed=40)
    eventually(lambda: bus.standing("m")["dead_letters"] >= 10)
    letters = {place[1:]: headers["reason"] for place, (_, headers) in eventually(bus.dead_letters).items()}
    assert letters == {(1, offset): "too_large" for offset in range(len(letters))}
    assert bus.metric("stopcert_lost_records_total") == 0


@pytest.mark.parametrize(("idle", "pause", "turn"), [(24, 2, 10), (0, 0, 0.05)], ids=["slow reader", "slow crash"])
def test_a_bad_batch_is_passed_though_a_turn_could_end_before_its_crash_is_heard(
    broker, bus, monkeypatch, idle, pause, turn
):
    monkeypatch.setattr("stopcert.client.feed._TURN_SECONDS", turn)
    topic = bus.topic("m")
    odd.plant(
        broker, topic, *[[odd.batch(0, coded("a"))]] * idle, [odd.bomb(0, odd.LZ4, records=2, size=400 * odd.MIB)]
    )
    with closing(Feed(bus.bootstrap, "group")) as feed:
        feed.assign({(topic, number): int(number < idle) for number in range(idle + 1)})
        passed = eventually(lambda: time.sleep(pause) or feed.poll(0))
    assert passed == [((topic, idle), Lost(range(2), expired=False))]


def test_a_fetcher_that_is_killed_from_outside_loses_nothing_and_none_outlives_its_worker(bus):
    worker = psutil.Process(bus.start().process.pid)
    for number in range(3):
        bus.code("m", [f"before-{number}"])
        bus.standing("m", documents_reviewed=2 * number + 1)
        [fetcher] = worker.children()
        fetcher.kill()
        bus.code("m", [f"after-{number}"])
    bus.standing("m", documents_reviewed=6, dead_letters=0)
    assert bus.metric("stopcert_lost_records_total") == 0
    [fetcher] = worker.children()
    worker.kill()
    eventually(lambda: not fetcher.is_running() or fetcher.status() == psutil.STATUS_ZOMBIE)


def test_a_missing_input_holds_up_verdicts_but_no_other_input_and_is_read_once_it_exists(bus):
    bus.create("there")
    bus.produce("there", coded("a"))
    bus.start(flags=settings(bus, "late", "there"))
    bus.standing("there", documents_reviewed=1)
    eventually(lambda: bus.topic("late") in bus.worker.log.read_text())
    assert bus.topic("late") not in bus.admin.list_topics()
    bus.register("m", POSITIVES)
    bus.code("m", POSITIVES)
    bus.standing("m", state="reviewing", waiting_for="missing_input")
    bus.create("late")
    bus.produce("late", coded("a", "b"))
    bus.standing("late", documents_reviewed=2)
    bus.standing("m", state="certified")
