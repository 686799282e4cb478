import pytest

from tests.faults.kinds import fetchers, kills


@pytest.mark.parametrize("how", fetchers.SIGNALS)
def test_a_fetcher_that_dies_under_load_loses_nothing_and_no_batch_is_blamed(scene, how):
    fetchers.kill_fetcher(scene, how)


def test_kill_9_with_the_folder_corrupted_loses_nothing(scene):
    kills.kill_and_corrupt(scene, "bits flipped")


@pytest.mark.parametrize("wipe", [False, True], ids=["folder kept", "folder wiped"])
def test_kill_9_with_the_changelog_deleted_loses_nothing(scene, wipe):
    kills.kill_and_delete_changelog(scene, wipe)
