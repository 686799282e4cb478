import pytest

from tests.faults.kinds import membership
from tests.faults.scene import Scene


@pytest.fixture(scope="module")
def three(cluster, tmp_path_factory):
    with Scene(cluster, tmp_path_factory.mktemp("three"), seed=3, workers=3) as running:
        yield running


def test_three_workers_leave_and_join_under_load(three):
    membership.leave_and_join(three)


@pytest.mark.parametrize("point", ["before settled entry", "before publish", "before standing"])
def test_a_worker_paused_past_its_session_rolls_nothing_back(three, point):
    membership.pause(three, point)


def test_a_worker_whose_recovery_stalls_starts_afresh(three):
    membership.stall_recovery(three)


def test_a_rebuild_that_outlasts_its_assignment_rolls_nothing_back(three):
    membership.join_during_a_rebuild(three)
