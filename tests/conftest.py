import csv
import os
import signal
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.programs import program

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A developer's own settings must not point a test at their cluster.
for name in list(os.environ):
    if name.startswith("STOPCERT_") and name not in ("STOPCERT_CACHE_DIR", "STOPCERT_MAVEN_MIRROR"):
        del os.environ[name]

# Test processes are short-lived, so the optimising compiler and idle threads only cost time.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:-UsePerfData")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A script's background job ignores Ctrl-C, and so would every process that a test starts and then interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Sends the files that share a server to one process, since each process would start and keep its own."""
    used = defaultdict(set)
    for item in items:
        used[item.path].update(item.fixturenames)
    for item in items:
        server = next((name for name in ("live", "broker", "cluster") if name in used[item.path]), None)
        item.add_marker(pytest.mark.xdist_group(server or f"{item.path.parent.name}-{item.path.stem}"))


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("../shared/data, with the real reviews and right answers, is absent")
    return DATA


@pytest.fixture(scope="session")
def data_rows(data):
    def read(name):
        with (data / name).open(newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def real_review(data_rows):
    """(document id, whether it is relevant), in review order."""
    return lambda name: [(row["document_id"], row["relevant"] == "1") for row in data_rows(f"reviews/{name}.csv")]


@pytest.fixture
def page():
    """A Playwright page in the system's Chromium."""
    from playwright.sync_api import expect, sync_playwright

    path = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page()
        browser.close()
