"""PostgreSQL, and Kafka Connect with Debezium's connector. Run as a module, it fetches their jars."""

import json
import os
import shutil
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from stopcert.local.children import child, last_lines
from stopcert.local.setup import fetch_jars, find_java, listed_jars
from tests.kafka.bus import DIRECT, eventually
from tests.ports import lasting_port
from tests.programs import program

_POSTGRES = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", "wal_level": "logical", "fsync": "off"}
_WORKER = """\
bootstrap.servers={bootstrap}
listeners=http://127.0.0.1:{port}
key.converter=org.apache.kafka.connect.json.JsonConverter
value.converter=org.apache.kafka.connect.json.JsonConverter
offset.storage.file.filename=offsets
plugin.discovery=service_load
config.providers=file
config.providers.file.class=org.apache.kafka.common.config.provider.FileConfigProvider
"""


def jars():
    """Those that Connect and Debezium need beyond the broker's, and the broker's."""
    return fetch_jars([*listed_jars(Path(__file__).with_name("jars.sha256")), *listed_jars()])


@contextmanager
def run_postgres(log):
    """Yields the port, and a function that runs SQL and gives what it prints."""
    postgres, initdb, psql = map(program, ("postgres", "initdb", "psql"))
    port, user = lasting_port(), []
    client = [psql, "-XqtA", "-vON_ERROR_STOP=1", f"postgresql://debezium@127.0.0.1:{port}/postgres"]

    def sql(text):
        return subprocess.run(client, input=text, text=True, stdout=subprocess.PIPE, check=True).stdout.strip()

    def is_up():
        assert process.poll() is None, last_lines(log)
        return subprocess.run([*client, "-c", ""], capture_output=True).returncode == 0

    # PostgreSQL refuses to run as root, and no other user can enter pytest's folders.
    with tempfile.TemporaryDirectory() as data:
        if os.geteuid() == 0:
            shutil.chown(data, "nobody")
            user = [program("setpriv"), "--reuid=nobody", "--regid=65534", "--clear-groups"]
        options = ["--username=debezium", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run([*user, initdb, *options, data], cwd=data, check=True, stdout=subprocess.DEVNULL)
        settings = [f"--{name}={value}" for name, value in _POSTGRES.items()]
        with child([*user, postgres, "-D", data, f"--port={port}", *settings], log, grace=10, cwd=data) as process:
            eventually(is_up)
            yield port, sql


@contextmanager
def run_connect(bootstrap, folder):
    """Yields at once a function that adds a connector, as soon as the worker answers."""
    port, log = lasting_port(), folder / "connect.log"
    (folder / "worker.properties").write_text(_WORKER.format(bootstrap=bootstrap, port=port))
    java = [find_java(), "-Xmx400m", "-XX:+UseSerialGC", "-cp", os.pathsep.join(map(str, jars()))]
    url = f"http://127.0.0.1:{port}"

    def is_up():
        assert process.poll() is None, last_lines(log)
        with suppress(OSError), DIRECT.open(f"{url}/health", timeout=30):
            return True

    def add(connector):
        eventually(is_up)
        body, headers = json.dumps(connector).encode(), {"Content-Type": "application/json"}
        DIRECT.open(urllib.request.Request(f"{url}/connectors", body, headers), timeout=90).close()

    command = [*java, "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties"]
    with child(command, log, grace=0, cwd=folder) as process:
        yield add


if __name__ == "__main__":
    jars()
