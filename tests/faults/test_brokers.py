from contextlib import ExitStack, closing, suppress

import pytest
from confluent_kafka.admin import NewTopic

from stopcert.client.topics import Topics
from stopcert.core.errors import UnavailableError
from stopcert.service.intake.group import Group
from stopcert.service.settings import Settings
from tests.faults.cluster import Cluster
from tests.faults.kinds import brokers
from tests.faults.scene import Scene, results
from tests.faults.waiting import until


class TestThreeBrokers:
    @pytest.fixture(scope="class")
    @staticmethod
    def three(tmp_path_factory):
        with Cluster(tmp_path_factory.mktemp("three"), size=3) as running:
            yield running

    def test_a_lost_leader_loses_nothing(self, three, tmp_path):
        with Scene(three, tmp_path, seed=1, stock=True) as scene:
            brokers.lose_leader(scene)

    def test_intake_learns_topic_ids_whichever_broker_is_lost(self, three, tmp_path):
        """Each client asks one broker, picked at random. Of 15, one or more will have picked the one that is killed."""
        admin, settings = three.admin(), Settings(three.bootstrap, tmp_path, "127.0.0.1", 0, Topics(), 1)
        results(admin.create_topics([NewTopic(topic, 1) for topic in settings.input_topics]))

        def ids(group):
            with suppress(UnavailableError):
                return group.topic_ids([(settings.topics.gold_samples, 0)])

        def ids_of_each():
            return [until(lambda group=group: ids(group), "a topic's id") for group in groups]

        with ExitStack() as stack:
            groups = [stack.enter_context(closing(Group(settings))) for _ in range(15)]
            before = ids_of_each()
            three.kill(1)
            assert ids_of_each() == before


def test_a_broker_killed_and_restarted_loses_nothing(scene):
    brokers.kill_broker(scene, until_noticed=True)


def test_intake_waits_while_the_dead_letter_topic_refuses_writes(scene):
    brokers.refuse_writes(scene, "dead-letters")
