"""A running service under load, on topics of its own, with the oracle and the watch on it."""

import random
import threading
import time
import uuid
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import NewTopic, OffsetSpec

from tests.faults.oracle.reading import Reader, client_options
from tests.faults.oracle.verdict import PASSING, Oracle
from tests.faults.waiting import PATIENCE_SECONDS, until
from tests.faults.watch import Watch
from tests.faults.worker import Worker
from tests.faults.workload import POSITIVES, REQUIRED, Workload

LOG_PARTITIONS = 4
# Two partitions of the decisions.
LAGGING, PROMPT = 0, 1
_INPUT_PARTITIONS = {"reviewed-documents": 5, "gold-samples": 2}
_LOAD_SECONDS, _LOAD_RECORDS = 0.2, 30
_WATCH_SECONDS = 0.5
_GAUGES = {"sample_positives_found": "found", "documents_reviewed": "documents_reviewed"}


class Scene:
    def __init__(self, cluster, folder, seed, workers=1, stock=False, load=True):
        self.cluster, self.admin = cluster, cluster.admin()
        self.prefix = f"f{uuid.uuid4().hex[:8]}"
        self.chance = random.Random(seed)
        # The load has a workload of its own, so that its thread takes no random numbers from a fault's.
        self.workload, self.background = Workload(seed, "held"), Workload(seed, "load")
        self.oracle, self.reader = Oracle(), Reader(cluster.bootstrap, self.prefix)
        flags = [f"--bootstrap={cluster.bootstrap}", f"--prefix={self.prefix}", f"--partitions={LOG_PARTITIONS}"]
        self.workers = [Worker(folder / f"worker-{number}", flags, stock) for number in range(workers)]
        self.watch = Watch(self.workers)
        self.folder, self._load = folder, load
        self._producer = self._new_producer()
        self._loading = threading.RLock()
        # The first offset that each input partition still has, by role and number.
        self.starts = defaultdict(int)
        # By group, a consumer that never joins it.
        self._onlookers = {}
        self._stack = ExitStack()

    def __enter__(self):
        with self._stack:
            self._stack.callback(self.reader.close)
            self._stack.callback(lambda: [each.close() for each in self._onlookers.values()])
            self._stack.callback(self._producer.purge)
            topics = [NewTopic(self.topic(role), number) for role, number in _INPUT_PARTITIONS.items()]
            results(self.admin.create_topics(topics))
            for worker in self.workers:
                self._stack.callback(worker.kill)
                worker.start()
            self.await_ready()
            self._repeat(self.watch.look, _WATCH_SECONDS)
            if self._load:
                self.send(self.background.take(1500))
                self._repeat(self._add_load, _LOAD_SECONDS)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def topic(self, role):
        return f"{self.prefix}.{role}"

    def send(self, inputs, transaction=None):
        """Gives the place of each, once the broker has them all."""
        producer, delivered = self._producer if transaction is None else transaction, {}

        def report(number, error, message):
            assert error is None, error
            delivered[number] = message

        def is_confirmed():
            producer.poll(0.01)
            return len(delivered) == len(inputs)

        self._produce(producer, inputs, report)
        until(is_confirmed, "the broker to confirm", pause=0)
        return [(each.role, delivered[n].partition(), delivered[n].offset()) for n, each in enumerate(inputs)]

    def begin(self, inputs, name="platform"):
        """Sends `inputs` in a transaction that is left open, and gives its producer and their places."""
        options = {"transactional.id": f"{self.prefix}.{name}", "transaction.timeout.ms": PATIENCE_SECONDS * 1000}
        producer = self._new_producer(options)
        producer.init_transactions(PATIENCE_SECONDS)
        producer.begin_transaction()
        return producer, self.send(inputs, producer)

    @contextmanager
    def lagging(self):
        """Keeps intake from reading on in partition LAGGING of the decisions, as any open transaction there does."""
        producer, _ = self.begin([self.workload.decision("large", "d0")._replace(partition=LAGGING)], "slow")
        try:
            yield
        finally:
            producer.commit_transaction(PATIENCE_SECONDS)

    def await_logged(self, places):
        """Until the log holds these inputs, and their matters' standings show all that it holds."""

        def are_logged():
            items = [self.oracle.inputs.get(place) for place in places]
            return all(item in self.oracle.logged and self.oracle.is_current(item.matter) for item in items)

        self.await_topics(are_logged, f"{places} to be logged")

    def await_events(self, matter, *kinds):
        """Until the matter has had these events after its registration, and its standing shows them."""

        def are_out():
            return self.oracle.events(matter) == ["sample-registered", *kinds] and self.oracle.is_current(matter)

        self.await_topics(are_out, lambda: f"{kinds}, but {matter} has had {self.oracle.events(matter)}")

    def hold(self):
        """A new matter, one positive short, and the decision that would certify it."""
        matter = self.workload.new_matter("one_short")
        places = self.send(list(self.workload.one_short(matter)))
        until(lambda: self.has_committed(places), f"intake to take {matter}")

        def is_held():
            return self.oracle.is_current(matter) and self.oracle.rows[matter]["standing"]["found"] == REQUIRED - 1

        self.await_topics(is_held, f"{matter} to be one positive short")
        return matter, self.workload.decision(matter, POSITIVES[-1])

    def delete_before(self, starts):
        """`starts` is by role and partition. A leader may be moving back to a broker that was lost, so it retries."""
        places = [TopicPartition(self.topic(role), number, start) for (role, number), start in starts.items()]

        def delete():
            with suppress(KafkaException):
                return results(self.admin.delete_records(places))

        until(delete, "the records to be deleted", pause=0.5)

    @contextmanager
    def quiet(self):
        """Holds the load back."""
        with self._loading:
            assert self._producer.flush(PATIENCE_SECONDS) == 0
            yield

    def end_load(self):
        self._load = False

    def read(self):
        """Brings the oracle up to the end of every topic."""

        def is_whole():
            records, whole = self.reader.read()
            self.oracle.take(records)
            return whole

        until(is_whole, "the oracle to read the topics")
        return self.oracle

    def await_topics(self, condition, what):
        until(lambda: self.read() and condition(), what, pause=0.1)

    def await_ready(self):
        def are_ready():
            self._assert_alive()
            return all(worker.is_ready() for worker in self.workers)

        until(are_ready, f"the workers in {self.folder} to be ready")

    def committed(self, group):
        """By role and partition."""
        # An admin client can crash the process while the group's coordinator moves (librdkafka issue 5040).
        if group not in self._onlookers:
            options = {"group.id": f"{self.prefix}.{group}", "enable.auto.commit": False}
            self._onlookers[group] = Consumer(client_options(self.cluster.bootstrap) | options)
        counts = _INPUT_PARTITIONS if group == "intake" else {"matter-log": LOG_PARTITIONS}
        wanted = [TopicPartition(self.topic(role), number) for role, count in counts.items() for number in range(count)]

        def ask():
            with suppress(KafkaException):
                answer = self._onlookers[group].committed(wanted, timeout=5)
                return not any(at.error for at in answer) and answer

        answer = until(ask, "the group's offsets")
        return {(at.topic.rpartition(".")[2], at.partition): at.offset for at in answer if at.offset >= 0}

    def has_committed(self, places):
        offsets = self.committed("intake")
        return all(offsets.get(place[:2], 0) > place[2] for place in places)

    def has_committed_the_ends(self):
        """Of every input partition: past any transaction marker, and in an empty one too."""
        places = [(role, number) for role, count in _INPUT_PARTITIONS.items() for number in range(count)]
        offsets = self.committed("intake")
        asked = self.admin.list_offsets({TopicPartition(self.topic(r), n): OffsetSpec.latest() for r, n in places})
        with suppress(KafkaException):
            ends = {(at.topic.rpartition(".")[2], at.partition): end.result().offset for at, end in asked.items()}
            return ends.items() <= offsets.items()
        return False

    def assert_nothing_wrong(self):
        """Gives the problems that a service which is only behind would have too."""
        problems = self.read().problems()
        lasting = [problem for problem in problems if problem.kind not in PASSING] + self.watch.problems
        assert not lasting, f"{len(lasting)} problems; logs are in {self.folder}. The first: {lasting[:3]}"
        return problems

    def settle(self):
        """Pauses the load until the service has taken it all, and every answer is exact."""
        left = []

        def is_settled():
            self._assert_alive()
            if not all(worker.is_ready() for worker in self.workers):
                left[:] = ["a worker is not ready"]
                return False
            left[:] = self.assert_nothing_wrong() or self._metric_problems()
            if not left and not self.has_committed([*self.oracle.inputs, *self.oracle.bad]):
                left.append("intake has not committed everything")
            if not left and not self.oracle.log_ends.items() <= self.committed("ledger").items():
                left.append("the ledger's committed offsets are not the log's ends")
            return not left

        with self.quiet():
            self.send([*self.workload.revisit(), *self.background.revisit()])
            until(is_settled, lambda: f"{len(left)} problems to pass; logs are in {self.folder}: {left[:3]}", pause=0.2)

    def _metric_problems(self):
        scraped, problems = [worker.metrics() for worker in self.workers], []
        for matter, replay in self.oracle.matters.items():
            standing = replay.standing()
            due = {name: standing[field] for name, field in _GAUGES.items()}
            due["certified"] = standing["state"] == "certified"
            shown = [{name: each[name].get(matter) for name in due} for each in scraped if matter in each["certified"]]
            if shown != ([] if replay.closed else [due]):
                problems.append(f"one worker should report {due} for {matter}, but they report {shown}")
        return problems

    def _assert_alive(self):
        for worker in self.workers:
            assert worker.is_alive(), f"{worker} ended with status {worker.process.returncode}:\n{worker.log()[-3000:]}"

    def _add_load(self):
        with self._loading:
            self._producer.poll(0)
            # One wave at a time, or the oracle could not tell what the service must have seen.
            if self._load and not len(self._producer):
                self._produce(self._producer, self.background.take(_LOAD_RECORDS))

    def _new_producer(self, options=None):
        return Producer(client_options(self.cluster.bootstrap) | {"enable.idempotence": True} | (options or {}))

    def _produce(self, producer, inputs, report=None):
        """Sends one wave, with the headers that oracle/meaning.py reads. Any producer but ours is in a transaction."""
        wave = time.time_ns()
        for number, each in enumerate(inputs):
            moment = time.time_ns() if producer is self._producer else wave
            producer.produce(
                *(self.topic(each.role), each.value, each.key, each.partition),
                on_delivery=report and partial(report, number),
                timestamp=moment // 10**6 + 1000 * each.seconds_ahead,
                headers={"wave": str(wave), "moment": str(moment)},
            )

    def _repeat(self, job, seconds):
        ended = threading.Event()

        def run():
            try:
                while not ended.wait(seconds):
                    job()
            except Exception as error:
                self.watch.problems.append(f"the test's own thread failed: {error!r}")

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(ended.set)


def results(futures):
    return [future.result(PATIENCE_SECONDS) for future in futures.values()]
