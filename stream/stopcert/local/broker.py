"""Apache Kafka itself, as one KRaft node on loopback."""

import base64
import os
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stopcert.core.errors import UnavailableError
from stopcert.local.children import child, free_port, last_lines
from stopcert.local.setup import fetch_jars, find_java, listed_jars
from stopcert.service.process import exclusive

_START_SECONDS = 120

# log.dirs is relative because Kafka splits it at commas, which a user's path may hold.
_SERVER = """\
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:{controller_port}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}
advertised.listeners=PLAINTEXT://127.0.0.1:{port}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
log.dirs=kafka
log.retention.ms=-1
offsets.topic.replication.factor=1
offsets.topic.num.partitions=4
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=4
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
log.cleaner.dedupe.buffer.size=16777216
"""

_LOGGING = """\
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=%d %p %m%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
logger.server.name=kafka.server.KafkaRaftServer
logger.server.level=INFO
"""


@dataclass(frozen=True)
class Broker:
    bootstrap: str
    process: subprocess.Popen[bytes]
    log: Path


@contextmanager
def run_broker(port: int, data_dir: Path, *, grace: float = 20, properties: str = "") -> Iterator[Broker]:
    """Starts a broker, and yields once it serves. Port 0 takes a free one; `grace` is the time it gets to stop.

    `properties` are lines that override the usual ones. {port} and {controller_port} in them are filled in.
    """
    java = find_java()
    classpath = os.pathsep.join(map(str, fetch_jars(listed_jars())))
    jvm = [java, "-Xmx1g", "-XX:+UseSerialGC", "-Dlog4j2.configurationFile=log4j2.properties", "-cp", classpath]
    log = data_dir / "broker.log"
    with exclusive(data_dir, "broker"):
        port = _checked_port(port)
        settings = (_SERVER + properties).format(port=port, controller_port=free_port())
        (data_dir / "server.properties").write_text(settings)
        (data_dir / "log4j2.properties").write_text(_LOGGING)
        if not (data_dir / "kafka" / "meta.properties").exists():
            _format(jvm, data_dir, log)
        with child([*jvm, "kafka.Kafka", "server.properties"], log, grace=grace, cwd=data_dir) as process:
            deadline = time.monotonic() + _START_SECONDS
            while b"Kafka Server started" not in log.read_bytes():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise UnavailableError(f"The broker did not start. {log} ends: {last_lines(log)}")
                time.sleep(0.05)
            yield Broker(f"127.0.0.1:{port}", process, log)


def _checked_port(port: int) -> int:
    try:
        return free_port(port)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise UnavailableError(f"Cannot listen on 127.0.0.1:{port}: {reason}. Choose another --port.") from None


def _format(jvm: list[str], data_dir: Path, log: Path) -> None:
    cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
    tool = ["-XX:TieredStopAtLevel=1", "kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}"]
    with child([*jvm, *tool, "--config=server.properties"], log, grace=0, cwd=data_dir) as process:
        if process.wait() != 0:
            raise UnavailableError(f"Cannot format the broker's storage in {data_dir}: {last_lines(log)}")
