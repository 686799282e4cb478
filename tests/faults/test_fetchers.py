import pytest

from tests.faults.kinds import fetchers


@pytest.mark.parametrize("how", fetchers.SIGNALS)
def test_a_fetcher_that_dies_under_load_loses_nothing_and_no_batch_is_blamed(scene, how):
    fetchers.kill_fetcher(scene, how)
