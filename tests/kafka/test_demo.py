import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from stopcert.local.demo import draw_sample, synthetic_review
from tests import oracle
from tests.kafka.bus import STOPCERT, command, eventually


def expected_stop(labels, seed):
    return oracle.stop_rank(labels, set(draw_sample(labels, seed).positive_ids), oracle.required(30))


def test_json_is_the_certificate_alone_on_a_real_review(data, real_review):
    result = command("demo", "--review", data / "reviews/CD009925.csv", "--seed", 7, "--json")
    event = json.loads(result.stdout)
    assert (result.returncode, event["type"]) == (0, "stopcert.stop-certified.v1")
    assert event["data"]["stop_rank"] == expected_stop(dict(real_review("CD009925")), 7)
    assert "Positives found 28/28" in result.stderr


def test_the_demo_runs_from_a_built_wheel_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    root, site = Path(__file__).parents[2], tmp_path / "site"
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, root], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "capture_output": True, "text": True}
    assert str(site) in subprocess.run([sys.executable, "-c", "import stopcert; print(stopcert)"], **outside).stdout
    result = subprocess.run([site / "bin/stopcert", "demo"], **outside)
    labels = synthetic_review()
    rank, relevant = expected_stop(labels, 1), list(labels.values())
    assert result.returncode == 0, result.stderr
    for phrase in (
        "synthetic",
        f"may stop at document {rank:,} of 8,000",
        "With 95% confidence, at least 80%",
        f"{(8000 - rank) / 8000:.1%}",
        f"True recall at that point: {sum(relevant[:rank]) / sum(relevant):.1%}",
    ):
        assert phrase in result.stdout


def end_and_check(process, number):
    started = psutil.Process(process.pid).children(recursive=True)
    assert any("kafka.Kafka" in child.cmdline() for child in started)
    process.send_signal(number)
    _, errors = process.communicate(timeout=60)

    def alive(child):
        try:
            return child.is_running() and child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    eventually(lambda: list(filter(alive, started)), lambda left: not left)
    assert "Traceback" not in errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_broker_or_worker_outlives_the_demo(tmp_path, number):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*STOPCERT, "demo"], stderr=subprocess.PIPE, text=True, env=environment) as demo:
        next(line for line in demo.stderr if line.startswith("Sealed"))
        end_and_check(demo, number)
    assert number == signal.SIGKILL or not list(tmp_path.glob("stopcert-demo-*"))


def test_the_broker_command_listens_on_loopback_alone_and_ends_with_its_command(tmp_path):
    argv = [*STOPCERT, "broker", "--port", "0", "--data-dir", tmp_path / "a folder, é"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as broker:
        try:
            address = re.fullmatch(r"Kafka is ready on (\S+)\n", broker.stdout.readline())[1]
            assert command("watch", "--bootstrap", address, "--timeout", 0).returncode == 0
            sockets = [s for child in psutil.Process(broker.pid).children() for s in child.net_connections()]
            assert {s.laddr.ip.removeprefix("::ffff:") for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            end_and_check(broker, signal.SIGTERM)
    assert broker.returncode == 0
