"""Runs what the containers would run, as plain processes. Only addresses, ports and paths are changed."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from stopcert.local.children import child, environment_without_settings
from stopcert.local.setup import fetch_jars, find_java, listed_jars
from tests.ports import lasting_port
from tests.programs import program

ROOT = Path(__file__).parents[2]


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compose_services(*flags, **variables):
    command = [program("docker-compose"), *flags, "config", "--format", "json"]
    return json.loads(output(*command, env=os.environ | variables))["services"]


def manifests():
    return list(yaml.safe_load_all(output(program("kustomize"), "build", "deploy/kubernetes")))


def image():
    """The last of each instruction in the Dockerfile's final stage, with ENV and the commands parsed."""
    stage = (ROOT / "deploy" / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    said = dict(re.findall(r"^([A-Z]+) (.*)", stage, re.MULTILINE))
    for name in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
        said[name] = json.loads(said[name][said[name].index("[") :])
    return said | {"ENV": dict(pair.split("=") for pair in said["ENV"].split())}


class Host:
    """Stands in for one network of containers."""

    def __init__(self, folder, stack, ports):
        """`ports` gives the port to use here for each port of the containers."""
        self.folder, self.stack, self.processes = folder, stack, {}
        self._swaps = {
            "0.0.0.0": "127.0.0.1",
            **dict.fromkeys(["kafka:", "stopcert:", "notifier:", "prometheus:"], "127.0.0.1:"),
            **{str(theirs): str(ours) for theirs, ours in ports.items()},
            "/opt/stopcert/bin": str(Path(sys.executable).parent),
            "/opt/stopcert/healthcheck.py": str(ROOT / "deploy" / "healthcheck.py"),
            "$PATH": os.environ["PATH"],
        }

    def local(self, text):
        names = "|".join(map(re.escape, sorted(self._swaps, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])(?:{names})(?:(?<=:)|(?!\w))", lambda found: self._swaps[found[0]], text)

    def mount(self, target, source=None):
        path = self.folder / target.strip("/").replace("/", "-")
        self._swaps[target] = str(path)
        if source is None:
            path.mkdir()
            return path
        for file in shutil.copytree(source, path).rglob("*.yml"):
            file.write_text(self.local(file.read_text()))
        return path

    def environment(self, variables):
        return environment_without_settings() | {name: self.local(value) for name, value in variables.items()}

    def start(self, name, command, variables):
        running = child(list(map(self.local, command)), self.log(name), grace=0, env=self.environment(variables))
        self.processes[name] = self.stack.enter_context(running)

    def passes(self, command, variables):
        done = subprocess.run(list(map(self.local, command)), env=self.environment(variables), capture_output=True)
        return done.returncode == 0

    def log(self, name):
        return self.folder / f"{name}.log"

    def start_kafka(self, variables):
        """As the apache/kafka image does it: its wrapper turns the variables into settings and formats the storage."""
        defaults, final = self.mount("/etc/kafka/docker"), self.mount("/opt/kafka/config")
        for name in ("log4j2.yaml", "tools-log4j2.yaml"):
            (defaults / name).touch()
        classpath = os.pathsep.join(map(str, fetch_jars(listed_jars())))
        java = [find_java(), "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", classpath]
        wrapper = ["kafka.docker.KafkaDockerWrapper", "setup", "-D", defaults, "-M", self.folder, "-F", final]
        output(*java, *wrapper, env={name: self.local(value) for name, value in variables.items()})
        running = child([*java, "kafka.Kafka", str(final / "server.properties")], self.log("kafka"), grace=0)
        self.processes["kafka"] = self.stack.enter_context(running)


def free_ports(*ports):
    return {port: lasting_port() for port in ports}
