import shutil
import socket
from contextlib import closing

import pytest
from kafka import TopicPartition

from stopcert.local.broker import run_broker
from stopcert.local.children import run_worker
from tests.histories import POSITIVES, kinds
from tests.kafka.bus import Bus, command, eventually, get, ready_text
from tests.ports import lasting_port


def test_a_restart_comes_back_to_the_same_standing_with_or_without_its_folder(bus):
    bus.start()
    bus.register("done", POSITIVES)
    bus.register("open", POSITIVES)
    bus.code("done", ["a", *POSITIVES])
    bus.code("open", ["a", "b", *POSITIVES[:27]])
    bus.code("open", ["b"], "cleared")
    bus.code("waiting", ["a"])
    bus.produce("reviewed-documents", [b"bad"])
    bus.standing("done", found=30)
    bus.standing("open", found=27, documents_reviewed=28)
    bus.standing("waiting", documents_reviewed=1)
    bus.await_commits("gold-samples", "reviewed-documents")
    before, data = ready_text(bus.worker, "/matters"), bus.folder / "worker" / "data"

    def garble():
        for path in (data / "ledger").iterdir():
            path.write_bytes(path.read_bytes()[::-1])

    for harm in (lambda: None, garble, lambda: shutil.rmtree(data)):
        bus.stop()
        harm()
        bus.start()
        assert ready_text(bus.worker, "/matters") == before
    assert (len(bus.records("certifications")), len(bus.records("dead-letters"))) == (3, 1)

    bus.code("open", ["a", "p0", "p27"])
    assert bus.standing("open", state="certified")["stop_rank"] == 29
    assert bus.events("open")[-1]["data"]["reversals"] == 1


def test_a_replaced_log_is_rebuilt_and_the_cache_is_not_believed(bus):
    bus.start()
    bus.register("m", POSITIVES)
    bus.code("m", POSITIVES[:27])
    bus.code("gone", ["a"])
    bus.standing("m", found=27)
    bus.standing("gone")
    bus.await_commits("gold-samples", "reviewed-documents")
    bus.stop()
    bus.delete("matter-log")
    bus.start()
    assert ready_text(bus.worker, "/matters") == "[]"
    assert bus.command("status", "--json").stdout == "[]\n"
    bus.code("m", POSITIVES[27:])
    assert bus.standing("m", documents_reviewed=3)["state"] == "awaiting_sample"


@pytest.mark.parametrize(
    ("harm", "message"),
    [("start", "has lost offsets 0 to 0"), ("partitions", "must never change"), ("foreign", "is not a log entry")],
)
def test_a_damaged_log_stops_the_worker_with_the_reason(bus, harm, message):
    bus.create("matter-log")
    worker = bus.start()
    bus.code("m", ["a"])
    bus.standing("m")
    if harm == "start":
        bus.admin.delete_records({TopicPartition(bus.topic("matter-log"), 0): 1})
    elif harm == "partitions":
        bus.admin.create_partitions({bus.topic("matter-log"): 2})
    else:
        bus.produce("matter-log", [b"foreign"])
    assert worker.process.wait(60) == 3
    assert message in worker.log.read_text().splitlines()[-1]


def test_serve_waits_for_a_broker_that_is_late_and_outlasts_one_that_is_killed(tmp_path):
    port = lasting_port()
    with run_worker(f"127.0.0.1:{port}", tmp_path / "worker") as worker:
        eventually(lambda: "Cannot reach Kafka" in worker.log.read_text())
        assert [get(worker, path)[0] for path in ("/healthz", "/readyz", "/matters")] == [200, 503, 503]
        for documents, state in ((POSITIVES[:27], "reviewing"), (POSITIVES[27:], "certified")):
            with (
                run_broker(port, tmp_path / "broker", grace=0) as broker,
                closing(Bus(broker.bootstrap, "stopcert", tmp_path)) as bus,
            ):
                bus.worker = worker
                worker.await_json("/readyz")
                bus.register("m", POSITIVES)
                bus.code("m", documents)
                bus.standing("m", state=state, found=POSITIVES.index(documents[-1]) + 1)
                events = bus.events("m")
            eventually(lambda: get(worker, "/readyz")[0] == 503)
            scraped = eventually(lambda: get(worker, "/metrics")[1], lambda text: "\nstopcert_ready 0" in text)
            assert 'matter="m"' not in scraped
        assert kinds(events) == ["sample-registered", "stop-certified"]
        worker.process.terminate()
        assert worker.process.wait(5) == 0


def test_a_port_or_folder_in_use_is_one_clear_line(live, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        results = [
            (live.command("serve", "--data-dir", tmp_path, "--port", port), "Cannot listen"),
            (command("broker", "--data-dir", tmp_path, "--port", port), "Cannot listen"),
            (live.command("serve", "--data-dir", live.folder / "worker" / "data", "--port", 0), "Another worker"),
        ]
    for result, message in results:
        assert (result.returncode, result.stderr.count("\n")) == (3, 1)
        assert message in result.stderr
