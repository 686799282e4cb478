"""The commands in a Python that lacks what Windows lacks. Windows' own file system and console are not simulated."""

import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from stopcert.cli.main import main
from stopcert.client.feed import Feed
from stopcert.core.errors import UnavailableError

EXAMPLE = Path(__file__).parents[3] / "docs/examples/gold-sample"

AS_ON_WINDOWS = """
import os, signal, sys, warnings

for name in "fcntl grp pwd resource termios aiokafka faust mode uvloop".split():
    sys.modules[name] = None
for name in "fchmod fchown fork geteuid getuid mkfifo sched_getaffinity O_DIRECTORY O_NOFOLLOW O_NONBLOCK".split():
    vars(os).pop(name, None)
for name in "SIGALRM SIGHUP SIGKILL SIGPIPE alarm".split():
    delattr(signal, name)
# A file opened with no encoding would be in the legacy code page.
warnings.filterwarnings("ignore", category=EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module="stopcert")

from stopcert.cli.main import main

sys.exit(main())
"""


@pytest.fixture
def windows(tmp_path):
    """Runs a command among the example files, and gives its status, output and errors."""
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)

    def run(command):
        argv = [sys.executable, "-X", "warn_default_encoding", "-c", AS_ON_WINDOWS, *command.split()]
        done = subprocess.run(argv, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
        return done.returncode, done.stdout.decode("utf-8"), done.stderr.decode("utf-8")

    return run


def test_the_file_commands_go_from_a_plan_to_a_report(windows, tmp_path):
    rows = (f"D-{number},{int(number % 5 == 0 and number < 400)}\n" for number in range(1000))
    (tmp_path / "review.csv").write_text("document_id,relevant\n" + "".join(rows))
    agreed = "--protocol Åsa-文書.protocol.json --population population.csv"
    written = "--matter Åsa-文書 --seed-file seed.txt --evidence evidence.json --sign acme.key"
    for command, expected in {
        "plan --positives 30": "Find 28 of the 30 positives",
        "simulate review.csv": "qbcb",
        "sample population.csv --size 160 --seed-file seed.txt --out Åsa-文書.xlsx": "Åsa-文書.xlsx",
        "keygen --out acme.key": "acme.pub",
        f"check --sample coded.csv --decisions decisions.csv {agreed} {written}": "With 95% confidence",
        f"verify evidence.json --key acme.pub {agreed}": "VERIFIED",
        f"report evidence.json --key acme.pub {agreed} --out report.html": "report.html",
    }.items():
        code, out, err = windows(command)
        assert code == 0, f"{command}: {err}"
        assert expected in out
    assert "Åsa-文書" in (tmp_path / "report.html").read_text("utf-8")


def test_redirected_errors_are_utf_8(windows):
    code, _, err = windows("verify Åsa-文書.json")
    assert code == 2
    assert "Åsa-文書.json" in err


@pytest.mark.parametrize("command", ["status", "watch", "doctor", "dead-letters", "export m --out e", "backup b"])
def test_the_clients_of_kafka_get_as_far_as_connecting(windows, command):
    code, out, err = windows(f"{command} --bootstrap nowhere")
    assert code in (1, 2), err
    assert "is not HOST:PORT" in out + err


@pytest.mark.parametrize("command", ["demo", "broker", "serve"])
def test_a_command_that_runs_a_server_says_where_it_works(monkeypatch, capsys, command):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(os, "_exit", lambda code: None)
        status = main([command])
    [line] = capsys.readouterr().err.splitlines()
    assert status == 3
    assert f"`stopcert {command}` needs Linux or macOS" in line


def test_reading_an_input_for_doctor_or_a_replay_says_where_it_works(monkeypatch):
    with closing(Feed("127.0.0.1:9", "group")) as feed, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(UnavailableError, match="needs Linux or macOS"):
            list(feed.read(("topic", 0), [0]))
