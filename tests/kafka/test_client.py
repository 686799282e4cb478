import json
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import stopcert
from tests.histories import POSITIVES, kinds
from tests.kafka.bus import STOPCERT, command

ROOT = Path(__file__).parents[2]


def sheet(path, relevant, others=("n1", "n2")):
    path.write_text("document_id,relevant\n" + "".join([f"{d},0\n" for d in others] + [f"{d},1\n" for d in relevant]))
    return path


def test_register_send_watch_and_status(live, matter, tmp_path):
    watch = [*STOPCERT, "watch", "--bootstrap", live.bootstrap, "--matter", matter, "--json"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watching:
        try:
            for _ in range(2):
                sample = sheet(tmp_path / "sample.csv", POSITIVES)
                registered = live.command("register", sample, "--matter", matter, "--wait", 60)
                assert registered.returncode == 0
                assert "must find 28 of its 30 positives" in registered.stdout
            sent = live.command("send", sheet(tmp_path / "review.csv", POSITIVES, "abc"), "--matter", matter)
            assert (sent.returncode, sent.stdout) == (0, f"Sent 33 decisions for {matter}.\n")
            assert "ids from 'document_id', codes from 'relevant'" in sent.stderr
            events = [json.loads(watching.stdout.readline()) for _ in range(2)]
        finally:
            watching.send_signal(signal.SIGINT)
        assert (watching.communicate(), watching.returncode) == ((b"", b""), 0)
    assert events == live.events(matter)
    assert (events[1]["data"]["stop_rank"], events[1]["data"]["sample_size"]) == (31, 32)
    standing = live.standing(matter, found=30)
    assert json.loads(live.command("status", matter, "--json").stdout) == standing
    assert f"{matter} certified 30 28 30 33 31" in " ".join(live.command("status").stdout.split())
    assert live.command("status", "unheard-of").returncode == 2


def test_register_reports_each_refusal_and_a_sample_since_superseded(live, matter, tmp_path):
    def register(count, *flags):
        sample = sheet(tmp_path / "s.csv", POSITIVES[:count])
        result = live.command("register", sample, "--matter", matter, "--wait", 60, *flags)
        return result.returncode, result.stdout + result.stderr

    steps = [
        (register(13), 2, "14 positives would do"),
        (register(14, "--sample-id", "first"), 0, "sealed"),
        (register(30), 2, 'name "first" in supersedes'),
        (register(30, "--supersedes", "first", "--reason", "Larger."), 0, "must find 28"),
        (register(14, "--sample-id", "first"), 2, "was superseded"),
    ]
    for (code, text), wanted_code, wanted_text in steps:
        assert (code, wanted_text in text) == (wanted_code, True), text


def test_registering_again_after_a_withdrawal_says_that_the_sample_only_advises(live, matter, tmp_path):
    argv = ("register", sheet(tmp_path / "s.csv", POSITIVES), "--matter", matter, "--wait", 60)
    assert "only advise" not in live.command(*argv).stderr
    live.code(matter, POSITIVES[:28])
    live.standing(matter, state="certified")
    live.code(matter, ["p0", "p1"], "cleared")
    live.standing(matter, state="reviewing")
    live.code(matter, ["p0", "p28"])
    live.standing(matter, state="advised")
    assert "only advise" in live.command(*argv).stderr


def test_what_is_published_before_the_first_worker_waits_for_it(bus, tmp_path):
    registered = bus.command("register", sheet(tmp_path / "s.csv", POSITIVES), "--matter", "m", "--wait", 0)
    assert (registered.returncode, "no answer yet" in registered.stderr) == (0, True)
    assert bus.command("send", sheet(tmp_path / "r.csv", POSITIVES), "--matter", "m").returncode == 0
    bus.start()
    assert bus.standing("m", state="certified")["stop_rank"] == 30


def test_a_file_with_a_bad_row_sends_nothing(bus, tmp_path):
    bus.create("reviewed-documents")
    (tmp_path / "r.csv").write_text("document_id,relevant\na,1\nb,Hot\n")
    assert bus.command("send", tmp_path / "r.csv", "--matter", "m").returncode == 2
    assert bus.records("reviewed-documents") == []


def test_subscribers_get_neither_repeats_nor_stale_events(bus):
    bus.create("certifications")
    example = {
        kind: json.loads((ROOT / f"schemas/examples/{kind}.v1.json").read_text())
        for kind in ("sample-registered", "stop-certified", "stop-withdrawn")
    }
    registered, certified, withdrawn = example.values()
    unknown = {**withdrawn, "type": "stopcert.from-a-later-release.v1"}
    bus.produce("certifications", [registered, registered, b"junk", unknown, withdrawn, certified, withdrawn])
    events = list(stopcert.subscribe(bus.bootstrap, topics=stopcert.Topics(prefix=bus.prefix), timeout=0))
    assert list(map(type, events)) == [stopcert.SampleRegistered, stopcert.StopWithdrawn]
    # A restore gives the sequences since its backup to other events.
    anew = certified | {"data": certified["data"] | {"sequence": withdrawn["data"]["sequence"]}}
    bus.produce("certifications", [registered, anew, anew])
    later = list(stopcert.subscribe(bus.bootstrap, topics=stopcert.Topics(prefix=bus.prefix), timeout=0))
    assert list(map(type, later[2:])) == [stopcert.StopCertified]


def test_the_python_example_in_the_docs_runs(live):
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.DOTALL)
    script = example.replace("127.0.0.1:9092", live.bootstrap)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert result.stdout.startswith("Stop at document 280."), result.stderr
    assert kinds(live.events("acme")) == ["sample-registered", "stop-certified"]


@pytest.mark.parametrize("argv", ["register FILE --matter m", "send FILE --matter m", "watch", "status"])
def test_an_unreachable_broker_is_one_clear_line_and_status_3(tmp_path, argv):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{refusing.getsockname()[1]}"
        file = sheet(tmp_path / "file.csv", POSITIVES)
        result = command(*(file if word == "FILE" else word for word in argv.split()), "--bootstrap", address)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (3, "", 1)
    assert f"Cannot reach Kafka at {address}" in result.stderr
