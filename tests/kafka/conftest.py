import uuid
from contextlib import closing

import pytest

from stopcert.local.broker import run_broker
from stopcert.local.children import free_port
from tests.kafka.bus import Bus
from tests.ports import lasting_port


@pytest.fixture(scope="session", autouse=True)
def lasting_ports():
    """A broker or worker binds its port seconds after it is chosen, and a parallel test must not get it meanwhile."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("broker", "children"):
            patch.setattr(f"stopcert.local.{module}.free_port", lambda port=0: free_port(port or lasting_port()))
        yield


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    quick_cleaner = "log.cleaner.backoff.ms=500\n"
    with run_broker(0, tmp_path_factory.mktemp("broker"), grace=0, properties=quick_cleaner) as running:
        yield running


@pytest.fixture
def bus(broker, tmp_path):
    """Topics of the test's own, with no worker yet."""
    with closing(Bus(broker.bootstrap, f"t{uuid.uuid4().hex[:8]}", tmp_path)) as own:
        yield own


@pytest.fixture(scope="session")
def live(broker, tmp_path_factory):
    """The default topics with a ready worker, shared by tests that each use their own matter."""
    with closing(Bus(broker.bootstrap, "stopcert", tmp_path_factory.mktemp("live"))) as shared:
        shared.create("reviewed-documents", partitions=7)
        shared.create("gold-samples", partitions=3)
        shared.start()
        yield shared


@pytest.fixture
def matter():
    return f"m-{uuid.uuid4().hex[:8]}"
