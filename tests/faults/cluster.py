"""One Kafka node or three, each of which can be killed and started again on its own data."""

import os
import time
import uuid
from contextlib import ExitStack, suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stopcert.local.children import child
from stopcert.local.setup import fetch_jars, find_java, listed_jars
from tests.faults.oracle.reading import client_options
from tests.faults.waiting import PATIENCE_SECONDS, until
from tests.ports import lasting_port

_LOGGING = {
    "appender.0.type": "Console",
    "appender.0.name": "console",
    "appender.0.layout.type": "PatternLayout",
    "appender.0.layout.pattern": "%d %p %c{1} %m%n",
    "rootLogger": "WARN, console",
    "logger.0.name": "kafka.server.KafkaRaftServer",
    "logger.0.level": "INFO",
}


class Cluster:
    def __init__(self, folder, size):
        self.nodes = range(1, size + 1)
        self._folder = folder
        self._ports = {node: (lasting_port(), lasting_port()) for node in self.nodes}
        self.bootstrap = ",".join(f"127.0.0.1:{port}" for port, _ in self._ports.values())
        self._running = {node: ExitStack() for node in self.nodes}
        # These JVMs are short-lived, so the optimising compiler would cost more than it saves.
        self._jvm = [find_java(), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        self._jvm += ["-Dlog4j2.configurationFile=log4j2.properties"]
        self._jvm += ["-cp", os.pathsep.join(map(str, fetch_jars(listed_jars())))]

    def __enter__(self):
        with ExitStack() as on_failure:
            on_failure.callback(self.kill, *self.nodes)
            self._format()
            self.start(*self.nodes)
            on_failure.pop_all()
        return self

    def __exit__(self, *_):
        self.kill(*self.nodes)

    def start(self, *nodes):
        started = [self._java(node, self._running[node], "kafka.Kafka", "server.properties") for node in nodes]
        for process, log in started:
            until(lambda p=process, log=log: p.poll() is not None or b"Server started" in log.read_bytes(), "a broker")
            assert process.poll() is None, f"a broker did not start: see {log}"
        until(self._is_whole, "every replica to be in sync")

    def kill(self, *nodes):
        for node in nodes:
            self._running[node].close()

    def admin(self):
        return AdminClient(client_options(self.bootstrap))

    def _is_whole(self):
        with suppress(KafkaException):
            listed = self.admin().list_topics(timeout=2)
            partitions = [each for topic in listed.topics.values() for each in topic.partitions.values()]
            synced = all(each.leader > 0 and len(each.isrs) == len(each.replicas) for each in partitions)
            return synced and len(listed.brokers) == len(self.nodes)
        return False

    def _java(self, node, stack, *arguments):
        home = self._folder / f"node-{node}"
        log = home / f"{time.time_ns()}.log"
        process = stack.enter_context(child([*self._jvm, *arguments], log, grace=0, cwd=home))
        # Runs before child() sends SIGTERM, which would begin an orderly shutdown.
        stack.callback(process.kill)
        return process, log

    def _format(self):
        command = "kafka.tools.StorageTool", "format", "-c", "server.properties", "-t", uuid.uuid4().hex[:21] + "A"
        with ExitStack() as stack:
            tools = []
            for node in self.nodes:
                home = self._folder / f"node-{node}"
                home.mkdir(parents=True)
                for name, settings in (("server", self._settings(node)), ("log4j2", _LOGGING)):
                    (home / f"{name}.properties").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
                tools.append(self._java(node, stack, *command))
            for process, log in tools:
                assert process.wait(PATIENCE_SECONDS) == 0, log.read_text()

    def _settings(self, node):
        port, controller_port = self._ports[node]
        copies, majority = len(self.nodes), len(self.nodes) // 2 + 1
        return {
            "node.id": node,
            "process.roles": "broker,controller",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{ports[1]}" for n, ports in self._ports.items()),
            "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}",
            "log.dirs": "kafka",
            "log.cleaner.dedupe.buffer.size": 2**24,
            "default.replication.factor": copies,
            "min.insync.replicas": majority,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": majority,
            "transaction.state.log.num.partitions": 1,
            # Gives a node that has come back its partitions again, so that the next loss has leaders to take.
            "leader.imbalance.check.interval.seconds": 5,
            # The rest only shortens waits.
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
        }
