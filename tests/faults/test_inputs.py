from tests.faults.kinds import inputs
from tests.faults.scene import Scene


def test_aborted_transactions_count_for_nothing(scene):
    inputs.abort_transactions(scene)


def test_offsets_reset_to_the_start_change_nothing(scene):
    inputs.reset_offsets(scene)


def test_input_lost_to_retention_is_told_exactly_and_holds_certificates_until_acknowledged(scene):
    inputs.lose_to_retention(scene)


def test_input_lost_from_a_partition_that_had_never_had_any_is_told_too(cluster, tmp_path):
    with Scene(cluster, tmp_path, seed=1, load=False) as scene:
        inputs.lose_to_retention(scene, hold=False)
