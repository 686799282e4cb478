"""A platform's view of the service: plain JSON on a real broker, HTTP, and the commands."""

import json
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing
from itertools import count
from urllib.parse import quote

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from stopcert.local.children import run_worker

STOPCERT = [sys.executable, "-m", "stopcert"]
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(get, wanted=bool, seconds=120):
    deadline = time.monotonic() + seconds
    while not wanted(value := get()):
        assert time.monotonic() < deadline, f"still {value!r}"
        time.sleep(0.05)
    return value


def get(worker, path):
    try:
        with DIRECT.open(worker.url + path, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def ready_text(worker, path):
    """Waits out a worker that is not ready, as under load or in a rebalance, and gives its first real answer."""
    status, text = eventually(
        lambda: get(worker, path), lambda got: got[0] not in (None, 503) and "\nstopcert_ready 0" not in got[1]
    )
    assert status == 200, text
    return text


def command(*argv, **options):
    return subprocess.run([*STOPCERT, *map(str, argv)], capture_output=True, text=True, **options)


class Bus:
    def __init__(self, bootstrap, prefix, folder):
        self.bootstrap, self.prefix, self.folder = bootstrap, prefix, folder
        self.stack = ExitStack()
        self.admin = self.stack.enter_context(closing(KafkaAdminClient(bootstrap_servers=bootstrap)))
        self.producer = self.new_producer()
        self.worker = None
        self._clock = count(1_770_000_000)

    def close(self):
        self.stack.close()
        for log in self.folder.rglob("worker.log"):
            print(log.read_text())

    def new_producer(self, **options):
        producer = KafkaProducer(bootstrap_servers=self.bootstrap, max_request_size=5_000_000, **options)
        self.stack.callback(producer.close, timeout=5)
        return producer

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def create(self, name, partitions=1, **configs):
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        wanted = {self.topic(name): {"num_partitions": partitions, "configs": configs}}
        self.admin.create_topics(wanted, wait_for_metadata=True)

    def delete(self, name):
        self.admin.delete_topics([self.topic(name)])
        eventually(lambda: self.topic(name) not in self.admin.list_topics())

    def start(self, name="worker", ready=True, flags=()):
        self.worker = self.stack.enter_context(
            run_worker(self.bootstrap, self.folder / name, "--prefix", self.prefix, *flags)
        )
        if ready:
            self.worker.await_json("/readyz")
        return self.worker

    def stop(self):
        self.worker.process.terminate()
        assert self.worker.process.wait(60) == 0

    def await_commits(self, *names):
        """Waits until intake has committed all of these inputs, which it does last. A stop waits only briefly."""
        group, topics = f"{self.prefix}.intake", [self.topic(name) for name in names]
        with closing(KafkaConsumer(bootstrap_servers=self.bootstrap)) as consumer:
            ends = consumer.end_offsets(
                [TopicPartition(t, n) for t in topics for n in consumer.partitions_for_topic(t)]
            )

        def left():
            at = self.admin.list_group_offsets(group)[group]
            return sum(max(0, end - getattr(at.get(place), "offset", 0)) for place, end in ends.items() if end)

        # Only a stall fails: each step forward starts the wait again.
        remaining = left()
        while remaining:
            remaining = eventually(left, lambda now, before=remaining: now < before)

    def produce(self, name, values, key=None):
        """`key` is bytes, or a function of the value. Gives each record's (partition, offset)."""
        sent = [
            self.producer.send(
                self.topic(name),
                json.dumps(value).encode() if isinstance(value, dict) else value,
                key=key(value) if callable(key) else key,
            )
            for value in values
        ]
        return [(done.partition, done.offset) for done in (future.get(30) for future in sent)]

    def decisions(self, matter, documents, decision="relevant", **fields):
        return [
            {
                "matter_id": matter,
                "document_id": document,
                "decision": decision,
                "reviewed_at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(next(self._clock))),
                **fields,
            }
            for document in documents
        ]

    def code(self, matter, documents, decision="relevant", **fields):
        self.produce("reviewed-documents", self.decisions(matter, documents, decision, **fields), matter.encode())

    def register(self, matter, positives, sample_id="s1", **fields):
        sample = {"matter_id": matter, "sample_id": sample_id, "positive_ids": positives, **fields}
        return self.produce("gold-samples", [sample], matter.encode())

    def standing(self, matter, **wanted):
        """Waits for a standing with these values. Unless they say otherwise, no change is due in it."""
        path, settled = "/matters/" + quote(matter, safe=""), {"waiting_for": None}
        answer = eventually(
            lambda: get(self.worker, path),
            lambda got: got[0] == 200 and (settled | wanted).items() <= (settled | json.loads(got[1])).items(),
        )
        return json.loads(answer[1])

    def records(self, name):
        with closing(KafkaConsumer(bootstrap_servers=self.bootstrap, auto_offset_reset="earliest")) as consumer:
            places = [TopicPartition(self.topic(name), n) for n in consumer.partitions_for_topic(self.topic(name))]
            consumer.assign(places)
            ends, records = consumer.end_offsets(places), []
            while any(consumer.position(place) < end for place, end in ends.items()):
                records += [record for batch in consumer.poll(100).values() for record in batch]
            return records

    def events(self, matter):
        return [json.loads(r.value) for r in self.records("certifications") if r.key == matter.encode()]

    def dead_letters(self):
        """(value, headers) by the topic, partition and offset that each came from."""
        letters = {}
        for record in self.records("dead-letters"):
            headers = {name.removeprefix("stopcert."): value.decode() for name, value in record.headers}
            letters[headers["topic"], int(headers["partition"]), int(headers["offset"])] = record.value, headers
        return letters

    def metric(self, name, worker=None, **labels):
        """A matter's metric is read from a ready worker, since any other reports no matter."""
        worker = worker or self.worker
        text = ready_text(worker, "/metrics") if "matter" in labels else eventually(lambda: get(worker, "/metrics")[1])
        families = text_string_to_metric_families(text)
        samples = (sample for family in families for sample in family.samples)
        return next((sample.value for sample in samples if (sample.name, sample.labels) == (name, labels)), None)

    def command(self, *argv):
        return command(*argv, "--bootstrap", self.bootstrap, "--prefix", self.prefix)
