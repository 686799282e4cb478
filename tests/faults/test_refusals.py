import pytest

from tests.faults.kinds import refusals
from tests.faults.scene import Scene


@pytest.fixture
def doomed(cluster, tmp_path):
    with Scene(cluster, tmp_path, seed=1) as running:
        yield running


def test_a_log_whose_start_is_gone_is_refused(doomed):
    refusals.lose_log_start(doomed)


def test_a_changed_partition_count_is_refused_even_once_the_two_topics_agree_again(doomed):
    refusals.add_partitions(doomed, ("standings", "matter-log"))
